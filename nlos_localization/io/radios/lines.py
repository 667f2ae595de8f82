"""Turns the lines that a radio prints into measurements."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from nlos_localization.core.columns import ANGLE, LENGTH
from nlos_localization.core.errors import InputError
from nlos_localization.io.anchors import Anchors
from nlos_localization.io.heard_anchors import HeardAnchors
from nlos_localization.io.ids import IdMatcher
from nlos_localization.io.radio_angles import RadioAngles
from nlos_localization.io.radios.formats import Fields, chosen_formats
from nlos_localization.io.radios.framing import LONGEST_LINE, without_colours
from nlos_localization.io.radios.own_tag import OwnTag
from nlos_localization.measurements import Height, Measurement, Position, Range, RangeDifference
from nlos_localization.measurements.moving_anchor import moving_anchor_ids
from nlos_localization.settings import Settings

_LENGTHS = "range", "difference", "x", "y", "z", "height"
_COUNTERS = "round", "millis"
_STAMP = re.compile(r"@(\d+\.\d+) ")


def stamped(t: float, line: str) -> str:
    """A line as it is published: std_msgs/String has no stamp."""
    return f"@{t:.6f} {line}"


def difference_line(reading: RangeDifference) -> str:
    return stamped(reading.t, f"TDOA,{reading.anchor},{reading.reference},{reading.difference:.4f}")


class LineParser:
    """Parses lines, and counts in `dropped` what is no reading. It also serves as the Driver of std_msgs/String."""

    description = {"anchor": "lines", "unit": "m"}

    def __init__(self, settings: Settings, anchors: Iterable[str] = ()) -> None:
        self.dropped: Counter[str] = Counter()
        self.counters: dict[str, int] = {}  # the radio's latest `round` and `millis`, if it prints them
        self._formats = chosen_formats(settings["driver.format"])
        self._lines_of: Counter[str] = Counter()  # by format
        unit = (settings["driver.unit"] or "m") if "pattern" in self._formats else "m"
        if unit not in LENGTH:
            raise InputError(f"driver.unit is '{unit}': set it to m, cm or mm")
        self._unit = LENGTH[unit]
        self._angles, self._either_order = RadioAngles(settings), settings["driver.either_order"]
        self._angle_unit = ANGLE[(settings["driver.angle_unit"] or "deg") if "pattern" in self._formats else "deg"]
        self._configured = frozenset([*anchors, *moving_anchor_ids(settings)])
        self._anchor_id, self._tag_id = IdMatcher(self._configured), IdMatcher(settings["tags.ids"])
        self._slot_ids, self._prefers_positions = settings["driver.slot_ids"], settings["driver.positions"]
        self._heard, self._own_tag = HeardAnchors(), OwnTag(settings["tags.ids"])
        self._nlos_flags: dict[int | None, bool | None] = {}  # by slot
        self._has_ranges = self._names_anchors = False

    @property
    def format(self) -> str:
        """The format that most lines have had; empty if no line has had any."""
        return max(self._lines_of, key=self._lines_of.__getitem__, default="")

    @property
    def understood(self) -> int:
        """How many lines have had a known format."""
        return self._lines_of.total()

    @property
    def notes(self) -> list[str]:
        return [self._own_tag.doubt] if self._own_tag.doubt else []

    @property
    def carries_anchors(self) -> bool:
        """Whether the lines may place the anchors, or have positions, which need no anchors."""
        return not self._formats.keys().isdisjoint(("dwm1001", "nooploop", "pattern"))

    @property
    def anchors(self) -> Anchors:
        return self._heard.positions()

    def ranges(self, message: Any, receipt_time: float, topic: str = "") -> list[Measurement]:
        return [reading for line in message.data.splitlines() for reading in self.parse(line, receipt_time)]

    def parse(self, line: str, t: float) -> list[Measurement]:
        if len(line) > 2 * LONGEST_LINE:
            self.dropped["endless_line"] += 1
            return []
        if own := _STAMP.match(line):
            t, line = float(own[1]), line[own.end() :]
        line = without_colours(line)
        for name, read in self._formats.items():
            try:
                if (found := list(read(line))) and self._is_wanted(name, found):
                    self._has_ranges |= any(fields.get("range") is not None for fields in found)
                    readings = [reading for fields in found for reading in self._measurements(fields, t)]
                    self._lines_of[name] += 1
                    return readings
            except (ValueError, IndexError, OverflowError):
                break
        self.dropped["other_line"] += 1
        return []

    def _is_wanted(self, name: str, found: list[Fields]) -> bool:
        if name == "makerfabs_at":
            # Where lines end with the anchors' ids, a line without them is torn.
            self._names_anchors |= "anchor" in found[0]
            return "anchor" in found[0] or not self._names_anchors
        # Makerfabs' positioning sketch prints each range as it comes, and once a second their rounded averages.
        return name != "makerfabs_json" or "arduino" not in self._lines_of

    def _measurements(self, fields: Fields, t: float) -> Iterator[Measurement]:
        metres = {name: float(fields[name]) * self._unit for name in _LENGTHS if fields.get(name) is not None}
        tag = None if fields.get("tag") is None else self._tag_id(fields["tag"])
        self.counters |= {name: fields[name] for name in _COUNTERS if name in fields}
        if "invalid" in fields:
            self.dropped["invalid"] += 1
        if "nlos_flag" in fields:
            self._nlos_flags[fields["slot"]] = fields["nlos_flag"]
        if "height" in metres:
            yield Height(t, metres["height"])
        if "difference" in metres:
            reference = self._anchor_id(fields["reference"])
            yield RangeDifference(t, self._anchor(fields), reference, metres["difference"], tag)
        elif "range" in metres:
            yield from self._range(fields, metres, tag, t)
        elif {"x", "y"} <= metres.keys():
            yield from self._position(metres, tag, t)

    def _range(self, fields: Fields, metres: dict[str, float], tag: str | None, t: float) -> Iterator[Measurement]:
        anchor, own = self._anchor(fields), self._anchor_id(fields["tag"]) if self._either_order and tag else ""
        if is_swapped := anchor not in self._configured and own in self._configured:
            anchor, tag = own, self._tag_id(anchor if fields.get("slot") is not None else fields["anchor"])
        if {"x", "y", "z"} <= metres.keys():
            self._heard.add(anchor, (metres["x"], metres["y"], metres["z"]))
        nlos_flag = self._nlos_flags.pop(fields.get("slot"), None)
        if not metres["range"]:
            self.dropped["zero"] += 1
        elif not self._prefers_positions:
            rx_power, fp_power = _number(fields.get("rx_power")), _number(fields.get("fp_power"))
            yield (reading := Range(t, anchor, metres["range"], tag, rx_power, fp_power, nlos_flag))
            if self._angles.has_orientations:
                yield from self._angles.beside(reading, fields, self._angle_unit, "clockwise" in fields, is_swapped)

    def _position(self, metres: dict[str, float], tag: str | None, t: float) -> Iterator[Position]:
        """A radio's own position comes from its ranges, so only one of the two is used."""
        if self._has_ranges and not self._prefers_positions:
            return
        if tag is None or self._own_tag.accepts(tag):
            yield Position(t, metres["x"], metres["y"], metres.get("z"))
        else:
            self.dropped["other_tag"] += 1

    def _anchor(self, fields: Fields) -> str:
        if (slot := fields.get("slot")) is not None:
            return self._slot_ids[slot] if slot < len(self._slot_ids) else self._anchor_id(slot)
        printed = self._anchor_id("" if fields["anchor"] is None else fields["anchor"])
        names = (printed, *map(self._anchor_id, fields.get("spellings", ())))
        return next((name for name in names if name in self._configured), printed)


def _number(value: str | float | None) -> float | None:
    return None if value is None else float(value)
