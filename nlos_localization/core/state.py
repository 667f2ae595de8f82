"""All that is estimated."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from nlos_localization.core.adaptive_noise import AdaptiveProcessNoise
from nlos_localization.core.arrays import Array
from nlos_localization.core.blocks import HEADING, MOTION, MOTION_BLOCKS, MOTION_SIZE, POSITION, VELOCITY, XY, Z
from nlos_localization.core.kinematics import POSE_ODOMETRY, Kinematics


class State:
    """One Gaussian over named blocks: the motion's, then a filter's own. It is changed in place.

    At this size the number of numpy calls decides the cost, and not the arithmetic.
    """

    def __init__(self, t: float, mean: Array, covariance: Array, kinematics: Kinematics) -> None:
        self.t = t
        self.mean = np.array(mean, dtype=float)
        self.covariance = np.array(covariance, dtype=float)
        self.blocks = dict(MOTION_BLOCKS)
        self.memory: Any = None  # a filter's estimates that are not Gaussian
        self.kinematics = kinematics
        self._processes: dict[str, tuple[float, float, bool]] = {}  # the arguments of `process`, by block
        self.mean_square_speed = 1.0  # m²/s², of late
        self.pose_delay: tuple[float, float] | None = None  # s, and its variance: kept while the poses are not used
        self.process_noise: dict[str, AdaptiveProcessNoise] = {}

    def copy(self) -> State:
        """One that shares nothing that changes."""
        other = State(self.t, self.mean, self.covariance, self.kinematics)
        other.blocks, other.memory = dict(self.blocks), copy.deepcopy(self.memory)
        other.process_noise = {name: copy.copy(noise) for name, noise in self.process_noise.items()}
        other.mean_square_speed, other._processes = self.mean_square_speed, dict(self._processes)
        other.pose_delay = self.pose_delay
        return other

    @property
    def has_had_poses(self) -> bool:
        """Whether an odometry's poses drive the motion, or have done so."""
        return self.pose_delay is not None or self.kinematics.model == POSE_ODOMETRY

    def add_block(self, name: str, variances: Sequence[float]) -> slice:
        """Add independent variables of zero mean. Returns where they are."""
        if name in self.blocks:
            raise ValueError(f"the state has a block '{name}' already: choose another name")
        size = len(self.mean)
        covariance = np.diag(np.concatenate([np.zeros(size), variances]))
        covariance[:size, :size] = self.covariance
        self.mean, self.covariance = np.concatenate([self.mean, np.zeros(len(variances))]), covariance
        self.blocks[name] = slice(size, len(covariance))
        return self.blocks[name]

    def process(self, name: str, size: int, variance: float, time: float, *, may_grow: bool = False) -> slice:
        """Where a sensor's slow errors are: Gauss-Markov processes of this variance and time, added at first use.

        An infinite time makes them constants. With `may_grow`, one that has outgrown its variance is taken to be of a
        larger kind, and may grow as much again.
        """
        if name not in self._processes:
            self.add_block(name, [variance] * size)
            self._processes[name] = variance, time, may_grow
        return self.blocks[name]

    def pooled_process(self, pool: str, key: str, size: int, variance: float, time: float, most: int) -> slice:
        """As `process`, with one for each key. Beyond `most` keys, the one that was used longest ago gives way."""
        name = f"{pool}/{key}"
        if name in self._processes:
            self._processes[name] = self._processes.pop(name)  # so that they stand in the order of their use
        elif len(members := [each for each in self._processes if each.startswith(f"{pool}/")]) >= most:
            self._processes[name], self.blocks[name] = self._processes.pop(members[0]), self.blocks.pop(members[0])
            self.replace(self.blocks[name], 0.0, variance * np.eye(size))
        return self.process(name, size, variance, time)

    def forget_grown_errors(self) -> None:
        """Put the processes that may grow back to their priors."""
        for name, (variance, _, may_grow) in self._processes.items():
            if may_grow:
                block = self.blocks[name]
                self.replace(block, 0.0, variance * np.eye(block.stop - block.start))

    def advance_processes(self, dt: float) -> None:
        for name, (variance, time, may_grow) in self._processes.items():
            block, keep = self.blocks[name], math.exp(-dt / time)
            self.mean[block] *= keep
            self.covariance[block] *= keep
            self.covariance[:, block] *= keep
            grown = (3.0 * self.mean[block]) ** 2 if may_grow else np.zeros(block.stop - block.start)
            variances = np.maximum(variance, grown)
            self.covariance[block, block] += np.diag(variances * (1.0 - keep * keep))

    def replace(self, where: slice, mean: Array | float, covariance: Array | float) -> None:
        """Forget these variables, and put independent ones in their place."""
        self.covariance[where] = 0.0
        self.covariance[:, where] = 0.0
        self.covariance[where, where] = covariance
        self.mean[where] = mean

    def update(self, row: Array, residual: float, variance: float) -> None:
        """The Kalman update for residual = row (x - mean) + e, where e has this variance."""
        cross = self.covariance.dot(row)
        self.correct(cross, residual, row.dot(cross) + variance)

    def correct(self, cross: Array, residual: float, variance: float) -> None:
        """The Kalman update, from a residual's variance and its covariance with the state."""
        gain = cross * (1.0 / variance)
        self.mean += gain * residual
        self.covariance -= gain[:, None].dot(cross[None])

    def propagate(self, mean: Array, jacobian: Array, noise: Array) -> None:
        """Move the motion on; the rest stays."""
        covariance = self.covariance
        rows = jacobian @ covariance[MOTION]
        block = rows[:, MOTION] @ jacobian.T + noise
        rows[:, MOTION] = 0.5 * (block + block.T)
        covariance[MOTION] = rows
        covariance[:, MOTION] = rows.T
        self.mean[MOTION] = mean

    def reflect(self, normal: Array, offset: float) -> Array:
        """Mirror the motion in the plane normal · x = offset. Returns the change's derivative."""
        mirror = np.eye(3) - 2.0 * np.outer(normal, normal)
        jacobian = np.eye(MOTION_SIZE)
        jacobian[POSITION, POSITION] = jacobian[VELOCITY, VELOCITY] = mirror
        if abs(normal[Z]) < 0.5:
            jacobian[HEADING, HEADING] = mirror[XY, XY]
        mean = jacobian.dot(self.mean[MOTION])
        mean[POSITION] += 2.0 * offset * normal
        self.propagate(mean, jacobian, np.zeros_like(jacobian))
        return jacobian
