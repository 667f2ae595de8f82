"""The subscriptions of any sensor but the radio, and /tf_static."""

from __future__ import annotations

import math
import time
from collections.abc import Collection, Iterator, Sequence
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from nlos_localization.core.errors import InputError
from nlos_localization.diagnostics.catalogue import problem
from nlos_localization.diagnostics.counters import NOTICE
from nlos_localization.diagnostics.status import Problem
from nlos_localization.io.drivers.topics import match_topic
from nlos_localization.io.messages import MessageReader
from nlos_localization.io.mountings import StaticFrames
from nlos_localization.measurements import Measurement, Sensor, Topic
from nlos_localization.measurements.registry import sensor_kinds
from nlos_localization.ros.outputs import TFMessage, frame
from nlos_localization.ros.polling import Inbox, resolve
from nlos_localization.ros.range_input import load_message_type
from nlos_localization.settings import Settings

_SEARCH_PERIOD = 0.5  # s between looks at the graph for a sensor's topics
_MOST_TOPICS = 256  # of one sensor
_PLACEHOLDERS = {"{anchor}": "AnchorPlaceholder", "{tag}": "TagPlaceholder"}  # and words that a topic's name may have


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


class SensorInput:
    """Subscribes at once where the topic and the type are known, and otherwise when a publisher shows them."""

    def __init__(self, node: Node, settings: Settings, mountings: Mountings, kind: type[Sensor]) -> None:
        self.name, self._reader = kind.name, MessageReader(kind)
        self.dropped = self._reader.dropped
        self.frame = ""  # of the readings, for the inputs whose mounting is a setting
        self._node, self._settings, self._mountings = node, settings, mountings
        self._base = frame(settings, "base_link")
        self._topics: dict[Inbox, Topic] = {}
        self._refusal = ""  # why a publisher's topic is not read
        self._failed = -math.inf  # s, in real time: when a message last could not be read
        self._given = settings[f"{kind.name}.topic"] or kind.default_topic
        self.topic = _resolve_pattern(node, self._given, f"{kind.name}.topic")
        self._next_search = 0.0
        if len(kind.message_types) == 1 and "{" not in self.topic:
            self._subscribe(self.topic, kind.message_types[0])

    @property
    def inboxes(self) -> Collection[Inbox]:
        return self._topics.keys()

    def discover(self) -> None:
        """Subscribe to the topics that have got a publisher. Cheap enough to call often."""
        is_complete = len(self._topics) >= (_MOST_TOPICS if "{" in self.topic else 1)
        if is_complete or time.monotonic() < self._next_search:
            return
        self._next_search, self._refusal = time.monotonic() + _SEARCH_PERIOD, ""
        known = {topic.name for topic in self._topics.values()}
        found = [
            name for name, _ in self._node.get_topic_names_and_types() if match_topic(self.topic, name) is not None
        ]
        for name in [name for name in found if name not in known][: _MOST_TOPICS - len(known)]:
            for publisher in self._node.get_publishers_info_by_topic(name)[:1]:
                try:
                    self._subscribe(name, publisher.topic_type)
                except InputError as error:
                    self._refusal = str(error)

    def read(self, message: Any, receipt: float, inbox: Inbox) -> Sequence[Measurement]:
        failures = self.dropped.get("unreadable")
        measurements = self._reader.read(message, receipt, self._topics[inbox])
        if not measurements and self.dropped.get("unreadable") != failures:
            self._failed = time.monotonic()
        return measurements

    def problems(self) -> Iterator[Problem]:
        if self._reader.is_unstamped:
            yield problem("unstamped")
        if self._refusal:
            yield problem("unreadable_input", input=self.name, reason=self._refusal)
        elif time.monotonic() - self._failed < NOTICE:
            yield problem("unreadable_input", input=self.name, reason=self._reader.failure)

    def _subscribe(self, name: str, type_name: str) -> None:
        types = self._reader.kind.message_types
        if type_name not in types:
            raise InputError(f"{name} is a {type_name}, not a {' or '.join(types)}")
        message_type = load_message_type(type_name, f"of {self.name}.topic")
        # A plain name is given as it was set, since ROS remaps it.
        inbox = Inbox(self._node, message_type, name if "{" in self.topic else self._given, self.dropped)
        ids, mounting = match_topic(self.topic, name) or {}, partial(self._mountings.mounting, self._base)
        self._topics[inbox] = Topic(name, type_name, self._settings, ids, mounting)


def other_inputs(node: Node, settings: Settings, mountings: Mountings) -> Iterator[SensorInput]:
    """One for each sensor that has a topic, apart from those that drive the motion."""
    for kind in sensor_kinds():
        is_wanted = kind.message_types and not kind.is_control and settings[f"{kind.name}.enabled"]
        if is_wanted and (settings[f"{kind.name}.topic"] or kind.default_topic):
            yield SensorInput(node, settings, mountings, kind)


def _resolve_pattern(node: Node, pattern: str, setting: str) -> str:
    """The full name of a topic, in which {anchor} and {tag} stay."""
    for placeholder, word in _PLACEHOLDERS.items():
        pattern = pattern.replace(placeholder, word)
    pattern = resolve(node, pattern, setting)
    for placeholder, word in _PLACEHOLDERS.items():
        pattern = pattern.replace(word, placeholder)
    return pattern
