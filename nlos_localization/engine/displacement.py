"""Finds an anchor that has been moved since the site map was learnt, and by how much."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from nlos_localization.core.arrays import Array, Vector3

_KEPT = 160  # samples of a link
_APART = 0.02  # of the distance to the anchor, between two samples: about a degree
_FIT_EVERY = 4  # samples
_SHORT = 2.0  # range_stddev under the straight line, which no obstacle explains
_LEAST_SPREAD = 0.15  # standard deviation of the directions: in a narrow sector, any lasting error looks like a shift
_LEAST_SHIFT = 2.0  # range_stddev
_LEAST_OFF = 8  # samples that must be so far off, or so short
_WIDE_SPREAD, _CLOSELY_FITTING = 0.35, 0.75  # the spread and the share that it takes without short ranges
_LEAST_GAIN = 20.0  # nats by which the shift must fit better than none
_LEAST_FITTING = 0.6  # share of the samples that then fit within range_stddev
_SHIFT_PRIOR = 1.0  # m
_WIDTHS = 8.0, 4.0, 2.0, 1.0, 1.0, 1.0  # range_stddev, of the Cauchy weights in each step


class DisplacementFit:
    """An anchor that has moved by δ reads −u·δ off the map, where u is the direction from it to the tag."""

    def __init__(self, anchor: Vector3, range_stddev: float) -> None:
        self.shift: Vector3 | None = None  # m, on the level
        self._anchor, self._stddev = anchor, range_stddev
        self._samples: deque[tuple[float, float, float, float]] = deque(maxlen=_KEPT)
        self._count, self._place = 0, anchor

    def note(self, place: Vector3, residual: float, mapped: float) -> None:
        """Take a range's residual against the anchor's present position, and the error that the map expects."""
        distance = math.dist(place, self._anchor) + 1e-9
        if math.dist(place, self._place) < _APART * distance:
            return
        self._place = place
        east, north = (place[0] - self._anchor[0]) / distance, (place[1] - self._anchor[1]) / distance
        if self.shift:
            residual -= east * self.shift[0] + north * self.shift[1]
        self._samples.append((east, north, residual, mapped))
        self._count += 1
        if self._count % _FIT_EVERY == 0:
            self._fit()

    def _fit(self) -> None:
        samples = np.array(self._samples)
        rows, errors = -samples[:, :2], (samples[:, 2] - samples[:, 3]) / self._stddev
        spread = math.sqrt(rows.var(axis=0).sum())
        if spread < _LEAST_SPREAD or (np.count_nonzero(np.abs(errors) > _LEAST_SHIFT) < _LEAST_OFF and not self.shift):
            return
        shift, left = np.zeros(2), errors
        for width in _WIDTHS:
            weighted = rows.T / (1.0 + (left / width) ** 2)
            shift = np.linalg.solve(weighted @ rows + (self._stddev / _SHIFT_PRIOR) ** 2 * np.eye(2), weighted @ errors)
            left = errors - rows @ shift
        gain, fitting = _cost(errors) - _cost(left), np.mean(np.abs(left) < 1.0)
        # Long ranges alone may come from a new obstacle, unless they follow the direction closely.
        short = np.count_nonzero(samples[:, 2] < np.minimum(samples[:, 3], 0.0) - _SHORT * self._stddev)
        is_no_obstacle = short >= _LEAST_OFF or (spread > _WIDE_SPREAD and fitting > _CLOSELY_FITTING)
        is_shown = gain > _LEAST_GAIN and fitting > _LEAST_FITTING and is_no_obstacle
        if is_shown and math.hypot(*shift) > _LEAST_SHIFT:
            self.shift = self._stddev * shift.item(0), self._stddev * shift.item(1), 0.0
        elif self.shift and _cost(errors) < _cost(errors - rows @ self.shift[:2] / self._stddev):
            self.shift = None  # it has been put back


def _cost(normalized: Array) -> float:
    """The negative log-likelihood under a Cauchy density, less a constant."""
    return float(np.log1p(normalized**2).sum())
