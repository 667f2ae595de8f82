import numpy as np
import pytest
from engine import rig
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares

from nlos_localization.geolocation.height import HeightPrior
from nlos_localization.geolocation.multilateration import Multilateration
from nlos_localization.noise.range_error import RangeErrorDensity

ERRORS = RangeErrorDensity(0.35, 3.5, 0.01, 7.0)  # in standard deviations
ANCHORS = np.array([*rig.CORNERS, (-7, 0, 1.5), (7, 0, 1.6)], dtype=float)


@given(st.floats(-5, 5), st.floats(-4, 4), st.sets(st.integers(0, 7), max_size=3), st.floats(1.5, 8))
def test_a_fix_ignores_blocked_links(x, y, blocked, bias):
    ranges = np.linalg.norm(ANCHORS - (x, y, 1), axis=1)
    ranges[list(blocked)] += bias * (1 + 0.4 * np.arange(len(blocked)))
    best = Multilateration(ANCHORS, ranges, np.full(8, 0.1), HeightPrior(1.0, 0.0), ERRORS).solve()[0]
    assert best.position == pytest.approx((x, y, 1), abs=0.1)


def test_on_clear_links_it_is_least_squares():
    ranges = np.random.default_rng(0).normal(np.linalg.norm(ANCHORS - (2, -1, 1), axis=1), 0.01)
    fix = Multilateration(ANCHORS, ranges, np.full(8, 0.1), HeightPrior(1.0, 1.0), ERRORS).solve()[0]
    reference = least_squares(lambda p: [*(np.linalg.norm(ANCHORS - p, axis=1) - ranges) / 0.1, p[2] - 1], np.ones(3))
    assert fix.position == pytest.approx(reference.x, abs=0.005)


@pytest.mark.parametrize(("height", "side"), [(3.0, "auto"), (0.1, "auto"), (3.0, "below")])
def test_under_or_over_anchors_in_one_plane(height, side):
    anchors = {name: (x, y, height) for name, (x, y, _) in rig.ANCHORS.items()}
    _, track, _ = rig.run(rig.measurements(6, anchors=anchors), {"tag_side": side}, anchors)
    assert rig.rmse(track, False, since=2) < 0.15
    assert rig.rmse(track, False, since=2, axes=slice(2, 3)) < 0.6


def test_an_imu_follows_the_tag_through_the_anchors_plane():
    anchors = {name: (x / 2, y / 2, 1.25) for name, (x, y, _) in rig.ANCHORS.items()}
    inputs = rig.measurements(30, anchors=anchors, imu=((0, 0, 0), (0, 0, 0)), noise=0.01)
    assert rig.rmse(rig.run(inputs, {}, anchors)[1], False, since=15, axes=slice(2, 3)) < 0.2


def test_a_plane_of_anchors_in_view_is_named_though_the_site_has_others():
    level = {name: (x, y, 3.0) for name, (x, y, _) in rig.ANCHORS.items()}
    localizer = rig.run(rig.measurements(6, anchors=level), {}, level | {"unheard": (40, 0, 20)})[0]
    assert "flat_geometry" in {problem.code for problem in localizer.problems_seen()}
