"""Publishes the simulator's angles, and the poses of its moving anchors."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped, Vector3Stamped
from rclpy.node import Node

from nlos_localization.geolocation.directions import direction_of
from nlos_localization.measurements import AnchorPosition, Angle, Measurement
from nlos_localization.measurements.moving_anchor import MovingAnchorSensor
from nlos_localization.ros.conversions import set_vector, to_stamp
from nlos_localization.simulation.aids import ANGLE_TOPIC, CARRIER_TOPIC


class AidPublishers:
    """A topic is made with its first message."""

    def __init__(self, node: Node, map_frame: str) -> None:
        self._node, self._map = node, map_frame
        self._publishers: dict[str, Any] = {}

    def publish(self, measurements: Iterable[Measurement], epoch: float) -> None:
        """Those that are angles or anchors' positions, with `epoch` added to the stamps."""
        for each in measurements:
            if isinstance(each, Angle):
                message = Vector3Stamped()
                set_vector(message.vector, direction_of(each.azimuth, each.elevation or 0.0))
                self._send(ANGLE_TOPIC, message, epoch + each.t, each.anchor)
            elif isinstance(each, AnchorPosition):
                pose = PoseWithCovarianceStamped()
                set_vector(pose.pose.pose.position, (each.x, each.y, each.z))
                pose.pose.covariance[:] = MovingAnchorSensor.to_message(each)["pose.covariance"]
                self._send(CARRIER_TOPIC.format(anchor=each.anchor), pose, epoch + each.t, self._map)

    def _send(self, topic: str, message: Any, t: float, frame: str) -> None:
        message.header.stamp, message.header.frame_id = to_stamp(t), frame
        if topic not in self._publishers:
            self._publishers[topic] = self._node.create_publisher(type(message), topic, 200)
        self._publishers[topic].publish(message)
