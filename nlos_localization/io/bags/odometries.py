"""What a bag's odometry topics are good for: their twist, or only their poses."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from nlos_localization.io.bags import roles
from nlos_localization.io.bags.bag import Bag
from nlos_localization.io.empty_twist import EmptyTwistDetector
from nlos_localization.io.ids import listed
from nlos_localization.io.input_checks import Finding
from nlos_localization.measurements.odometry import OdometrySensor
from nlos_localization.measurements.pose import PoseSensor
from nlos_localization.settings import Settings


def has_empty_twist(bag: Bag, topic: str) -> bool:
    """It reads until that is settled, which is when the robot first moves."""
    detector = EmptyTwistDetector()
    for message in bag.messages([topic]):
        detector.add(message.content)
        if detector.has_twist or detector.is_empty:
            break
    return detector.is_empty


def choose_poses(bag: Bag, settings: Settings) -> Iterator[Finding]:
    """The first odometry without a twist, as the source of poses."""
    if settings["pose.topic"] or not settings["pose.enabled"]:
        return
    topics = roles.sensor_candidates(bag, OdometrySensor)
    if topic := next((each for each in topics if has_empty_twist(bag, each)), None):
        remedy: dict[str, Any] = {"pose.topic": topic}
        if len(topics) == 1:
            remedy["odom.enabled"] = False
            frame = roles.example_of(bag, topic).header.frame_id.lstrip("/")
            if frame not in ("", settings["map_frame"], settings["odom_frame"]):
                remedy["odom_frame"] = frame
        yield Finding(f"{topic}: its pose moves but its twist is always zero, so pose.topic is set below", remedy)


def unused_poses(bag: Bag, settings: Settings, used: list[str]) -> Iterator[str]:
    """A note on the topics that may be a visual or lidar odometry's."""
    topics = [each for each in roles.sensor_candidates(bag, PoseSensor) if each not in used]
    if topics and settings["pose.enabled"] and not settings["pose.topic"]:
        yield (
            f"the poses on {listed(topics, 4)} are not used: set pose.topic if one is a visual or lidar odometry, "
            "or map_pose.topic if it is another localizer in the map frame, such as AMCL"
        )
