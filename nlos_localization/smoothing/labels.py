"""Which ranges were blocked, given their residuals against a smoothed track: before and after each one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.noise.range_error import RangeErrorDensity
from nlos_localization.smoothing.chains import posterior

CLEAR_ERROR = 0.6  # range_stddev
BIAS = 4.0  # range_stddev, as in RangeErrorDensity
NOTABLE = 1.5  # range_stddev
CORRELATION_TIME = 0.3  # s of one link's ranges that count as one
SWITCH_RATE = 0.2  # 1/s, between clear and blocked
OUTLIER, OUTLIER_WIDTH = 0.01, 5.0  # share; range_stddev


class Residuals(NamedTuple):
    """Of all ranges, in the order of their stamps."""

    t: Array
    link: Array  # a number for each
    value: Array  # m: the range less the distance and the offsets
    variance: Array  # m², of the distance

    def densities(self, stddev: float) -> tuple[Array, Array]:
        """As a clear link's and as a blocked one's, either with outliers."""
        density = RangeErrorDensity(0.5, BIAS * stddev, OUTLIER, OUTLIER_WIDTH * stddev)
        clear, blocked, outlier = density.terms(self.value, np.sqrt((CLEAR_ERROR * stddev) ** 2 + self.variance))
        return 2.0 * clear + outlier, 2.0 * blocked + outlier

    def weights(self) -> Array:
        """The share of an independent measurement that each range is."""
        weights = np.ones(len(self.t))
        for rows in self.by_link():
            weights[rows[1:]] = np.minimum(np.diff(self.t[rows]) / CORRELATION_TIME, 1.0)
        return weights

    def by_link(self) -> list[Array]:
        order = np.argsort(self.link, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.link[order])) + 1)


def notable(residuals: Residuals, stddev: float) -> Array:
    """The probability that each range is long enough to be worth a report."""
    spread = np.sqrt((CLEAR_ERROR * stddev) ** 2 + residuals.variance)
    return np.exp(-np.logaddexp(0.0, -1.7 * (residuals.value - NOTABLE * stddev) / spread))


def blocked(residuals: Residuals, stddev: float) -> Array:
    """Each range's probability."""
    evidence = (residuals.weights() * np.log(residuals.densities(stddev))).T
    result = np.empty(len(residuals.t))
    for rows in residuals.by_link():
        switch = -0.5 * np.expm1(-2.0 * SWITCH_RATE * np.maximum(np.diff(residuals.t[rows]), 1e-3))
        transitions = np.eye(2) + np.multiply.outer(switch, [[-1.0, 1.0], [1.0, -1.0]])
        result[rows] = posterior(evidence[rows], transitions)[:, 1]
    return result
