"""ROS messages as measurements, whether rclpy or a bag delivered them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any

from nlos_localization.core.errors import InputError, describe
from nlos_localization.measurements import Measurement, Sensor, Topic
from nlos_localization.measurements.messages import seconds, xyz, xyzw
from nlos_localization.measurements.registry import sensor_kinds

__all__ = ["MessageReader", "has_stand_in", "seconds", "stamp_of", "topic_of", "xyz", "xyzw"]


class MessageReader:
    """Converts one sensor's messages. A bad one is counted in `dropped`, whatever the conversion does with it."""

    def __init__(self, kind: type[Sensor]) -> None:
        self.kind = kind
        self.dropped: Counter[str] = Counter()
        self.failure = ""  # why the latest message that could not be read, could not
        self.is_unstamped = False  # the latest message

    def read(self, message: Any, receipt_time: float, topic: Topic) -> list[Measurement]:
        stamp = stamp_of(message)
        self.is_unstamped = stamp == 0.0
        try:
            measurements = list(self.kind.from_message(message, stamp or receipt_time, topic))
            for each in measurements:
                if not isinstance(each, self.kind.record):
                    raise InputError(f"from_message must give a list of {self.kind.record.__name__}")
        except Exception as error:
            self.dropped["unreadable"] += 1
            self.failure = str(error) if isinstance(error, InputError) else describe(error)
            return []
        if not measurements:
            self.dropped["invalid"] += 1
        return measurements


def stamp_of(message: Any) -> float | None:
    """None for a message without a header."""
    try:
        return seconds(message.header.stamp)
    except AttributeError:
        return None


def topic_of(kind: type[Sensor], settings: Mapping[str, Any]) -> str:
    """The topic that is set for a sensor; empty if there is none, or if the sensor is switched off."""
    is_read = kind.message_types and settings[f"{kind.name}.enabled"]
    return settings[f"{kind.name}.topic"] if is_read else ""


def has_stand_in(settings: Mapping[str, Any]) -> bool:
    """Whether another sensor's topic gives a position, and no radio is named: then there need be no ranges."""
    if any(settings[f"driver.{name}"] for name in ("topic", "type", "port")):
        return False
    return any(kind.locates and topic_of(kind, settings) for kind in sensor_kinds())
