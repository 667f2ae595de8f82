"""Square roots of covariances: S such that S Sᵀ is the covariance, which therefore cannot become indefinite."""

from __future__ import annotations

import numpy as np

from nlos_localization.core.arrays import Array


def square_root(covariance: Array) -> Array:
    """The lower Cholesky factor; of the nearest semidefinite matrix, where the covariance is not definite."""
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariance)
        return triangularize(vectors * np.sqrt(np.maximum(values, 0.0)))


def triangularize(*blocks: Array) -> Array:
    """The lower triangular root of the sum of B Bᵀ over the blocks, found by QR without forming that sum."""
    wide = np.hstack(blocks)
    rows, columns = wide.shape
    if columns < rows:
        wide = np.hstack([wide, np.zeros((rows, rows - columns))])
    lower = np.transpose(np.linalg.qr(wide.T, mode="r"))
    return lower * np.where(lower.diagonal() < 0.0, -1.0, 1.0)


def square_root_update(
    mean: Array, state_spread: Array, measurement_spread: Array, noise_root: Array, residuals: Array
) -> tuple[Array, Array]:
    """A Kalman update in one triangularization. Returns the posterior's mean and root.

    The spreads X (n x L) and Z (m x L) factor the prior: X Xᵀ is its covariance, Z Zᵀ that of the noiseless
    measurement, and X Zᵀ their cross-covariance. They come from `Rule.spread`, or are S and H S for a linear model.
    """
    count = len(residuals)
    noise = np.vstack([noise_root, np.zeros((len(mean), noise_root.shape[1]))])
    joint = triangularize(np.vstack([measurement_spread, state_spread]), noise)
    whitened = np.linalg.solve(joint[:count, :count], residuals)
    return mean + joint[count:, :count] @ whitened, joint[count:, count:]
