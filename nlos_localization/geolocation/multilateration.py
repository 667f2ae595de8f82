"""A first position from one range to each anchor, some of them blocked, with no guess to start from."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.geolocation.height import HeightPrior
from nlos_localization.geolocation.site_likelihood import SiteLikelihood
from nlos_localization.noise.range_error import RangeErrorDensity

_MOST_FIXES = 6
_DISTINCT = 4.0  # squared standard deviations
_STARTS = 48
_START_HEIGHTS = 0.0, 0.5, -1.5, 4.0, 1.5  # standard deviations from the prior's mean
_ITERATIONS = 14


class Fix(NamedTuple):
    position: Array
    covariance: Array
    cost: float
    nearest_anchor: float = math.inf  # m


@dataclass
class Multilateration:
    """Ranges taken at one place, and what is known of its height."""

    anchors: Array  # m x 3
    ranges: Array
    stddevs: Array  # of each, if clear
    height: HeightPrior
    errors: RangeErrorDensity  # with lengths in standard deviations
    site: SiteLikelihood | None = None  # with a floor plan or a site map
    has_true_ranges: ClassVar[bool] = True

    @property
    def axes(self) -> int:
        return 3 if self.height.stddev else 2

    @property
    def least_cost(self) -> float:
        """Of a position that every range fits exactly."""
        return float(self._costs(np.zeros(len(self.ranges))).sum())

    def residuals(self, positions: Array) -> Array:
        """Each range less the distance, in metres."""
        offsets = positions[..., None, :] - self.anchors
        return self.ranges - np.sqrt((offsets * offsets).sum(axis=-1))

    def normalized_residuals(self, positions: Array) -> Array:
        """How much too long each range is, in standard deviations."""
        if self.site:
            return self.site.normalized_residuals(self, positions.reshape(-1, 3)).reshape(*positions.shape[:-1], -1)
        return self.without_common(self.residuals(positions)) / self.stddevs

    def cost(self, positions: Array) -> Array:
        """The negative log-likelihood of each position."""
        if self.site:
            return self.site.cost(self, positions.reshape(-1, 3)).reshape(positions.shape[:-1])
        return self._plain_cost(positions)

    def solve(self) -> list[Fix]:
        """The distinct solutions, the best first."""
        positions, information = self._local_optima()
        if self.site:  # it takes time, so it is asked only about the optima that differ
            rows = _distinct(positions, information, self._plain_cost(positions), 2 * _MOST_FIXES)
            positions, information = positions[rows], information[rows]
        if self.site and self.site.priors.site_map and self.has_true_ranges:
            positions, information = map(np.concatenate, zip((positions, information), self.site.matches(self)))
        costs, fixes = self.cost(positions), []
        for row in _distinct(positions, information, costs, _MOST_FIXES):
            nearest = float(np.linalg.norm(self.anchors - positions[row], axis=1).min())
            fixes.append(Fix(positions[row], np.linalg.inv(information[row]), float(costs[row]), nearest))
        return fixes

    def best_swap(self) -> tuple[float, tuple[int, int]]:
        """By how much the best fit gains if two anchors are in each other's place, and which two."""
        positions = self._local_optima()[0]
        distances = np.linalg.norm(positions[:, None, :] - self.anchors, axis=-1)
        # For each position: the cost of range i, were it to anchor j
        crossed = self._costs((self.ranges[:, None] - distances[:, None, :]) / self.stddevs[:, None])
        change = crossed - np.einsum("kii->ki", crossed)[..., None]
        plain = self._plain_cost(positions)
        swapped = plain[:, None, None] + change + change.transpose(0, 2, 1)
        _, one, other = np.unravel_index(np.argmin(swapped), swapped.shape)
        return float(plain.min() - swapped.min()), (int(one), int(other))

    def _local_optima(self) -> tuple[Array, Array]:
        """Expectation-maximization from many starts at once: the positions, and their information matrices."""
        positions, used = self._starts()
        for iteration in range(_ITERATIONS):
            offsets = positions[:, None, :] - self.anchors
            distances = np.maximum(np.linalg.norm(offsets, axis=-1), 1e-6)
            residuals, directions = self.ranges - distances, offsets / distances[..., None]
            if iteration < _ITERATIONS // 2:
                weights = used
            else:
                clear, other = self._densities(self.without_common(residuals) / self.stddevs)
                weights = clear / (clear + other) + 1e-4
            directions = self._centred(directions, weights / self.stddevs**2)
            weighted = directions.transpose(0, 2, 1) * (weights / self.stddevs**2)[:, None, :]
            information = weighted @ directions + np.eye(3) / (self._size + self.stddevs.max()) ** 2
            gradient = weighted @ residuals[..., None]
            below = self.height.mean - positions[:, 2]
            height_variance = self.height.stddev**2 + 0.5 * below**2
            height_information = 1.0 / (height_variance if self.height.stddev else (1e-6 * self.stddevs.min()) ** 2)
            information[:, 2, 2] += height_information
            gradient[:, 2, 0] += below * height_information
            steps = np.linalg.solve(information, gradient)[..., 0]
            reach = 0.5 * self._size
            positions = positions + steps * reach / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), reach)
        return positions, information

    def _plain_cost(self, positions: Array) -> Array:
        """As on a site of which only the anchors are known."""
        normalized = self.without_common(self.residuals(positions)) / self.stddevs
        return self._costs(normalized).sum(axis=-1) + self.height.cost(positions[..., 2])

    def _starts(self) -> tuple[Array, Array]:
        """Points, each with the few ranges it trusts at first. Always the same ones."""
        count = len(self.ranges)
        angles = np.arange(_STARTS) * math.pi * (3.0 - math.sqrt(5.0))
        around = self._around(np.column_stack([np.cos(angles), np.sin(angles)]))
        heights = self.height.mean + self.height.stddev * np.resize(_START_HEIGHTS, _STARTS)
        lots = np.random.default_rng(0).random((_STARTS, count))
        lots[: 2 * _STARTS // 3, np.argmin(self.ranges)] = 0.0  # the nearest anchor is the likeliest to be clear
        order = lots.argsort(axis=1).argsort(axis=1)
        trusted = np.resize([self.axes, self.axes + 1, 3, count], _STARTS)
        return np.column_stack([around, heights]), 1.0 * (order < trusted[:, None])

    def _around(self, turns: Array) -> Array:
        """The nearest anchor, in these directions."""
        nearest = int(np.argmin(self.ranges))
        return self.anchors[nearest, :2] + self.ranges[nearest] * turns

    @property
    def _size(self) -> float:
        return float(self.ranges.max())

    def without_common(self, residuals: Array) -> Array:
        """True ranges share no unknown amount."""
        return residuals

    def _centred(self, values: Array, weights: Array) -> Array:
        return values

    def _costs(self, residuals: Array) -> Array:
        clear, other = self._densities(residuals)
        return -np.log(clear + other)

    def _densities(self, residuals: Array) -> tuple[Array, Array]:
        """As a clear link's, and as a blocked link's or an outlier's."""
        clear, blocked, outlier = self.errors.terms(residuals, 1.0)
        return clear, blocked + outlier


def _distinct(positions: Array, information: Array, costs: Array, most: int) -> list[int]:
    """The rows of the best positions, without those that lie within the covariance of a better one."""
    costs = costs.copy()
    rows: list[int] = []
    while len(rows) < most and costs[best := int(np.argmin(costs))] < math.inf:
        rows.append(best)
        apart = positions - positions[best]
        costs[(apart.dot(information[best]) * apart).sum(axis=1) < _DISTINCT] = math.inf
    return rows
