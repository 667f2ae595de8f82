"""Runs that each need one mechanism of the default filter: `python -m benchmarks.ablate` shows which."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from engine.hypotheses import scene
from system.scene import figures

from benchmarks import scoring
from benchmarks.faults import CORNERS, FAULTS, LAP, SIX, Run, wait
from benchmarks.fit import loss, trials
from nlos_localization import LinkReport, Localizer, Range
from nlos_localization.core import constants
from nlos_localization.core.blocks import DELAY
from nlos_localization.engine.hypotheses.hypothesis import ODOM, Assumptions
from nlos_localization.filters import Observation
from nlos_localization.filters.link_state import LinkState
from nlos_localization.io.replay import replay_all

LINE = {f"L{k}": (8.0 * k, 0.0, 2.4) for k in range(4)}


def track_of(run, pose_given=False, measurements=None):
    localizer = Localizer(*run.setup())
    if pose_given:
        localizer.set_pose(run.position[0], run.yaw[0], 0.01 * np.eye(6))
    return replay_all(localizer, measurements or run.measurements())[0]


def on_ranges_alone(run):
    run.wheels = run.imu = None
    return run


def real(shared, name, since=-math.inf, until=math.inf):
    trial = trials.load(Path(shared, name), "")
    return replace(trial, measurements=[each for each in trial.measurements if since < each.t < until])


def real_figures(trial):
    return loss.figures(trial, constants.SHIPPED)


def test_a_line_of_anchors_may_be_crossed_unseen():
    run = on_ranges_alone(Run.drive(0, [(5, 0.5, 0, 0), wait(3), (8, -0.5, 0, 0)], LINE, (12, 2.5, -math.pi / 2)))
    track = track_of(run, pose_given=True)  # it stops on the line, and then turns back or goes on
    across = [math.sqrt(pose.pose_covariance[1, 1]) / abs(pose.position[1]) for pose in track if 10.0 < pose.t < 13.0]
    assert np.median(across) > 0.7


def test_the_pose_does_not_flicker_between_mirror_images():
    run = on_ranges_alone(FAULTS["corridor"](0))
    sides = np.sign([pose.position[1] - 3.0 for pose in track_of(run)])
    assert np.count_nonzero(np.diff(sides)) <= 1


def test_a_start_at_the_wrong_place_is_left_once_links_clear():
    run = on_ranges_alone(Run.drive(0, [(12, 0.5, 0, 0)], start=(2, -1.5, 0)))
    localizer = Localizer(*run.setup())
    localizer.set_pose((2.0, 1.5, 0.0), 0.0, 0.01 * np.eye(6))  # the mirror image in A and B, so C and D read long
    assert figures(run, replay_all(localizer, run.measurements())[0], since=8.0)["rmse_xy"] < 0.2


def test_wheels_that_turn_wrong_are_left_before_the_pose_is_far_off():
    runs = map(FAULTS["twist_in_odom_frame"], range(3))
    assert np.mean([figures(run, track_of(run))["rmse_xy"] for run in runs]) < 0.16


def test_a_rival_that_blames_the_wheels_does_not_outlast_a_long_stop():
    run = Run.drive(0, [wait(70)])
    run.imu, run.rate = None, 4.0
    localizer, measurements = Localizer(*run.setup()), run.measurements()
    replay_all(localizer, [each for each in measurements if each.t < 30.0])  # the ranges are no evidence by now
    bank = localizer._supervisor.tracker._bank
    bank.hypotheses.append(rival := bank.leader.branch(-2.0, Assumptions(ignored=frozenset({ODOM}))))
    rival.failed_at = 30.0
    replay_all(localizer, [each for each in measurements if each.t >= 30.0])
    assert rival not in bank.hypotheses


def test_a_link_behind_a_wall_still_bounds_the_position():
    state, method = scene.hypothesis(stddev=0.2).state, LinkState(scene.SETTINGS)
    jacobian, start = [1.0] + [0.0] * DELAY, state.mean[0]
    for k in range(60):  # its range shrinks until it is shorter than the distance from the position that is believed
        t, value, expected = state.t + 0.1 * k, 5.6 - 0.015 * k, 5.0 + state.mean[0] - start
        method.predict(state, 0.1)
        observation = Observation(t, value, expected, jacobian, 0.01, (None, "A"), None, shadow=1.0)
        method.update(state, observation, LinkReport(t, "A", value))
    assert start - state.mean[0] > 0.1


def test_a_bias_that_keeps_growing_does_not_drag_the_pose():
    run = Run.drive(0, [wait(3), *LAP[:3]])
    run.error = lambda tick, anchor, _: 0.5 + 0.3 * (run.t[tick] - 8) if anchor in "AD" and run.t[tick] > 8 else 0.0
    assert figures(run, track_of(run))["rmse_xy"] < 0.05


def test_wheels_show_a_radio_that_reads_far_too_long():
    anchors = {name: (4.0 * x, 4.0 * y, z) for name, (x, y, z) in CORNERS.items()}
    run = Run.drive(0, [wait(10), (10, 1.0, 0, 0)], anchors, (8, 8, 0.3))
    run.error, run.rate = lambda _, __, distance: 0.05 * distance, 2.0
    assert figures(run, track_of(run))["rmse_xy"] < 0.2


def test_a_radio_that_repeats_itself_is_no_surer():
    run = on_ranges_alone(Run.drive(0, LAP[:1], SIX))
    run.noise, once = 0.1, run.measurements()
    repeated = sorted((Range(each.t + 0.01 * k, *each[1:]) for each in once for k in range(6)), key=lambda each: each.t)
    claimed = [figures(run, track_of(run, measurements=each))["claimed"] for each in (once, repeated)]
    assert claimed[1] == pytest.approx(claimed[0], rel=0.1)


def test_a_start_far_from_a_cluster_of_anchors(shared):
    trial = real(shared, "recordings/hanyang_nlos_a1", since=86.4, until=125.0)
    assert real_figures(trial)["median_xy"] < 2.0


def test_three_anchors_in_a_plane_keep_an_honest_ellipse(shared):
    assert real_figures(real(shared, "real_nlos/rcv_seq2"))["rmse_xy"] < 1.0


def test_a_height_that_few_ranges_show_stays_near(shared):
    assert real_figures(real(shared, "real_nlos/miluv_trio3"))["rmse_3d"] < 1.7


def test_five_anchors_that_are_mostly_blocked(shared):
    biases = scoring.measured_biases(scoring.biases_beside(Path(shared, "recordings")))
    trial = trials.blocked(real(shared, "recordings/sfuise_walk1"), 0.6, 0, biases)
    assert real_figures(trial)["rmse_xy"] < 0.3


def test_the_ellipse_spans_a_place_that_the_evidence_is_against_for_a_while(shared):
    assert real_figures(real(shared, "real_nlos/mcd_night_13"))["misled"] < 0.04
