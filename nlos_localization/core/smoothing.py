"""The backward pass of a forward-backward smoother."""

from __future__ import annotations

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.gaussian import Gaussian, symmetric

_RIDGE = 1e-12  # on the correlation matrix: a state that is known exactly, or copies another, leaves it singular


def smoother_gain(cross: Array, predicted_covariance: Array) -> Array:
    """D = cross predicted⁻¹, where `cross` is the covariance of a state with the next one: P Fᵀ for a linear model."""
    scale = np.sqrt(np.maximum(predicted_covariance.diagonal(), 0.0))
    scale[scale == 0.0] = 1.0
    correlation = predicted_covariance / np.outer(scale, scale) + _RIDGE * np.eye(len(scale))
    return np.linalg.solve(correlation, (cross / scale).T).T / scale


def smooth_step(filtered: Gaussian, predicted: Gaussian, cross: Array, next_smoothed: Gaussian) -> Gaussian:
    """The belief at one time given all data: Rauch, Tung and Striebel; (21) of Vilà-Valls and Closas 2017.

    `predicted` is the next state's belief before its update. That state may have another size than this one.
    """
    gain = smoother_gain(cross, predicted.covariance)
    mean = filtered.mean + gain @ (next_smoothed.mean - predicted.mean)
    covariance = filtered.covariance + gain @ (next_smoothed.covariance - predicted.covariance) @ gain.T
    return Gaussian(mean, symmetric(covariance))
