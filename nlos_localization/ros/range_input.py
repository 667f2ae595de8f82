"""Subscribes to any UWB driver's messages, once its topic shows their type, and reads them as Ranges."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from importlib import import_module
from typing import Any

from rclpy.node import Node

from nlos_localization.core.errors import InputError
from nlos_localization.diagnostics.catalogue import problem
from nlos_localization.diagnostics.status import Problem
from nlos_localization.io.anchors import Anchors
from nlos_localization.io.drivers.driver import AnyDriver, make_driver
from nlos_localization.io.drivers.topics import range_topics
from nlos_localization.measurements import Measurement, Range
from nlos_localization.measurements.moving_anchor import expects_moving_anchors
from nlos_localization.ros.polling import Inbox, PolledClock, resolve
from nlos_localization.settings import Settings

_DISCOVERY_TIME = 4.0  # s for which a node without anchors waits for a driver that may carry them
_SEARCH_PERIOD = 0.1  # s between looks at the graph for the first topic
_REVISIT_PERIOD = 1.0  # s between looks for further topics
_EXPLANATIONS = 20  # messages from which to learn an unknown type's fields; the first may have empty arrays
NO_ANCHORS = (
    "no anchors: set anchors_file, or anchors.ids and anchors.<id>.position, under '/**:' in the parameter file"
)


class RangeInput:
    def __init__(self, node: Node, settings: Settings, anchors: Collection[str], optional: bool = False) -> None:
        """If `optional`, another sensor stands in for the ranges, and there need be none."""
        self._node, self._settings, self._anchors, self._optional = node, settings, anchors, optional
        self._wanted = {resolve(node, name, "driver.topic"): name for name in range_topics(settings, anchors)}
        self._topics: dict[Inbox, str] = {}  # the names in which the Driver finds ids
        self._driver: AnyDriver | None = None
        self._type_name, self._refusal, self._explained = "", "", 0
        self._next_search = 0.0
        self._dropped: Counter[str] = Counter()
        self.frame = ""  # of the messages, where it is not an anchor's id
        if not optional:
            self._start()

    @property
    def inboxes(self) -> Collection[Inbox]:
        return self._topics.keys()

    @property
    def dropped(self) -> Counter[str]:
        return self._dropped + self._driver.dropped if self._driver else self._dropped

    @property
    def carried_anchors(self) -> Anchors:
        return self._driver.anchors if self._driver else {}

    def discover(self) -> None:
        """Subscribe to the topics that have got a publisher. Cheap enough to call often."""
        if not self._wanted or time.monotonic() < self._next_search:
            return
        self._next_search = time.monotonic() + (_REVISIT_PERIOD if self._topics else _SEARCH_PERIOD)
        for topic, _ in self._node.get_topic_names_and_types():
            for publisher in self._node.get_publishers_info_by_topic(topic)[:1] if topic in self._wanted else ():
                try:
                    self._subscribe(topic, publisher.topic_type)
                except InputError as error:
                    self._refusal = str(error)

    def read(self, message: Any, receipt: float, inbox: Inbox) -> Sequence[Measurement]:
        try:
            if self._driver is None and self._explained < _EXPLANATIONS:
                self._explained += 1
                self._driver = self._new_driver(self._topics[inbox], message)
            if self._driver is not None:
                if not self.frame and self._driver.description["anchor"] != "header.frame_id":
                    self.frame = getattr(getattr(message, "header", None), "frame_id", "")
                return self._driver.ranges(message, receipt, self._topics[inbox])
        except InputError as error:
            self._refusal = str(error)
        self._dropped["unreadable"] += 1
        return []

    def take(self, clock: PolledClock) -> Iterator[Range]:
        """All that have come, for a node that has no other input to merge them with."""
        self.discover()
        for inbox in self._topics:
            for arrival in inbox.take():
                if (message := inbox.decode(arrival.data)) is not None:
                    readings = self.read(message, clock.receipt(arrival.system_time), inbox)
                    yield from (each for each in readings if isinstance(each, Range))

    def problems(self) -> Iterator[Problem]:
        if self._refusal:
            yield problem("unreadable_ranges", advice=self._refusal)
        elif not self._topics and not self._optional:
            yield problem("no_publisher", topic=next(iter(self._wanted)))
        for note in self._driver.notes if self._driver else ():
            yield problem("driver_note", advice=note)

    def close(self) -> None:
        """The node ends its subscriptions itself."""

    def _start(self) -> None:
        if given := self._settings["driver.type"]:
            for topic in list(self._wanted):
                self._subscribe(topic, given)
        if expects_moving_anchors(self._settings) and not self._refusal:
            return
        deadline = time.monotonic() + _DISCOVERY_TIME
        while not (self._anchors or self._topics or self._refusal):
            if time.monotonic() > deadline:
                raise InputError(f"{NO_ANCHORS}. To wait for a driver whose messages carry them, set driver.type")
            time.sleep(_SEARCH_PERIOD)
            self.discover()
        if self._refusal and (given or not self._anchors):
            raise InputError(self._refusal)
        if not self._anchors and not (self._driver and self._driver.carries_anchors):
            raise InputError(NO_ANCHORS)

    def _subscribe(self, topic: str, type_name: str) -> None:
        name = self._wanted.pop(topic)
        message_type = load_message_type(type_name)
        if self._type_name not in ("", type_name):
            raise InputError(f"{topic} has the type {type_name}, and the other range topics {self._type_name}")
        ids_in = name if "{" in self._settings["driver.topic"] else topic
        self._topics[Inbox(self._node, message_type, name, self._dropped)] = ids_in
        if not self._type_name:
            self._type_name = type_name
            try:
                self._driver = self._new_driver(ids_in, message_type())
            except InputError as error:
                self._refusal = str(error)

    def _new_driver(self, topic: str, example: Any) -> AnyDriver:
        driver = make_driver(self._type_name, self._settings, self._anchors, example, topic)
        self._refusal = ""
        return driver


def load_message_type(name: str, whose: str = "driver.type, or the range topic's") -> type:
    package, _, rest = name.partition("/")
    try:
        message_type: type = getattr(import_module(f"{package}.msg"), rest.removeprefix("msg/"))
    except (ImportError, AttributeError, ValueError, TypeError):
        raise InputError(f"the message type {name} ({whose}) is not installed: source its workspace") from None
    return message_type
