"""Anchors' positions: from CSV, YAML or parameters."""

from __future__ import annotations

import logging
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from nlos_localization.core.arrays import Vector3
from nlos_localization.core.columns import ANGLE, LENGTH, XYZ, Column
from nlos_localization.core.errors import InputError
from nlos_localization.io.atomic import atomic_text
from nlos_localization.io.columns import place_columns
from nlos_localization.io.ids import listed
from nlos_localization.io.parameters import load_settings
from nlos_localization.io.paths import expanded
from nlos_localization.io.tables import Table, write_table
from nlos_localization.io.yaml_text import dump_yaml, read_yaml, where
from nlos_localization.settings import Settings, flatten

_log = logging.getLogger(__name__)

Anchors: TypeAlias = dict[str, Vector3]
MAX_ANCHORS = 10_000
MAX_COORDINATE = 1e8  # m

_UNKNOWN_COORDINATE = 99999.0
_COLUMNS = (Column("id", kind=str, aliases=("anchor", "anchor_id", "name")), *XYZ)
_RPY = tuple(Column(name, ANGLE, required=False) for name in ("roll", "pitch", "yaw"))
_LARGEST_ANGLE = 6.3  # rad
_SUMMARIES, _ROUNDING = ("total", "sum", "average", "mean"), 0.05  # a spreadsheet's last row; m
_POSITION_KEYS = "coordinates", "coords", "pos", "location", "xyz", "translation", "pose"
_OWN_ID = Column("id", kind=str, aliases=("anchor_id",))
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
        return read_anchors(expanded(settings["anchors_file"]))
    return _checked(_listed_entries(settings, "anchors.ids"))


def with_orientations(settings: Settings, path: Path | str | None = None, are_needed: bool = False) -> Settings:
    """The settings, with anchors.<id>.rpy from the columns roll, pitch and yaw of a table: by default, anchors_file.

    An anchor whose three cells are empty gets none. What the settings give goes first. Columns that cannot be read
    are an error only if angles need them, as a table may have them for another purpose.
    """
    file = path or settings["anchors_file"] and expanded(settings["anchors_file"])
    if not file or Path(file).suffix.lower() in _YAML_SUFFIXES:
        return settings
    try:
        found = dict(_orientations(Path(file)))
    except InputError as error:
        if settings["angle.enabled"] and (are_needed or settings["angle.topic"]):
            raise
        _log.warning("the anchors' orientations are not read: %s", error)
        return settings
    return Settings({**{f"anchors.{name}.rpy": rpy for name, rpy in found.items()}, **settings})


def _orientations(path: Path) -> Iterator[tuple[str, list[float]]]:
    for chunk in Table(path, (_COLUMNS[0], *_RPY)).chunks():
        for row, (line, name) in enumerate(zip(chunk["line"], chunk["id"])):
            angles = [chunk[column.name][row] if column.name in chunk else math.nan for column in _RPY]
            if any(abs(angle) > _LARGEST_ANGLE for angle in angles):
                raise InputError(
                    f"{path}, line {line}: the roll, pitch and yaw of anchor '{name}' must be in radians: "
                    "for degrees, head the columns as in 'yaw (deg)'"
                )
            if not all(map(math.isnan, angles)):
                yield name, [0.0 if math.isnan(angle) else angle for angle in angles]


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
        entries = [(_id_under(label, value, path), value) for label, value in content.items()]
    elif isinstance(content, list) and all(isinstance(item, dict) for item in content):
        entries = [(_id_of(item, path), item) for item in content]
    else:
        raise InputError(f"{path} should have a line such as 'A1: [0.0, 4.5, 2.2]' for each anchor")
    for name, value in entries:
        try:
            yield where(path, name), name, _position(value)
        except InputError as error:
            raise InputError(f"{where(path, name)}: anchor '{name}': {error}") from None


def _id_under(label: str, value: Any, path: Path) -> str:
    """The id of an anchor that stands under a label: its own `id` if it has one, and else the label."""
    own = _text_of(value, _OWN_ID) if isinstance(value, dict) else None
    if own is not None and own != label:
        _log.warning("%s: the anchors are named by their 'id', not by their labels", path)
    return label if own is None else own


def _id_of(item: dict[str, Any], path: Path) -> str:
    if (name := _text_of(item, _COLUMNS[0])) is None:
        place = where(path, next(iter(item), None))
        raise InputError(f"{place}: this anchor has no id, only {listed(item)}: give it the key 'id'")
    return name


def _text_of(item: dict[str, Any], column: Column) -> str | None:
    values = (list(item.values())[placed.position] for placed in place_columns(list(item), [column]))
    return next((value for value in values if isinstance(value, str)), None)


def _position_under_a_key(item: dict[str, Any]) -> list[float]:
    for placed in place_columns(list(item), [Column("position", LENGTH, aliases=_POSITION_KEYS)]):
        return [placed.factor * value for value in _position(list(item.values())[placed.position])]
    raise InputError(f"it has {listed(item)}, and needs 'x', 'y' and 'z', or 'position' with three numbers")


def _position(value: Any) -> list[float]:
    factors = [1.0, 1.0, 1.0]
    if isinstance(value, dict):
        fields = {key.lower(): item for key, item in value.items()}
        if "unit" in fields or "units" in fields:
            raise InputError("give its position in metres, or name the unit in each key, as in 'x (mm)'")
        placed = place_columns(list(value), XYZ)
        if "position" in fields or len(placed) < len(XYZ):
            return _position_under_a_key(value)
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
