"""Finds an odometry that fills in its pose alone, as many visual and lidar odometries do."""

from __future__ import annotations

import math
from typing import Any

from nlos_localization.core.arrays import Vector3
from nlos_localization.measurements.messages import xyz

_MOVED = 0.5  # m
_MOVES = 5  # changes of the position: a parked robot's wheel odometry changes it once, when it is reset


class EmptyTwistDetector:
    def __init__(self) -> None:
        self.has_twist = False
        self._first: Vector3 | None = None
        self._latest: Vector3 | None = None
        self._moves, self._has_moved = 0, False

    @property
    def is_empty(self) -> bool:
        """Whether the pose has moved, while the velocity has always been zero."""
        return self._has_moved and self._moves >= _MOVES and not self.has_twist

    def add(self, message: Any) -> None:
        """Take a nav_msgs/Odometry."""
        if self.has_twist:
            return
        self.has_twist, position = any(xyz(message.twist.twist.linear)), xyz(message.pose.pose.position)
        if not all(map(math.isfinite, position)) or position == self._latest:
            return
        self._first, self._latest = self._first or position, position
        self._moves += 1
        self._has_moved |= math.dist(self._first, position) > _MOVED
