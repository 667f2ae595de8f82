"""How both peers find their first position."""

import numpy as np
from scipy.optimize import least_squares

START_S = 0.5  # a start uses this much of the latest ranges, and at least START_RANGES of them
START_RANGES = 8


def multilaterate(anchors: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """Robust least squares, started from each side of the anchors."""
    axes = np.eye(anchors.shape[1]) * np.median(ranges)

    def residuals(p):
        return np.linalg.norm(p - anchors, axis=1) - ranges

    def jacobian(p):
        return (p - anchors) / np.maximum(np.linalg.norm(p - anchors, axis=1, keepdims=True), 1e-9)

    starts = anchors.mean(axis=0) + np.vstack([axes[::-1], -axes])
    fits = [least_squares(residuals, p, jacobian, loss="soft_l1", f_scale=0.2, max_nfev=40) for p in starts]
    return min(fits, key=lambda fit: round(fit.cost, 3)).x
