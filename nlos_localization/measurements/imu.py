"""An IMU's samples."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from nlos_localization.core.arrays import Vector3
from nlos_localization.core.columns import ACCELERATION, TURN_RATE, Column, T
from nlos_localization.core.errors import InputError
from nlos_localization.core.kinematics import GRAVITY
from nlos_localization.core.setting import Setting
from nlos_localization.diagnostics.catalogue import problem
from nlos_localization.diagnostics.slope import ImuMeans
from nlos_localization.diagnostics.status import Problem
from nlos_localization.measurements.base import Sensor
from nlos_localization.measurements.messages import Topic, xyz
from nlos_localization.site.anchors import Site

_LARGEST_FORCE = 300.0  # m/s²: past the 16 g on each axis that common IMUs read
LARGEST_TURN = 35.0  # rad/s: 2000°/s, likewise
_LASTING_FORCE = (4.0, 40.0)  # m/s²
_CLIPPED_FORCE = 2.0 * _LASTING_FORCE[1]  # m/s²: so that one wild sample is not taken for a fault
_LASTING_TURN = 8.0  # rad/s
_AVERAGED = 0.25  # s: the time constant of "lasting"
_MOST_WEIGHT = 0.2  # of one sample in a lasting value
_DEGREES_SUSPECTED = 30.0  # s; a robot that stands still reads little in any unit, and does not clear the suspicion
_MOST_SAMPLES = 4096  # that are kept for one mean
_LEVEL_FOR = 2.0  # s, after which the mounting counts as right, and the body may tilt as it likes
_ZERO, _NOT_MEASURED = (0.0, 0.0, 0.0), (math.nan, math.nan, math.nan)


class Imu(NamedTuple):
    """Specific force (+g upwards at rest) and turn rate, in the IMU's frame. A gyro alone gives three NaN for force."""

    t: float
    acceleration: Vector3
    angular_velocity: Vector3


class ImuSensor(Sensor):
    """Judges the readings as the settings scale and turn them."""

    name, record, table = "imu", Imu, "imu.csv"
    is_control, is_usual = True, True
    label, slowest_rate = "IMU", 20.0
    message_types, default_topic = ("sensor_msgs/msg/Imu",), "imu/data"
    options = (
        Setting("imu.enabled", True, "Use the IMU when its messages arrive."),
        Setting("imu.topic", "", "The IMU's topic. Empty: imu/data, or the only one in a bag."),
        Setting("imu.position", _ZERO, "The IMU's position in the body frame.", "m", -100.0, 100.0, length=3),
        Setting("imu.rpy", _ZERO, "The IMU's frame in the body frame: fixed-axis angles.", "rad", -6.3, 6.3, length=3),
        Setting("imu.acceleration_scale", 1.0, "Factor to m/s²: 9.80665 for an IMU that reads in g.", "", 1e-6, 1e3),
        Setting("imu.angular_velocity_scale", 1.0, "Factor to rad/s: 0.0174533 for degrees a second.", "", 1e-6, 1e3),
    )
    columns = (
        T,
        *(Column(f"a{axis}", ACCELERATION, required=False) for axis in "xyz"),
        *(Column(f"g{axis}", TURN_RATE) for axis in "xyz"),
    )

    def __init__(self, settings: Mapping[str, Any], site: Site) -> None:
        super().__init__(settings, site)
        self._timeout: float = settings["sensor_timeout"]
        self._force_stamp = -math.inf
        self._force_scale: float = settings["imu.acceleration_scale"]
        self._turn_scale: float = settings["imu.angular_velocity_scale"]
        roll, pitch, _ = settings["imu.rpy"]
        self._up = (-math.sin(pitch), math.cos(pitch) * math.sin(roll), math.cos(pitch) * math.cos(roll))
        # In 3D a body frame may point any way, so a mounting that the user has stated is taken on trust.
        self._must_be_level: bool = settings["two_d_mode"] or not (roll or pitch)
        self._samples: deque[Imu] = deque(maxlen=_MOST_SAMPLES)  # the sound ones since `take_means`
        self._last: Imu | None = None
        self._force = self._upward = self._turn = 0.0  # lasting values
        self._level_for = 0.0
        self._degrees_for = 0.0
        self._fastest_turn = 0.0
        self._code = ""

    @classmethod
    def from_columns(cls, cells: Mapping[str, list[Any]]) -> Iterable[Imu]:
        if 0 < len(missing := [name for name in ("ax", "ay", "az") if name not in cells]) < 3:
            raise InputError(
                f"{cls.table} has no column {', '.join(missing)}: give all three, or none for a gyro alone"
            )
        force, rate = (zip(*(cells.get(part + axis, repeat(math.nan)) for axis in "xyz")) for part in "ag")
        return map(Imu, cells["t"], force, rate)

    @staticmethod
    def to_row(imu: Imu) -> Sequence[float]:
        return imu.t, *imu.acceleration, *imu.angular_velocity

    @classmethod
    def from_message(cls, message: Any, t: float, topic: Topic) -> tuple[Imu]:
        """A quantity that it marks as absent, by a covariance of -1, is NaN."""
        force = _NOT_MEASURED if message.linear_acceleration_covariance[0] == -1 else xyz(message.linear_acceleration)
        turn = _NOT_MEASURED if message.angular_velocity_covariance[0] == -1 else xyz(message.angular_velocity)
        return (Imu(t, force, turn),)

    def control(self, imu: Imu) -> Sequence[float]:
        return imu.angular_velocity if math.isnan(imu.acceleration[0]) else (*imu.angular_velocity, *imu.acceleration)

    def reversed(self, imu: Imu) -> Imu:
        x, y, z = imu.angular_velocity
        return Imu(-imu.t, imu.acceleration, (-x, -y, -z))

    def review(self, t: float, driven: float) -> None:
        self._must_be_level |= driven > 0.0

    def check(self, imu: Imu) -> str:
        """In place of the checks of every kind: a fault of the motion shows against the ranges."""
        x, y, z = imu.acceleration
        force = self._force_scale * math.hypot(x, y, z)
        turn = self._turn_scale * math.hypot(*imu.angular_velocity)
        up = self._up
        upward = self._force_scale * (up[0] * x + up[1] * y + up[2] * z)
        if math.isfinite(force):
            self._force_stamp = imu.t
        elif all(map(math.isnan, (x, y, z))) and abs(imu.t - self._force_stamp) > self._timeout:
            force = upward = GRAVITY  # a gyro alone: its mounting is taken on trust
        if not math.isfinite(force + turn):
            return "not_finite"
        last, self._last = self._last, imu
        if last is not None and imu.t == last.t and np.array_equal(imu[1:], last[1:], equal_nan=True):
            return "duplicate"
        self._follow(force, upward, turn, None if last is None else abs(imu.t - last.t))
        if self._code:
            return "withheld"
        if force > _LARGEST_FORCE or turn > LARGEST_TURN:
            return "implausible"
        self._samples.append(imu)
        return ""

    def take_means(self) -> ImuMeans | None:
        """The mean readings since the last call; None without any, or for a gyro alone."""
        if not (count := len(self._samples)):
            return None
        _, forces, rates = zip(*self._samples)
        self._samples.clear()
        force = self._force_scale / count * np.array([sum(axis) for axis in zip(*forces)])
        rate = self._turn_scale / count * np.array([sum(axis) for axis in zip(*rates)])
        up = np.array(self._up)
        x, y, z = (force - force.dot(up) * up).tolist()
        return None if math.isnan(x) else ImuMeans((x, y, z), float(rate.dot(up)))

    def problems(self) -> list[Problem]:
        if not self._code:
            return []
        scale = GRAVITY * self._force_scale if self._code == "imu_in_g" else math.radians(self._turn_scale)
        tilt = math.degrees(math.acos(min(max(self._upward / max(self._force, 1e-9), -1.0), 1.0)))
        norm = math.hypot(*self._last.acceleration) * self._force_scale if self._last else 0.0
        return [problem(self._code, norm=norm, scale=scale, rate=self._fastest_turn, tilt=tilt)]

    def _follow(self, force: float, upward: float, turn: float, dt: float | None) -> None:
        """Update the lasting values, and name the fault that they show."""
        if force > _CLIPPED_FORCE:
            force, upward = _CLIPPED_FORCE, upward * (_CLIPPED_FORCE / force)
        if turn > LARGEST_TURN:
            turn = LARGEST_TURN
        if dt is None:
            self._force, self._upward, dt = force, upward, 0.0
        weight = dt / _AVERAGED
        if weight > _MOST_WEIGHT:
            weight = _MOST_WEIGHT
        self._force += weight * (force - self._force)
        self._upward += weight * (upward - self._upward)
        self._turn += weight * (turn - self._turn)
        self._degrees_for -= dt
        if self._turn > _LASTING_TURN:
            self._degrees_for, self._fastest_turn = _DEGREES_SUSPECTED, max(self._turn, self._fastest_turn)
        if not _LASTING_FORCE[0] < self._force < _LASTING_FORCE[1]:
            self._code = "imu_in_g" if 0.7 < force < 1.6 else "imu_not_gravity"
        elif self._degrees_for > 0.0:
            self._code = "imu_in_degrees"
        elif self._must_be_level and self._level_for < _LEVEL_FOR and self._upward < 0.5 * self._force:
            self._code, self._level_for = "imu_mounting", 0.0
        else:
            self._code = ""
            self._level_for += dt if self._must_be_level else 0.0
