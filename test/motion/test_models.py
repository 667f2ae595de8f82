import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import trapezoid
from scipy.spatial.transform import Rotation

from nlos_localization import Settings
from nlos_localization.core import rotations
from nlos_localization.core.blocks import HEADING, MOTION_SIZE, TILT
from nlos_localization.core.constants import SHIPPED
from nlos_localization.core.kinematics import GRAVITY, Kinematics
from nlos_localization.core.state import State
from nlos_localization.motion import heading, inertial, wheels
from nlos_localization.motion.inputs import InputIntegrator, MotionInputs
from nlos_localization.motion.transition import Transition

angles = st.tuples(*[st.floats(-1.5, 1.5)] * 3)


def state_of(mean, tilt=rotations.LEVEL):
    return State(0.0, mean, np.zeros((MOTION_SIZE, MOTION_SIZE)), Kinematics(tilt=tilt))


def facing_x():
    return np.eye(MOTION_SIZE)[HEADING.start]


def inertial_step(tilt, mean, force, rate, dt):
    state = state_of(mean, tilt)
    step = Transition.identity(state)
    step.coast(dt, 0.0, 0.0)
    return step, inertial.integrate(step, state, dt, np.array(force), np.array(rate), SHIPPED.motion)[0]


@given(angles, angles)
def test_rotations_agree_with_scipy(rpy, vector):
    product = rotations.multiply(rotations.from_rpy(*rpy), rotations.from_rotation_vector(*vector))
    expected = (Rotation.from_euler("xyz", rpy) * Rotation.from_rotvec(vector)).as_matrix()
    turn, tilt = rotations.split_turn(product)
    assert rotations.to_matrix(product) == pytest.approx(expected, abs=1e-9)
    assert rotations.to_matrix(rotations.multiply(rotations.from_yaw(turn), tilt)) == pytest.approx(expected, abs=1e-9)


def test_a_signals_means_add_up_to_its_trapezoid_integral():
    stamps = np.cumsum(np.random.default_rng(0).uniform(0.005, 0.08, 50))
    signal, taken, total = InputIntegrator(timeout=1.0), stamps[0], 0.0
    for k, t in enumerate(stamps):
        signal.add(t, [math.sin(3 * t)], taken)
        until = t if k == 49 else t + 0.004  # steps end between samples
        if k % 3 == 1:
            total += signal.take(until, until - taken)[0] * (until - taken)
            taken = until
    assert total == pytest.approx(trapezoid(np.sin(3 * stamps), stamps))


@pytest.mark.parametrize("variance", [0.04, 1.0, 9.0])
def test_the_heading_vector_has_the_moments_of_its_angle(variance):
    yaws = np.random.default_rng(0).normal(1.0, math.sqrt(variance), 100_000)
    mean, covariance = heading.moments(1.0, variance)
    assert mean == pytest.approx([np.cos(yaws).mean(), np.sin(yaws).mean()], abs=0.01)
    assert covariance == pytest.approx(np.cov(np.cos(yaws), np.sin(yaws)), abs=0.01)


def test_wheels_and_imu_drive_a_circle():
    """2 m/s at 0.5 rad/s, for 3 s."""
    rolled, flown = facing_x(), facing_x()
    flown[3] = 2.0
    for _ in range(60):
        rolled = wheels.transition(state_of(rolled), 0.05, [2.0, 0.0, 0.5], None, 1.0, SHIPPED.motion).mean
        flown = inertial_step(rotations.LEVEL, flown, (0, 1.0, GRAVITY), (0, 0, 0.5), 0.05)[0].mean
    cos, sin = math.cos(1.5), math.sin(1.5)
    for mean in (rolled, flown):
        assert mean[:8] == pytest.approx([4 * sin, 4 * (1 - cos), 0, 2 * cos, 2 * sin, 0, cos, sin], abs=0.02)


def test_the_inertial_transition_is_the_derivative_of_the_step():
    mean = np.random.default_rng(0).normal(0, 0.01, MOTION_SIZE)
    mean[HEADING], mean[TILT] = (0.6, 0.8), 0.0

    def stepped(start):
        tilt = rotations.from_rotation_vector(0.05, -0.04, 0.0)
        step, tilt = inertial_step(tilt, start, (1.0, -2.0, 9.0), (0.1, 0.2, 0.5), 0.02)
        return step, Rotation.from_quat(tilt)

    (step, tilt), columns = stepped(mean), []
    for nudge in 1e-6 * np.eye(MOTION_SIZE):
        other, other_tilt = stepped(mean + nudge)
        change = other.mean - step.mean
        change[TILT] = (other_tilt * tilt.inv()).as_rotvec()[:2]
        columns.append(change / 1e-6)
    numeric = np.array(columns).T
    numeric[HEADING, TILT] = 0.0  # how the tilt is split off moves the heading a little: the filter leaves that out
    assert step.jacobian == pytest.approx(numeric, abs=3e-3)


@pytest.mark.parametrize("fade_time", [0.9, 30.0, math.inf])
def test_one_long_step_of_a_fading_velocity_equals_many_short_ones(fade_time):
    def coasted(steps):
        state = State(0.0, np.ones(MOTION_SIZE), 0.1 * np.eye(MOTION_SIZE), Kinematics())
        for _ in range(steps):
            step = Transition.identity(state)
            step.coast(20.0 / steps, 0.5, 0.2, fade_time, fade_time)
            state.propagate(*step)
        return state

    assert coasted(1).mean == pytest.approx(coasted(400).mean)
    assert coasted(1).covariance == pytest.approx(coasted(400).covariance)


def test_an_accelerometer_that_shakes_is_left_out_until_it_calms_and_the_gyro_is_kept():
    inputs, rng, used = MotionInputs(Settings()), np.random.default_rng(0), {}
    for k in range(1, 3001):
        t, shaking = k / 200, 5.0 if 1000 < k <= 1600 else 0.05
        inputs.streams["imu"].add(t, [0.0, 0.0, 0.1, *rng.normal((0.0, 0.0, GRAVITY), shaking)], 0.0)
        if k % 20 == 0:
            controls = inputs.take(t, 0.1, 0.0)
            used[t] = controls.force is not None
            assert controls.rate is not None
    assert [used[4.0], used[7.5], used[15.0]] == [True, False, True]
