"""Gaussian beliefs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array


class Gaussian(NamedTuple):
    mean: Array
    covariance: Array


def symmetric(matrix: Array) -> Array:
    return 0.5 * (matrix + matrix.T)


def kalman_update(prior: Gaussian, residuals: Array, jacobian: Array, noise: Array) -> Gaussian:
    """Condition on residuals = jacobian (x - mean) + e, where e has the covariance `noise`."""
    cross = prior.covariance @ jacobian.T
    gain = np.linalg.solve(jacobian @ cross + noise, cross.T).T
    return Gaussian(prior.mean + gain @ residuals, symmetric(prior.covariance - gain @ cross.T))


def merge(weights: Array, means: Array, covariances: Array) -> Gaussian:
    """The Gaussian with the moments of a mixture. The weights sum to one."""
    mean = weights @ means
    spread = means - mean
    return Gaussian(mean, np.tensordot(weights, covariances, 1) + (spread.T * weights) @ spread)
