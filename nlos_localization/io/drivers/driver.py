"""Reads one type of range message."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any, TypeAlias

from nlos_localization.core.columns import ANGLE
from nlos_localization.io.anchors import Anchors
from nlos_localization.io.drivers.fields import Slot
from nlos_localization.io.drivers.layout import MessageLayout
from nlos_localization.io.drivers.positions import POSITION_TYPES, PositionDriver
from nlos_localization.io.drivers.presets import CAUTIONS, describe, short_name
from nlos_localization.io.drivers.topics import match_topic
from nlos_localization.io.heard_anchors import HeardAnchors
from nlos_localization.io.ids import IdMatcher
from nlos_localization.io.messages import seconds
from nlos_localization.io.radio_angles import RadioAngles
from nlos_localization.io.radios.lines import LineParser
from nlos_localization.measurements import Angle, Range, RangeDifference
from nlos_localization.measurements.moving_anchor import moving_anchor_ids
from nlos_localization.settings import Settings

_MAX_LINKS = 10_000  # whose last range is remembered
_TDOA2_RING = 8  # anchors in Bitcraze's TDoA2, each measured against the one before


class Driver:
    """Turns messages into Ranges, and counts in `dropped` what is no reading: zero, invalid, stale or malformed.

    A description that does not fit the type is an InputError: at once if there is an `example` message, else from
    `ranges`. `topic` helps to choose among the presets of a standard type.
    """

    def __init__(
        self, type_name: str, settings: Settings, anchors: Iterable[str] = (), example: Any = None, topic: str = ""
    ) -> None:
        self.description = describe(type_name, settings, topic)
        self.dropped: Counter[str] = Counter()
        self.notes = [CAUTIONS[name]] if (name := self.description.get("preset", "")) in CAUTIONS else []
        self._radio_angles = RadioAngles(settings)
        self._layout = MessageLayout(type_name, self.description, example, self._radio_angles.has_orientations)
        self._configured = frozenset([*anchors, *moving_anchor_ids(settings)])
        self._anchor_id, self._tag_id = IdMatcher(self._configured), IdMatcher(settings["tags.ids"])
        self._slot_ids: tuple[str, ...] = self.description.get("slot_ids", ())
        self._checked, self._slots = False, 0
        self._heard = HeardAnchors()
        self._last: dict[tuple[str, str | None], float] = {}
        self._ids_in = cache(lambda name: match_topic(self.description["topic"].lstrip("~/"), name) or {})

    @property
    def carries_anchors(self) -> bool:
        return self._layout.anchor_position is not None

    @property
    def anchors(self) -> Anchors:
        """The positions that the messages have given so far."""
        return self._heard.positions()

    def ranges(self, message: Any, receipt_time: float, topic: str = "") -> list[Range | RangeDifference | Angle]:
        """The fresh readings in a message, with their angles. Those without a stamp get `receipt_time`."""
        try:
            readings = self._layout.range.items(message)
            if not self._checked and readings:
                self._layout.check(message)
                self._number_slots(max(slot[-1] + 1 if slot else 0 for slot, _ in readings))
                self._checked = True
            self._slots = len(readings)
        except (AttributeError, IndexError, TypeError):
            self._layout.check(message)
            self.dropped["malformed"] += 1
            return []
        ranges: list[Range | RangeDifference | Angle] = []
        for slot, value in readings:
            try:
                result = self._read(message, slot, float(value) / self._layout.per_metre, receipt_time, topic)
                if self._layout.angles and isinstance(result, Range):
                    ranges += [result, *self._angles(message, slot, result)]
                    continue
            except (AttributeError, LookupError, TypeError, ValueError, OverflowError):  # as from arrays out of step
                result = "malformed"
            if isinstance(result, str):
                self.dropped[result] += 1
            else:
                ranges.append(result)
        return ranges

    def _read(
        self, message: Any, slot: Slot, distance: float, receipt_time: float, topic: str
    ) -> Range | RangeDifference | str:
        """The range in one slot, or why there is none."""
        layout = self._layout
        if distance == 0.0 and not layout.reference:
            return "zero"
        if math.isinf(distance) or (layout.valid and not layout.valid(message, slot)):
            return "invalid"
        anchor, tag = self._ends(message, slot, topic)
        if self.description.get("drop_repeats") and self._repeats((anchor, tag), distance):
            return "stale"
        if "difference" in self.description:
            reference = self._reference(message, slot, topic)
            return RangeDifference(self._time(message, slot, receipt_time), anchor, reference, distance, tag)
        if layout.anchor_position:
            self._heard.add(anchor, layout.anchor_position(message, slot))
        return Range(
            self._time(message, slot, receipt_time),
            anchor,
            distance,
            tag,
            _power(layout.rx_power(message, slot)) if layout.rx_power else None,
            _power(layout.fp_power(message, slot)) if layout.fp_power else None,
            bool(layout.nlos_flag(message, slot)) if layout.nlos_flag else None,
        )

    def _angles(self, message: Any, slot: Slot, reading: Range) -> Iterator[Angle]:
        layout, description = self._layout, self.description
        values = {name: get(message, slot) for name, get in layout.angles.items()}
        is_swapped = bool(layout.anchor and self._anchor_id(as_id(layout.anchor(message, slot))) != reading.anchor)
        clockwise = description.get("azimuth_sense") == "clockwise"
        return self._radio_angles.beside(reading, values, ANGLE[description["angle_unit"]], clockwise, is_swapped)

    def _ends(self, message: Any, slot: Slot, topic: str) -> tuple[str, str | None]:
        layout, description = self._layout, self.description
        anchor: str | int
        tag: str | int | None = None
        if layout.anchor:
            anchor = as_id(layout.anchor(message, slot))
        elif description["anchor"] == "topic":
            anchor = self._ids_in(topic)["anchor"]
        else:
            anchor = self._slot_ids[slot[-1]] if slot[-1] < len(self._slot_ids) else self._spare_slot(slot[-1])
        if layout.tag:
            tag = as_id(layout.tag(message, slot))
        elif description.get("tag") == "topic":
            tag = self._ids_in(topic)["tag"]
        if tag is not None and description.get("either_order") and self._anchor_id(anchor) not in self._configured:
            anchor, tag = (tag, anchor) if self._anchor_id(tag) in self._configured else (anchor, tag)
        if anchor == "":
            self._note(f"{description['anchor']} is empty, so it names no anchor: set driver.anchor or driver.topic")
        return self._anchor_id(anchor), None if tag is None else self._tag_id(tag)

    def _reference(self, message: Any, slot: Slot, topic: str) -> str:
        if self._layout.reference:
            return self._anchor_id(as_id(self._layout.reference(message, slot)))
        index = slot[-1] if slot else 0
        if self.description["reference"] != "tdoa2":
            return self._ends(message, ((index - 1) % self._slots,), topic)[0]
        # A message holds at most six of the ring's eight differences, so the ring does not close within it.
        if self._slot_ids[index:] and set(self._slot_ids) <= set(map(str, range(_TDOA2_RING))):
            return self._anchor_id((int(self._slot_ids[index]) - 1) % _TDOA2_RING)
        return self._ends(message, ((index - 1) % _TDOA2_RING,), topic)[0]

    def _number_slots(self, count: int) -> None:
        """Slots count from 0, unless there is an anchor for each and these count from 1."""
        from_one = tuple(str(number + 1) for number in range(count))
        if self.description["anchor"] == "index" and not self._slot_ids and self._configured == set(from_one):
            self._slot_ids = from_one
            self._note(
                f"the message's {count} slots are taken to be anchors 1 to {count}; driver.slot_ids changes that"
            )

    def _spare_slot(self, index: int) -> str | int:
        if self._slot_ids:
            return f"slot {index}"
        if self._configured and self._anchor_id(index) not in self._configured:
            self._note("a slot has ranges, but no anchor has its number, counted from 0: set driver.slot_ids")
        return index

    def _time(self, message: Any, slot: Slot, receipt_time: float) -> float:
        if self._layout.stamp:
            stamp = self._layout.stamp(message, slot)
        elif "stamp" not in self.description and hasattr(message, "header"):
            stamp = message.header.stamp
        else:
            return receipt_time
        if not (t := seconds(stamp)) and receipt_time:
            self._note("ranges have stamps of zero, so the time of receipt is used: have the driver stamp them")
        return t or receipt_time

    def _repeats(self, link: tuple[str, str | None], distance: float) -> bool:
        repeated = self._last.get(link) == distance
        if len(self._last) >= _MAX_LINKS:
            self._last.clear()
        self._last[link] = distance
        return repeated

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


AnyDriver: TypeAlias = Driver | LineParser | PositionDriver


def make_driver(
    type_name: str, settings: Settings, anchors: Iterable[str] = (), example: Any = None, topic: str = ""
) -> AnyDriver:
    """Text and positions need no description, unless the settings give one."""
    name, described = short_name(type_name), describe(type_name, settings, topic).keys() & {"range", "difference"}
    if name == "String" and not described:
        return LineParser(settings, anchors)
    if name in POSITION_TYPES and not described:
        return PositionDriver(name, settings)
    return Driver(type_name, settings, anchors, example, topic)


def as_id(value: Any) -> str | int:
    """Text stays text: the base of '1151' is not guessed."""
    if isinstance(value, str):
        return value.strip()
    return int.from_bytes(value, "big") if isinstance(value, bytes) else int(value)


def _power(value: Any) -> float | None:
    return float(value) if value and math.isfinite(value) else None  # drivers leave 0 where they measure none
