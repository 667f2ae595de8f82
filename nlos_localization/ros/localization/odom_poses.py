"""odom → base_link, from which map → odom is composed."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Pose
from rclpy.node import Node

from nlos_localization.core.rotations import from_rpy, multiply, to_matrix
from nlos_localization.io.bridge import OdomPose
from nlos_localization.io.live import SAME_CLOCK
from nlos_localization.io.messages import seconds, xyz
from nlos_localization.io.mountings import StaticFrames
from nlos_localization.ros.conversions import unit_quaternion
from nlos_localization.ros.outputs import TFMessage, frame
from nlos_localization.ros.polling import Inbox, PolledClock
from nlos_localization.settings import Settings

_TF_DEPTH = 100  # messages taken in one tick, however busy /tf is


class OdomPoses:
    """The newest sound pose from one source."""

    def __init__(self, clock: PolledClock, dropped: Counter[str], source: str = "topic") -> None:
        self._clock, self._dropped, self.source = clock, dropped, source
        self.pose: OdomPose | None = None
        self._lag = math.nan

    def keep(self, pose: Any, t: float, body: tuple[Any, Any] | None) -> None:
        """`body` is the body's position and orientation in the pose's child frame."""
        orientation, now = unit_quaternion(pose), self._clock.no_earlier_than(t)
        if orientation is None:
            self._dropped["bad_pose"] += 1
            return
        # One wild stamp in /tf would block every listener's buffer, so it takes two that agree.
        previous_lag, self._lag = self._lag, now - t
        if abs(self._lag - previous_lag) < SAME_CLOCK and not (self.pose and 0.0 < self.pose.t - t < SAME_CLOCK):
            position = np.array(xyz(pose.position))
            if body is not None:
                position += to_matrix(orientation) @ body[0]
                orientation = multiply(orientation, body[1])
            self.pose = OdomPose(t, now, position, orientation, self.source)


class OdomTransforms(OdomPoses):
    """From /tf. Decoding all of it would cost more than the filter, so only the newest that names odom is decoded."""

    def __init__(self, node: Node, settings: Settings, clock: PolledClock, dropped: Counter[str]) -> None:
        super().__init__(clock, dropped, "tf")
        self._odom, self._base = frame(settings, "odom"), frame(settings, "base_link")
        self._serialized_name = self._odom.encode() + b"\0"
        self.inbox = Inbox(node, TFMessage, "/tf", Counter(), _TF_DEPTH)

    def take(self, mountings: StaticFrames) -> None:
        for arrival in reversed(self.inbox.take()):
            message = self.inbox.decode(arrival.data) if self._serialized_name in arrival.data else None
            for stamped in message.transforms if message else ():
                if stamped.header.frame_id.lstrip("/") == self._odom and self._keep_if_of_body(stamped, mountings):
                    return

    def _keep_if_of_body(self, stamped: Any, mountings: StaticFrames) -> bool:
        child = stamped.child_frame_id.lstrip("/")
        if (body := body_in(child, self._base, mountings)) is None and child != self._base:
            return False
        x, y, z = xyz(stamped.transform.translation)
        pose = Pose(position=Point(x=x, y=y, z=z), orientation=stamped.transform.rotation)
        self.keep(pose, seconds(stamped.header.stamp), body)
        return True


def body_in(child: str, base: str, mountings: StaticFrames) -> tuple[Any, Any] | None:
    """The body's position and orientation in another frame of the robot, such as base_footprint."""
    found = mountings.mounting(child, base) if child not in ("", base) else None
    return (np.array(found[0]), from_rpy(*found[1])) if found else None
