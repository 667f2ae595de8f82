"""Finds where a log's table begins, how its cells are separated, and what its columns hold."""

from __future__ import annotations

import csv
import re
from itertools import islice, product
from pathlib import Path
from typing import NamedTuple

from nlos_localization.core.columns import RANGE, T
from nlos_localization.core.errors import InputError
from nlos_localization.io.anchors import Anchors
from nlos_localization.io.columns import with_units
from nlos_localization.io.ids import listed
from nlos_localization.io.logs.exports import Export, find_exports
from nlos_localization.io.logs.headings import ColumnGroup, channels_of, given_columns
from nlos_localization.io.stamps import DATE
from nlos_localization.io.tables import DELIMITERS, HEADER_WITHIN
from nlos_localization.io.text import open_text
from nlos_localization.settings import Settings

_NUMBER = re.compile(rf"\s*(?:[-+]?[\d.,]+(?:e[-+]?\d+)?|{DATE.pattern})?\s*")
_MOST_COLUMNS = 1000
_EXPORTED_TIMES = "%time", "__time"  # as rostopic and PlotJuggler head them


class LogLayout(NamedTuple):
    skipped: int  # lines above the first row of values
    delimiter: str
    headings: list[str]
    header_rows: list[list[str]]  # as the file has them, which is where units are stated
    first_row: list[str]
    channels: list[ColumnGroup]
    exports: list[Export]  # in place of the channels


def find_layout(path: Path, settings: Settings, anchors: Anchors, name: str) -> LogLayout:
    """`name` is the file's, if that may say whose ranges it has."""
    with open_text(path) as file:
        lines = [line[:100_000].replace("\0", "") for line in islice(file.read(1_000_000).split("\n"), HEADER_WITHIN)]
    widest: list[str] = []
    misfit = None
    for number, delimiter in product(range(len(lines)), DELIMITERS):
        cells = _cells(lines[number], delimiter)
        if not 1 < len(cells) <= _MOST_COLUMNS:
            continue
        if not settings["driver.columns"]:
            layout = _by_header(lines, number, delimiter, settings, anchors, name)
        else:
            try:
                layout = _by_given_columns(lines, number, delimiter, settings, anchors, name)
            except InputError as error:  # the line may be torn, and a later one fit
                layout, misfit = None, misfit or error
        if layout:
            return layout
        if number < 2:
            widest = max(widest, cells, key=len)
    if misfit:
        raise misfit
    if max(map(lines[0].count, DELIMITERS[:-1])) >= _MOST_COLUMNS:
        raise InputError(f"{path} has more than the {_MOST_COLUMNS:,} columns that a log may have: export fewer")
    if widest and not _is_header(widest, anchors):
        raise InputError(
            f"{path} has {len(widest)} columns and no header: name them in driver.columns, as with --set "
            "'driver.columns=[t, anchor, range]' or, for a column for each link, '[t, anchors]' or '[t, anchors*tags]'"
            ". If these are a radio's lines, give a pattern in driver.format"
        )
    raise InputError(
        f"{path} is no log that can be read. A table needs columns such as t,anchor,range, or one for each of the "
        f"anchors ({listed(anchors, 4)}), and this has {listed(widest, 8)}: set driver.columns. For a radio's lines, "
        "set driver.format"
    )


def _by_header(
    lines: list[str], number: int, delimiter: str, settings: Settings, anchors: Anchors, name: str
) -> LogLayout | None:
    """The layout, if this line is a header that names readings."""
    headings = _cells(lines[number], delimiter)
    if not _is_header(headings, anchors):
        return None
    channels = channels_of(headings, settings, anchors, name)
    rows = [_cells(line, delimiter) for line in lines[number + 1 :]] or [[]]
    exports = find_exports(headings, rows, settings)
    if exports and channels:
        is_named = len({key for key, _ in exports[0].columns.values()}) > 1  # by more than one field's name
        is_exported = headings[0].strip() in _EXPORTED_TIMES
        exports = exports if is_named and (is_exported or exports[0].adds_to_names) else []
    if not (channels or exports):
        return None
    header_rows = [headings, rows.pop(0)] if with_units(headings, rows[0], [T, RANGE]) else [headings]
    first_row = rows[0] if rows else []
    skipped = number + len(header_rows)
    return LogLayout(skipped, delimiter, headings, header_rows, first_row, [] if exports else channels, exports)


def _by_given_columns(
    lines: list[str], number: int, delimiter: str, settings: Settings, anchors: Anchors, name: str
) -> LogLayout | None:
    """The layout by driver.columns, if this line is a row of values."""
    cells = _cells(lines[number], delimiter)
    if 2 * sum(1 for cell in cells if _NUMBER.fullmatch(cell)) <= len(cells):
        return None
    if with_units(cells, cells, [T, RANGE]):
        return None
    headings, channels = given_columns(settings, anchors, len(cells))
    channels = channels or channels_of(headings, settings, anchors, name)
    above = [_cells(re.sub(r" +(?=[(\[])", "", line), delimiter) for line in lines[:number]]
    header_rows = [row for row in above if len(row) == len(cells) or (len(row) == len(cells) + 1 and not row[-1])]
    return LogLayout(number, delimiter, headings, header_rows, cells, channels, [])


def _cells(line: str, delimiter: str) -> list[str]:
    text = line.strip(" #\r") if delimiter == " " else line
    return next(csv.reader([text.replace("\r", "")], delimiter=delimiter, skipinitialspace=True), [])


def _is_header(cells: list[str], anchors: Anchors) -> bool:
    """Anchors' ids may be numbers, but the time's heading is none."""
    return (
        not _NUMBER.fullmatch(cells[0])
        or (not cells[0].strip() and not _NUMBER.fullmatch(cells[1]))
        or set(cells) <= set(anchors)
    )
