"""The heading as a vector (cos, sin) in the state.

Whatever the body does is linear in this vector, so one Gaussian can start from no heading at all and converge,
where an angle would need a bank of filters. Once it has converged, its length is the motion sensor's scale.
"""

from __future__ import annotations

import math

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.blocks import COS, HEADING, SIN
from nlos_localization.core.rotations import planar
from nlos_localization.core.state import State
from nlos_localization.motion.transition import Transition

UNKNOWN_VARIANCE = math.pi**2 / 3  # of an angle that is uniform on the circle
_FOUND, _LOST = 0.3**2, 0.6**2  # rad²: a heading is known once its variance is under the first, until over the second
_SCALE_STDDEV = 0.05  # relative error of a motion sensor's scale, which is the vector's length
_SCALE_TIME = 30.0  # s in which that error changes
_UNKNOWN_TIME = 5.0  # s in which an unknown heading regains a mean square of 1


def moments(yaw: float, variance: float) -> tuple[Array, Array]:
    """The mean and covariance of (cos, sin) of a normal angle."""
    turn = planar(math.cos(yaw), math.sin(yaw))
    along, across = 0.5 * (1.0 - math.exp(-variance)) ** 2, 0.5 * (1.0 - math.exp(-2.0 * variance))
    spread = np.diag([along + _SCALE_STDDEV**2, across + 1e-9])
    return math.exp(-0.5 * variance) * turn[:, 0], turn @ spread @ turn.T


def yaw_variance(mean: Array, covariance: Array) -> float:
    cos, sin = mean[HEADING].tolist()
    (cc, cs), (_, ss) = covariance[HEADING, HEADING].tolist()
    square = cos * cos + sin * sin
    if square < 1e-6:
        return UNKNOWN_VARIANCE
    across = (sin * sin * cc - 2.0 * cos * sin * cs + cos * cos * ss) / square
    return min(across / square + max(0.5 - square, 0.0), UNKNOWN_VARIANCE)


def is_found(state: State) -> bool:
    return yaw_variance(state.mean, state.covariance) < _FOUND


def review(state: State) -> None:
    """Note whether the heading is known. On becoming so, its vector is given unit length."""
    was_known = state.kinematics.heading_known
    known = yaw_variance(state.mean, state.covariance) < (_LOST if was_known else _FOUND)
    if known != was_known:
        state.kinematics = state.kinematics._replace(heading_known=known)
    if known and not was_known:
        length = math.hypot(*state.mean[HEADING])
        row = np.zeros(len(state.mean))
        row[HEADING] = state.mean[HEADING] / length
        state.update(row, 1.0 - length, (2.0 * _SCALE_STDDEV) ** 2)


def turn(
    step: Transition,
    state: State,
    dt: float,
    angle: float,
    variance: float,
    scale_stddev: float = _SCALE_STDDEV,
    scale_time: float = _SCALE_TIME,
) -> tuple[float, float]:
    """Turn by an angle with this variance. Returns the derivative of the new heading by the angle.

    The vector's length is a Gauss-Markov process about 1, with this standard deviation and time.
    """
    cos, sin = math.cos(angle), math.sin(angle)
    x, y = state.mean[HEADING].tolist()
    x, y = cos * x - sin * y, sin * x + cos * y
    if state.kinematics.heading_known and variance < _FOUND:
        length = math.hypot(x, y)
        x, y = x / length, y / length
        pull = -math.expm1(-dt / scale_time)
        along = scale_stddev**2 * pull * (2.0 - pull)
        kept = 1.0 - pull * x * x, -pull * x * y, 1.0 - pull * y * y
        step.jacobian[HEADING, HEADING] = (
            (kept[0] * cos + kept[1] * sin, kept[1] * cos - kept[0] * sin),
            (kept[1] * cos + kept[2] * sin, kept[2] * cos - kept[1] * sin),
        )
        shared = (along - variance) * x * y
        step.noise[HEADING, HEADING] = (
            (along * x * x + variance * y * y, shared),
            (shared, along * y * y + variance * x * x),
        )
        length += pull * (1.0 - length)
        x, y = length * x, length * y
    else:
        shrink = math.exp(-0.5 * variance)
        x, y = shrink * x, shrink * y
        # The vector's mean square is 1: an estimate near zero must not become sure of itself.
        square = x * x + y * y + shrink**2 * (state.covariance[COS, COS] + state.covariance[SIN, SIN])
        missing = max(1.0 - shrink**2, (1.0 - square) * min(dt / _UNKNOWN_TIME, 1.0))
        step.jacobian[HEADING, HEADING] = (shrink * cos, -shrink * sin), (shrink * sin, shrink * cos)
        step.noise[COS, COS] = step.noise[SIN, SIN] = 0.5 * missing
    step.mean[HEADING] = x, y
    return -y, x
