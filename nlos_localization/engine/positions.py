"""A radio's own positions, as a start and as a check on the track."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.blocks import XY
from nlos_localization.core.kinematics import ODOMETRIES
from nlos_localization.core.state import State
from nlos_localization.geolocation.multilateration import Fix

_KEPT, _FRESH = 3, 5.0  # positions whose median is a fix; s
_APART = 4.0  # standard deviations
_PATIENCE, _WHEELS_PATIENCE = 1.5, 10.0  # s for which the track may be right, and the radio wrong
_UNKNOWN_HEIGHT = 1.0  # m
_DOUBT = 0.3  # of the distance between the two, which the covariance then allows for


class PositionMonitor:
    def __init__(self, tag_height: float) -> None:
        self._latest: deque[tuple[float, ...]] = deque(maxlen=_KEPT)  # t, x, y, z and the standard deviation
        self._tag_height, self._since = tag_height, math.inf
        self.spread: Array | float = 0.0  # m²

    @property
    def is_silent(self) -> bool:
        return not self._latest

    def hear(self, t: float, x: float, y: float, z: float | None, stddev: float) -> None:
        self._latest.append((t, x, y, self._tag_height if z is None else z, stddev))

    def fix(self, t: float) -> Fix | None:
        if len(self._latest) < _KEPT or t - self._latest[0][0] > _FRESH:
            return None
        _, x, y, z, stddev = np.median(self._latest, axis=0)
        return Fix(np.array([x, y, z]), np.diag([stddev, stddev, _UNKNOWN_HEIGHT]) ** 2, 0.0)

    def fix_if_diverged(self, state: State) -> Fix | None:
        if (fix := self.fix(state.t)) is None:
            self._since, self.spread = math.inf, 0.0
            return None
        kinematics, age = state.kinematics, state.t - self._latest[_KEPT // 2][0]
        apart = fix.position - kinematics.point(state.mean, next(iter(kinematics.arms.values())), -age)[0][:3]
        apart[2] = 0.0
        if apart.dot(apart) < _APART**2 * 0.5 * fix.covariance[XY, XY].trace():
            self._since, self.spread = math.inf, 0.0
            return None
        self._since, self.spread = min(self._since, state.t), _DOUBT * np.outer(apart, apart)
        if state.t - self._since < (_WHEELS_PATIENCE if kinematics.model in ODOMETRIES else _PATIENCE):
            return None
        self._since, self.spread = math.inf, 0.0
        return fix
