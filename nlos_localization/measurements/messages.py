"""What a sensor is told of a ROS message, whether rclpy or a bag delivered it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

from nlos_localization.core.arrays import Vector3

Mounting: TypeAlias = tuple[Vector3, Vector3]  # a frame's position and fixed-axis angles in the body frame


class Topic(NamedTuple):
    """Where a message came from."""

    name: str
    type: str  # as package/msg/Name
    settings: Mapping[str, Any]
    ids: Mapping[str, str] = {}  # what stands for {anchor} and {tag} in its name
    mounting: Callable[[str], Mounting | None] = lambda frame: None  # by /tf_static; None if it lacks the frame


def seconds(stamp: Any) -> float:
    return stamp.sec + stamp.nanosec / 1e9


def xyz(vector: Any) -> Vector3:
    return vector.x, vector.y, vector.z


def xyzw(quaternion: Any) -> tuple[float, float, float, float]:
    return quaternion.x, quaternion.y, quaternion.z, quaternion.w
