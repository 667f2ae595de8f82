"""Applies the filter's small corrections gradually, so that a controller can follow the pose.

A correction is the part of the estimate's change that the robot's own motion does not explain. What has not been
applied yet is the lag: the pose that is given out, less the estimate.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.blocks import POSITION
from nlos_localization.core.results import Estimate
from nlos_localization.core.rotations import from_yaw, multiply, split_turn
from nlos_localization.io.bridge import OdomPose, moved

_LARGEST_SHIFT = 1.0  # m: about an aisle's clearance; the diagnostic `restarted` has the same bound
_LARGEST_TURN = math.radians(20.0)  # rad: a path that is followed with a larger error is lost within a few metres
_ODOMETRY_JUMP = 0.1  # m and rad by which an odometry may miss the estimated motion at once
_RATE_ERROR = 2.0  # m/s and rad/s more


class CorrectionLimiter:
    def __init__(self, speed: float, turn_rate: float) -> None:
        """The limits are in m/s and rad/s; 0 is no limit."""
        self._speed, self._turn_rate = speed, turn_rate
        self.forget()

    def forget(self) -> None:
        """The next estimate is given out as it is."""
        self._last: tuple[Estimate, OdomPose | None] | None = None
        self._shift, self._turn = np.zeros(3), 0.0

    @property
    def lag(self) -> float:
        """The level distance from the estimate to the pose that is given out, in m."""
        return math.hypot(*self._shift[:2].tolist())

    def follow(self, estimate: Estimate, odom: OdomPose | None) -> bool:
        """Take the next estimate, and any odometry of the same moment. Returns whether the pose is relocated.

        That is so if the lag would be over a metre or 20°. It is then applied at once.
        """
        last, self._last = self._last, (estimate, odom)
        if last is None:
            return False
        before, dt = last[0], max(estimate.t - last[0].t, 0.0)
        position, yaw = self._expected(*last, estimate, odom)
        shift, turn = position - estimate.position, math.remainder(yaw - _yaw(estimate), math.tau)
        is_relocated = bool(np.linalg.norm(shift) > _LARGEST_SHIFT) or (
            estimate.heading_known and abs(turn) > _LARGEST_TURN
        )
        self._shift, self._turn = np.zeros(3), 0.0
        if self._speed and not is_relocated and (distance := float(np.linalg.norm(shift))):
            self._shift = shift * max(1.0 - self._speed * dt / distance, 0.0)
        if self._turn_rate and not is_relocated and (before.heading_known or estimate.heading_known):
            self._turn = math.copysign(max(abs(turn) - self._turn_rate * dt, 0.0), turn)
        return is_relocated

    def limited(self, estimate: Estimate) -> Estimate:
        """The estimate plus the lag, with a covariance that covers the lag."""
        if not self._turn and not self._shift.any():
            return estimate
        covariance = estimate.pose_covariance.copy()
        covariance[POSITION, POSITION] += np.outer(self._shift, self._shift)
        covariance[-1, -1] += self._turn**2
        orientation = np.array(multiply(from_yaw(self._turn), estimate.orientation.tolist()))
        position = estimate.position + self._shift
        return replace(estimate, position=position, orientation=orientation, pose_covariance=covariance)

    def _expected(
        self, before: Estimate, odom_before: OdomPose | None, estimate: Estimate, odom: OdomPose | None
    ) -> tuple[Array, float]:
        """The position and yaw that were last given out, moved on by the odometry or else by the velocity."""
        position, yaw = before.position + self._shift, _yaw(before) + self._turn
        dt = estimate.t - before.t
        coasted = position + 0.5 * dt * (before.velocity + estimate.velocity)
        turned = yaw + 0.5 * dt * (before.angular_velocity.item(2) + estimate.angular_velocity.item(2))
        if before.heading_known and odom and odom_before and odom.source == odom_before.source:
            x, y, z = position.tolist()
            place, yaw = moved((x, y, z), yaw, odom_before, odom)
            miss = max(math.dist(place, coasted.tolist()), abs(math.remainder(yaw - turned, math.tau)))
            if miss < _ODOMETRY_JUMP + _RATE_ERROR * dt:  # a jump of the odometry is no motion
                return np.array(place), yaw
        return coasted, turned


def _yaw(estimate: Estimate) -> float:
    return split_turn(estimate.orientation.tolist())[0]
