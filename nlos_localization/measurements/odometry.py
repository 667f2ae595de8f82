"""Wheel odometry."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from nlos_localization.core.columns import SPEED, TURN_RATE, Column, T
from nlos_localization.core.setting import Setting
from nlos_localization.measurements.base import Sensor
from nlos_localization.measurements.imu import LARGEST_TURN
from nlos_localization.measurements.messages import Topic

LARGEST_SPEED = 100.0  # m/s
_LONGEST_STEP = 0.5  # s for which one sample counts towards the distance driven


class Odometry(NamedTuple):
    """The body's velocity by its wheels, in the body frame."""

    t: float
    vx: float
    wz: float
    vy: float = 0.0


class OdometrySensor(Sensor):
    name, record, table = "odom", Odometry, "odom.csv"
    is_control, is_usual = True, True
    label, slowest_rate = "odometry", 5.0
    message_types, default_topic = ("nav_msgs/msg/Odometry",), "odom"
    options = (
        Setting("odom.enabled", True, "Use the wheel odometry's velocity when its messages arrive."),
        Setting("odom.topic", "", "The wheel odometry's topic. Empty: odom, or the only one in a bag."),
    )
    columns = (T, Column("vx", SPEED), Column("wz", TURN_RATE), Column("vy", SPEED, required=False))
    _last: Odometry | None = None

    @classmethod
    def from_message(cls, message: Any, t: float, topic: Topic) -> tuple[Odometry]:
        twist = message.twist.twist
        return (Odometry(t, twist.linear.x, twist.angular.z, twist.linear.y),)

    def control(self, odometry: Odometry) -> Sequence[float]:
        return odometry.vx, odometry.vy, odometry.wz

    def reversed(self, odometry: Odometry) -> Odometry:
        return Odometry(*(-value for value in odometry))

    def check(self, odometry: Odometry) -> str:
        """In place of the checks of every kind: sound wheels read zeros, and repeat a speed."""
        speed, turn = math.hypot(odometry.vx, odometry.vy), abs(odometry.wz)
        if not math.isfinite(speed + turn):
            return "not_finite"
        if speed > LARGEST_SPEED or turn > LARGEST_TURN:
            return "implausible"
        last, self._last = self._last, odometry
        if last is not None:
            if odometry == last:
                return "duplicate"
            if (dt := odometry.t - last.t) > 0.0:
                self.driven += speed * min(dt, _LONGEST_STEP)
        return ""
