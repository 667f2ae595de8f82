"""Wheel odometry."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from nlos_localization.core import rotations
from nlos_localization.core.columns import SPEED, TURN_RATE, Column, T
from nlos_localization.core.setting import Setting
from nlos_localization.measurements.base import Sensor
from nlos_localization.measurements.imu import LARGEST_TURN
from nlos_localization.measurements.messages import Topic, xyz
from nlos_localization.site.anchors import Site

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

    def __init__(self, settings: Mapping[str, Any], site: Site) -> None:
        super().__init__(settings, site)
        # A twist fails with the poses of its own topic, so it cannot stand in for them.
        own_topic = (settings["odom.topic"] or self.default_topic).lstrip("/")
        if settings["pose.enabled"] and settings["pose.topic"].lstrip("/") == own_topic:
            self.enabled = False

    @classmethod
    def from_message(cls, message: Any, t: float, topic: Topic) -> tuple[Odometry]:
        """The twist is that of child_frame_id, and is moved to the body where /tf_static joins the two."""
        twist, child = message.twist.twist, message.child_frame_id.lstrip("/")
        mounting = topic.mounting(child) if child else None
        if mounting is None or not any((*mounting[0], *mounting[1])):
            return (Odometry(t, twist.linear.x, twist.angular.z, twist.linear.y),)
        (x, y, z), to_body = mounting[0], rotations.to_matrix(rotations.from_rpy(*mounting[1]))
        with np.errstate(all="ignore"):  # `check` counts what is not finite
            (vx, vy, _), (wx, wy, wz) = (to_body.dot(xyz(each)).tolist() for each in (twist.linear, twist.angular))
        return (Odometry(t, vx - (wy * z - wz * y), wz, vy - (wz * x - wx * z)),)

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
