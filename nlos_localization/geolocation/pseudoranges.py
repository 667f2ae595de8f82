"""A position from differences of range, as ranges that are all off by one unknown amount (Foy 1976)."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.geolocation.multilateration import Multilateration

_OUTSIDE = 1.2  # of the anchors' spread, as far as the search starts


def connected(pairs: Sequence[tuple[str, str]]) -> list[str]:
    """The anchors that differences tie to the first pair's."""
    found, count = dict.fromkeys(pairs[0]) if pairs else {}, 0
    while count < (count := len(found)):
        found |= {name: None for pair in pairs if pair[0] in found or pair[1] in found for name in pair}
    return list(found)


def pseudoranges(names: Sequence[str], differences: Mapping[tuple[str, str], float]) -> Array:
    """The values, of zero mean, that fit the differences between these anchors best."""
    known = {pair: value for pair, value in differences.items() if pair[0] in names and pair[1] in names}
    design = np.array(
        [[(name == anchor) - (name == reference) for name in names] for anchor, reference in known], float
    )
    design = design.reshape(-1, len(names))
    return np.linalg.solve(design.T @ design + 1e-9 * np.eye(len(names)), design.T @ list(known.values()))


class Pseudoranges(Multilateration):
    has_true_ranges = False

    @property
    def axes(self) -> int:
        return super().axes + 1

    def best_swap(self) -> tuple[float, tuple[int, int]]:
        return 0.0, (0, 0)

    def without_common(self, residuals: Array) -> Array:
        """Of the amounts that make one of the ranges fit, the one with which all fit best."""
        costs = self._costs((residuals[..., None, :] - residuals[..., :, None]) / self.stddevs).sum(axis=-1)
        shifted = residuals - np.take_along_axis(residuals, costs.argmin(axis=-1)[..., None], axis=-1)
        clear, other = self._densities(shifted / self.stddevs)
        return shifted - np.average(shifted, -1, clear / (clear + other) + 1e-9)[..., None]

    def _centred(self, values: Array, weights: Array) -> Array:
        return values - (weights[..., None] * values).sum(axis=1, keepdims=True) / weights.sum(axis=1)[:, None, None]

    @property
    def _size(self) -> float:
        return 2.0 * float(np.linalg.norm(self.anchors - self.anchors.mean(axis=0), axis=1).max())

    def _around(self, turns: Array) -> Array:
        """A sunflower over the site."""
        radii = 0.5 * _OUTSIDE * self._size * np.sqrt(np.linspace(0.0, 1.0, len(turns)))
        return self.anchors[:, :2].mean(axis=0) + radii[:, None] * turns

    def cost(self, positions: Array) -> Array:
        """Far outside, differences hardly change, and any error would fit somewhere out there."""
        away = np.linalg.norm(positions - self.anchors.mean(axis=0), axis=-1) / self._size
        return super().cost(positions) + 2.0 * np.log1p(away**4 * math.e)
