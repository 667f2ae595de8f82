"""The poses of a visual or lidar odometry."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from nlos_localization.core import rotations
from nlos_localization.core.arrays import Vector3
from nlos_localization.core.columns import XYZ, Column, T
from nlos_localization.core.setting import Setting
from nlos_localization.diagnostics.catalogue import problem
from nlos_localization.diagnostics.counters import NOTICE
from nlos_localization.diagnostics.status import Problem
from nlos_localization.measurements.base import Sensor
from nlos_localization.measurements.messages import Topic, xyz, xyzw
from nlos_localization.measurements.odometry import LARGEST_SPEED
from nlos_localization.motion.jumps import Jump
from nlos_localization.motion.path import ContinuousPath
from nlos_localization.site.anchors import Site

_ZERO = (0.0, 0.0, 0.0)
_QUATERNION = ("qx", "qy", "qz", "qw")
_FARTHEST = 1e8  # m from the origin of its frame, as for an anchor
_UNIT_LENGTH = 0.02  # by which a quaternion's length may differ from 1: it may have been rounded to two digits
_LARGEST_TILT = math.radians(60.0)  # rad: until a body has been more upright than this, its frames are in doubt


class OdometryPose(NamedTuple):
    """A pose in an odometry's own frame. That frame is level, but has any origin and heading, drifts and may jump."""

    t: float
    position: Vector3
    orientation: rotations.Quaternion  # x, y, z, w


class PoseSensor(Sensor):
    """Only the increments between poses are used. They drive the motion model."""

    name, record, table = "pose", OdometryPose, "poses.csv"
    is_control = True
    noun, label, slowest_rate = "pose", "odometry poses", 5.0
    message_types = (
        "nav_msgs/msg/Odometry",
        "geometry_msgs/msg/PoseStamped",
        "geometry_msgs/msg/PoseWithCovarianceStamped",
    )
    options = (
        Setting("pose.enabled", True, "Use the poses of a visual or lidar odometry when they arrive."),
        Setting("pose.topic", "", "That odometry's Odometry, PoseStamped or PoseWithCovarianceStamped. Empty: none."),
        Setting("pose.position", _ZERO, "Its sensor's position in the body frame.", "m", -100.0, 100.0, length=3),
        Setting(
            "pose.rpy", _ZERO, "Its sensor's frame in the body frame: fixed-axis angles.", "rad", -6.3, 6.3, length=3
        ),
    )
    columns = (T, *XYZ, *map(Column, _QUATERNION))

    def __init__(self, settings: Mapping[str, Any], site: Site) -> None:
        super().__init__(settings, site)
        x, y, z, w = rotations.from_rpy(*settings["pose.rpy"])
        self._to_body, self._arm = (-x, -y, -z, w), settings["pose.position"]
        self._tilt = math.nan  # rad, of the latest pose, until one has been upright
        self._has_been_upright = False
        self._path = ContinuousPath(settings["sensor_timeout"])
        self._jumps: dict[bool, tuple[float, Jump]] = {}  # the latest restart and the latest other jump, with stamps

    @classmethod
    def from_columns(cls, cells: Mapping[str, list[Any]]) -> Iterable[OdometryPose]:
        positions, orientations = (zip(*(cells[name] for name in names)) for names in ("xyz", _QUATERNION))
        return map(OdometryPose, cells["t"], positions, orientations)

    @staticmethod
    def to_row(pose: OdometryPose) -> Sequence[float]:
        return pose.t, *pose.position, *pose.orientation

    @classmethod
    def from_message(cls, message: Any, t: float, topic: Topic) -> tuple[OdometryPose]:
        pose = getattr(message.pose, "pose", message.pose)
        return (OdometryPose(t, xyz(pose.position), xyzw(pose.orientation)),)

    @classmethod
    def to_message(cls, pose: OdometryPose) -> dict[str, Any]:
        position = {f"pose.pose.position.{axis}": value for axis, value in zip("xyz", pose.position)}
        orientation = {f"pose.pose.orientation.{axis}": value for axis, value in zip("xyzw", pose.orientation)}
        return {"header.frame_id": "odom", **position, **orientation}

    def control(self, pose: OdometryPose) -> Sequence[float]:
        """The position and the orientation of the body."""
        length = math.hypot(*pose.orientation)
        orientation = rotations.multiply([part / length for part in pose.orientation], self._to_body)
        if not any(self._arm):
            return *pose.position, *orientation
        return *(pose.position - rotations.to_matrix(orientation).dot(self._arm)).tolist(), *orientation

    def check(self, pose: OdometryPose) -> str:
        """In place of the checks of every kind: a pose may rightly repeat, and a stall is for the ranges to show."""
        distance, length = math.hypot(*pose.position), math.hypot(*pose.orientation)
        if not math.isfinite(distance + length):
            return "not_finite"
        if abs(length - 1.0) > _UNIT_LENGTH:
            return "not_a_rotation"
        if distance > _FARTHEST:
            return "implausible"
        if pose.t <= self._path.stamp:
            return "duplicate" if pose.t == self._path.stamp else "late"
        body = self.control(pose)
        if not self._has_been_upright:
            self._tilt = 2.0 * math.asin(min(math.hypot(*body[3:5]), 1.0))
            if self._tilt > _LARGEST_TILT:
                return "withheld"
            self._has_been_upright = True
        return self._follow(pose.t, body)

    def _follow(self, t: float, body: Sequence[float]) -> str:
        """Note the jumps and the distance driven. Each tracker makes its own path, in its own direction of time."""
        path, before = self._path, self._path.pose
        if jump := path.add(t, body[:3], body[3:]):
            self._jumps[jump.is_restart] = t, jump
        if path.rate is None or path.is_still:
            return ""
        if path.rate.length > LARGEST_SPEED:
            return "implausible"
        self.driven += path.pose.distance(before)
        return ""

    def review(self, t: float, driven: float) -> None:
        self._jumps = {kind: each for kind, each in self._jumps.items() if t - each[0] < NOTICE}

    def restart(self) -> None:
        self._path, self._jumps = ContinuousPath(self.settings["sensor_timeout"]), {}

    def problems(self) -> Iterator[Problem]:
        if not self._has_been_upright and self._tilt > _LARGEST_TILT:
            yield problem("pose_mounting", tilt=math.degrees(self._tilt))
        if self._path.jumps.is_erratic:
            yield problem("pose_erratic")
            return
        for _, jump in self._jumps.values():
            code = "pose_restarted" if jump.is_restart else "pose_jumped"
            yield problem(code, distance=jump.distance, angle=math.degrees(jump.angle))
