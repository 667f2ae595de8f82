"""An odometry's poses, from the Localizer's input to its pose and its diagnostics."""

import math
from functools import cache

import numpy as np
import pytest
from engine import rig
from scipy.spatial.transform import Rotation

from nlos_localization import Localizer, OdometryPose, Range
from nlos_localization.core.blocks import DELAY, ODOMETRY_SCALE
from nlos_localization.io.replay import replay_all
from nlos_localization.simulation.simulator import Simulator

TAG = {"tags.ids": ["T"], "tags.T.position": (0.4, -0.2, 0.3)}
OPTICAL = {"pose.position": (0.5, 0.1, -0.2), "pose.rpy": (-math.pi / 2, 0.0, -math.pi / 2)}
FRAME = Rotation.from_euler("z", 2.2)  # of the odometry, in the map


def poses(duration, flat=False, scale=1.0, late=0.0, mounting=None):
    t = np.arange(round(duration * 20)) / 20
    arm, angles = mounting.values() if mounting else ((0, 0, 0), (0, 0, 0))
    positions = scale * FRAME.apply(rig.place(t, flat, arm)) + (7.0, -3.0, 1.0)
    orientations = (FRAME * rig.attitude(t, flat) * Rotation.from_euler("xyz", angles)).as_quat()
    rows = zip((t + late).tolist(), positions.tolist(), orientations.tolist())
    return [OdometryPose(stamp, tuple(position), tuple(orientation)) for stamp, position, orientation in rows]


def run(odometry, settings=None, duration=15.0, flat=False, **others):
    ranges = rig.measurements(duration, flat, {"T": TAG["tags.T.position"]}, **others)
    inputs = sorted([*odometry, *ranges], key=lambda each: each.t)
    return rig.run(inputs, {**TAG, "two_d_mode": flat, **(settings or {})})[:2]


def codes(localizer):
    return {each.code for each in localizer.problems_seen()} - {"restarted"}


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("method", ["link_state", "ekf", "skew_t"])
def test_the_pose_is_found_with_no_guess_of_the_frames_heading(method, flat):
    localizer, estimates = run(poses(15, flat), {"filter": method}, flat=flat)
    assert localizer.status().motion_model == "pose_odometry" and codes(localizer) == set()
    assert rig.rmse(estimates, flat, since=8.0, axes=slice(0, 3)) < 0.06
    assert rig.attitude_error(estimates[-1], flat) < 0.04


@pytest.mark.parametrize(("scale", "late"), [(1.2, 0.0), (1.0, 0.15)])
def test_the_scale_and_the_delay_are_learnt(scale, late):
    localizer, estimates = run(poses(25, scale=scale, late=late), duration=25.0)
    mean = localizer._supervisor.tracker.state.mean
    assert 1.0 + mean[ODOMETRY_SCALE] == pytest.approx(1.0 / scale, abs=0.05)
    assert mean[DELAY] == pytest.approx(late, abs=0.05)
    assert rig.rmse(estimates, False, since=15.0) < 0.1 and codes(localizer) == set()


def test_a_cameras_mounting_is_taken_off_and_named_if_it_is_not_given():
    localizer, estimates = run(poses(15, mounting=OPTICAL), OPTICAL)
    assert rig.rmse(estimates, False, since=8.0) < 0.05 and rig.attitude_error(estimates[-1], False) < 0.04
    localizer, _ = run(poses(3, mounting=OPTICAL), duration=3.0)
    assert "pose_mounting" in codes(localizer) and localizer.status().motion_model == "constant_velocity"


def test_poses_carry_the_track_through_a_gap_in_all_input_and_one_in_the_ranges():
    inputs = sorted([*poses(20), *rig.measurements(10)], key=lambda each: each.t)
    _, estimates, _ = rig.run([each for each in inputs if not 12.0 < each.t < 13.5])
    assert estimates[-1].t > 19.0 and rig.rmse(estimates, False, since=13.7, axes=slice(0, 3)) < 0.15


def test_the_wheels_take_over_when_the_poses_end():
    localizer, estimates = run(poses(8, flat=True), flat=True, wheels=True)
    assert localizer.status().motion_model == "wheel_odometry" and rig.rmse(estimates, True, since=10.0) < 0.1


@pytest.mark.parametrize(
    ("position", "orientation", "reason"),
    [
        ((math.nan, 0, 0), (0, 0, 0, 1), "not_finite"),
        ((0, 0, 0), (0, 0, math.inf, 1), "not_finite"),
        ((0, 0, 0), (0, 0, 0, 0), "not_a_rotation"),
        ((1e300, 0, 0), (0, 0, 0, 1), "implausible"),
    ],
)
def test_a_bad_pose_is_counted_and_changes_nothing(position, orientation, reason):
    localizer, estimates = run([*poses(2), OdometryPose(1.01, position, orientation)], duration=2.0)
    assert localizer.status().inputs["pose"].dropped == {reason: 1}
    assert estimates[-1].position == pytest.approx(run(poses(2), duration=2.0)[1][-1].position)


@cache
def simulated(fault="none", smooth=False, method="link_state", **options):
    """The level RMSE from shortly before the fault, the codes, and the motion model at the end."""
    rates = {"pose_rate": 20, "imu_rate": 0, "odom_rate": 0, "range_rate": 5}
    simulator = Simulator(**rates | options, pose_fault=fault)
    localizer = Localizer(simulator.anchors, {**simulator.settings, "filter": method}, keep_history=smooth)
    estimates, _ = replay_all(localizer, simulator.measurements(36.0))
    stamps = [each.t for each in estimates]
    positions = np.array([each.position for each in (localizer.smoothed(stamps) if smooth else estimates)])
    errors = (positions - simulator.truth(stamps).position)[np.array(stamps) > 18.0, :2]
    found = {code for code in codes(localizer) if code.startswith(("pose_", "odom_", "imu_", "filter_"))}
    return math.sqrt(2.0 * np.mean(errors**2)), found, localizer.status().motion_model


@pytest.mark.parametrize("options", [{}, {"odom_rate": 20, "imu_rate": 50}])
def test_a_sound_odometry_is_not_blamed(options):
    assert simulated(**options)[1:] == (set(), "pose_odometry")


@pytest.mark.parametrize(("fault", "code"), [("jump", "pose_jumped"), ("restart", "pose_restarted")])
def test_a_jump_is_named_and_costs_nothing(fault, code):
    error, found, _ = simulated(fault)
    assert found == {code} and error < simulated()[0] + 0.02


@pytest.mark.parametrize("options", [{}, {"odom_rate": 20, "imu_rate": 50}, {"robot": "drone", "imu_rate": 50}])
def test_a_stall_is_named_and_the_poses_are_taken_back_after_it(options):
    error, found, model = simulated("stall", **options)
    assert found == {"pose_disagrees"} and model == "pose_odometry" and error < 0.35


def test_a_filter_without_rivals_goes_by_the_ranges_through_a_stall():
    error, _, model = simulated("stall", method="robust_ekf")
    assert model == "pose_odometry" and error < 1.2 * simulated(method="robust_ekf", pose_rate=0)[0]


@pytest.mark.parametrize("fault", ["restart", "stall"])
def test_smoothing_gains_on_the_filter_across_a_fault(fault):
    assert simulated(fault, smooth=True)[0] < simulated(fault)[0]


def test_a_slow_divergence_is_named_and_survived():
    def diverged(pose):
        x, y, z = pose.position
        return pose._replace(position=(x + 0.05 * max(pose.t - 8.0, 0.0) ** 2, y, z))

    localizer, estimates = run(map(diverged, poses(25)), duration=25.0)
    assert codes(localizer) - {"heading_unknown"} == {"pose_disagrees"}
    assert rig.rmse(estimates, False, since=18.0) < 0.5


def test_two_publishers_are_named_and_neither_is_followed():
    others = [each._replace(t=each.t + 0.01, position=(0.0, 0.0, 9.0)) for each in poses(12)]
    localizer, estimates = run([*poses(12), *others[60:]], duration=12.0)
    assert "pose_erratic" in codes(localizer) and localizer.status().motion_model == "constant_velocity"
    assert rig.rmse(estimates, False, since=6.0) < 0.5


@pytest.mark.parametrize("method", ["link_state", "ukf"])
def test_a_robot_that_runs_into_something_is_not_taken_for_a_stall(method):
    noise, inputs = np.random.default_rng(0), []
    for k, (name, anchor) in zip(range(1000), list(rig.ANCHORS.items()) * 200):
        t = k / 50
        place = min(max(t - 2.0, 0.0), 4.0) - 1.0, 1.0, 1.0  # it stands, and then drives at 1 m/s
        inputs += [OdometryPose(t, place, (0, 0, 0, 1)), Range(t, name, noise.normal(math.dist(place, anchor), 0.05))]
    localizer, estimates, _ = rig.run(inputs, {"filter": method})
    assert localizer.problems_seen() == [] and all(each.heading_known for each in estimates if each.t > 5.0)
    assert max(math.dist(each.position[:2], (3.0, 1.0)) for each in estimates if each.t > 6.2) < 0.15
