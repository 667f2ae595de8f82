"""Learns how much process noise the motion needs."""

from __future__ import annotations

import math

from nlos_localization.core.arrays import Array
from nlos_localization.core.state import State

_WINDOW = 0.33  # of the filter's own time constant
_SHORTEST_WINDOW = 0.15  # s
_RATE = 0.5  # of the logarithm, for each window
_QUICK = 0.3  # s: a longer window holds more of the ranges' lasting errors, and counts for less
_CLIP = 8.0


class Agility:
    """A factor on a noise density, from the corrections that ranges make to the variables it drives.

    In a consistent filter the corrections are uncorrelated, and their sum has the variance that they removed.
    Too little noise makes them add up; too much makes them cancel.
    """

    def __init__(self, variables: tuple[int, ...], lowest: float, highest: float, tolerance: float) -> None:
        """`tolerance` is how much the corrections may add up through the ranges' own correlation."""
        self._target = 1.0 + tolerance
        self.factor = 1.0
        self._variables, self._lowest, self._highest = variables, lowest, highest
        self._sums = [0.0] * len(variables)
        self._expected = 0.0
        self._window = _SHORTEST_WINDOW

    def pace(self, state: State, noise: Array, dt: float) -> None:
        """The noise shows only over the time that it takes to renew the variance: learn no faster than that."""
        first = self._variables[0]
        renewal = dt * state.covariance.item(first, first) / (noise.item(first, first) + 1e-12)
        self._window = max(_WINDOW * renewal, _SHORTEST_WINDOW)

    def learn(self, state: State, predicted_mean: list[float], predicted_variance: list[float], dt: float) -> None:
        keep = math.exp(-dt / self._window)
        removed = square = 0.0
        for slot, variable in enumerate(self._variables):
            total = self._sums[slot] = keep * self._sums[slot] + state.mean.item(variable) - predicted_mean[variable]
            square += total * total
            removed += predicted_variance[variable] - state.covariance.item(variable, variable)
        self._expected = keep * keep * self._expected + abs(removed)
        if removed and self._expected > 1e-12:
            surprise = min(square / self._expected - self._target, _CLIP)
            weight = min(dt / self._window, 1.0) * min(_QUICK / self._window, 1.0)
            factor = self.factor * math.exp(_RATE * weight * surprise)
            self.factor = min(max(factor, self._lowest), self._highest)
