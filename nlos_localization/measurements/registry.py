"""Finds the kinds of measurement: the built-in ones, and those that other packages name by an entry point."""

from __future__ import annotations

import inspect
import logging
import re
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from nlos_localization.core.errors import InputError
from nlos_localization.measurements import SENSORS, Sensor

GROUP = "nlos_localization.sensors"
_log = logging.getLogger(__name__)
# The first words of settings that are no sensor's.
_RESERVED = ("anchors", "tags", "driver", "filter", "floor_plan", "site_map", "initial_pose", "fusion")
_OTHER_TABLES = ("anchors.csv", "truth.csv")


def sensor_kinds() -> list[type[Sensor]]:
    """A plugin that does not load is left out with a warning, so that it stops no robot that does not use it."""
    return [*SENSORS, *_plugins()[0]]


def sensor_named(name: str) -> type[Sensor] | None:
    """Raises an InputError if that is a plugin which does not load."""
    kind = next((kind for kind in sensor_kinds() if kind.name == name), None)
    if kind is None and (failure := _plugins()[1].get(name)):
        raise InputError(failure)
    return kind


@cache
def kind_of(record: type) -> type[Sensor]:
    """The sensor whose measurements are of this class."""
    for kind in sensor_kinds():
        if issubclass(record, kind.record):
            return kind
    known = ", ".join(kind.record.__name__ for kind in sensor_kinds())
    raise InputError(f"a {record.__name__} is no measurement: give one of {known}")


def _entry_points() -> list[EntryPoint]:
    return sorted({entry.name: entry for entry in entry_points(group=GROUP)}.values(), key=lambda entry: entry.name)


@cache
def _plugins() -> tuple[list[type[Sensor]], dict[str, str]]:
    """Those that load, and by name why the others do not."""
    kinds: list[type[Sensor]] = []
    failures = {}
    for entry in _entry_points():
        try:
            kind = entry.load()
            _check_declaration(kind, entry.name)
            _check_clashes(kind, [*SENSORS, *kinds])
            kinds.append(kind)
        except Exception as error:
            failures[entry.name] = f"sensor '{entry.name}' does not load from {entry.value}: {error}"
            _log.warning("%s", failures[entry.name])
    return kinds, failures


def _check_declaration(kind: Any, name: str) -> None:
    if not (isinstance(kind, type) and issubclass(kind, Sensor)) or inspect.isabstract(kind):
        raise InputError("it must be a subclass of nlos_localization.measurements.Sensor")
    if missing := [each for each in ("name", "record", "table", "columns") if not hasattr(kind, each)]:
        raise InputError(f"give it the attributes {', '.join(missing)}")
    if kind.name != name or not re.fullmatch(r"[a-z][a-z0-9_]*", name):
        raise InputError("give the entry point and the class one name, of small letters, digits and _")
    fields = getattr(kind.record, "_fields", ())
    if fields[:1] != ("t",) or [column.name for column in kind.columns[:1]] != ["t"]:
        raise InputError("its record must be a NamedTuple, and that and its columns must begin with t")
    if len(fields) != len(kind.columns) and not _overrides(kind, "from_columns"):
        raise InputError("give it one column for each field of its record, or the methods from_columns and to_row")
    if strays := [option.name for option in kind.options if not option.name.startswith(f"{name}.")]:
        raise InputError(f"the names of its options must begin with '{name}.', and {strays[0]} does not")
    if malformed := [each for each in kind.message_types if not re.fullmatch(r"\w+/msg/\w+", each)]:
        raise InputError(f"message_types must be a tuple of names like sensor_msgs/msg/Range, not '{malformed[0]}'")
    if kind.message_types and not _overrides(kind, "from_message"):
        raise InputError("it has message_types, so give it the class method from_message")
    if kind.is_control:
        raise InputError("only built-in sensors drive the motion model: give observations instead")


def _check_clashes(kind: type[Sensor], others: list[type[Sensor]]) -> None:
    if kind.name in (*_RESERVED, *(other.name for other in others)):
        raise InputError(f"the name '{kind.name}' is taken: choose another")
    if kind.table != kind.table.lower() or kind.table in (*_OTHER_TABLES, *(other.table for other in others)):
        raise InputError(f"give its table a name of its own in small letters, not {kind.table}")
    if any(issubclass(kind.record, other.record) for other in others):
        raise InputError(f"its record {kind.record.__name__} is another sensor's: define one of its own")


def _overrides(kind: type[Sensor], method: str) -> bool:
    return inspect.getattr_static(kind, method) is not inspect.getattr_static(Sensor, method)
