"""The IMU, the wheels and an odometry's poses: sensors whose frames matter to the node too."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from rclpy.node import Node

from nlos_localization.core.rotations import from_rpy, to_matrix
from nlos_localization.diagnostics.catalogue import problem
from nlos_localization.diagnostics.status import Problem
from nlos_localization.io.bridge import OdomPose
from nlos_localization.io.empty_twist import EmptyTwistDetector
from nlos_localization.measurements import Measurement, Sensor
from nlos_localization.measurements.imu import ImuSensor
from nlos_localization.measurements.odometry import OdometrySensor
from nlos_localization.measurements.pose import PoseSensor
from nlos_localization.ros.localization.odom_poses import OdomPoses, OdomTransforms, body_in
from nlos_localization.ros.localization.sensor_input import Mountings, SensorInput
from nlos_localization.ros.outputs import TFMessage, frame
from nlos_localization.ros.polling import Inbox, PolledClock
from nlos_localization.settings import Settings


class _MotionInput(SensorInput):
    def _missing_transform(self, remedy: str) -> Iterator[Problem]:
        """`remedy` names the parameters that stand in for the transform."""
        if self.frame and self._mountings.mounting(self._base, self.frame) is None:
            yield problem("missing_transform", base=self._base, frame=self.frame, parameters=remedy)


class ImuInput(_MotionInput):
    def __init__(self, node: Node, settings: Settings, mountings: Mountings) -> None:
        super().__init__(node, settings, mountings, ImuSensor)

    def read(self, message: Any, receipt: float, inbox: Inbox) -> Sequence[Measurement]:
        self.frame = self.frame or message.header.frame_id.lstrip("/")
        return super().read(message, receipt, inbox)

    def problems(self) -> Iterator[Problem]:
        yield from super().problems()
        if "imu.rpy" not in self._settings and "imu.position" not in self._settings:
            yield from self._missing_transform("imu.position and imu.rpy")


class _OdometryInput(_MotionInput):
    """It also keeps the body's newest pose in the odometry's frame, from which map → odom can be composed."""

    def __init__(
        self, node: Node, settings: Settings, mountings: Mountings, kind: type[Sensor], clock: PolledClock
    ) -> None:
        super().__init__(node, settings, mountings, kind)
        self.poses = OdomPoses(clock, self.dropped)
        self.parent = ""  # the frame of those poses
        self._body: tuple[Any, Any] | None = None  # the body's position and orientation in the child frame

    def mount(self) -> None:
        self._body = body_in(self.frame, self._base, self._mountings)

    def _note_frames(self, message: Any) -> None:
        self.frame = self.frame or getattr(message, "child_frame_id", "").lstrip("/")
        self.parent = message.header.frame_id.lstrip("/")


class PoseInput(_OdometryInput):
    """A visual or lidar odometry."""

    def __init__(self, node: Node, settings: Settings, mountings: Mountings, clock: PolledClock) -> None:
        super().__init__(node, settings, mountings, PoseSensor, clock)
        self.poses = OdomPoses(clock, Counter(), source="pose_topic")  # the Localizer counts the bad ones
        self._is_mounting_given = "pose.position" in settings or "pose.rpy" in settings
        self._odom_frame = frame(settings, "odom")

    def mount(self) -> None:
        found = self._mountings.settings(self._settings, pose_frame=self.frame)
        position, angles = (found.get(name, self._settings[name]) for name in ("pose.position", "pose.rpy"))
        x, y, z, w = from_rpy(*angles)
        self._body = -to_matrix((-x, -y, -z, w)).dot(position), (-x, -y, -z, w)

    def read(self, message: Any, receipt: float, inbox: Inbox) -> Sequence[Measurement]:
        self._note_frames(message)
        measurements = super().read(message, receipt, inbox)
        if measurements and self.parent in ("", self._odom_frame):
            self.poses.keep(getattr(message.pose, "pose", message.pose), measurements[0].t, self._body)
        return measurements

    def problems(self) -> Iterator[Problem]:
        yield from super().problems()
        if not self._is_mounting_given:
            yield from self._missing_transform("pose.position and pose.rpy")


class OdomInput(_OdometryInput):
    """The twist feeds the filter, and the pose map → odom. Both are moved from child_frame_id to the body frame."""

    def __init__(
        self, node: Node, settings: Settings, mountings: Mountings, clock: PolledClock, other: PoseInput | None = None
    ) -> None:
        """`other` gives the pose for map → odom where neither /tf nor the wheels do."""
        super().__init__(node, settings, mountings, OdometrySensor, clock)
        composes = TFMessage and settings["tf_mode"] == "map_to_odom"
        self.transforms = OdomTransforms(node, settings, clock, self.dropped) if composes else None
        self.sources = [each for each in (self.transforms, self.poses, other and other.poses) if each]
        self._other, self._twist = other, EmptyTwistDetector()

    @property
    def pose(self) -> OdomPose | None:
        """That of /tf, with which listeners compose map → odom (REP 105). Until one comes, a topic's."""
        return next((each.pose for each in self.sources if each.pose), None)

    def read(self, message: Any, receipt: float, inbox: Inbox) -> Sequence[Measurement]:
        if self._other and self._other.topic == self.topic:  # its twist would fail with its poses
            return []
        self._note_frames(message)
        self._twist.add(message)
        (wheels,) = super().read(message, receipt, inbox)
        self.poses.keep(message.pose.pose, wheels.t, self._body)
        return [wheels]

    def problems(self) -> Iterator[Problem]:
        yield from super().problems()
        yield from self._missing_transform(f"base_link_frame to {self.frame}")
        if self._twist.is_empty and self._settings["odom.enabled"]:
            yield problem("empty_twist", topic=self.topic)
        if TFMessage and self._settings["tf_mode"] == "map_to_odom":
            yield from self._correction_problems()

    def _correction_problems(self) -> Iterator[Problem]:
        """Why map → odom is missing or wrong."""
        expected, parent = frame(self._settings, "odom"), ""
        if self.pose is None and self._other:
            parent = self._other.parent
        elif self.pose and self.pose is self.poses.pose:
            parent = self.parent
        if parent not in ("", expected):
            yield problem("wrong_odom_frame", frame=parent, expected=expected)
        elif self.pose is None:
            yield problem("no_odometry", topic=self._other.topic if self._other else self.topic)
