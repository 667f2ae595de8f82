"""The part of an odometry's pose that drifts: its position and its yaw."""

from __future__ import annotations

import math
from typing import NamedTuple

RATE_WINDOW = 0.09  # s: a rate is taken over at least this long, so that a fast odometry's jitter stays small in it


class LevelPose(NamedTuple):
    """A pose without its tilt; or its rate of change, for each second."""

    level: complex  # m: x + iy
    z: float  # m
    yaw: float  # rad

    def moved(self, rate: LevelPose, dt: float) -> LevelPose:
        return LevelPose(self.level + rate.level * dt, self.z + rate.z * dt, self.yaw + rate.yaw * dt)

    def minus(self, other: LevelPose) -> LevelPose:
        return self.moved(other, -1.0)

    def rate_since(self, earlier: LevelPose, dt: float) -> LevelPose:
        return LevelPose((self.level - earlier.level) / dt, (self.z - earlier.z) / dt, (self.yaw - earlier.yaw) / dt)

    def distance(self, other: LevelPose) -> float:
        return math.hypot(abs(self.level - other.level), self.z - other.z)

    @property
    def length(self) -> float:
        return math.hypot(abs(self.level), self.z)


ORIGIN = LevelPose(0j, 0.0, 0.0)


class Sample(NamedTuple):
    t: float
    pose: LevelPose
    rate: LevelPose
