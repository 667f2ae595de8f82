"""Where a point on the body is, given the state of the point that the motion model tracks."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from nlos_localization.core import rotations
from nlos_localization.core.arrays import Array, Vector3
from nlos_localization.core.blocks import DELAY, HEADING, KINEMATIC, POSITION, VELOCITY, VX, VXY, VY, VZ, XY, X, Y, Z

GRAVITY = 9.80665  # m/s²
CONSTANT_VELOCITY, INERTIAL, WHEEL_ODOMETRY = "constant_velocity", "inertial", "wheel_odometry"
POSE_ODOMETRY = "pose_odometry"
ODOMETRIES = WHEEL_ODOMETRY, POSE_ODOMETRY  # the models in which the travel itself is measured
TILTING = INERTIAL, POSE_ODOMETRY  # those in which the tilt and the climb are
# In these models the state is at the motion sensor's time. In the others it is at the ranges'.
_DELAYED = INERTIAL, WHEEL_ODOMETRY
_LONGEST_ACCELERATION = 0.2  # s past the state for which a measured acceleration is kept up


class Kinematics(NamedTuple):
    """The part of the motion's estimate that has no covariance. It holds from one motion step to the next."""

    model: str = CONSTANT_VELOCITY
    arms: Mapping[str | None, Sequence[float]] = {}  # m: from the tracked point to each tag, tilted but not turned
    origin: Sequence[float] = (0.0, 0.0, 0.0)  # m: likewise, to the body's origin
    tilt: rotations.Quaternion = rotations.LEVEL  # as measured; the state's "tilt" is an IMU's error of it
    rate: Vector3 = (0.0, 0.0, 0.0)  # rad/s, in the body frame
    acceleration: Vector3 = (0.0, 0.0, 0.0)  # m/s², in the map frame, as far as it is measured
    density: float = 0.0  # m²/s³, of the acceleration that a prediction at constant velocity misses
    heading_known: bool = False
    # m/s: the level velocity over the time by which ranges lag, less the present one
    lag: tuple[float, float] = (0.0, 0.0)

    def predict_range(self, mean: Array, tag: str | None, ahead: float, anchor: Vector3) -> tuple[float, list[float]]:
        """The distance from a tag to an anchor, `ahead` s past the state, and its derivative by KINEMATIC."""
        x, y, z, vx, vy, vz, cos, sin, delay = mean[KINEMATIC].tolist()
        delayed = self.model in _DELAYED
        if delayed:
            ahead += delay
        ax, ay, az = self.acceleration
        half = 0.5 * ahead
        vx, vy, vz = vx + half * ax, vy + half * ay, vz + half * az
        arm_x, arm_y, up = self.arms[tag]
        turn = ahead * self.rate[2]
        forward, left = arm_x - turn * arm_y, arm_y + turn * arm_x
        lag_x, lag_y = self.lag
        x += vx * ahead + lag_x * delay + cos * forward - sin * left - anchor[0]
        y += vy * ahead + lag_y * delay + sin * forward + cos * left - anchor[1]
        z += vz * ahead + up - anchor[2]
        distance = math.sqrt(x * x + y * y + z * z + 1e-12)
        x, y, z = x / distance, y / distance, z / distance
        by_cos, by_sin = x * forward + y * left, y * forward - x * left
        by_delay = 0.0
        if delayed:  # the tag's speed along the link
            spin = self.rate[2]
            vx += half * ax - spin * (cos * arm_y + sin * arm_x)
            vy += half * ay + spin * (cos * arm_x - sin * arm_y)
            by_delay = x * (vx + lag_x) + y * (vy + lag_y) + z * (vz + half * az)
        return distance, [x, y, z, x * ahead, y * ahead, z * ahead, by_cos, by_sin, by_delay]

    def point(self, mean: Array, arm: Sequence[float], ahead: float, by_ranges: bool = True) -> tuple[Array, Array]:
        """The position and velocity at the end of an arm, `ahead` s past the state, and their derivative by it.

        The time is by the ranges' stamps, or else by the motion sensor's.
        """
        delayed = self.model in _DELAYED
        if delayed and by_ranges:
            ahead += mean.item(DELAY)
        elif self.model == POSE_ODOMETRY and not by_ranges:
            ahead -= mean.item(DELAY)
        forward, left, up = arm
        rate = self.rate[2]
        jacobian = np.eye(VELOCITY.stop, len(mean))
        jacobian[X, VX] = jacobian[Y, VY] = jacobian[Z, VZ] = ahead
        if forward or left:
            jacobian[VXY, HEADING] = rotations.planar(-rate * left, rate * forward)
            jacobian[XY, HEADING] = rotations.planar(forward - ahead * rate * left, left + ahead * rate * forward)
        point = jacobian.dot(mean)
        point[Z] += up
        if delayed:
            lasting = max(min(ahead, _LONGEST_ACCELERATION), -_LONGEST_ACCELERATION)
            travel = lasting * (ahead - 0.5 * lasting)
            point += [gain * part for gain in (travel, lasting) for part in self.acceleration]
            if by_ranges:
                jacobian[POSITION, DELAY] = point[VELOCITY]
        return point, jacobian

    def centre(self, mean: Array) -> Array:
        """The middle of the tags."""
        x, y, z, _, _, _, cos, sin, _ = mean[KINEMATIC].tolist()
        forward, left, up = (sum(axis) / len(axis) for axis in zip(*self.arms.values()))
        return np.array([x + cos * forward - sin * left, y + sin * forward + cos * left, z + up])
