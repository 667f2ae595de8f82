"""A log that is a table of readings, in any of the usual shapes."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from nlos_localization.core.columns import HEIGHT, LENGTH
from nlos_localization.io.anchors import Anchors
from nlos_localization.io.columns import Placed, place_columns, with_stated_unit
from nlos_localization.io.heard_anchors import HeardAnchors
from nlos_localization.io.ids import IdMatcher, listed
from nlos_localization.io.logs.headings import counter_column, time_column
from nlos_localization.io.logs.layout import LogLayout, find_layout
from nlos_localization.io.logs.rounds import USUAL_RATE, LogRow, counter_step, timed_by_rounds, timed_by_stamps
from nlos_localization.io.tables import Layout, Table
from nlos_localization.measurements import Height, Measurement, Position, Range, RangeDifference
from nlos_localization.settings import Settings

_SAMPLE_ROWS = 500  # by which a counter is judged


class TableLog:
    """`in_folder`: it is one of several, and may be named after its anchor."""

    def __init__(self, path: Path, settings: Settings, anchors: Anchors, in_folder: bool = False) -> None:
        self.path, self._settings, self._configured = path, settings, anchors
        self.dropped: Counter[str] = Counter()
        self._heard = HeardAnchors()
        self._exported_anchors: Anchors = {}
        self._anchor_id, self._tag_id = IdMatcher(anchors), IdMatcher(settings["tags.ids"])
        layout = find_layout(path, settings, anchors, path.stem if in_folder else "")
        self.headings, self._channels, self._exports = layout.headings, layout.channels, layout.exports
        self._time = time_column(layout.headings, layout.first_row)
        self._counter = None if self._time else counter_column(layout.headings)
        self._table = Table(
            path,
            (),
            gaps=True,
            layout=Layout(layout.skipped, layout.delimiter, layout.headings, self._place(layout)),
            time_unit=settings["driver.time_unit"],
            rate=settings["driver.rate"],
        )
        self.is_stamped, self._rate = self._time is not None, settings["driver.rate"] or USUAL_RATE
        self.carries_anchors = any({"range", "x", "y", "z"} <= each.columns.keys() for each in self._channels) or any(
            key == "anchor_position" for export in self._exports for key, _ in export.columns.values()
        )
        if self._counter and not counter_step(list(islice(self._rows(), _SAMPLE_ROWS))):
            self._counter = None

    @property
    def notes(self) -> list[str]:
        positions = [next(iter(channel.columns.values())).position for channel in self._channels]
        positions += [position for export in self._exports for position in export.value_columns()]
        shown = listed((self.headings[each].strip("- ") or str(each + 1) for each in positions), 4)
        kind = f"an export of {self._exports[0].preset} messages" if self._exports else "a table"
        times = f"no times, so {self._rate:g} Hz (driver.rate)"
        if self._time:
            times = f"the times in {self.headings[self._time.position]!r}"
        elif self._counter:
            times += f", by the count in {self.headings[self._counter.position]!r}"
        if self._table.clock and self._table.clock.is_coarse:
            times += "; they are whole seconds, so the rounds in each are spread over it"
        return [f"{self.path.name} is read as {kind}, with readings in {shown} and {times}", *self._table.notes]

    @property
    def anchors(self) -> Anchors:
        return self._heard.positions() | self._exported_anchors

    def measurements(self) -> Iterator[Measurement]:
        if not self.is_stamped:
            return timed_by_rounds(self._rows(), self._rate, 1, self._settings["tags.ids"])
        if self._table.clock is None:
            next(self._table.chunks(), None)  # which works the clock out
        return timed_by_stamps(self._rows(), bool(self._table.clock and self._table.clock.is_coarse))

    def _place(self, layout: LogLayout) -> list[Placed]:
        """The columns to read, each with its unit: that of the header, or else driver.unit."""
        placed = [with_stated_unit(each, layout.header_rows) for each in (self._time, self._counter) if each]
        for number, channel in enumerate(self._channels):
            is_position = channel.columns.keys().isdisjoint(("range", "difference"))
            lengths = ("x", "y", "z", "stddev") if is_position else ("range", "difference")
            for name, each in channel.columns.items():
                each = with_stated_unit(each, layout.header_rows)
                if name in lengths and not each.unit:
                    each = each._replace(factor=LENGTH.get(self._settings["driver.unit"], 1.0))
                placed.append(each._replace(column=each.column._replace(name=f"{name} {number}", required=False)))
        placed += [each for export in self._exports for each in export.placed()]
        if name := self._settings["height.column"]:
            heights = place_columns(layout.headings, [HEIGHT._replace(aliases=(name.casefold(),), required=False)])
            placed += [with_stated_unit(each, layout.header_rows) for each in heights]
        return placed

    def _rows(self) -> Iterator[LogRow]:
        self.dropped.clear()
        self._heard = HeardAnchors()
        drivers = [export.driver(self._settings, self._configured) for export in self._exports]
        last: list[Any] = [None] * len(self._channels)
        for chunk in self._table.chunks():
            for row in range(len(chunk["line"])):
                t = chunk["t"][row] if self.is_stamped else math.nan
                cells = self._cells(chunk, row)
                readings: list[Measurement] = []
                for channel, new, old in zip(self._channels, cells, last):
                    is_stale = channel.repeats and new == old
                    if not is_stale and (reading := self._measurement(t, new, channel.repeats)):
                        readings.append(reading)
                last = cells
                for export, driver in zip(self._exports, drivers):
                    readings += export.readings(driver, chunk, row, t)
                links = {(each.get("anchor"), each.get("reference"), each.get("tag")) for each in cells or [{}]}
                tags = {getattr(reading, "tag", None) for reading in readings}
                if "height" in chunk and math.isfinite(chunk["height"][row]):
                    readings.append(Height(t, chunk["height"][row]))
                count = chunk["round"][row] if self._counter else math.nan
                tag = tags.pop() if len(tags) == 1 and len(cells) == 1 else None
                yield LogRow(t, readings, tag, links, int(count) if math.isfinite(count) else None)
        if self._table.damaged_rows:
            self.dropped["malformed"] += self._table.damaged_rows
        for driver in drivers:
            self.dropped += driver.dropped
            self._exported_anchors |= driver.anchors

    def _cells(self, chunk: dict[str, list[Any]], row: int) -> list[dict[str, Any]]:
        """Each channel's values in one row."""
        return [
            {**{name: chunk[f"{name} {number}"][row] for name in channel.columns}, **channel.given}
            for number, channel in enumerate(self._channels)
        ]

    def _measurement(self, t: float, cells: dict[str, Any], is_sampled: bool) -> Measurement | None:
        """A variable that is sampled, rather than logged as it is measured, is 0 until its first reading."""
        value = next(iter(cells.values()))
        if math.isnan(value):  # another channel's row
            return None
        tag = self._tag_id(_id(cells.get("tag", ""))) or None
        if "anchor" not in cells:
            return Position(t, cells["x"], cells["y"], cells.get("z"), cells.get("stddev"), tag)
        anchor = self._anchor_id(_id(cells["anchor"]))
        if "range" in cells and {"x", "y", "z"} <= cells.keys():
            self._heard.add(anchor, (cells["x"], cells["y"], cells["z"]))
        if value == 0.0 and ("range" in cells or is_sampled):
            self.dropped["zero"] += 1
            return None
        if "difference" in cells:
            return RangeDifference(t, anchor, self._anchor_id(_id(cells["reference"])), value, tag)
        rx_power, fp_power = (cells[name] if cells.get(name, 0.0) < 0.0 else None for name in ("rx_power", "fp_power"))
        return Range(t, anchor, value, tag, rx_power, fp_power)


def _id(text: str) -> str:
    """PlotJuggler writes every number with decimals."""
    return re.sub(r"^(\d+)\.0+$", r"\1", text) if "." in text else text
