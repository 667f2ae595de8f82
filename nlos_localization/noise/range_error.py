"""The density of a range's error: equation (3) of docs/link-state.md.

A range is clear, blocked or an outlier. The filter, the first fix, the smoother and the calibration all use it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array

ROOT_TAU = math.sqrt(math.tau)
# A wall adds decimetres, and a reflection metres. So a bias is drawn from one of two exponentials.
REFLECTED_SHARE = 0.15  # of the biases
REFLECTED_SIZE = 8.0  # times the mean of the others
MEAN_BIAS = 1.0 - REFLECTED_SHARE + REFLECTED_SHARE * REFLECTED_SIZE  # of all, likewise
_FAR_TAIL = 6.0  # standard deviations, beyond which a normal's tail needs no erfc
# The logarithm of the normal distribution function, less its leading term -z²/2 below zero. A table serves here since
# importing scipy.special would add a tenth of a second, and its memory, to every run and every node.
_GRID = np.arange(-3500, 801) / 100.0
_TAIL = np.array([math.log(0.5 * math.erfc(-z / math.sqrt(2.0))) + 0.5 * min(z, 0.0) ** 2 for z in _GRID.tolist()])


class NewBias(NamedTuple):
    """What a residual says, if it is a bias that has just been drawn plus normal noise."""

    density: float  # 1/m, of the residual
    mean: float  # m, of the bias
    variance: float  # m²
    size: float  # m: the expected bias, with a reflection's counted in proportion; its average estimates `bias`


class RangeErrorDensity(NamedTuple):
    blocked: float | Array  # probability
    bias: float | Array  # m: the mean of a blocked link's bias, reflections apart
    outlier: float  # probability
    outlier_width: float  # m: the scale of the outliers' Cauchy density

    def terms(self, residuals: Array, stddevs: Array | float) -> tuple[Array, Array, Array]:
        """The joint density of each residual and of its being clear, blocked and an outlier.

        `stddevs` are those of a clear link's residuals.
        """
        normalized = residuals / stddevs
        clear = np.exp(-0.5 * normalized**2) / (ROOT_TAU * stddevs)
        direct = _exponential_plus_normal(normalized, stddevs, self.bias)
        reflected = _exponential_plus_normal(normalized, stddevs, REFLECTED_SIZE * self.bias)
        blocked = (1.0 - REFLECTED_SHARE) * direct + REFLECTED_SHARE * reflected
        width = np.hypot(self.outlier_width, stddevs)
        outlier = width / (math.pi * (width**2 + residuals**2))
        sound = 1.0 - self.outlier
        return sound * (1.0 - self.blocked) * clear, sound * self.blocked * blocked, self.outlier * outlier


def normal_density(residual: float, variance: float) -> float:
    return math.exp(-0.5 * residual * residual / variance) / (ROOT_TAU * math.sqrt(variance))


def outlier_density(residual: float, variance: float, width: float) -> float:
    """The Cauchy density of one residual, widened by the variance that it would have on a clear link."""
    square = width * width + variance
    return math.sqrt(square) / (math.pi * (square + residual * residual))


def new_bias(residual: float, variance: float, bias: float) -> NewBias:
    """The density of one blocked link's residual, and the moments of its bias. `bias` is as in RangeErrorDensity."""
    direct, direct_mean, direct_variance = exponential_bias(residual, variance, bias)
    reflected, reflected_mean, reflected_variance = exponential_bias(residual, variance, REFLECTED_SIZE * bias)
    reflected *= REFLECTED_SHARE
    density = (1.0 - REFLECTED_SHARE) * direct + reflected
    share = reflected / density if density > 0.0 else 1.0
    apart = reflected_mean - direct_mean
    spread = (1.0 - share) * (direct_variance + share * apart * apart) + share * reflected_variance
    size = (1.0 - share) * direct_mean + share * reflected_mean / REFLECTED_SIZE
    return NewBias(density, direct_mean + share * apart, spread, size)


def exponential_bias(residual: float, variance: float, mean: float) -> tuple[float, float, float]:
    """For residual = bias + N(0, variance) with an exponential bias: its density, and the bias's mean and variance."""
    stddev = math.sqrt(variance)
    z = residual / stddev - stddev / mean
    if z < -_FAR_TAIL:  # by the continued fraction for Mills' ratio
        second = 2.0 / (-z + 3.0 / (-z + 4.0 / (-z + 5.0 / -z)))
        excess = 1.0 / (second - z)
        density = math.exp(-0.5 * residual * residual / variance) / (ROOT_TAU * mean * (excess - z))
        return density, stddev * excess, variance * excess * (second - excess)
    density = math.exp((0.5 * variance / mean - residual) / mean) / mean
    if z > _FAR_TAIL:
        return density, stddev * z, variance
    mass = 0.5 * math.erfc(-z / math.sqrt(2.0))
    hazard = math.exp(-0.5 * z * z) / (ROOT_TAU * mass)
    return density * mass, stddev * (z + hazard), variance * (1.0 - hazard * (z + hazard))


def _exponential_plus_normal(normalized: Array, stddevs: Array | float, mean: Array | float) -> Array:
    """The density of `exponential_bias`, for many residuals that are given in standard deviations."""
    ratio = stddevs / mean
    z = normalized - ratio
    exponent = np.where(z < 0.0, -0.5 * normalized**2, ratio * (0.5 * ratio - normalized))
    return np.exp(exponent + np.interp(z, _GRID, _TAIL)) / mean
