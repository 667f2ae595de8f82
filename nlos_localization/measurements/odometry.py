"""Wheel odometry."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import repeat
from typing import Any, NamedTuple

from nlos_localization.core.columns import SPEED, TURN_RATE, Column, T
from nlos_localization.measurements.base import Sensor
from nlos_localization.measurements.imu import LARGEST_TURN

_LARGEST_SPEED = 100.0  # m/s
_LONGEST_STEP = 0.5  # s for which one sample counts towards the distance driven


class Odometry(NamedTuple):
    """The body's velocity by its wheels, in the body frame."""

    t: float
    vx: float
    wz: float
    vy: float = 0.0


class OdometrySensor(Sensor):
    name, record, table, is_control = "odom", Odometry, "odom.csv", True
    columns = (T, Column("vx", SPEED), Column("wz", TURN_RATE), Column("vy", SPEED, required=False))
    _last: Odometry | None = None

    @classmethod
    def from_columns(cls, cells: Mapping[str, list[Any]]) -> Iterable[Odometry]:
        sideways = [0.0 if math.isnan(vy) else vy for vy in cells["vy"]] if "vy" in cells else repeat(0.0)
        return map(Odometry, cells["t"], cells["vx"], cells["wz"], sideways)

    def control(self, odometry: Odometry) -> Sequence[float]:
        return odometry.vx, odometry.vy, odometry.wz

    def reversed(self, odometry: Odometry) -> Odometry:
        return Odometry(*(-value for value in odometry))

    def reject_reason(self, odometry: Odometry) -> str:
        speed, turn = math.hypot(odometry.vx, odometry.vy), abs(odometry.wz)
        if not math.isfinite(speed + turn):
            return "not_finite"
        if speed > _LARGEST_SPEED or turn > LARGEST_TURN:
            return "implausible"
        last, self._last = self._last, odometry
        if last is not None:
            if odometry == last:
                return "duplicate"
            if (dt := odometry.t - last.t) > 0.0:
                self.driven += speed * min(dt, _LONGEST_STEP)
        return ""
