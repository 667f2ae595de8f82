"""The IMU and the wheel odometry: sensors whose frames matter to the node too."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from rclpy.node import Node

from nlos_localization.core.rotations import to_matrix
from nlos_localization.diagnostics.catalogue import problem
from nlos_localization.diagnostics.status import Problem
from nlos_localization.io.bridge import OdomPose
from nlos_localization.io.messages import xyz
from nlos_localization.measurements import Measurement, Odometry
from nlos_localization.measurements.imu import ImuSensor
from nlos_localization.measurements.odometry import OdometrySensor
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


class OdomInput(_MotionInput):
    """The twist feeds the filter, and the pose map → odom. Both are moved from child_frame_id to the body frame."""

    def __init__(self, node: Node, settings: Settings, mountings: Mountings, clock: PolledClock) -> None:
        super().__init__(node, settings, mountings, OdometrySensor)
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

    def mount(self) -> None:
        self._body = body_in(self.frame, self._base, self._mountings)

    def read(self, message: Any, receipt: float, inbox: Inbox) -> Sequence[Measurement]:
        self.frame = self.frame or message.child_frame_id.lstrip("/")
        self._parent = message.header.frame_id.lstrip("/")
        (wheels,) = super().read(message, receipt, inbox)
        self._of_topic.keep(message.pose.pose, wheels.t, self._body)
        if self._body is None:
            return [wheels]
        arm, turn = self._body
        twist, to_body = message.twist.twist, to_matrix(turn).T
        with np.errstate(all="ignore"):  # the Localizer counts what is not finite
            vx, vy, _ = (to_body @ (xyz(twist.linear) + np.cross(xyz(twist.angular), arm))).tolist()
            return [Odometry(wheels.t, vx, float(to_body[2] @ xyz(twist.angular)), vy)]

    def problems(self) -> Iterator[Problem]:
        yield from super().problems()
        yield from self._missing_transform(f"base_link_frame to {self.frame}")
        if TFMessage and self._settings["tf_mode"] == "map_to_odom":
            if self.pose is None:
                yield problem("no_odometry", topic=self.topic)
            elif self.pose is self._of_topic.pose and self._parent not in (
                "",
                expected := frame(self._settings, "odom"),
            ):
                yield problem("wrong_odom_frame", frame=self._parent, expected=expected)
