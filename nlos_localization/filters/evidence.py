"""A probability of NLOS for methods that have none of their own."""

from __future__ import annotations

import math

import numpy as np

from nlos_localization.core.arrays import Array

_THRESHOLD = 2.5  # standard deviations too long, at which NLOS and LOS are equally likely


def nlos_probability(residual: float, variance: float) -> float:
    """From a residual and the variance it would have on a clear link: N(0, 1) against a flat positive bias."""
    excess = max(residual, 0.0) ** 2 / variance
    return 1.0 / (1.0 + math.exp(0.5 * (_THRESHOLD**2 - excess)))


def nlos_probabilities(residuals: Array, variances: Array) -> Array:
    return np.array([nlos_probability(*pair) for pair in zip(residuals.tolist(), variances.tolist())])
