"""The path that the robot's own sensors give: an odometry's poses, or the wheels and the gyro on a level floor."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.rotations import from_rpy, to_matrix
from nlos_localization.measurements import Imu, Measurement, Odometry, OdometryPose
from nlos_localization.measurements.pose import PoseSensor
from nlos_localization.motion.path import ContinuousPath
from nlos_localization.settings import Settings
from nlos_localization.site.anchors import Site

_LONGEST_STEP = 2.0  # s for which a sample holds
_FASTEST = 100.0  # m/s and rad/s
_LEAST_COVER = 0.9  # share of the wheels' time for which the gyro must run
_LEAST_HALT = 1.0  # s at rest, from which the gyro's bias is taken
_LEAST_AGREEMENT = 0.5  # correlation of the two turn rates


class Path(NamedTuple):
    t: Array
    position: Array  # complex: x + iy
    yaw: Array  # unwrapped
    travel: Array  # m, since the start
    rolling: Array  # s since the start for which the robot has moved
    height: Array  # m over the start
    by_gyro: bool = False  # whether the turns are a gyro's, or as good

    def at(self, t: Array) -> Path:
        position, yaw, travel, rolling, height = (np.interp(t, self.t, column) for column in self[1:6])
        return Path(t, position, yaw, travel, rolling, height, self.by_gyro)


class MotionLog(NamedTuple):
    wheels: Array  # rows of t, vx, vy and wz
    gyro: Array  # rows of t and the rate about the body's z
    poses: Path | None = None  # an odometry's

    @property
    def has_path(self) -> bool:
        return self.has_wheels or self.poses is not None

    @property
    def has_wheels(self) -> bool:
        return len(self.wheels) > 1 and bool(self.wheels[:, 1:3].any())

    def turned(self, t: Array) -> Array:
        """By the gyro, since its first sample."""
        return np.interp(t, self.gyro[:, 0], _integral(*self.gyro.T))

    def path(self) -> Path:
        """The poses, unless the wheels run for much longer."""
        if self.poses and (not self.has_wheels or np.ptp(self.poses.t) > _LEAST_COVER * np.ptp(self.wheels[:, 0])):
            return self.poses
        return self._by_wheels()

    def _by_wheels(self) -> Path:
        """The gyro gives the turns if it agrees with the wheels, but not while they stand."""
        t, vx, vy, wz = self.wheels.T
        yaw, has_gyro = _integral(t, wz), False
        stands = np.count_nonzero(self.wheels[:, 1:], axis=1) == 0
        steps = np.minimum(np.diff(t), _LONGEST_STEP)
        rolls = ~(stands[1:] & stands[:-1])
        if len(self.gyro) > 1 and np.mean((t >= self.gyro[0, 0]) & (t <= self.gyro[-1, 0])) > _LEAST_COVER:
            by_gyro, by_wheels = np.diff(self.turned(t)), np.diff(yaw)
            if steps[~rolls].sum() > _LEAST_HALT:
                by_gyro = by_gyro - steps * _bias(by_gyro[~rolls], steps[~rolls])
            by_gyro = np.where(rolls, by_gyro, 0.0)
            if by_gyro.dot(by_wheels) >= _LEAST_AGREEMENT * np.linalg.norm(by_gyro) * np.linalg.norm(by_wheels):
                yaw, has_gyro = np.cumsum(np.append(0.0, by_gyro)), True
        position, travel = _integral(t, (vx + 1j * vy) * np.exp(1j * yaw)), _integral(t, np.hypot(vx, vy))
        return Path(
            t, position, yaw, travel, np.cumsum(np.append(0.0, np.where(rolls, steps, 0.0))), np.zeros(len(t)), has_gyro
        )


def _bias(turns: Array, steps: Array) -> float:
    """A gyro's rate at rest. By the median, as a robot may be pushed round while its wheels read zero."""
    return float(np.median(turns[steps > 0.0] / steps[steps > 0.0]))


def collect_motion(measurements: Iterable[Measurement], settings: Settings) -> MotionLog:
    upwards = to_matrix(from_rpy(*settings["imu.rpy"]))[2] * settings["imu.angular_velocity_scale"]
    wheels: list[float] = []
    gyro: list[float] = []
    poses: list[OdometryPose] = []
    for each in measurements:
        if isinstance(each, Odometry) and settings["odom.enabled"]:
            wheels += each.t, each.vx, each.vy, each.wz
        elif isinstance(each, Imu) and settings["imu.enabled"]:
            gyro += each.t, upwards.dot(each.angular_velocity)
        elif isinstance(each, OdometryPose) and settings["pose.enabled"]:
            poses.append(each)
    return MotionLog(_sound(np.reshape(wheels, (-1, 4))), _sound(np.reshape(gyro, (-1, 2))), _chained(poses, settings))


def _chained(poses: list[OdometryPose], settings: Settings) -> Path | None:
    """The body's path without the odometry's jumps, as the localizer takes it. None if it never leaves its place."""
    sensor, path, rows = PoseSensor(settings, Site({}, settings)), ContinuousPath(settings["sensor_timeout"]), []
    for pose in poses:
        if np.isfinite(pose.t) and not sensor.check(pose):
            body = sensor.control(pose)
            path.add(pose.t, body[:3], body[3:])
            rows.append((pose.t, path.pose.level.real, path.pose.level.imag, path.pose.yaw, path.pose.z))
    t, x, y, yaw, z = np.reshape(rows, (-1, 5)).T
    if len(t) < 2 or not np.ptp(x) + np.ptp(y):
        return None
    travel = np.cumsum(np.append(0.0, np.hypot(np.diff(x), np.diff(y))))
    return Path(t, x + 1j * y, yaw, travel, t - t[0], np.zeros(len(t)) if settings["two_d_mode"] else z, True)


def _sound(rows: Array) -> Array:
    rows = rows[np.isfinite(rows[:, 0]) & (np.abs(rows[:, 1:]) < _FASTEST).all(axis=1)]
    return rows[np.argsort(rows[:, 0], kind="stable")]


def _integral(t: Array, rates: Array) -> Array:
    steps = 0.5 * (rates[1:] + rates[:-1]) * np.minimum(np.diff(t), _LONGEST_STEP)
    return np.concatenate([[0.0], np.cumsum(steps)])
