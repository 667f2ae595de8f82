"""A sensor's white noise, from its readings alone."""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Hashable

_KEPT, _ENOUGH = 200, 20  # second differences; the estimate is renewed after each `_ENOUGH` of them
_LONGEST_SPAN = 0.6  # s of three readings, over which the true value may be taken to change at a steady rate
_OUTLIER = 10.0  # lower quartiles: about three standard deviations
_MEDIAN_TO_STDDEV = 1.4826  # of a normal distribution


class AngleScatter:
    """The median of each source's departure from the line through its neighbours, which outliers hardly move."""

    def __init__(self) -> None:
        self.stddev = 0.0  # rad; zero until there are enough readings
        self._latest: dict[Hashable, deque[tuple[float, float]]] = {}
        self._departures: deque[float] = deque(maxlen=_KEPT)
        self._count = 0

    def add(self, source: Hashable, t: float, angle: float, gain: float) -> None:
        """`gain` is how many times the usual noise this reading has."""
        latest = self._latest.setdefault(source, deque(maxlen=3))
        latest.append((t, angle))
        if len(latest) < 3 or not 0.0 < t - latest[0][0] <= _LONGEST_SPAN:
            return
        (start, first), (between, middle), _ = latest
        share = (between - start) / (t - start)
        departure = math.remainder(middle - first, math.tau) - share * math.remainder(angle - first, math.tau)
        self._departures.append(abs(departure) / (gain * math.sqrt(1.0 + share**2 + (1.0 - share) ** 2)))
        self._count += 1
        if self._count % _ENOUGH == 0:
            # One outlier spoils three departures, so those far beyond the lower quartile are left out first.
            largest = _OUTLIER * sorted(self._departures)[len(self._departures) // 4]
            self.stddev = _MEDIAN_TO_STDDEV * statistics.median(each for each in self._departures if each <= largest)
