"""How far the robot travels, for all that counts its evidence by the metre."""

from __future__ import annotations

import math

from nlos_localization.core.arrays import Array
from nlos_localization.core.blocks import XY

_REST_RADIUS = 5.0  # range_stddev by which a parked robot's position may wander
_SLOWEST = 0.05  # m/s: a robot that takes longer than this speed would to leave that radius is at rest


class Odometer:
    """The speed gives the travel, unless the position stays put: over an hour, a speed's noise would add up."""

    def __init__(self, range_stddev: float) -> None:
        self._radius = _REST_RADIUS * range_stddev
        self._rest_time = self._radius / _SLOWEST
        self._place: list[float] = [math.inf, math.inf]  # m: where it last came to
        self._arrived = -math.inf  # s

    def travel(self, t: float, position: Array, speed: float, dt: float) -> float:
        """The metres travelled in the last dt."""
        if math.dist(position[XY], self._place) > self._radius:
            self._place, self._arrived = position[XY].tolist(), t
        return speed * dt if t - self._arrived < self._rest_time else 0.0
