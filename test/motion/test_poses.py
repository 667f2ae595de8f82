"""The continuous path of an odometry's poses, its increments, and the step that they drive."""

import cmath
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nlos_localization.core import rotations
from nlos_localization.core.blocks import DELAY, HEADING, MOTION_SIZE, ODOMETRY_SCALE, POSITION, TURN_BIAS
from nlos_localization.core.constants import SHIPPED
from nlos_localization.core.kinematics import Kinematics
from nlos_localization.core.state import State
from nlos_localization.motion import poses
from nlos_localization.motion.increments import Increment, PoseIncrements
from nlos_localization.motion.path import ContinuousPath

STAMPS = np.arange(0.0, 6.0, 0.05).tolist()


def on_helix(t, shift=0j, turn=0.0):
    """At 1 m/s and facing the way that it goes, in a frame that is shifted and turned."""
    place = 2.0 * cmath.rect(1.0, 0.5 * t + turn) + shift
    return (place.real, place.imag, 0.1 * t), rotations.from_yaw(0.5 * t + turn + math.pi / 2)


def chord(duration):
    return math.hypot(4.0 * math.sin(0.25 * duration), 0.1 * duration)


def follow(pose_at, stamps=STAMPS):
    path = ContinuousPath(timeout=1.0)
    return path, [jump for t in stamps if (jump := path.add(t, *pose_at(t)))]


@settings(max_examples=30)
@given(st.floats(6.0, 1e4), st.floats(-3.0, 3.0), st.floats(-3.0, 3.0))
def test_a_jump_of_the_frame_is_found_once_and_left_out(distance, direction, turn):
    shift = cmath.rect(distance, direction)
    path, jumps = follow(lambda t: on_helix(t, shift, turn) if t > 3.0 else on_helix(t))
    assert len(jumps) == 1 and jumps[0].angle == pytest.approx(abs(turn), abs=1e-6)
    assert path.pose.length == pytest.approx(chord(STAMPS[-1]), abs=0.005)
    assert path.pose.yaw == pytest.approx(0.5 * STAMPS[-1])


def test_a_restart_is_found_even_where_a_pause_puts_the_origin_within_reach():
    def pose_at(t):
        x = 0.2 * (t if t < 3.0 else t - STAMPS[80])
        return (x, 0.0, 0.0), rotations.LEVEL

    path, jumps = follow(pose_at, STAMPS[:60] + STAMPS[80:])
    assert [jump.is_restart for jump in jumps] == [True]
    assert path.pose.length == pytest.approx(0.2 * STAMPS[-1])


def test_stamps_that_come_in_bunches_make_no_jump():
    stamps = {0.2 * (k // 4) + 1e-4 * (k % 4): 0.05 * k for k in range(200)}
    assert follow(lambda t: on_helix(3.0 * stamps[t]), stamps)[1] == []


@pytest.mark.parametrize(("until", "variance"), [(3.1, 0.0), (9.0, 1.0)])
def test_a_jump_of_the_yaw_alone_puts_the_heading_in_doubt_unless_it_is_undone(until, variance):
    path, _ = follow(lambda t: ((t, 5.0, 0.0), rotations.from_yaw(1.0 if 3.0 < t < until else 0.0)))
    assert path.jumps.take_variances()[1] == pytest.approx(variance, abs=0.01)


@pytest.mark.parametrize(("braking", "is_sudden"), [(1.0, False), (1e3, True)])
def test_only_a_stop_that_is_harder_than_braking_is_sudden(braking, is_sudden):
    def pose_at(t):
        slowing = min(max(t - 3.0, 0.0), 1.0 / braking)
        return (min(t, 3.0) + slowing - 0.5 * braking * slowing**2, 5.0, 0.0), rotations.LEVEL

    path, jumps = follow(pose_at)
    assert jumps == [] and path.is_still and (path.sudden_stop is not None) == is_sudden


def test_increments_add_up_to_the_path_wherever_the_steps_end():
    stream, place, yaw, taken = PoseIncrements(timeout=1.0, density=0.25), 0j, 0.0, STAMPS[10]
    for k, t in enumerate(STAMPS):
        position, orientation = on_helix(t)
        stream.add(t, (*position, *orientation), taken)
        if k == 10:
            stream.take(t, 1.0, 0.0)
        elif k > 10 and k % 3 == 2:
            until = t if t == STAMPS[-1] else t + 0.03
            increment, taken = stream.take(until, until - taken, 0.0), until
            place, yaw = place + cmath.rect(1.0, yaw) * increment.travel, yaw + increment.turn
    turned = 0.5 * (STAMPS[-1] - STAMPS[10])
    assert yaw == pytest.approx(turned)
    assert place == pytest.approx(complex(2.0 * math.sin(turned), 2.0 - 2.0 * math.cos(turned)))


def test_the_steps_derivative_is_that_of_its_mean():
    change = 0.1 - 0.2j, 0.05
    increment = Increment(0.2 + 0.05j, 0.03, 0.1, 2.0 + 0.6j, 0.3, 1.0, change, change)
    mean = np.zeros(MOTION_SIZE)
    mean[POSITION], mean[HEADING], mean[[DELAY, ODOMETRY_SCALE, TURN_BIAS]] = (1, 2, 3), (0.6, 0.8), (0.1, 0.05, 0.01)

    def step(at):
        state = State(0.0, at, np.zeros((MOTION_SIZE, MOTION_SIZE)), Kinematics(heading_known=True))
        return poses.transition(state, 0.1, increment, 1.0, SHIPPED.pose)

    differences = [(step(mean + each).mean - step(mean - each).mean) / 2e-6 for each in 1e-6 * np.eye(MOTION_SIZE)]
    assert step(mean).jacobian == pytest.approx(np.transpose(differences), abs=1e-6)
