"""The IMU, the wheel odometry, the height and /tf_static."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import nav_msgs.msg
import numpy as np
import sensor_msgs.msg
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from nlos_localization.core.rotations import to_matrix
from nlos_localization.diagnostics.catalogue import problem
from nlos_localization.diagnostics.status import Problem
from nlos_localization.io.bridge import OdomPose
from nlos_localization.io.messages import heights_from, imu_from, odometry_from, seconds, xyz
from nlos_localization.io.mountings import StaticFrames
from nlos_localization.measurements import Imu, Measurement, Odometry
from nlos_localization.ros.localization.odom_poses import OdomPoses, OdomTransforms, body_in
from nlos_localization.ros.outputs import TFMessage, frame
from nlos_localization.ros.polling import Inbox, PolledClock, resolve
from nlos_localization.settings import Settings


class Mountings(StaticFrames):
    """Listens to /tf_static."""

    def __init__(self, node: Node) -> None:
        super().__init__()
        self.version = 0  # counts the messages
        latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        if TFMessage:
            node.create_subscription(TFMessage, "/tf_static", self._take, latched)

    def _take(self, message: Any) -> None:
        self.add(message)
        self.version += 1


class _MotionInput:
    def __init__(self, node: Node, settings: Settings, name: str, message_type: type, default_topic: str) -> None:
        self._settings, self._base = settings, frame(settings, "base_link")
        self.dropped: Counter[str] = Counter()
        self.frame = ""  # of the readings
        self._unstamped = False
        topic = settings[f"{name}.topic"] or default_topic
        resolve(node, topic, f"{name}.topic")
        self.inbox = Inbox(node, message_type, topic, self.dropped)

    def read(self, message: Any, receipt: float) -> Measurement:
        raise NotImplementedError

    def readings(self, message: Any, receipt: float) -> Sequence[Measurement]:
        return [self.read(message, receipt)]

    def _note(self, message: Any, readings_frame: str) -> None:
        self.frame = self.frame or readings_frame.lstrip("/")
        self._unstamped = not seconds(message.header.stamp)

    def _problems(self, mountings: Mountings, remedy: str) -> Iterator[Problem]:
        """`remedy` names the parameters that stand in for the transform; it is empty if they are set."""
        if self._unstamped:
            yield problem("unstamped")
        if remedy and self.frame and mountings.mounting(self._base, self.frame) is None:
            yield problem("missing_transform", base=self._base, frame=self.frame, parameters=remedy)


class ImuInput(_MotionInput):
    def __init__(self, node: Node, settings: Settings) -> None:
        super().__init__(node, settings, "imu", sensor_msgs.msg.Imu, "imu/data")

    def read(self, message: Any, receipt: float) -> Imu:
        self._note(message, message.header.frame_id)
        return imu_from(message, receipt)

    def problems(self, mountings: Mountings) -> Iterator[Problem]:
        given = "imu.rpy" in self._settings or "imu.position" in self._settings
        return self._problems(mountings, "" if given else "imu.position and imu.rpy")


class HeightInput(_MotionInput):
    def __init__(self, node: Node, settings: Settings) -> None:
        super().__init__(node, settings, "height", sensor_msgs.msg.Range, "")

    def readings(self, message: Any, receipt: float) -> Sequence[Measurement]:
        self._note(message, "")
        heights = heights_from(message, receipt)
        self.dropped["invalid"] += not heights
        return heights

    def problems(self, mountings: Mountings) -> Iterator[Problem]:
        return self._problems(mountings, "")


class OdomInput(_MotionInput):
    """The twist feeds the filter, and the pose map → odom. Both are moved from child_frame_id to the body frame."""

    def __init__(self, node: Node, settings: Settings, clock: PolledClock) -> None:
        super().__init__(node, settings, "odom", nav_msgs.msg.Odometry, "odom")
        self._of_topic = OdomPoses(clock, self.dropped)
        composes = TFMessage and settings["tf_mode"] == "map_to_odom"
        self.transforms = OdomTransforms(node, settings, clock, self.dropped) if composes else None
        self.sources = [each for each in (self.transforms, self._of_topic) if each]
        self._parent = ""
        self._body: tuple[Any, Any] | None = None  # the body's position and orientation in the child frame

    @property
    def pose(self) -> OdomPose | None:
        """That of /tf, with which listeners compose map → odom (REP 105). Until one comes, the topic's."""
        return next((each.pose for each in self.sources if each.pose), None)

    def mount(self, mountings: Mountings) -> None:
        self._body = body_in(self.frame, self._base, mountings)

    def read(self, message: Any, receipt: float) -> Odometry:
        self._note(message, message.child_frame_id)
        self._parent = message.header.frame_id.lstrip("/")
        wheels = odometry_from(message, receipt)
        self._of_topic.keep(message.pose.pose, wheels.t, self._body)
        if self._body is None:
            return wheels
        arm, turn = self._body
        twist, to_body = message.twist.twist, to_matrix(turn).T
        with np.errstate(all="ignore"):  # the Localizer counts what is not finite
            vx, vy, _ = (to_body @ (xyz(twist.linear) + np.cross(xyz(twist.angular), arm))).tolist()
            return Odometry(wheels.t, vx, float(to_body[2] @ xyz(twist.angular)), vy)

    def problems(self, mountings: Mountings) -> Iterator[Problem]:
        yield from self._problems(mountings, f"base_link_frame to {self.frame}")
        if TFMessage and self._settings["tf_mode"] == "map_to_odom":
            if self.pose is None:
                yield problem("no_odometry", topic=self.inbox.topic)
            elif self.pose is self._of_topic.pose and self._parent not in (
                "",
                expected := frame(self._settings, "odom"),
            ):
                yield problem("wrong_odom_frame", frame=self._parent, expected=expected)
