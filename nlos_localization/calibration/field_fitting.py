"""Fits a site map's fields to range errors along a track: at which scale they repeat, and what was only passing."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.site import parameters as p
from nlos_localization.site.error_field import CELL, ErrorField, Prediction, cell_keys
from nlos_localization.site.site_map import CELLS

PASS = 15.0  # s of a run that count as one pass
_FOLDS, _TESTED_FOLDS = 4, 2
_MOST_TESTS = 200  # ranges of one anchor that test each fold
_FEWEST_REPEATS = 200  # ranges at places that were passed twice
_LATENCIES = 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 0.75, 1.0, 1.25, 1.5  # s
_LEAST_GAIN = 0.05  # nats for each range, by which larger cells or a latency must predict better
_ROBUST_PASSES = 3
_PASSING_LONG, _PASSING_SHORT = 0.08, 0.3  # m from its neighbours, at which a range counts half in the finest cells
_PASSING = 2.0  # standard deviations of its neighbours, likewise in larger cells, where errors scatter more
_DEGREES = 4.0  # of freedom of the Student's t density by which predictions are scored
_CLEAR_NOISE = 0.5  # range_stddev: about the white noise


class Samples(NamedTuple):
    """Of one anchor."""

    t: Array
    places: Array  # from the map's origin
    errors: Array  # m

    def flattened(self, one_storey: bool) -> Samples:
        return self._replace(places=self.places * (1.0, 1.0, 0.0)) if one_storey else self


def best_detail(layers: Sequence[Samples], one_storey: bool, range_stddev: float) -> tuple[float, float]:
    """The size of cell that best predicts passes that were left out, and the share of its fine errors that repeats.

    Only ranges on ground that another pass has come near can tell. With too few, the cells are the smallest.
    """
    layers = [each.flattened(one_storey) for each in layers]
    tested = [_cross_validated(layers, cell) for cell in CELLS[:-2]]
    errors, near = tested[0][0], tested[CELLS.index(p.GROUND_CELL)][1].mapped
    if near.sum() < _FEWEST_REPEATS:
        return CELL, 0.0
    noise = (_CLEAR_NOISE * range_stddev) ** 2
    unmapped = _log_density(errors, np.zeros(len(errors)), noise + np.median(errors**2))
    scores = [
        np.where(found.mapped, _log_density(errors, found.mean, noise + found.variance), unmapped)[near].mean()
        for _, found in tested
    ]
    best = int(np.argmax(scores)) if max(scores) > scores[0] + _LEAST_GAIN else 0
    return CELLS[best], _repeatability(errors, tested[best][1]) if best == 0 else 1.0


def best_latency(
    layers_at: Callable[[float], Sequence[Samples]], detail: float, one_storey: bool, range_stddev: float
) -> float:
    """By how much the ranges are stamped late, in seconds. `layers_at` gives the samples for such a latency.

    Passes in opposite directions show it. It is 0 unless it clearly predicts the passes that are left out better.
    """

    def scores(latency: float) -> Array:
        errors, found = _cross_validated([each.flattened(one_storey) for each in layers_at(latency)], detail)
        densities = _log_density(errors, found.mean, (_CLEAR_NOISE * range_stddev) ** 2 + found.variance)
        return np.where(found.mapped, densities, np.nan)

    plain, best, best_gain = scores(0.0), 0.0, 0.0
    for latency in _LATENCIES:
        gains = scores(latency) - plain
        gains = gains[np.isfinite(gains)]
        if len(gains) < _FEWEST_REPEATS:
            break
        gain, error = float(gains.mean()), float(gains.std()) / math.sqrt(len(gains))
        if gain < best_gain - error:
            break
        if gain > max(best_gain, _LEAST_GAIN):
            best, best_gain = latency, gain
    return best


def robust_field(samples: Samples, detail: float, one_storey: bool, range_stddev: float) -> ErrorField:
    """Without what read long on one pass and not on the others, as behind a person."""
    errors, flat = samples.errors, samples.flattened(one_storey).places
    weights = np.ones(len(errors))
    for _ in range(_ROBUST_PASSES):
        field = ErrorField.of(flat, errors, weights, cell=detail)
        rows, centres = field.find(cell_keys(flat, detail))[0], field.places()
        _, means, variances, slopes = field.predict(centres)
        excess = errors - means[rows] - (slopes[rows] * (flat - centres[rows])[:, :2]).sum(axis=1)
        scale = np.where(excess > 0.0, _PASSING_LONG, _PASSING_SHORT)
        if detail > CELL:
            scale = _PASSING * np.sqrt(variances[rows] + (_CLEAR_NOISE * range_stddev) ** 2)
        weights = 1.0 / (1.0 + (excess / scale) ** 2)
    return ErrorField.of(samples.places, errors, weights)


def _cross_validated(layers: Sequence[Samples], cell: float) -> tuple[Array, Prediction]:
    """Some errors, and what the other passes predict of them."""
    errors, predictions = [np.empty(0)], [Prediction(np.empty(0, bool), np.empty(0), np.empty(0), np.empty((0, 2)))]
    for t, places, values in layers:
        folds = (t // PASS) % _FOLDS
        for known in (folds != fold for fold in range(_TESTED_FOLDS)):
            if known.any() and not known.all():
                rows = np.flatnonzero(~known)
                rows = rows[:: len(rows) // _MOST_TESTS + 1]
                field = ErrorField.of(places[known], values[known], np.ones(known.sum()), cell=cell)
                errors.append(values[rows])
                predictions.append(field.predict(places[rows]))
    return np.concatenate(errors), Prediction(*map(np.concatenate, zip(*predictions)))


def _log_density(errors: Array, means: Array, variances: Array | float) -> Array:
    """Of Student's t, less a constant."""
    squares = (errors - means) ** 2 / variances
    return -0.5 * np.log(variances) - 0.5 * (_DEGREES + 1.0) * np.log1p(squares / _DEGREES)


def _repeatability(errors: Array, found: Prediction) -> float:
    """The slope of the regression of the small errors on their predictions."""
    fine = found.mapped & (np.abs(found.mean) < p.FINE) & (np.abs(errors) < 3.0 * p.FINE)
    if fine.sum() < _FEWEST_REPEATS:
        return 0.0
    expected = found.mean[fine]
    return round(float(np.clip(expected.dot(errors[fine]) / (expected.dot(expected) + 1e-12), 0.0, 1.0)), 3)
