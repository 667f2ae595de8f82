"""How the robot has turned, by its gyro and by its wheels; without either, by an odometry's poses."""

from __future__ import annotations

import math

from nlos_localization.core.blocks import Z
from nlos_localization.motion.inputs import Controls

_MEMORY = 1.0  # s
_OPPOSITE = 4.0  # times the mean of the two turns
_DISAGREEMENT = 0.15  # rad within that memory
_SKID = 0.5  # share of a turn that the wheels may miss


class Turns:
    def __init__(self) -> None:
        self.recent = 0.0  # rad, as the mean of the two
        self.mismatch = 0.0  # rad, of late
        self.disagreed = -math.inf  # the last time that they did, while both were trusted

    @property
    def disagree(self) -> bool:
        return abs(self.mismatch) > _DISAGREEMENT + _SKID * abs(self.recent)

    @property
    def are_opposite(self) -> bool:
        """If one of them reads zero, the mismatch is twice the mean."""
        return abs(self.mismatch) > _OPPOSITE * abs(self.recent)

    def add(self, controls: Controls) -> None:
        rates = [] if controls.rate is None else [controls.rate.item(Z)]
        rates += [controls.twist[2]] if controls.twist else []
        if not rates and controls.increment:
            rates = [controls.increment.turn_rate]
        if not rates:
            self.recent = self.mismatch = 0.0
            return
        gyro, wheels, keep = rates[0] * controls.dt, rates[-1] * controls.dt, math.exp(-controls.dt / _MEMORY)
        self.recent = keep * self.recent + 0.5 * (gyro + wheels)
        self.mismatch = keep * self.mismatch + gyro - wheels
