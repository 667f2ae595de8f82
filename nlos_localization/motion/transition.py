"""What a motion model returns, and the constant-velocity step that the models share."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.blocks import MOTION, MOTION_SIZE, VX, VY, VZ, X, Y, Z
from nlos_localization.core.state import State

_IDENTITY = np.eye(MOTION_SIZE)
_SHORT_STEP = 1e-4  # of the fade's time


class Transition(NamedTuple):
    """The predicted mean, its derivative by the present state, and the covariance that the step adds."""

    mean: Array
    jacobian: Array
    noise: Array

    @classmethod
    def identity(cls, state: State) -> Transition:
        return cls(state.mean[MOTION].copy(), _IDENTITY.copy(), np.zeros((MOTION_SIZE, MOTION_SIZE)))

    def coast(
        self, dt: float, level: float, vertical: float, level_fade: float = math.inf, climb_fade: float = math.inf
    ) -> None:
        """Keep the velocity under white acceleration of these densities (m²/s³), or let it fade in these times (s)."""
        mean, jacobian, noise = self
        axes = (X, VX, level, level_fade), (Y, VY, level, level_fade), (Z, VZ, vertical, climb_fade)
        for axis, speed, density, fade_time in axes:
            fade, travel, (by_position, shared, by_speed) = _fading_velocity(dt, fade_time)
            mean[axis] += travel * mean[speed]
            mean[speed] *= fade
            jacobian[axis, speed], jacobian[speed, speed] = travel, fade
            noise[axis, axis], noise[speed, speed] = density * by_position, density * by_speed
            noise[axis, speed] = noise[speed, axis] = density * shared


def _fading_velocity(dt: float, fade_time: float) -> tuple[float, float, tuple[float, float, float]]:
    """One exact step of the integrated Ornstein-Uhlenbeck process.

    Returns the share of the velocity that is kept, the travel for each m/s, and for a unit density the position's
    variance, the covariance and the velocity's variance.
    """
    a = dt / fade_time
    if a < _SHORT_STEP:  # the closed form would lose its digits
        return 1.0 - a, dt * (1.0 - a / 2.0), (dt**3 * (1.0 / 3.0 - a / 4.0), dt**2 * (1.0 - a) / 2.0, dt * (1.0 - a))
    lost, lost_twice = -math.expm1(-a), -math.expm1(-2.0 * a)
    by_position = fade_time**3 * (a - 2.0 * lost + 0.5 * lost_twice)
    return 1.0 - lost, fade_time * lost, (by_position, 0.5 * (fade_time * lost) ** 2, 0.5 * fade_time * lost_twice)
