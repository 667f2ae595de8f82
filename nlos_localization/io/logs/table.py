"""A table of readings in any of the usual shapes."""

from __future__ import annotations

import csv
import math
import re
from collections import Counter
from collections.abc import Iterator
from itertools import count, islice
from pathlib import Path
from typing import Any

from nlos_localization.core.columns import HEIGHT, LENGTH
from nlos_localization.core.errors import InputError
from nlos_localization.io.anchors import Anchors
from nlos_localization.io.columns import Placed, place_columns
from nlos_localization.io.heard_anchors import HeardAnchors
from nlos_localization.io.ids import IdMatcher, listed
from nlos_localization.io.logs.headings import ColumnGroup, channels_of, given_columns, time_column
from nlos_localization.io.logs.text import USUAL_RATE
from nlos_localization.io.stamps import DATE
from nlos_localization.io.tables import DELIMITERS, HEADER_WITHIN, Layout, Table
from nlos_localization.io.text import open_text
from nlos_localization.measurements import Height, Measurement, Position, Range, RangeDifference
from nlos_localization.settings import Settings

_NUMBER = re.compile(rf"\s*(?:[-+]?[\d.,]+(?:e[-+]?\d+)?|{DATE.pattern})?\s*")
_MOST_COLUMNS = 1000


class TableLog:
    """`in_folder`: it is one of several, and may be named after its anchor."""

    def __init__(self, path: Path, settings: Settings, anchors: Anchors, in_folder: bool = False) -> None:
        self.path, self._settings = path, settings
        self.dropped: Counter[str] = Counter()
        self._heard = HeardAnchors()
        self._anchor_id, self._tag_id = IdMatcher(anchors), IdMatcher(settings["tags.ids"])
        layout, first_row, self._channels = _find_layout(path, settings, anchors, path.stem * in_folder)
        unit, time = LENGTH.get(settings["driver.unit"], 1.0), time_column(layout.headings, first_row)
        placed = [time] if time else []
        for number, channel in enumerate(self._channels):
            for name, each in channel.columns.items():
                factor = unit if name in ("range", "difference") and each.factor == 1.0 else each.factor
                placed.append(
                    Placed(each.column._replace(name=f"{name} {number}", required=False), each.position, factor)
                )
        if name := settings["height.column"]:
            placed += place_columns(layout.headings, [HEIGHT._replace(aliases=(name.casefold(),), required=False)])
        self._table = Table(
            path, (), gaps=True, layout=layout._replace(placed=placed), time_unit=settings["driver.time_unit"]
        )
        self.is_stamped, self._rate = time is not None, settings["driver.rate"] or USUAL_RATE
        self.carries_anchors = any({"range", "x", "y", "z"} <= channel.columns.keys() for channel in self._channels)
        self.headings = layout.headings
        values = (next(iter(channel.columns.values())) for channel in self._channels)
        shown = listed((layout.headings[each.position].strip("- ") or str(each.position + 1) for each in values), 4)
        times = (
            f"the times in {layout.headings[time.position]!r}"
            if time
            else f"no times, so {self._rate:g} Hz (driver.rate)"
        )
        self._note = f"{path.name} is read as a table, with readings in {shown} and {times}"

    @property
    def notes(self) -> list[str]:
        return [self._note, *self._table.notes]

    @property
    def anchors(self) -> Anchors:
        return self._heard.positions()

    def measurements(self) -> Iterator[Measurement]:
        """Without times, a new round begins with a row that repeats a link."""
        self.dropped.clear()
        rounds = 0
        links: set[tuple[Any, ...]] = set()
        last: list[Any] = [None] * len(self._channels)
        for chunk in self._table.chunks():
            rows = [self._rows(chunk, number, channel) for number, channel in enumerate(self._channels)]
            for row, *cells in zip(count(), *rows):
                fresh = [each for each, old, c in zip(cells, last, self._channels) if not (c.repeats and each == old)]
                last = cells
                if not self.is_stamped:
                    these = {(each.get("anchor"), each.get("reference"), each.get("tag")) for each in cells}
                    rounds, links = (rounds + 1, these) if these & links else (rounds, links | these)
                t = chunk["t"][row] if self.is_stamped else rounds / self._rate
                yield from filter(None, (self._measurement(t, each) for each in fresh))
                if "height" in chunk and math.isfinite(chunk["height"][row]):
                    yield Height(t, chunk["height"][row])

    @staticmethod
    def _rows(chunk: dict[str, list[Any]], number: int, channel: ColumnGroup) -> Iterator[dict[str, Any]]:
        columns = (chunk[f"{name} {number}"] for name in channel.columns)
        return (dict(zip(channel.columns, cells), **channel.given) for cells in zip(*columns))

    def _measurement(self, t: float, cells: dict[str, Any]) -> Measurement | None:
        value = next(iter(cells.values()))
        if math.isnan(value):  # another channel's row
            return None
        if "anchor" not in cells:
            return Position(t, cells["x"], cells["y"], cells.get("z"), cells.get("stddev"))
        anchor, tag = self._anchor_id(_id(cells["anchor"])), self._tag_id(_id(cells.get("tag", ""))) or None
        if "difference" in cells:
            return RangeDifference(t, anchor, self._anchor_id(_id(cells["reference"])), value, tag)
        if {"x", "y", "z"} <= cells.keys():
            self._heard.add(anchor, (cells["x"], cells["y"], cells["z"]))
        if value == 0.0:
            self.dropped["zero"] += 1
            return None
        rx_power, fp_power = (cells[name] if cells.get(name, 0.0) < 0.0 else None for name in ("rx_power", "fp_power"))
        return Range(t, anchor, value, tag, rx_power, fp_power)


def _id(text: str) -> str:
    """PlotJuggler writes every number with decimals."""
    return re.sub(r"^(\d+)\.0+$", r"\1", text) if "." in text else text


def _find_layout(
    path: Path, settings: Settings, anchors: Anchors, name: str
) -> tuple[Layout, list[str], list[ColumnGroup]]:
    """Also the first row of values."""
    with open_text(path) as file:
        lines = [line[:100_000].replace("\0", "") for line in islice(file.read(1_000_000).split("\n"), HEADER_WITHIN)]
    widest: list[str] = []
    for number, line in enumerate(lines):
        for delimiter in DELIMITERS:
            cells, below = (_cells(each, delimiter) for each in (line, "".join(lines[number + 1 : number + 2])))
            if not 1 < len(cells) <= _MOST_COLUMNS:
                continue
            if settings["driver.columns"]:
                if 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) > len(cells):
                    headings, channels = given_columns(settings, anchors, len(cells))
                    channels += channels_of(headings, settings, anchors, name) if not channels else []
                    return Layout(number, delimiter, headings, []), cells, channels
            elif channels := channels_of(cells, settings, anchors, name) if _is_header(cells, anchors) else []:
                return Layout(number + 1, delimiter, cells, []), below, channels
            widest = max(widest, cells, key=len) if number < 2 else widest
    if max(map(lines[0].count, DELIMITERS[:-1])) >= _MOST_COLUMNS:
        raise InputError(f"{path} has more than the {_MOST_COLUMNS:,} columns that a log may have: export fewer")
    if widest and not _is_header(widest, anchors):
        raise InputError(
            f"{path} has {len(widest)} columns and no header: name them in driver.columns, as with --set "
            "'driver.columns=[t, anchor, range]' or, for a column for each link, '[t, anchors]' or '[t, anchors*tags]'"
        )
    raise InputError(
        f"{path} is no log that can be read. A table needs columns such as t,anchor,range, or one for each of the "
        f"anchors ({listed(anchors, 4)}), and this has {listed(widest, 8)}: set driver.columns. For a radio's lines, "
        "set driver.format"
    )


def _cells(line: str, delimiter: str) -> list[str]:
    text = line.strip(" #\r") if delimiter == " " else line.rstrip("\r")
    return next(csv.reader([text.replace("\r", "")], delimiter=delimiter, skipinitialspace=True), [])


def _is_header(cells: list[str], anchors: Anchors) -> bool:
    """Anchors' ids may be numbers, but the time's heading is none."""
    return (
        not _NUMBER.fullmatch(cells[0])
        or (not cells[0].strip() and not _NUMBER.fullmatch(cells[1]))
        or set(cells) <= set(anchors)
    )
