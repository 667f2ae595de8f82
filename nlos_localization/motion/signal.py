"""A sampled signal, averaged over each step of the motion model."""

from __future__ import annotations

import math
from collections.abc import Sequence


class Signal:
    """Integrates by the trapezoid rule. Past the newest sample it holds that, and the next sample makes up for it."""

    def __init__(self, size: int, timeout: float) -> None:
        self.latest: Sequence[float] = [0.0] * size
        self.stamp = -math.inf
        self._timeout = timeout
        self._integral = [0.0] * size  # from the last `take` to `stamp`

    def alive(self, t: float) -> bool:
        return t - self.stamp <= self._timeout

    def add(self, t: float, values: Sequence[float], taken_until: float) -> None:
        if t < self.stamp:
            return
        if self.alive(t):
            half = 0.5 * (t - self.stamp)
            self._integral = [i + half * (a + b) for i, a, b in zip(self._integral, self.latest, values)]
        else:
            self._integral = [(t - taken_until) * value for value in values]
        self.latest, self.stamp = values, t

    def take(self, t: float, dt: float) -> list[float]:
        """The mean over the dt that ends at t."""
        held = t - self.stamp
        mean = [(integral + held * value) / dt for integral, value in zip(self._integral, self.latest)]
        self._integral = [-held * value for value in self.latest]
        return mean
