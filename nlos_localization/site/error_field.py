"""A quantity by place, such as one anchor's range error: cells where the tag has been, and a local fit between them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.site import parameters as p

CELL = 0.1  # m; part of the file's format, as are the keys and the columns
STOREY = 2.0  # m
EAST, NORTH, WEIGHT, MEAN, STDDEV = range(5)  # a cell's columns; the first two say where in it the tag was
_BITS = 22  # of a key, for each axis
_MIDDLE = np.array([1 << _BITS - 1, 1 << _BITS - 1, 1 << 15])
_STRIDES = np.array([1, 1 << _BITS, 1 << 2 * _BITS])
_RADIUS = 4.5  # cells
_AROUND = np.array([(i, j) for j in range(-4, 5) for i in range(-4, 5) if i * i + j * j <= _RADIUS**2])
_KEYS_AROUND, _CELLS_AROUND = _AROUND.dot([1, 1 << _BITS]), _AROUND.astype(np.float32)
_LARGEST = 1000.0  # m of error, and weight: half precision holds them
_CHUNK = 4000  # places


class Prediction(NamedTuple):
    """For each place."""

    mapped: Array
    mean: Array  # m; 0 where it is not mapped
    variance: Array  # m²: the cells' scatter about the fit, and the fit's own error
    slope: Array  # by x and y


@dataclass(frozen=True, eq=False)
class ErrorField:
    """Places are rows of x, y and z, from the map's own origin."""

    keys: Array  # int64, increasing
    cells: Array  # float16: a row for each key
    cell: float = CELL  # m

    @staticmethod
    def of(
        places: Array, errors: Array, weights: Array, variances: Array | float = 0.0, cell: float = CELL
    ) -> ErrorField:
        """The weighted mean and spread of the samples in each cell."""
        keys, within = _locate(places, cell)
        keys, row = np.unique(keys, return_inverse=True)
        total = np.bincount(row, weights) + 1e-12
        errors = np.clip(errors, -_LARGEST, _LARGEST)
        east, north, mean = (np.bincount(row, weights * column) / total for column in (*within.T, errors))
        variance = np.bincount(row, weights * ((errors - mean[row]) ** 2 + variances)) / total
        most = min(p.MOST_WEIGHT * (cell / CELL) ** 2, _LARGEST)
        columns = east, north, np.clip(total, 1e-3, most), mean, np.sqrt(variance)
        return ErrorField(keys, np.column_stack(columns).astype(np.float16), cell)

    @property
    def means(self) -> Array:
        return self.cells[:, MEAN]

    def places(self) -> Array:
        indices = (self.keys[:, None] >> np.array([0, _BITS, 2 * _BITS]) & (1 << _BITS) - 1) - _MIDDLE
        return indices * (self.cell, self.cell, STOREY) + np.pad(self.cells[:, :WEIGHT], ((0, 0), (0, 1)))

    def find(self, keys: Array) -> tuple[Array, Array]:
        """The row of each of these cells, and whether the field has it."""
        rows = np.minimum(self.keys.searchsorted(keys), len(self.keys) - 1)
        return rows, self.keys[rows] == keys

    def weights_at(self, keys: Array) -> Array:
        rows, is_there = self.find(keys)
        return np.where(is_there, self.cells[rows, WEIGHT], 0.0).astype(float)

    def regridded(self, cell: float, one_storey: bool = False) -> ErrorField:
        """The same samples in cells of this size, and if asked with all storeys in one."""
        places, (_, _, weights, means, stddevs) = self.places(), self.cells.T.astype(float)
        if one_storey:
            if cell == self.cell and not places[:, 2].any():
                return self
            places[:, 2] = 0.0
        return ErrorField.of(places, means, weights, stddevs**2, cell)

    def predict(self, places: Array, is_error: bool = True) -> Prediction:
        """The local fit at each place. `is_error` is as in `local_fit`."""
        return Prediction(*(each[0] for each in local_fit([self], places, p.KERNEL * self.cell, is_error)))

    def extended(self, other: ErrorField) -> ErrorField:
        """With the other's cells where there are none, or where the two clearly disagree.

        The other was located with this one's help. Averaging them would let the map follow its own errors.
        """
        places, (_, _, weights, means, stddevs) = other.places(), other.cells.T.astype(float)
        expected = self.predict(places)
        changed = (means - expected.mean) ** 2 > p.CHANGE**2 + p.DISAGREEMENT**2 * expected.variance
        near = self.distance(places) < p.KNOWN_WITHIN
        new = changed | ~near
        if not new.any():
            return self
        own, (_, _, own_weights, own_means, own_stddevs) = self.places(), self.cells.T.astype(float)
        if (changed & near).any():
            outdated = ErrorField(other.keys[changed & near], other.cells[changed & near]).distance(own)
            own_weights = np.where(outdated < p.KNOWN_WITHIN, p.OUTDATED_KEEPS * own_weights, own_weights)
        pairs = (own, places), (own_means, means), (own_weights, weights), (own_stddevs**2, stddevs**2)
        places, means, weights, variances = (np.concatenate([ours, theirs[new]]) for ours, theirs in pairs)
        return ErrorField.of(places, means, weights, variances)

    def distance(self, places: Array) -> Array:
        """To the nearest cell."""
        from scipy.spatial import cKDTree

        storeys = np.round(places[:, 2] / STOREY) * STOREY
        return cKDTree(self.places()).query(np.column_stack([places[:, :2], storeys]))[0]


def local_fit(fields: Sequence[ErrorField], places: Array, kernel: float, is_error: bool = True) -> Prediction:
    """Locally weighted linear regression (Cleveland 1979), with a row for each field and a column for each place.

    The fields have cells of one size. A cell at the distance d weighs (1 + d² / kernel²) ^ -3.
    `is_error` says that the quantity changes faster where it is larger, as a range's error does.
    """
    if len(places) * len(fields) > _CHUNK and len(places) > 1:
        halves = (local_fit(fields, half, kernel, is_error) for half in np.array_split(places, 2))
        return Prediction(*(np.concatenate(parts, axis=1) for parts in zip(*halves)))
    size = fields[0].cell
    keys, within = _locate(places, size)
    wanted = keys[:, None] + _KEYS_AROUND
    found = [field.find(wanted) for field in fields]
    samples = np.array([field.cells[rows] for field, (rows, _) in zip(fields, found)], np.float32)
    samples[..., :WEIGHT] += size * _CELLS_AROUND - within[:, None, :]
    closeness = 1.0 / (1.0 + (samples[..., EAST] ** 2 + samples[..., NORTH] ** 2) / kernel**2)
    weights = np.array([is_there for _, is_there in found]) * samples[..., WEIGHT] * closeness**3
    total = weights.sum(axis=-1)
    weights /= total[..., None] + 1e-30

    means = weights[..., None, :] @ samples
    samples[..., :STDDEV] -= means[..., :STDDEV]
    moments = (samples * weights[..., None]).swapaxes(-1, -2) @ samples
    centre, with_place = means[..., 0, :WEIGHT], moments[..., :WEIGHT, MEAN]
    ridge = (p.SLOPE_RIDGE * kernel) ** 2 * np.eye(2)
    slope = np.linalg.solve(moments[..., :WEIGHT, :WEIGHT] + ridge, with_place[..., None])[..., 0]
    scatter = moments[..., MEAN, MEAN] + moments[..., STDDEV, STDDEV] - (slope * with_place).sum(axis=-1)

    carried, away = (slope * centre).sum(axis=-1), (centre * centre).sum(axis=-1)
    mean = means[..., 0, MEAN] - carried
    relative = (p.RELATIVE_SLOPE * mean) ** 2 / kernel if is_error else 0.0
    unseen = carried**2 + away * (p.UNSEEN_SLOPE**2 + relative)
    return Prediction(total > 0.0, mean, np.maximum(scatter - p.RANGE_NOISE**2, 0.0) + unseen, slope)


def cell_keys(places: Array, cell: float) -> Array:
    return _locate(places, cell)[0]


def _locate(places: Array, cell: float) -> tuple[Array, Array]:
    """Each one's key, and how far east and north it is of its cell's centre."""
    sizes = np.array([cell, cell, STOREY])
    indices = np.rint(np.minimum(np.maximum(places / sizes, 8 - _MIDDLE), _MIDDLE - 8))
    return (indices.astype(np.int64) + _MIDDLE).dot(_STRIDES), (places - indices * sizes)[:, :2].astype(np.float32)
