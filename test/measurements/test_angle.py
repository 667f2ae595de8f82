"""Angles of arrival. The readings are made here by scipy's rotations, which share nothing with the sensor's."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from nlos_localization import Angle, Localizer, Odometry, Range, Settings
from nlos_localization.core.blocks import HEADING, MOTION_SIZE, POSITION
from nlos_localization.core.kinematics import Kinematics
from nlos_localization.core.state import State
from nlos_localization.measurements.angle import AngleSensor
from nlos_localization.site.anchors import Site

ANCHORS = {"A": (0.0, 0.0, 2.5), "B": (14.0, 0.0, 2.5), "C": (14.0, 10.0, 2.5), "D": (0.0, 10.0, 2.5)}
RPY = {"A": (0.1, 0.3, 0.6), "B": (0.0, 0.2, 2.5), "C": (0.0, 0.2, -2.5), "D": (0.0, 0.2, -0.6)}
TAG_RPY, RADIUS, TURN_RATE, RATE = (0.0, 0.0, 0.5), 2.0, 0.3, 5.0
SETTINGS = {"two_d_mode": True, "tags.ids": ["t"], "tags.t.rpy": TAG_RPY}
SETTINGS |= {f"anchors.{name}.rpy": rpy for name, rpy in RPY.items()}


def circle(t):
    """The position and the yaw."""
    turn = TURN_RATE * t
    return np.array([6.0 + RADIUS * math.cos(turn), 5.0 + RADIUS * math.sin(turn), 0.0]), turn + math.pi / 2


def true_angles(name, position, yaw, on_robot, mounting_error=0.0):
    ray = position - ANCHORS[name]
    if on_robot:
        ray = Rotation.from_euler("z", yaw).inv().apply(-ray)
    rpy = np.add(TAG_RPY if on_robot else RPY[name], (0.0, 0.0, mounting_error))
    x, y, z = Rotation.from_euler("xyz", rpy).inv().apply(ray)
    return math.atan2(y, x), math.atan2(z, math.hypot(x, y))


def drive(names, duration=12.0, *, on_robot=False, ranges=True, wheels=False, noise=0.02, errors=None, pose=circle):
    rng, readings = np.random.default_rng(0), []
    for t in (np.arange(duration * RATE) / RATE).tolist():
        position, yaw = pose(t)
        readings += [Odometry(t, RADIUS * TURN_RATE, TURN_RATE)] if wheels else []
        for name in names:
            if ranges:
                readings.append(Range(t, name, math.dist(position, ANCHORS[name]) + rng.normal(0.0, 0.04)))
            angles = true_angles(name, position, yaw, on_robot, (errors or {}).get(name, 0.0))
            readings.append(Angle(t, name, *(angles + rng.normal(0.0, noise, 2)).tolist(), on_robot=on_robot))
    return readings


class Track:
    def __init__(self, names, readings, pose=circle, **changes):
        self.localizer = Localizer({name: ANCHORS[name] for name in names}, SETTINGS | changes, keep_history=True)
        self.pose, by_time = pose, {}
        for each in readings:
            self.localizer.add(each)
            if isinstance(each, Angle) and each.anchor == names[-1]:
                by_time[each.t] = self.localizer.estimate()
        self.estimates = [each for each in by_time.values() if each]
        self.codes = {each.code for each in self.localizer.problems_seen()} - {"heading_unknown"}

    def errors(self, since=0.0):
        return np.array([(each.position - self.pose(each.t)[0])[:2] for each in self.estimates if each.t >= since])

    def worst(self, since=0.0):
        return np.linalg.norm(self.errors(since), axis=1).max()

    def inside(self):
        inverses = np.linalg.inv([each.pose_covariance[:2, :2] for each in self.estimates])
        return np.mean(np.einsum("ni,nij,nj->n", self.errors(), inverses, self.errors()) < 5.991)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.floats(3.0, 12.0), st.floats(-4.0, 9.0), st.floats(-3.0, 3.0), st.booleans())
def test_the_model_and_its_derivatives_are_those_of_the_geometry(x, y, yaw, on_robot):
    sensor = AngleSensor(given := Settings(SETTINGS), site := Site(ANCHORS, given))
    state = State(0.0, np.zeros(MOTION_SIZE), 1e-9 * np.eye(MOTION_SIZE), Kinematics(arms={"t": (0.0, 0.0, 0.0)}))
    state.mean[POSITION], state.mean[HEADING] = (x, y, 0.0) - site.origin, (math.cos(yaw), math.sin(yaw))
    angle = Angle(0.0, "A", *true_angles("A", np.array([x, y, 0.0]), yaw, on_robot), on_robot=on_robot)
    observations = list(sensor.observations(angle, state))
    assert [each.value - each.expected for each in observations] == pytest.approx([0.0, 0.0], abs=1e-9)
    for index in range(len(state.mean)):
        nudged = state.copy()
        nudged.mean[index] += 1e-7
        for before, after in zip(observations, sensor.observations(angle, nudged)):
            slope = math.remainder(after.expected - before.expected, math.tau) / 1e-7
            assert slope == pytest.approx(before.jacobian[index], abs=1e-4)


@pytest.mark.parametrize("changes", [{}, {"filter": "ekf"}, {"filter": "ukf"}, {"two_d_mode": False}])
def test_one_anchor_with_a_range_gives_a_first_fix_and_a_track(changes):
    track = Track("A", drive("A", errors={"A": 0.03}), **changes)
    assert track.estimates[0].t < 1.0 and track.worst() < 0.7 and track.inside() > 0.95
    assert track.codes == set()


def test_two_antennas_side_by_side_measure_a_cone():
    def as_cone(angle):
        return angle._replace(azimuth=math.asin(math.sin(angle.azimuth) * math.cos(angle.elevation)), elevation=None)

    def close_by(t):
        return np.array([2.0, -0.5, 0.0]), 0.0

    readings = [as_cone(each) if isinstance(each, Angle) else each for each in drive("A", 4.0, pose=close_by)]
    assert Track("A", readings, close_by, **{"angle.two_antennas": True}).worst(2.0) < 0.15
    assert Track("A", readings, close_by).worst(2.0) > 0.2


def test_angles_alone_give_a_track_that_smoothing_improves():
    track = Track("ABD", drive("ABD", ranges=False))
    assert track.worst() < 0.6 and track.inside() > 0.95 and track.codes == set()
    smoothed = track.localizer.smoothed([each.t for each in track.estimates])
    errors = [(each.position - circle(each.t)[0])[:2] for each in smoothed]
    assert np.mean(np.square(errors)) < 0.8 * np.mean(track.errors() ** 2)


@pytest.mark.parametrize(("names", "ranges"), [("AB", True), ("ABCD", False)])
def test_angles_on_the_robot_give_the_heading_and_the_side_of_a_line_of_anchors(names, ranges):
    track = Track(names, drive(names, 6.0, on_robot=True, ranges=ranges))
    last = track.estimates[-1]
    yaw = Rotation.from_quat(last.orientation).as_euler("xyz")[2]
    assert track.worst() < 0.6 and last.heading_known and last.pose_covariance[:2, :2].trace() < 0.6**2
    assert abs(math.remainder(yaw - circle(last.t)[1], math.tau)) < 0.1 and track.codes == set()


def test_one_anchor_that_the_robot_sights_needs_the_first_heading():
    """The first fix comes with the third angle."""
    readings = drive("A", 6.0, on_robot=True, wheels=True)
    assert (
        Track("A", readings, **{"initial_pose.yaw": circle(2.0 / RATE)[1], "initial_pose.yaw_stddev": 0.02}).worst()
        < 0.5
    )
    assert "too_few_anchors" in Track("A", readings).codes


def test_a_mounting_that_is_five_degrees_off_is_learnt():
    """The ranges of four anchors show the error. Then only the wrongly mounted anchor is left."""
    readings = [each for each in drive("BCDA", 18.0, errors={"A": 0.09}) if each.t < 10.0 or each.anchor == "A"]
    assert Track("BCDA", readings).worst(14.0) < 0.35
    assert Track("BCDA", readings, **{"angle.mounting_stddev": 0.0}).worst(14.0) > 0.6


def test_wheels_hold_the_track_through_a_reflection_of_the_only_anchor():
    def reflected(each):
        if isinstance(each, Odometry) or not 12.0 < each.t < 24.0:
            return each
        return (
            each._replace(azimuth=each.azimuth + 0.7)
            if isinstance(each, Angle)
            else each._replace(range=each.range + 2.0)
        )

    track = Track("A", map(reflected, drive("A", 27.0, wheels=True)))
    assert track.worst() < 1.0 and "restarted" not in track.codes


@pytest.mark.parametrize(("names", "ranges"), [("A", True), ("ABD", False)])
def test_a_robot_that_is_carried_away_is_found_again(names, ranges):
    def carried(t):
        position, yaw = circle(t)
        return position if t < 5.0 else position + np.array([1.0, -4.5, 0.0]), yaw

    track = Track(names, drive(names, 19.0, ranges=ranges, wheels=True, pose=carried), carried)
    assert track.worst(17.0) < 0.6 and track.inside() > 0.85


def test_a_noisier_radio_keeps_an_honest_ellipse_among_wild_angles():
    rng = np.random.default_rng(1)
    readings = [
        each._replace(azimuth=rng.uniform(-3.0, 3.0)) if isinstance(each, Angle) and rng.random() < 0.1 else each
        for each in drive("A", 30.0, noise=0.1)
    ]
    track = Track("A", readings)
    assert track.inside() > 0.9 and np.median(np.linalg.norm(track.errors(), axis=1)) < 0.6


def test_an_anchor_that_faces_elsewhere_is_named_and_does_no_harm():
    track = Track("ABCD", drive("ABCD", 14.0, errors={"B": 0.6}))
    problems = {name: each.problems for name, each in track.localizer.status().anchors.items() if each.problems}
    assert list(problems) == ["B"] and problems["B"][0].code == "angle_disagrees" and track.worst() < 0.3


def test_bad_angles_are_counted():
    localizer = Localizer(ANCHORS)
    for angle in (Angle(0.0, "A", math.nan), Angle(0.1, "A", 45.0), Angle(0.2, "A", 0.1, 2.0), Angle(0.3, "Z", 0.1)):
        localizer.add(angle)
    assert localizer.status().inputs["angle"].dropped == {"not_finite": 1, "not_radians": 2, "unknown_anchor": 1}


def test_the_state_stays_bounded_among_many_anchors():
    state = State(0.0, np.zeros(MOTION_SIZE), np.eye(MOTION_SIZE), Kinematics())
    for key in "abac":
        block = state.pooled_process("pool", key, 1, 1.0, 1.0, most=2)
        state.mean[block] += 1.0
    assert {name: state.mean[at].item() for name, at in state.blocks.items() if "/" in name} == {
        "pool/a": 2,
        "pool/c": 1,
    }
