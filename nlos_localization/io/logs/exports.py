"""Reads a table that was exported from a driver's messages, by that driver's preset."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from statistics import median
from typing import Any, NamedTuple, TypeAlias

from nlos_localization.core.columns import LENGTH, Column
from nlos_localization.io.columns import Placed
from nlos_localization.io.drivers.driver import Driver
from nlos_localization.io.drivers.presets import Description, load_presets
from nlos_localization.measurements import Measurement
from nlos_localization.settings import Settings

_Steps: TypeAlias = tuple[str | int, ...]  # the way to one value of a message: fields' names and arrays' indices

_VALUES = "range", "difference"
_NEEDED = "anchor", "reference", "valid", "tag"
_OPTIONAL = "rx_power", "fp_power", "nlos_flag", "anchor_position"
_NUMBERS = *_VALUES, "rx_power", "fp_power", "anchor_position"
_PATH = re.compile(r"\b(?!(?:and|or|true|false|none|index|previous|tdoa2)\b)[A-Za-z][\w.\[\]]*")
_OWN_SETTINGS = "tags.ids", "driver.unit", "driver.slot_ids", "driver.presets_file"
_SHORTEST = 0.2  # m: if a preset's unit makes the usual range shorter, the table is some other message's


class Export(NamedTuple):
    """One topic in a table."""

    preset: str
    absent: tuple[str, ...]  # the preset's keys whose fields the table lacks
    columns: dict[_Steps, tuple[str, int]]  # for each value, the preset's key and the column
    adds_to_names: bool  # the preset knows more than the headings say: a unit, or what is valid

    def placed(self) -> list[Placed]:
        return [
            Placed(Column(f"column {index}", kind=float if key in _NUMBERS else str, required=False), index, 1.0)
            for key, index in self.columns.values()
        ]

    def value_columns(self) -> list[int]:
        return [index for key, index in self.columns.values() if key in _VALUES]

    def driver(self, settings: Settings, anchors: Collection[str]) -> Driver:
        values = {name: settings[name] for name in _OWN_SETTINGS}
        values |= {f"driver.{key}": "none" for key in (*self.absent, "stamp")}
        return Driver(self.preset, Settings({**values, "driver.preset": self.preset}), anchors)

    def readings(self, driver: Driver, chunk: dict[str, list[Any]], row: int, t: float) -> Sequence[Measurement]:
        """The readings in one row of a chunk of the table."""
        if all(math.isnan(chunk[f"column {index}"][row]) for index in self.value_columns()):
            return []  # the row is another topic's
        tree: dict[Any, Any] = {}
        for (*parents, leaf), (key, index) in self.columns.items():
            cell, branch = chunk[f"column {index}"][row], tree
            for step in parents:
                branch = branch.setdefault(step, {})
            branch[leaf] = 0.0 if key in _VALUES and math.isnan(cell) else _typed(cell)
        return driver.ranges(_message(tree), t)


def find_exports(headings: Sequence[str], rows: Sequence[Sequence[str]], settings: Settings) -> list[Export]:
    """The topics of the preset that names most of these columns. `rows` are some of the table's first."""
    best: list[Export] = []
    for name, preset in load_presets(settings).items():
        names_anchors = preset.get("anchor", "topic") not in ("topic", "header.frame_id")
        if names_anchors and preset.get("unit") in LENGTH and settings["driver.preset"] in ("", name):
            exports = list(_topics(name, preset, headings))
            is_better = sum(len(each.columns) for each in exports) > sum(len(each.columns) for each in best)
            if is_better and _fits_unit(exports[0], rows, preset["unit"]):
                best = exports
    return best


def _topics(name: str, preset: Description, headings: Sequence[str]) -> Iterator[Export]:
    value = "difference" if "difference" in preset else "range"
    if value not in preset or not any(_columns(path, headings) for path in _PATH.findall(preset[value])):
        return
    keys = [key for key in (value, *_NEEDED, *_OPTIONAL) if key in preset]
    found = {key: [_columns(path, headings) for path in _PATH.findall(preset[key])] for key in keys}
    # A message of a few common names is told from a user's own table only by having all of them.
    optional = {*_OPTIONAL} if preset["unit"] == "m" else set()
    if "valid" in preset:
        optional.add("tag")
    adds_to_names = preset["unit"] != "m" or not preset.keys().isdisjoint(("valid", "either_order", "drop_repeats"))
    for topic in found[value][0]:
        absent = [key for key in keys if not all(topic in path for path in found[key])]
        if optional.issuperset(absent):
            columns: dict[_Steps, tuple[str, int]] = {}
            for key in reversed([key for key in keys if key not in absent]):  # a value may be in a condition too
                columns |= {steps: (key, index) for path in found[key] for steps, index in path[topic].items()}
            yield Export(name, tuple(absent), columns, adds_to_names)


def _columns(path: str, headings: Sequence[str]) -> dict[str, dict[_Steps, int]]:
    """For each topic, the columns that a path such as nodes[].dis leads to.

    rostopic writes field.nodes0.dis, and PlotJuggler /topic/nodes[0]/dis.
    """
    names = path.split(".")
    parts = ["_?".join(map(re.escape, name.removesuffix("[]").replace("_", ""))) for name in names]
    parts = [part + r"[\[./]?(\d{1,3})\]?" if name.endswith("[]") else part for part, name in zip(parts, names)]
    pattern = re.compile(rf"(.*[./])?{'[./]'.join(parts)}(?:[./]([xyz]))?", re.IGNORECASE)
    topics: dict[str, dict[_Steps, int]] = {}
    for index, heading in enumerate(headings):
        if found := pattern.fullmatch(heading.strip()):
            topic, *slots, axis = found.groups()
            steps: list[str | int] = []
            for name in names:
                steps += [name[:-2], int(slots.pop(0))] if name.endswith("[]") else [name]
            topics.setdefault(topic or "", {})[(*steps, axis.lower()) if axis else tuple(steps)] = index
    return topics


def _fits_unit(export: Export, rows: Sequence[Sequence[str]], unit: str) -> bool:
    values = []
    for row in rows:
        for index in export.value_columns():
            with suppress(ValueError, IndexError):
                values.append(abs(float(row[index])))
    readings = [value for value in values if value > 0.0]
    return unit == "m" or not readings or median(readings) * LENGTH[unit] >= _SHORTEST


def _typed(cell: float | str) -> Any:
    """A cell as the message had it. An id with a leading zero was text."""
    if not isinstance(cell, str):
        return cell
    if whole := re.fullmatch(r"(0|-?[1-9]\d{0,19})(?:\.0+)?", cell):  # PlotJuggler writes each number with decimals
        return int(whole[1])
    return {"true": True, "false": False}.get(cell.lower(), cell)


class _RowAsMessage:
    """Stands in for a ROS message with these fields."""

    def __init__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields)

    def get_fields_and_field_types(self) -> dict[str, str]:
        return dict.fromkeys(vars(self), "")


def _message(tree: Any) -> Any:
    if not isinstance(tree, dict):
        return tree
    if all(isinstance(step, int) for step in tree):
        # An array may have been exported in part. Its other items read as zeros, and so as no readings.
        empty = _zeros(next(iter(tree.values())))
        return [_message(tree.get(index, empty)) for index in range(max(tree) + 1)]
    return _RowAsMessage({name: _message(branch) for name, branch in tree.items()})


def _zeros(tree: Any) -> Any:
    return {step: _zeros(branch) for step, branch in tree.items()} if isinstance(tree, dict) else 0
