"""Rauch-Tung-Striebel smoothing of the motion's marginal, whichever filter made the updates.

This is the backward pass (21) of Vilà-Valls and Closas 2017, for the commands and for that paper's experiment.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.blocks import MOTION, MOTION_SIZE, VERTICAL, Z
from nlos_localization.core.gaussian import Gaussian, symmetric
from nlos_localization.core.kinematics import Kinematics
from nlos_localization.core.state import State

_RIDGE = 1e-12  # on the correlation matrix: a state that is known exactly, or copies another, leaves it singular
_NO_MEAN, _NO_GAIN = np.zeros(MOTION_SIZE), np.zeros((MOTION_SIZE, MOTION_SIZE))


def backward_conditional(filtered: Gaussian, predicted: Gaussian, jacobian: Array) -> tuple[Array, Array, Array]:
    """Given the next state x, this one is N(mean + gain x, covariance): those three. `predicted` is x's prior."""
    cross = filtered.covariance @ jacobian.T
    scale = np.sqrt(np.maximum(predicted.covariance.diagonal(), 0.0))
    scale[scale == 0.0] = 1.0
    correlation = predicted.covariance / np.outer(scale, scale) + _RIDGE * np.eye(len(scale))
    gain = np.linalg.solve(correlation, (cross / scale).T).T / scale
    return filtered.mean - gain @ predicted.mean, gain, filtered.covariance - gain @ cross.T


def step_back(mean: Array, gain: Array, covariance: Array, later: Gaussian) -> Gaussian:
    """The smoothed belief, from that conditional and the next state's smoothed belief."""
    return Gaussian(mean + gain @ later.mean, symmetric(covariance + gain @ later.covariance @ gain.T))


class _Sparse(NamedTuple):
    """A matrix without its zeros. The blocks of sensors that a robot lacks leave most of a kernel zero."""

    pattern: bytes  # a bit for each entry, which is set if that is not zero
    values: bytes

    @classmethod
    def of(cls, matrix: Array) -> _Sparse:
        nonzero = matrix != 0.0
        return cls(np.packbits(nonzero).tobytes(), matrix[nonzero].tobytes())

    def dense(self, shape: tuple[int, int]) -> Array:
        matrix = np.zeros(shape)
        nonzero = np.unpackbits(np.frombuffer(self.pattern, np.uint8), count=matrix.size).view(bool)
        matrix[nonzero.reshape(shape)] = np.frombuffer(self.values)
        return matrix


class _Conditional(NamedTuple):
    """Given the next state x, this one is N(mean + gain x, covariance)."""

    mean: Array
    predicted: Array  # the mean of x before its updates
    gain: Array
    covariance: Array

    def packed(self) -> _Sparse:
        return _Sparse.of(np.concatenate([self.mean[None], self.predicted[None], self.gain, self.covariance]))

    @classmethod
    def unpacked(cls, packed: _Sparse) -> _Conditional:
        rows = packed.dense((2 + 2 * MOTION_SIZE, MOTION_SIZE))
        return cls(rows[0], rows[1], rows[2:-MOTION_SIZE], rows[-MOTION_SIZE:])


class BackwardKernel(NamedTuple):
    """One step's state, given the next one's. A track's kernels are a linked list, which rivals share."""

    t: float
    kinematics: Kinematics
    packed: _Sparse
    earlier: BackwardKernel | None

    @classmethod
    def last(cls, state: State, earlier: BackwardKernel | None) -> BackwardKernel:
        """A filtered state on which no later one depends."""
        own = _Conditional(state.mean[MOTION], _NO_MEAN, _NO_GAIN, state.covariance[MOTION, MOTION])
        return cls(state.t, state.kinematics, own.packed(), earlier)

    def continued(self, predicted: State, jacobian: Array) -> BackwardKernel:
        """The same, now that it has been predicted to this state."""
        own = _Conditional.unpacked(self.packed)
        prior = Gaussian(predicted.mean[MOTION], predicted.covariance[MOTION, MOTION])
        mean, gain, covariance = backward_conditional(Gaussian(own.mean, own.covariance), prior, jacobian)
        return self._with(_Conditional(mean, prior.mean, gain, covariance))

    def ended(self) -> BackwardKernel:
        """The same, now that the next state has been replaced by one that does not follow from it."""
        own = _Conditional.unpacked(self.packed)
        return self._with(own._replace(mean=own.mean + own.gain @ own.predicted, gain=_NO_GAIN))

    def reflected(self, height: float) -> BackwardKernel:
        """The same, now that the next state has been mirrored in the level plane at this height."""
        own = _Conditional.unpacked(self.packed)
        gain = own.gain.copy()
        gain[:, VERTICAL] *= -1.0
        return self._with(own._replace(mean=own.mean + 2.0 * height * own.gain[:, Z], gain=gain))

    def _with(self, conditional: _Conditional) -> BackwardKernel:
        return BackwardKernel(self.t, self.kinematics, conditional.packed(), self.earlier)


def smooth(kernel: BackwardKernel | None) -> list[State]:
    """The smoothed states up to this last one, in order."""
    states = []
    belief = Gaussian(np.zeros(MOTION_SIZE), np.zeros((MOTION_SIZE, MOTION_SIZE)))
    while kernel:
        own = _Conditional.unpacked(kernel.packed)
        belief = step_back(own.mean, own.gain, own.covariance, belief)
        states.append(State(kernel.t, belief.mean, belief.covariance, kernel.kinematics))
        kernel = kernel.earlier
    return states[::-1]
