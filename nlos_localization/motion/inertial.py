"""Strapdown inertial motion, with attitude and both biases."""

from __future__ import annotations

import math

import numpy as np

from nlos_localization.core import rotations
from nlos_localization.core.arrays import Array
from nlos_localization.core.measurements import GRAVITY
from nlos_localization.core.state import ACCELEROMETER_BIAS, GYRO_BIAS, HEADING, POSITION, TILT, VELOCITY, State
from nlos_localization.motion.heading import Heading, times
from nlos_localization.motion.step import Step

ACCELERATION_DENSITY = 0.058**2  # m²/s³, before it is learnt
GYRO_DENSITY = 0.0014**2  # rad²/s
GYRO_SCALE_DENSITY = 0.018**2  # s: times the rate squared
GYRO_BIAS_DENSITY = 1e-4**2
_ACCELEROMETER_BIAS_DENSITY = 0.002**2
_TILT_STDDEV = 0.1
_MANOEUVRE_DENSITY = 0.3  # m²/s³: acceleration, seen as noise on gravity's direction


class Inertial:
    """The attitude is the state's heading times `lean`, which is kept outside the state; TILT is its error."""

    def __init__(self) -> None:
        self.lean = rotations.LEVEL
        self.acceleration = np.zeros(3)  # in the map frame, over the last step

    def align(self, step: Step, force: Array) -> None:
        """Start with gravity along this specific force."""
        x, y, z = force.tolist()
        level = math.hypot(x, y)
        scale = math.atan2(level, z) / level if level > 1e-9 else 0.0
        self.lean = rotations.from_rotation_vector(y * scale, -x * scale, 0.0)
        step.mean[TILT] = step.transition[TILT] = 0.0
        step.noise[TILT, TILT] = _TILT_STDDEV**2 * np.eye(2)

    def level(self, state: State, force: Array, dt: float) -> None:
        """Without a heading, ranges say nothing of the tilt. The mean of the specific force does: it points up."""
        attitude = rotations.to_matrix(self.lean)
        for axis, tilt, sign in ((0, TILT.start + 1, 1.0), (1, TILT.start, -1.0)):
            row = np.zeros(len(state.mean))
            row[tilt] = sign * GRAVITY
            row[ACCELEROMETER_BIAS] = -attitude[axis]
            state.observe(row, -attitude[axis].dot(force) - row.dot(state.mean), _MANOEUVRE_DENSITY / dt)

    def step(self, step: Step, state: State, heading: Heading, dt: float, force: Array, rate: Array) -> None:
        """Add the IMU's mean readings over dt, in the body frame, to a step that coasts."""
        mean, transition, noise = step
        rate = rate - mean[GYRO_BIAS]
        half_turn = rotations.from_rotation_vector(*(0.5 * dt * rate).tolist())
        roll, pitch = mean[TILT].tolist()
        corrected = rotations.multiply(rotations.from_rotation_vector(roll, pitch, 0.0), self.lean)
        midway = rotations.multiply(corrected, half_turn)
        angle, self.lean = rotations.split_turn(rotations.multiply(midway, half_turn))
        mean[TILT] = 0.0

        attitude = rotations.to_matrix(midway)
        fx, fy, fz = attitude.dot(force - mean[ACCELEROMETER_BIAS]).tolist()
        cos, sin = mean[HEADING].tolist()
        to_map = np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])
        self.acceleration = acceleration = np.array([cos * fx - sin * fy, sin * fx + cos * fy, fz - GRAVITY])
        jacobian = np.zeros((3, len(mean)))
        jacobian[:2, HEADING] = (fx, -fy), (fy, fx)
        jacobian[:, TILT] = (sin * fz, cos * fz), (-cos * fz, sin * fz), (fy, -fx)
        jacobian[:, ACCELEROMETER_BIAS] = -to_map.dot(attitude)
        for block, gain in ((POSITION, 0.5 * dt * dt), (VELOCITY, dt)):
            mean[block] += gain * acceleration
            transition[block] += gain * jacobian

        variance = (GYRO_DENSITY + GYRO_SCALE_DENSITY * rate.dot(rate)) * dt
        by_angle = heading.turn(step, state, dt, angle, variance)
        back = times(math.cos(angle), -math.sin(angle))
        drift = -dt * attitude
        transition[HEADING, GYRO_BIAS] = np.multiply.outer(by_angle, drift[2])
        transition[TILT, TILT] = back
        transition[TILT, GYRO_BIAS] = back.dot(drift[:2])
        wander = [variance] * 2 + [_ACCELEROMETER_BIAS_DENSITY * dt] * 3 + [GYRO_BIAS_DENSITY * dt] * 3
        np.einsum("ii->i", noise)[TILT.start : GYRO_BIAS.stop] = wander
