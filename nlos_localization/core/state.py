"""The tracked state: one Gaussian over the motion, followed by whatever a filter adds to it."""

from __future__ import annotations

import numpy as np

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
    """Changed in place. At this size the number of numpy calls decides the cost, and not the arithmetic."""

    def __init__(self, t: float, mean: Array, covariance: Array) -> None:
        self.t = t
        self.mean = np.array(mean, dtype=float)
        self.covariance = np.array(covariance, dtype=float)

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
        gain = cross * (1.0 / variance)
        self.mean += gain * residual
        self.covariance -= gain[:, None].dot(cross[None])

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
