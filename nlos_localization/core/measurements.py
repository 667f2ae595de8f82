"""What goes into the Localizer. Times are seconds on one clock; units are SI."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

from nlos_localization.core.arrays import Vector3

GRAVITY = 9.80665  # m/s²


class Range(NamedTuple):
    """The distance from a tag on the robot to an anchor."""

    t: float
    anchor: str
    range: float
    tag: str | None = None  # None: the first of tags.ids
    rx_power: float | None = None  # dBm
    fp_power: float | None = None  # dBm, of the first path
    nlos_flag: bool | None = None  # the radio's own opinion


class Imu(NamedTuple):
    """Specific force (+g upwards at rest) and turn rate, in the IMU's frame."""

    t: float
    acceleration: Vector3
    angular_velocity: Vector3


class Odometry(NamedTuple):
    """The body's velocity by its wheels, in the body frame."""

    t: float
    vx: float
    wz: float
    vy: float = 0.0


Measurement: TypeAlias = Range | Imu | Odometry
