"""The tracked state: one Gaussian over the motion, followed by whatever a filter adds to it."""

from __future__ import annotations

import numpy as np
from scipy.linalg.blas import daxpy, dgemm, dger

from nlos_localization.core.arrays import Array

# Every motion model uses this one layout, so that the model can change without losing the track.
POSITION = slice(0, 3)  # of the model's reference point on the body
VELOCITY = slice(3, 6)
HEADING = slice(6, 8)  # (cos, sin): motion is linear in it, and zero mean says "unknown"
DELAY = 8  # s: how far the ranges' stamps lag the motion sensor's
TILT = slice(9, 11)  # rad: error of roll and pitch
ACCELEROMETER_BIAS = slice(11, 14)
GYRO_BIAS = slice(14, 17)
WHEEL_TURN_BIAS = 17  # rad/s
WHEEL_TURN_SCALE = 18
MOTION_SIZE = 19
MOTION = slice(0, MOTION_SIZE)
SEEN_BY_RANGE = slice(0, 9)


class State:
    """Changed in place, through BLAS: at this size, allocating costs more than the arithmetic."""

    def __init__(self, t: float, mean: Array, covariance: Array) -> None:
        self.t = t
        self.mean = np.array(mean, dtype=float)
        self.covariance = np.array(covariance, dtype=float, order="C")

    def propagate(self, mean: Array, transition: Array, noise: Array) -> None:
        """Move the motion on; the rest stays."""
        covariance = self.covariance
        rows = transition @ covariance[MOTION]
        block = rows[:, MOTION] @ transition.T + noise
        rows[:, MOTION] = 0.5 * (block + block.T)
        covariance[MOTION] = rows
        covariance[:, MOTION] = rows.T
        self.mean[MOTION] = mean

    def observe(self, row: Array, residual: float, noise: float) -> None:
        """The Kalman update for residual = row (x - mean) + e, where e has the variance `noise`."""
        cross = self.covariance.dot(row)
        self.correct(cross, residual, row.dot(cross) + noise)

    def correct(self, cross: Array, residual: float, variance: float) -> None:
        """The Kalman update, from a residual's variance and its covariance with the state."""
        daxpy(cross, self.mean, a=residual / variance)
        dger(-1.0 / variance, cross, cross, a=self.covariance.T, overwrite_a=True)

    def add_to_covariance(self, left: Array, right: Array) -> None:
        """Add leftᵀ right, which must be symmetric."""
        dgemm(1.0, left.T, right.T, 1.0, self.covariance.T, 0, 1, 1)

    def extend(self, variances: list[float]) -> int:
        """Add independent variables of zero mean. Returns the index of the first."""
        size = len(self.mean)
        covariance = np.diag(np.concatenate([np.zeros(size), variances]))
        covariance[:size, :size] = self.covariance
        self.mean, self.covariance = np.concatenate([self.mean, np.zeros(len(variances))]), covariance
        return size

    def replace(self, where: slice, mean: Array | float, covariance: Array | float) -> None:
        """Forget these variables, and put independent ones in their place."""
        self.covariance[where] = 0.0
        self.covariance[:, where] = 0.0
        self.covariance[where, where] = covariance
        self.mean[where] = mean
