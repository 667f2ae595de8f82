"""A radio that the node reads itself. What it reads is published too, so that a bag can keep it."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any

from rclpy.node import Node
from std_msgs.msg import String

from nlos_localization.core.errors import InputError
from nlos_localization.diagnostics.catalogue import problem
from nlos_localization.diagnostics.status import Problem
from nlos_localization.io.anchors import Anchors
from nlos_localization.io.drivers.topics import DEFAULT_TOPIC
from nlos_localization.io.radios.lines import LineParser, stamped
from nlos_localization.io.radios.port import Port
from nlos_localization.io.radios.starter import is_prompt
from nlos_localization.measurements import Measurement
from nlos_localization.measurements.moving_anchor import expects_moving_anchors
from nlos_localization.ros.polling import Arrival, resolve
from nlos_localization.ros.range_input import NO_ANCHORS
from nlos_localization.settings import Settings

_PATIENCE = 5.0  # s of lines without a reading


class PortInput:
    """It stands in for a RangeInput, and is its own inbox."""

    frame = ""

    def __init__(self, node: Node, settings: Settings, anchors: Collection[str]) -> None:
        self._parser = LineParser(settings, anchors)
        if not (anchors or self._parser.carries_anchors or expects_moving_anchors(settings)):
            raise InputError(NO_ANCHORS)
        topic = resolve(node, settings["driver.topic"] or DEFAULT_TOPIC, "driver.topic")
        self._lines = node.create_publisher(String, topic, 1000)
        self.dropped, self.inboxes = self._parser.dropped, [self]
        self._unframed: Counter[str] = Counter()  # counted by the port's thread
        self._port = Port(settings, self._unframed, anchors)
        self._unknown_since: float | None = None  # when the lines without a reading began
        self._unknown_line = ""  # the latest of them, once they have gone on for too long

    @property
    def carried_anchors(self) -> Anchors:
        return self._parser.anchors

    def discover(self) -> None:
        """The port finds its device by itself."""

    def take(self, cut: float | None = None) -> list[Arrival]:
        for reason in list(self._unframed):
            self.dropped[reason] = self._unframed[reason]
        return [Arrival(t, line, self) for t, line in self._port.take()]

    def decode(self, line: str) -> str:
        return line

    def discard(self) -> None:
        self._port.take()

    def read(self, line: str, receipt: float, _: Any) -> list[Measurement]:
        published, understood = stamped(receipt, line), self._parser.understood
        self._lines.publish(String(data=published))
        readings = self._parser.parse(published, receipt)
        if self._parser.understood > understood:
            self._unknown_since, self._unknown_line = None, ""
        elif not is_prompt(line):
            self._unknown_since = self._unknown_since or time.monotonic()
            if time.monotonic() - self._unknown_since > _PATIENCE:
                self._unknown_line = line
        return readings

    def problems(self) -> Iterator[Problem]:
        if self._port.fault:
            yield problem("port_unavailable", port=self._port.name, advice=self._port.fault)
        elif self._unknown_line:
            yield problem("unknown_lines", port=self._port.name, line=ascii(self._unknown_line[:60]))
        if programs := self._port.shared_with:
            yield problem("port_shared", port=self._port.name, programs=", ".join(programs))
        for note in self._parser.notes:
            yield problem("driver_note", advice=note)

    def close(self) -> None:
        self._port.close()
