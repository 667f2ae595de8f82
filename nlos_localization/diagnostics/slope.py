"""Finds a lasting tilt of a robot that two_d_mode takes to be level."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

from nlos_localization.core.arrays import Vector3
from nlos_localization.core.kinematics import GRAVITY
from nlos_localization.diagnostics.catalogue import problem
from nlos_localization.diagnostics.status import Problem

_STEEP = math.radians(5.0)  # rad of tilt from which the floor is named
_WINDOW = 10  # reviews, of about a second each, over which the force is averaged
_LEAST_TRAVEL = 2.0  # m within the window: a robot that is parked askew says nothing of the floor
_LONGEST_REVIEW = 3.0  # s between two reviews, beyond which the window starts again
_NOTICE = 60.0  # s for which the floor stays named, as each turn hides the tilt for a while


class ImuMeans(NamedTuple):
    """An IMU's mean readings over one review."""

    level_force: Vector3  # m/s²: the part of the specific force that is at right angles to the body's vertical
    yaw_rate: float  # rad/s


class _Review(NamedTuple):
    t: float
    speed: float  # m/s, at its end
    imu: ImuMeans


class SlopeMonitor:
    """The tilt is what remains of the mean level force once all that the motion could explain is taken off."""

    def __init__(self, imu_arm: float) -> None:
        """`imu_arm` is the IMU's level distance from the body's origin, in m."""
        self.ever_sloped = False
        self._arm = imu_arm
        self._reviews: deque[_Review] = deque(maxlen=_WINDOW + 1)  # the first only gives the speed at the start
        self._tilt = 0.0  # rad, when it was last steep
        self._steep_at = -math.inf

    def review(self, t: float, speed: float | None, imu: ImuMeans | None) -> None:
        """Take the robot's speed, and the IMU's means since the last review. Either may be unknown."""
        if self._reviews and not 0.0 < t - self._reviews[-1].t <= _LONGEST_REVIEW:
            self._reviews.clear()
        if speed is None or imu is None:
            self._reviews.clear()
            return
        self._reviews.append(_Review(t, speed, imu))
        if len(self._reviews) > _WINDOW and (tilt := self._least_tilt()) > _STEEP:
            self.ever_sloped, self._tilt, self._steep_at = True, tilt, t

    def problems(self, t: float) -> list[Problem]:
        if self._steep_at <= t < self._steep_at + _NOTICE:
            return [problem("sloping_floor", tilt=math.degrees(self._tilt))]
        return []

    def _least_tilt(self) -> float:
        """A lower bound on the tilt within the window, in rad; 0 if the robot has hardly driven.

        In the body frame the acceleration is dv/dt + ω × v. The first term's mean is at most the sum of the speeds at
        the window's ends over its duration, and the second's at most the mean of |ω| |v|.
        """
        start, *window = self._reviews
        duration = window[-1].t - start.t
        if duration * sum(each.speed for each in window) / _WINDOW < _LEAST_TRAVEL:
            return 0.0
        force = math.hypot(*map(sum, zip(*(each.imu.level_force for each in window)))) / _WINDOW
        by_speeding = (start.speed + window[-1].speed) / duration
        by_turning = sum(map(self._centripetal, window)) / _WINDOW
        unexplained = max(force - by_speeding - by_turning, 0.0)
        return math.asin(min(unexplained / GRAVITY, 1.0))

    def _centripetal(self, review: _Review) -> float:
        """The most that the turn accelerates the IMU, in m/s²."""
        rate = abs(review.imu.yaw_rate)
        return rate * (review.speed + rate * self._arm)
