"""Learns how much process noise the motion needs."""

from __future__ import annotations

import math

from nlos_localization.core.state import State

_WINDOW = 0.5  # s
_RATE = 0.3  # of the logarithm, a second
_CLIP = 8.0


class Agility:
    """A factor on a noise density, from the corrections that ranges make to the variables it drives.

    In a consistent filter the corrections are uncorrelated, and their sum has the variance that they removed.
    Too little noise makes them add up; too much makes them cancel.
    """

    def __init__(self, variables: tuple[int, ...], lowest: float, highest: float) -> None:
        self.factor = 1.0
        self._variables, self._lowest, self._highest = variables, lowest, highest
        self._sums = [0.0] * len(variables)
        self._expected = 0.0

    def learn(self, state: State, predicted_mean: list[float], predicted_variance: list[float], dt: float) -> None:
        keep = math.exp(-dt / _WINDOW)
        removed = square = 0.0
        for slot, variable in enumerate(self._variables):
            total = self._sums[slot] = keep * self._sums[slot] + state.mean.item(variable) - predicted_mean[variable]
            square += total * total
            removed += predicted_variance[variable] - state.covariance.item(variable, variable)
        self._expected = keep * keep * self._expected + abs(removed)
        if removed and self._expected > 1e-12:
            surprise = min(square / self._expected - 1.0, _CLIP)
            factor = self.factor * math.exp(_RATE * min(dt, _WINDOW) * surprise)
            self.factor = min(max(factor, self._lowest), self._highest)
