"""Reads the positions that a driver publishes in place of ranges."""

from __future__ import annotations

from collections import Counter
from typing import Any

from nlos_localization.io.anchors import Anchors
from nlos_localization.io.drivers.topics import match_topic
from nlos_localization.io.messages import stamp_of
from nlos_localization.measurements import Position, Topic
from nlos_localization.measurements.position import PositionSensor, metres_per_unit
from nlos_localization.settings import Settings

POSITION_TYPES = {name.rpartition("/")[2]: name for name in PositionSensor.message_types}  # by their short names


class PositionDriver:
    description = {"anchor": "header.frame_id", "unit": "m"}
    carries_anchors = True  # in that it needs none

    def __init__(self, short_name: str, settings: Settings) -> None:
        metres_per_unit(settings)  # refuses a wrong unit at once
        self._type, self._settings = POSITION_TYPES[short_name], settings
        self.dropped: Counter[str] = Counter()
        self.notes: list[str] = []
        self.anchors: Anchors = {}

    def ranges(self, message: Any, receipt_time: float, topic: str = "") -> list[Position]:
        ids = match_topic(self._settings["driver.topic"], topic) or {}
        source = Topic(topic, self._type, self._settings, ids)
        positions = PositionSensor.from_message(message, stamp_of(message) or receipt_time, source)
        if not positions:
            self.dropped["zero"] += 1
        return positions
