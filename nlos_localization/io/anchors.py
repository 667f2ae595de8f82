"""Anchors' positions: from CSV, YAML or parameters."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from nlos_localization.core.arrays import Vector3
from nlos_localization.core.columns import XYZ, Column
from nlos_localization.core.errors import InputError
from nlos_localization.io.atomic import atomic_text
from nlos_localization.io.columns import place_columns
from nlos_localization.io.parameters import load_settings
from nlos_localization.io.tables import Table, write_table
from nlos_localization.io.yaml_text import dump_yaml, read_yaml, where
from nlos_localization.settings import Settings, flatten

Anchors: TypeAlias = dict[str, Vector3]
MAX_ANCHORS = 10_000
MAX_COORDINATE = 1e8  # m

_UNKNOWN_COORDINATE = 99999.0
_COLUMNS = (Column("id", kind=str, aliases=("anchor", "anchor_id", "name")), *XYZ)
_SUMMARIES, _ROUNDING = ("total", "sum", "average", "mean"), 0.05  # a spreadsheet's last row; m
_YAML_SUFFIXES = (".yaml", ".yml", ".json")
_Entry: TypeAlias = tuple[str, str, Sequence[float]]  # where it stands, the id, the position


def read_anchors(path: Path | str) -> Anchors:
    path = Path(path)
    anchors = _checked(_yaml_entries(path) if path.suffix.lower() in _YAML_SUFFIXES else _table_entries(path))
    if not anchors:
        raise InputError(f"{path} lists no anchors")
    return anchors


def anchors_from_settings(settings: Settings) -> Anchors:
    """The anchors of anchors_file or anchors.ids; empty if neither is set."""
    if settings["anchors_file"] and any(f"anchors.{name}.position" in settings for name in settings["anchors.ids"]):
        raise InputError("both anchors_file and anchors.<id>.position are set: keep one")
    if settings["anchors_file"]:
        return read_anchors(Path(settings["anchors_file"]).expanduser())
    return _checked(_listed_entries(settings, "anchors.ids"))


def distinct(positions: dict[str, Vector3]) -> Anchors:
    """Without the placeholders of anchors that were never surveyed: 99999, or one point for several."""
    counts = Counter(positions.values())
    return {name: position for name, position in positions.items() if counts[position] == 1 and is_surveyed(position)}


def is_surveyed(position: Vector3) -> bool:
    return all(math.isfinite(value) and value != _UNKNOWN_COORDINATE for value in position)


def write_anchors(path: Path | str, anchors: Mapping[str, Iterable[float]]) -> None:
    """As YAML if the name ends in .yaml or .yml, else as CSV."""
    positions = {name: [round(float(value), 6) for value in position] for name, position in anchors.items()}
    if Path(path).suffix.lower() in (".yaml", ".yml"):
        with atomic_text(path) as file:
            file.write(dump_yaml({"anchors": positions}))
    else:
        write_table(path, ("id", "x", "y", "z"), ([name, *position] for name, position in positions.items()))


def _checked(entries: Iterable[_Entry]) -> Anchors:
    anchors: Anchors = {}
    for place, name, (x, y, z) in entries:
        if name in anchors:
            raise InputError(f"{place}: anchor '{name}' is listed twice: keep one")
        if not all(abs(value) <= MAX_COORDINATE for value in (x, y, z)):
            raise InputError(f"{place}: the coordinates of anchor '{name}' must be within ±{MAX_COORDINATE:g} m")
        if len(anchors) == MAX_ANCHORS:
            raise InputError(f"{place}: at most {MAX_ANCHORS:,} anchors can be listed")
        anchors[str(name)] = (x, y, z)
    return anchors


def _table_entries(path: Path) -> Iterator[_Entry]:
    total, count = np.zeros(3), 0
    for chunk in Table(path, _COLUMNS).chunks():
        for line, name, *position in zip(*(chunk[column] for column in ("line", "id", "x", "y", "z"))):
            summaries = (total, total / count) if count and name.lower() in _SUMMARIES else ()
            if any(np.allclose(position, each, atol=_ROUNDING) for each in summaries):
                raise InputError(f"{path}, line {line}: '{name}' seems to sum up the rows above it: remove it")
            total, count = total + position, count + 1
            yield f"{path}, line {line}", name, position


def _listed_entries(settings: Settings, place: str) -> Iterator[_Entry]:
    for name in settings["anchors.ids"]:
        if not settings[f"anchors.{name}.position"]:
            raise InputError(f"anchors.ids lists '{name}', but anchors.{name}.position is not set: give its [x, y, z]")
        yield place, name, settings[f"anchors.{name}.position"]


def _yaml_entries(path: Path) -> Iterator[_Entry]:
    content = read_yaml(path) or {}
    names = [name for name, _ in flatten(content)] if isinstance(content, dict) else []
    is_listed = "anchors.ids" in names and any(name.endswith(".position") for name in names)
    if is_listed or any("ros__parameters." in name for name in names):
        yield from _listed_entries(load_settings(path), str(path))
        return
    if isinstance(content, dict) and (keys := [key for key in content if key.lower() == "anchors"]):
        if others := [key for key in content if key != keys[0]]:
            raise InputError(f"{where(path, others[0])}: '{others[0]}' stands outside 'anchors:': indent or remove it")
        content = content[keys[0]] or {}
    if isinstance(content, dict):
        entries = list(content.items())
    elif isinstance(content, list) and all(isinstance(item, dict) for item in content):
        entries = [(_id_of(item, path), item) for item in content]
    else:
        raise InputError(f"{path} should have a line such as 'A1: [0.0, 4.5, 2.2]' for each anchor")
    for name, value in entries:
        try:
            yield where(path, name), name, _position(value)
        except InputError as error:
            raise InputError(f"{where(path, name)}: anchor '{name}': {error}") from None


def _id_of(item: dict[str, Any], path: Path) -> str:
    for placed in place_columns(list(item), _COLUMNS[:1]):
        if isinstance(name := list(item.values())[placed.position], str):
            return name
    raise InputError(f"{where(path, next(iter(item), None))}: this anchor has no id")


def _position(value: Any) -> list[float]:
    factors = [1.0, 1.0, 1.0]
    if isinstance(value, dict):
        fields = {key.lower(): item for key, item in value.items()}
        if "unit" in fields or "units" in fields:
            raise InputError("give its position in metres, or name the unit in each key, as in 'x (mm)'")
        if "position" in fields:
            return _position(fields["position"])
        placed = place_columns(list(value), XYZ)
        value, factors = [list(value.values())[axis.position] for axis in placed], [axis.factor for axis in placed]
    if not isinstance(value, list) or len(value) != 3:
        raise InputError("its position must be three numbers with decimal points, [x, y, z]")
    try:
        position = [float(item) * factor for item, factor in zip(value, factors)]
    except (TypeError, ValueError):
        position = [math.nan]
    if not all(map(math.isfinite, position)):
        raise InputError(f"{value} must be three finite numbers with decimal points")
    return position
