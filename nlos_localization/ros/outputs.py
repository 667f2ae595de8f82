"""Publishes estimates: odometry, pose and the transform."""

from __future__ import annotations

import math
from copy import copy
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from nlos_localization.core.arrays import Array
from nlos_localization.core.results import Estimate
from nlos_localization.core.rotations import Quaternion, multiply, to_matrix
from nlos_localization.io.bridge import OdomPose
from nlos_localization.io.live import SAME_CLOCK
from nlos_localization.ros.conversions import odometry_message, transform_message
from nlos_localization.ros.qos import overrides
from nlos_localization.settings import Settings

try:
    from tf2_msgs.msg import TFMessage
except ImportError:  # ROS from wheels has none
    TFMessage = None

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_USUAL_WAIT = 0.3  # s for which nav2's costmaps wait for a transform
_LEAST_STEP = 1e-4  # s between two stamps


class _Stamps:
    """Lets only increasing stamps pass, unless the time itself has gone back by more than `patience`."""

    def __init__(self, patience: float) -> None:
        self.last, self._patience = -math.inf, patience

    def admit(self, t: float) -> bool:
        if self.last - self._patience < t < self.last + _LEAST_STEP or t < 0.0:
            return False
        self.last = t
        return True


class Outputs:
    def __init__(self, node: Node, settings: Settings) -> None:
        self._settings = settings
        self._map, self._odom, self._base = (frame(settings, name) for name in ("map", "odom", "base_link"))
        self._mode = settings["tf_mode"] if TFMessage else "none"

        def publisher(kind: type, topic: str, quality: QoSProfile | int) -> Any:
            return node.create_publisher(kind, topic, copy(quality), **overrides(node, topic, "publisher"))

        self._odometry = publisher(Odometry, "~/odometry", 10)
        self._pose = publisher(PoseWithCovarianceStamped, "~/pose", LATCHED)
        self._amcl_pose = publisher(PoseWithCovarianceStamped, "amcl_pose", LATCHED) if settings["amcl_names"] else None
        self._tf = None if self._mode == "none" else publisher(TFMessage, "/tf", 100)
        self.has_heading = False  # was given one, or has found one
        self.restart()

    def restart(self) -> None:
        """The time may now go back."""
        patience = SAME_CLOCK + self._settings["sensor_timeout"]
        self._pose_stamps, self._tf_stamps = _Stamps(patience), _Stamps(patience)
        self.forget_correction()

    def forget_correction(self) -> None:
        self._correction: tuple[Array, Quaternion] | None = None

    def publish(self, estimate: Estimate) -> None:
        if not self._pose_stamps.admit(estimate.t):
            return
        message = odometry_message(estimate, self._map, self._base)
        self._odometry.publish(message)
        self._pose.publish(pose := PoseWithCovarianceStamped(header=message.header, pose=message.pose))
        self.has_heading |= bool(estimate.heading_known)
        if self._amcl_pose and self.has_heading:  # BasicNavigator repeats its initial pose until this comes
            self._amcl_pose.publish(pose)
        if self._mode == "map_to_base_link":
            self._send(estimate.t, self._base, estimate.position, estimate.orientation)

    def publish_correction(self, estimate: Estimate | None, odom: OdomPose | None, now: float) -> None:
        """map → odom, from the estimate at the odometry's stamp. Without one, the last is sent again, post-dated."""
        if self._mode != "map_to_odom" or odom is None:
            return
        age = max(now - odom.receipt, 0.0)
        if estimate is not None:
            x, y, z, w = odom.orientation
            turn = multiply(estimate.orientation.tolist(), (-x, -y, -z, w))
            self._correction = (estimate.position - to_matrix(turn) @ odom.position, turn)
        stamp = odom.t + age + self._settings["transform_tolerance"]
        is_first = self._tf_stamps.last == -math.inf
        if self._correction is not None and self._tf_stamps.admit(stamp):
            if is_first and stamp - odom.t > _USUAL_WAIT and odom.t >= 0.0:  # or the present could not be looked up yet
                self._send(odom.t, self._odom, *self._correction)
            self._send(stamp, self._odom, *self._correction)

    def _send(self, t: float, child: str, position: Array, orientation: Any) -> None:
        if self._tf is not None:
            self._tf.publish(TFMessage(transforms=[transform_message(t, self._map, child, position, orientation)]))


def frame(settings: Settings, name: str) -> str:
    """tf2 refuses the leading slash that ROS 1 allowed."""
    return str(settings[f"{name}_frame"]).lstrip("/")
