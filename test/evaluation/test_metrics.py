import importlib.util
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from scipy.stats import rayleigh

from nlos_localization import InputError
from nlos_localization.evaluation.metrics import claimed_radius, evaluate
from nlos_localization.io.tracks import Track

T = np.arange(0.05, 60, 0.1)


def line(t=T, offset=(0, 0, 0), yaw=None, **others):
    orientation = None if yaw is None else Rotation.from_rotvec(np.outer(yaw, (0, 0, 1))).as_quat()
    return Track(t, np.outer(t, (1, 0.5, 0)) + offset, orientation, **others)


def noisy(t, covariance, claimed=1.0):
    errors = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, len(t))
    return line(t, errors, covariance=np.tile(claimed * np.array(covariance), (len(t), 1, 1)))


def test_a_constant_offset_against_truth_at_other_times():
    figures = evaluate(line(offset=(3, 4, 12)), line(np.arange(0, 61.0)))
    expected = {"poses": 550, "rmse_xy": 5, "p50_xy": 5, "p95_xy": 5, "max_xy": 5, "rmse_z": 12, "rmse_3d": 13}
    assert figures == pytest.approx(expected, abs=1e-9, rel=0.002)


def test_round_errors_have_rayleighs_percentiles():
    t = np.arange(0.05, 2000, 0.1)
    figures = evaluate(noisy(t, np.eye(3) * 0.04), line(t))
    assert [figures["p50_xy"], figures["p95_xy"]] == pytest.approx(rayleigh.ppf([0.5, 0.95], scale=0.2), rel=0.02)


@pytest.mark.parametrize(("claimed", "inside", "nees"), [(1, 0.95, 2), (0.25, 1 - 0.05**0.25, 8), (-1, 0, math.inf)])
def test_consistency(claimed, inside, nees):
    t = np.arange(0.05, 2000, 0.1)
    figures = evaluate(noisy(t, [[1, 0.9, 0], [0.9, 2, 0], [0, 0, 5]], claimed), line(t))
    assert figures["inside_95"] == pytest.approx(inside, abs=0.01)
    assert figures["nees_xy"] == pytest.approx(nees, rel=0.03)


@given(st.lists(st.floats(-10, 10), min_size=4, max_size=4))
def test_the_claimed_radius_is_along_the_largest_eigenvalue(entries):
    covariance = np.reshape(entries, (2, 2)) @ np.reshape(entries, (2, 2)).T
    assert claimed_radius(covariance[None])[0] ** 2 == pytest.approx(5.9915 * np.linalg.eigvalsh(covariance)[1], 1e-4)


def test_the_start_and_gaps_in_the_truth_are_left_out():
    wrong = (T < 5) | ((T > 20) & (T < 30))
    track, truth = line(offset=np.outer(wrong, (9, 0, 0))), line(T[(T < 20) | (T > 30)])
    assert evaluate(track, truth)["max_xy"] == pytest.approx(0)
    assert evaluate(track, truth, settle=0)["max_xy"] == pytest.approx(9)


def test_heading_converges_when_it_stays_right_not_when_it_passes_by():
    error = np.where((T > 12) | ((T > 3) & (T < 4)), math.radians(2), 2.0)
    truth = line(T - 0.03, yaw=T - 0.03)  # it turns through ±π, and is stored with both signs
    truth.orientation[::2] *= -1
    figures = evaluate(line(yaw=T + error), truth)
    assert figures["heading_time"] == pytest.approx(12, abs=0.1)
    assert figures["heading_rmse"] == pytest.approx(math.radians(2), rel=0.01)


def test_a_heading_that_never_converges():
    figures = evaluate(line(yaw=T + 3), line(yaw=T))
    assert (figures["heading_time"], figures["heading_rmse"]) == pytest.approx((math.inf, 3))


@pytest.mark.parametrize("placeholder", [(0, 0, 0, 1), (0, 0, 0, 0), (math.nan,) * 4])
def test_placeholders_are_no_orientation(placeholder):
    without = replace(line(), orientation=np.tile(placeholder, (len(T), 1)))
    assert "heading_rmse" not in evaluate(without, line(yaw=T))
    assert "heading_rmse" not in evaluate(line(yaw=T), without)


def test_a_heading_that_is_declared_unknown_is_not_scored():
    assert "heading_rmse" not in evaluate(line(yaw=T, yaw_variance=np.full(len(T), np.pi**2 / 3)), line(yaw=T))


@pytest.mark.parametrize(
    ("truth", "message"), [(line(T + 1e9), "one clock"), (line(T[:1]), "nothing to compare"), (line(T[:20]), "settle")]
)
def test_a_truth_that_does_not_cover_the_track(truth, message):
    with pytest.raises(InputError, match=message):
        evaluate(line(), truth)


def test_the_figures_are_those_of_the_recordings_own_scorer(shared):
    specification = importlib.util.spec_from_file_location("score", shared / "score.py")
    score = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(score)
    track, truth = noisy(np.arange(0.01, 60, 0.03), np.eye(3), 0.5), line(T[(T < 20) | (T > 30)])

    def columns(poses):
        return {"t": poses.t, **dict(zip("xyz", poses.position.T))}

    covariance = dict(zip(("cov_xx", "cov_xy", "cov_yy"), track.covariance[:, [0, 0, 1], [0, 1, 1]].T))
    expected = score.accuracy(columns(track) | covariance, columns(truth), track.t)
    del expected["answered"]
    assert {name: evaluate(track, truth)[name] for name in expected} == pytest.approx(expected, abs=1e-9)
