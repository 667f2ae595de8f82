"""The default filter's smoother: both ways through the run, with the links labelled again."""

import gc
import tracemalloc
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.faults import CORNERS, FAULTS, LAP, Run, wait
from nlos_localization import Localizer
from nlos_localization.engine.calibration_history import CalibrationHistory
from nlos_localization.engine.two_pass import prior_odds, shows_offsets
from nlos_localization.filters import RangeErrors
from nlos_localization.io.replay import replay_all
from nlos_localization.smoothing import joining
from nlos_localization.smoothing.chains import posterior
from nlos_localization.smoothing.labels import Residuals

STDDEV = 0.1


@given(st.integers(0, 99), st.integers(1, 5), st.integers(2, 3))
def test_forward_backward_is_the_sum_over_all_paths(seed, steps, states):
    rng = np.random.default_rng(seed)
    evidence, transitions = rng.normal(0, 2, (steps, states)), rng.random((steps - 1, states, states))
    expected, k = np.zeros((steps, states)), np.arange(steps)
    for path in map(list, product(range(states), repeat=steps)):
        expected[k, path] += np.exp(evidence[k, path].sum()) * transitions[k[:-1], path[:-1], path[1:]].prod()
    assert posterior(evidence, transitions) == pytest.approx(expected / expected.sum(axis=1, keepdims=True))


def test_the_prior_odds_of_a_range_do_not_depend_on_that_range():
    t, odds = np.arange(5.0), []
    for own in 0.0, 0.2, 1.0:
        values = np.array([0.0, 0.0, own, 0.8, 0.8])
        odds.append(prior_odds(Residuals(t, np.zeros(5, int), values, np.zeros(5)), STDDEV)[2])
    assert 0.1 < odds[0] < 10.0 and odds == pytest.approx([odds[0]] * 3)


TIMES = np.arange(300) * 0.2


def candidate(y, errors, speed=0.0, variance=0.0, ages=100.0):
    """A track along x. Each of the errors is a link's residuals."""
    t = np.repeat(TIMES + 0.01 * (TIMES > 0), len(errors))
    values = np.column_stack([np.broadcast_to(error, TIMES.shape) for error in errors]).ravel()
    residuals = Residuals(t, np.arange(len(t)) % len(errors), values, np.zeros(len(t)))
    zeros = np.zeros(len(TIMES))
    positions, velocities = np.c_[speed * TIMES, zeros + y, zeros], np.c_[zeros + speed, zeros, zeros]
    return joining.Candidate(positions, velocities, zeros + variance, zeros + ages, residuals)


@pytest.mark.parametrize(("speed", "jumps"), [(0.0, False), (1.0, True)])
def test_the_errors_of_one_place_count_once_against_a_jump(speed, jumps):
    """For 10 s four links read long, and they would not from a place 2 m away."""
    during = np.abs(TIMES - 30.0) < 5.0
    steady = candidate(0.0, [1.0 * during] * 4, speed)
    jumping = candidate(2.0 * during, [0.0] * 4, speed)
    assert (joining.shares([steady, jumping], STDDEV)[150, 1] > 0.5) == jumps


@pytest.mark.parametrize(("variance", "averaged"), [(1.0, True), (0.0, False)])
def test_tracks_that_agree_within_their_uncertainty_are_averaged(variance, averaged):
    tracks = [candidate(y, [error] * 4, 1.0, variance) for y, error in ((0.0, 0.01), (0.5, 0.02))]
    assert (joining.shares(tracks, STDDEV)[150, 1] > 0.4) == averaged


def test_a_pass_counts_for_little_at_its_own_start():
    shares = joining.shares([candidate(0.0, [0.0], ages=ages) for ages in (TIMES, TIMES[::-1])], STDDEV)
    assert shares[0, 0] < 0.1 and shares[-1, 1] < 0.1 and shares[150] == pytest.approx(0.5, abs=0.01)


def test_offsets_are_handed_on_only_along_a_sure_track_that_moves():
    assert shows_offsets(candidate(0.0, [0.0], speed=0.5, variance=0.002), STDDEV)
    assert not shows_offsets(candidate(0.0, [0.0], speed=0.0, variance=0.002), STDDEV)
    assert not shows_offsets(candidate(0.0, [0.0], speed=0.5, variance=0.2), STDDEV)


def test_a_range_is_judged_by_the_calibration_of_its_own_time():
    history = CalibrationHistory({"A": 0.1})
    for t, scale in (0.0, 0.0), (1.0, 0.0), (2.0, 0.02):
        errors = RangeErrors(scale=scale)
        history.note(SimpleNamespace(range_errors=lambda errors=errors: errors, offsets=lambda: lambda _: 0.2), t)
    assert [history.clear_range(t, "A", 50.0) for t in (0.5, 1.5, 9.0)] == pytest.approx([50.3, 51.3, 51.3])


def test_smoothing_takes_a_few_kilobytes_for_each_range():
    def peak(seconds):
        run = Run.drive(0, [(seconds, 0.3, 0, 0.2)], start=(5, 2, 0))
        run.imu, run.wheels, run.rate = None, None, 5.0  # 20 ranges a second, each a step of the motion
        localizer, ranges = Localizer(*run.setup(), keep_history=True), run.measurements()
        gc.collect()
        tracemalloc.start()
        try:
            localizer.smoothed([pose.t for pose in replay_all(localizer, ranges)[0]])
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)  # for the imports
    assert (peak(20) - peak(5)) / 300 < 14_000


def both(run):
    """The live and the smoothed errors at each time, the smoothed poses, and the revised reports."""
    run.rate = 5.0
    localizer = Localizer(*run.setup(), keep_history=True)
    live, reports = replay_all(localizer, run.measurements())
    t = np.array([pose.t for pose in live])
    smoothed = localizer.smoothed(t.tolist(), revise_reports=True)
    truth = np.column_stack([np.interp(t, run.t, axis) for axis in run.position.T])
    errors = (np.linalg.norm([pose.position for pose in track] - truth, axis=1) for track in (live, smoothed))
    return t, *errors, smoothed, reports


def test_a_blocked_start_is_mended_by_the_drive_that_follows_and_its_links_are_named():
    run = Run.drive(0, [wait(6), *LAP[:2]])
    run.error = lambda tick, anchor, _: {"B": 0.6, "C": 1.2}.get(anchor, 0.0) * (tick < 800)
    t, live, smoothed, _, reports = both(run)
    assert np.median(live[t < 6]) > 0.3 and smoothed.max() < 0.1
    early = [report for report in reports if report.t < 6 and report.status == "used"]
    assert [report.p_nlos > 0.5 for report in early] == [report.anchor in "BC" for report in early]
    assert np.median([report.bias for report in early if report.anchor == "C"]) == pytest.approx(1.2, abs=0.1)


def test_the_moments_before_a_fault_is_noticed_are_mended():
    _, live, smoothed, _, _ = both(FAULTS["carried"](0))
    assert smoothed.max() < 0.5 * live.max() and np.sqrt(np.mean(smoothed**2)) < 0.06


def test_antenna_delays_that_a_lap_shows_hold_from_its_start():
    run, delays = Run.drive(0, [wait(3), *LAP]), dict(zip(CORNERS, (0.55, 0.95, 0.7, 0.5)))
    run.error = lambda _, anchor, __: delays[anchor]
    t, live, smoothed, _, _ = both(run)
    assert smoothed[t < 10].mean() < min(0.15, 0.5 * live[t < 10].mean())


def test_a_side_that_the_run_never_shows_stays_in_doubt():
    run = FAULTS["corridor"](0)
    _, _, errors, poses, _ = both(run)
    assert np.median([pose.pose_covariance[1, 1] for pose in poses]) > 1.0 and errors.max() < 3.5
