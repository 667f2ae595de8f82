"""What a motion model returns, and the pieces that the models share."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.state import MOTION, MOTION_SIZE, State

NO_FADE = math.inf, math.inf
_IDENTITY = np.eye(MOTION_SIZE)


class Step(NamedTuple):
    """The predicted mean, its derivative by the present state, and the covariance that the step adds."""

    mean: Array
    transition: Array
    noise: Array

    @classmethod
    def standstill(cls, state: State) -> Step:
        return cls(state.mean[MOTION].copy(), _IDENTITY.copy(), np.zeros((MOTION_SIZE, MOTION_SIZE)))

    def coast(
        self, dt: float, level_density: float, vertical_density: float, fade_times: tuple[float, float] = NO_FADE
    ) -> None:
        """Keep the velocity under white acceleration (densities in m²/s³), or let it fade: level, and vertical."""
        mean, transition, noise = self
        for axis, density in enumerate((level_density, level_density, vertical_density)):
            speed, fade_time = axis + 3, fade_times[axis // 2]
            fade = math.exp(-dt / fade_time)
            travel = dt if fade == 1.0 else fade_time * (1.0 - fade)
            mean[axis] += travel * mean[speed]
            mean[speed] *= fade
            transition[axis, speed], transition[speed, speed] = travel, fade
            noise[axis, axis] = density * dt**3 / 3.0
            noise[axis, speed] = noise[speed, axis] = density * dt * dt / 2.0
            noise[speed, speed] = density * dt
