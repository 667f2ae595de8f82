"""Strapdown inertial motion, with attitude and both biases.

The attitude is the state's heading times its kinematics' tilt, of which TILT is the error.
"""

from __future__ import annotations

import math

import numpy as np

from nlos_localization.core import rotations
from nlos_localization.core.arrays import Array, Vector3
from nlos_localization.core.blocks import (
    ACCELEROMETER_BIAS,
    GYRO_BIAS,
    HEADING,
    POSITION,
    TILT,
    VELOCITY,
    VX,
    VY,
    VZ,
    YAW_GYRO_BIAS,
)
from nlos_localization.core.constants import MotionConstants
from nlos_localization.core.kinematics import GRAVITY
from nlos_localization.core.state import State
from nlos_localization.motion import heading
from nlos_localization.motion.transition import Transition

TILT_STDDEV = 0.1  # rad, of a tilt that was taken from one reading
_LEAST_SQUARE_SPEED = 0.1  # m²/s²: a robot that has stood still may set off


def align(step: Transition, force: Array) -> rotations.Quaternion:
    """Start with gravity along this specific force. Returns the tilt."""
    x, y, z = force.tolist()
    level = math.hypot(x, y)
    scale = math.atan2(level, z) / level if level > 1e-9 else 0.0
    step.mean[TILT] = step.jacobian[TILT] = 0.0
    step.noise[TILT, TILT] = TILT_STDDEV**2 * np.eye(2)
    return rotations.from_rotation_vector(y * scale, -x * scale, 0.0)


def level(state: State, force: Array, dt: float, constants: MotionConstants) -> None:
    """Without a heading, ranges say nothing of the tilt. The mean of the specific force does: it points up."""
    attitude = rotations.to_matrix(state.kinematics.tilt)
    for axis, tilt, sign in ((0, TILT.start + 1, 1.0), (1, TILT.start, -1.0)):
        row = np.zeros(len(state.mean))
        row[tilt] = sign * GRAVITY
        row[ACCELEROMETER_BIAS] = -attitude[axis]
        state.update(row, -attitude[axis].dot(force) - row.dot(state.mean), constants.manoeuvre_density / dt)


def bound_velocity(state: State, dt: float, constants: MotionConstants) -> None:
    """Between slow ranges an IMU's errors add up to speeds that the robot never has."""
    level = state.mean_square_speed + _LEAST_SQUARE_SPEED
    for axis, bound in ((VX, level), (VY, level), (VZ, constants.usual_climb)):
        if (variance := state.covariance.item(axis, axis)) > bound:
            noise = bound * constants.speed_bound_time / dt
            state.correct(state.covariance[axis].copy(), -state.mean.item(axis), variance + noise)


def integrate(
    step: Transition, state: State, dt: float, force: Array, rate: Array, constants: MotionConstants
) -> tuple[rotations.Quaternion, Vector3]:
    """Add the IMU's mean readings to a step that coasts. Returns the new tilt, and the acceleration in the map."""
    mean, transition, noise = step
    rate = rate - mean[GYRO_BIAS]
    half_turn = rotations.from_rotation_vector(*(0.5 * dt * rate).tolist())
    roll, pitch = mean[TILT].tolist()
    corrected = rotations.multiply(rotations.from_rotation_vector(roll, pitch, 0.0), state.kinematics.tilt)
    midway = rotations.multiply(corrected, half_turn)
    angle, tilt = rotations.split_turn(rotations.multiply(midway, half_turn))
    mean[TILT] = 0.0

    attitude = rotations.to_matrix(midway)
    fx, fy, fz = attitude.dot(force - mean[ACCELEROMETER_BIAS]).tolist()
    cos, sin = mean[HEADING].tolist()
    to_map = np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])
    ax, ay, az = cos * fx - sin * fy, sin * fx + cos * fy, fz - GRAVITY
    acceleration = np.array([ax, ay, az])
    jacobian = np.zeros((3, len(mean)))
    jacobian[:2, HEADING] = (fx, -fy), (fy, fx)
    jacobian[:, TILT] = (sin * fz, cos * fz), (-cos * fz, sin * fz), (fy, -fx)
    jacobian[:, ACCELEROMETER_BIAS] = -to_map.dot(attitude)
    for block, gain in ((POSITION, 0.5 * dt * dt), (VELOCITY, dt)):
        mean[block] += gain * acceleration
        transition[block] += gain * jacobian

    variance = (constants.gyro_density + constants.gyro_scale_density * rate.dot(rate)) * dt
    by_angle = heading.turn(step, state, dt, angle, variance)
    back = rotations.planar(math.cos(angle), -math.sin(angle))
    drift = -dt * attitude
    transition[HEADING, GYRO_BIAS] = np.multiply.outer(by_angle, drift[2])
    transition[TILT, TILT] = back
    transition[TILT, GYRO_BIAS] = back.dot(drift[:2])
    wander = [variance] * 2 + [constants.accelerometer_bias_density * dt] * 3 + [constants.turn_bias_density * dt] * 3
    np.einsum("ii->i", noise)[TILT.start : GYRO_BIAS.stop] = wander
    return tilt, (ax, ay, az)


def turn_by_gyro(
    step: Transition, state: State, dt: float, rate: float, constants: MotionConstants, factor: float = 1.0
) -> float:
    """Turn a level body by the gyro alone, with a factor on its noise. Returns the angle."""
    angle = (rate - state.mean.item(YAW_GYRO_BIAS)) * dt
    variance = factor * (constants.gyro_density + constants.gyro_scale_density * rate * rate) * dt
    by_cos, by_sin = heading.turn(step, state, dt, angle, variance)
    step.jacobian[HEADING, YAW_GYRO_BIAS] = -dt * by_cos, -dt * by_sin
    step.noise[YAW_GYRO_BIAS, YAW_GYRO_BIAS] = constants.turn_bias_density * dt
    return angle
