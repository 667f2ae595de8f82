"""Faults of the motion sensors, the set-up and the start: the default filter stays right or honest, and names each."""

import math
from functools import cache

import numpy as np
import pytest
from commands import command
from system.scene import figures

from benchmarks.faults import FAULTS, LAP, SIX, Run, wait
from benchmarks.fit.loss import ACCUSATIONS
from nlos_localization import Localizer
from nlos_localization.io.recording import write_recording
from nlos_localization.io.replay import replay_all
from nlos_localization.simulation.simulator import Simulator

ANCHOR_FAULTS = {"anchor_swapped", "anchor_misplaced", "persistent_residual", "ranges_disagree"}
UNKNOWABLE = {"corridor", "blocked_start"}  # the ranges allow several places
SLOW_TO_SHOW = {"antenna_delays", "antenna_delays_without_wheels"}  # scored once a lap has been driven
MOVED_WITHOUT_WHEELS = {"lift", "kidnapped"}


def localize(run, **settings):
    anchors, given = run.setup()
    localizer = Localizer(anchors, given | settings)
    return localizer, replay_all(localizer, run.measurements())[0]


@cache
def outcome(name, seed=0):
    run = FAULTS[name](seed)
    return run, *localize(run)


def codes(localizer):
    return {problem.code for problem in localizer.problems_seen()}


def heading_errors(run, track):
    yaws = [2 * math.atan2(*pose.orientation[2:]) - np.interp(pose.t, run.t, run.yaw) for pose in track]
    return np.abs(np.angle(np.exp(1j * np.array(yaws))))


@pytest.mark.parametrize("name", FAULTS)
def test_the_pose_is_right_or_its_covariance_says_that_it_is_not(name):
    run, _, track = outcome(name)
    found = figures(run, track, run.scored_from)
    assert found["inside_95"] > 0.85 and found["misled"] <= 0.02
    if name not in UNKNOWABLE:
        assert figures(run, track, 50.0 if name in SLOW_TO_SHOW else run.scored_from)["rmse_xy"] < 0.2


@pytest.mark.parametrize("name", FAULTS)
def test_the_fault_is_named_and_nothing_else_is_blamed(name):
    run, localizer, _ = outcome(name)
    allowed = run.codes | ({"odom_disagrees"} if name in MOVED_WITHOUT_WHEELS else set())
    assert run.codes <= codes(localizer)
    assert codes(localizer) & (ACCUSATIONS | ANCHOR_FAULTS) <= allowed


def test_a_sound_run_ends_with_one_hypothesis_and_no_warning():
    _, localizer, _ = outcome("none")
    assert codes(localizer) == set() and len(localizer._supervisor.tracker._bank.hypotheses) == 1


@pytest.mark.parametrize("name", ["carried", "slipping"])
def test_wheels_that_agree_again_are_taken_back(name):
    status = outcome(name)[1].status()
    assert status.motion_model == "wheel_odometry" and not status.inputs["odom"].problems


@pytest.mark.parametrize("name", ["kidnapped", "kidnapped_without_wheels"])
def test_a_lost_track_is_found_within_two_seconds(name):
    run, _, track = outcome(name)
    assert figures(run, track, 12.0)["rmse_xy"] > 0.2 and figures(run, track, 14.0)["p95_xy"] < 0.2


@pytest.mark.parametrize(("name", "since"), [("wrong_heading", 9), ("gyro_sign", 8), ("wheel_turn_sign", 20)])
def test_the_heading_is_found_despite_the_fault(name, since):
    run, _, track = outcome(name)
    assert heading_errors(run, [pose for pose in track if pose.t > since]).max() < math.radians(20)


def test_after_the_lift_the_height_is_that_of_the_next_floor():
    assert np.array([pose.position[2] for pose in outcome("lift")[2] if pose.t > 30]) == pytest.approx(3.5, abs=0.4)


def test_the_corridors_far_side_is_ruled_out_by_a_given_pose():
    run = FAULTS["corridor"](0)
    localizer = Localizer(*run.setup())
    localizer.set_pose(run.position[0], run.yaw[0], 0.01 * np.eye(6))
    found = figures(run, replay_all(localizer, run.measurements())[0], 5.0)
    assert found["rmse_xy"] < 0.3 and found["claimed"] < 1.0


@pytest.mark.parametrize("seed", range(4))
def test_a_long_wait_behind_walls_is_no_swap(seed):
    simulator = Simulator(seed=seed, start=(2.0, 2.5, 0.0), imu_rate=0.0)
    measurements = list(simulator.measurements(40))
    simulator.drive(0.5, 0.0)
    localizer = Localizer(simulator.anchors, simulator.settings)
    replay_all(localizer, [*measurements, *simulator.measurements(10)])
    assert not codes(localizer) & ANCHOR_FAULTS


@pytest.mark.parametrize("name", ["mirrored", "none"])
def test_inspect_names_a_mirrored_layout(name, tmp_path, capsys):
    run = FAULTS[name](0)
    anchors, settings = run.setup()
    write_recording(tmp_path / "run", anchors, run.measurements(), settings)
    assert command("inspect", tmp_path / "run") == 0
    assert ("mirrored" in capsys.readouterr().out) == (name == "mirrored")


def test_a_bias_that_wanders_is_followed_by_its_link_and_not_by_the_pose():
    run = Run.drive(0, [wait(3), *LAP[:3]])
    drift = np.cumsum(run.rng.normal(0, 0.015, len(run.t)))  # 0.15 m/√s
    run.error, run.wheels, run.imu = (
        lambda tick, anchor, _: (anchor == "A" and tick > 500) * (3 + drift[tick]),
        None,
        None,
    )
    localizer = Localizer(*run.setup())
    track, reports = replay_all(localizer, run.measurements())
    misses = [r.bias - 3 - drift[round(r.t * 100)] for r in reports if r.anchor == "A" and r.t > 6]
    assert np.std(misses) < 0.07 and figures(run, track, 5.0)["rmse_xy"] < 0.1


@pytest.mark.parametrize("speed", [0.5, -0.5], ids=["forwards", "in_reverse"])
@pytest.mark.parametrize("wrong", ["wheels", "gyro"])
def test_after_a_turn_that_two_sensors_read_differently_the_heading_follows_the_one_that_is_right(wrong, speed):
    legs = [wait(3), (6, speed, 0, 0), (2, 0, 0, math.pi / 4), (10, speed, 0, 0)]
    run = Run.drive(0, legs, SIX, (3, 2, 0 if speed > 0 else math.pi))
    rates = run.wheels[:, 2] if wrong == "wheels" else run.imu[:, 5]
    rates[run.during(9, 11.5)] = 0.0
    track = localize(run)[1]
    assert heading_errors(run, [pose for pose in track if pose.t > 14]).max() < math.radians(15)


def test_a_wrong_initial_pose_does_not_leave_its_heading_behind_or_blame_the_wheels():
    run = Run.drive(0, [wait(3), (10, 0.5, 0, 0)], start=(8, 6, math.pi))
    localizer = Localizer(*run.setup())
    localizer.set_pose((0.0, 0.0, 0.0), 0.0, np.diag([0.25, 0.25, 0.0, 0.0, 0.0, 0.07]))
    track = replay_all(localizer, run.measurements())[0]
    assert heading_errors(run, [pose for pose in track if pose.t > 7]).max() < math.radians(20)
    assert not codes(localizer) & ACCUSATIONS


def test_a_parked_pose_stays_while_an_anchor_warms_up():
    run = Run.drive(0, [wait(3), (6, 0.5, 0, 0), wait(60)])
    run.error, run.imu = lambda tick, anchor, _: -0.005 * max(run.t[tick] - 10, 0) if anchor == "A" else 0.0, None
    parked = [pose.position for pose in localize(run)[1] if pose.t > 10]
    assert math.dist(parked[0], parked[-1]) < 0.05
