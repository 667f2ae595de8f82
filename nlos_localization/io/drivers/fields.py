"""Paths to the fields of a message, and conditions on them."""

from __future__ import annotations

import dataclasses
import operator
import re
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from numbers import Number
from typing import Any, TypeAlias

from nlos_localization.core.errors import InputError

Slot: TypeAlias = tuple[int, ...]  # an index for each [] of a path
Getter: TypeAlias = Callable[[Any, Slot], Any]

_STEP = re.compile(r"([A-Za-z]\w*)(?:\[(\d*)\])?")
_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
    "&": lambda value, bits: int(value) & int(bits),
}


def spelling(name: str) -> str:
    """A name without case and underscores. ROS 2 allows no capitals, so a port has anchor_id for anchorId."""
    return name.replace("_", "").lower()


def _field(message: Any, name: str) -> Any:
    try:
        return getattr(message, name)
    except AttributeError:
        for own in _declared_types(message):
            if spelling(own) == spelling(name):
                return getattr(message, own)
        raise


class FieldPath:
    """Such as `nodes[].dis`. [] runs over an array, in step with the [] of the message's other paths."""

    def __init__(self, text: str) -> None:
        self.text = text.strip()
        steps = [_STEP.fullmatch(step) for step in self.text.split(".")]
        if not all(steps):
            raise InputError(f"'{text}' is not a path such as header.stamp or nodes[].dis")
        # The index is None for a plain field, and -1 for [].
        self._steps = [(step[1], None if step[2] is None else int(step[2] or -1)) for step in steps if step]
        self.depth = self.text.count("[]")
        self.general = re.sub(r"\[\d+\]", "[]", self.text)  # as list_fields spells it

    def __call__(self, message: Any, slot: Slot) -> Any:
        value, depth = message, 0
        for name, index in self._steps:
            value = _field(value, name)
            if index == -1:
                value = value[slot[depth]]
                depth += 1
            elif index is not None:
                value = value[index]
        return value

    def items(self, message: Any) -> list[tuple[Slot, Any]]:
        """Each value that the path leads to, with its slot."""
        found: list[tuple[Slot, Any]] = [((), message)]
        for name, index in self._steps:
            if index == -1:
                found = [((*slot, i), item) for slot, value in found for i, item in enumerate(_field(value, name))]
            elif index is None:
                found = [(slot, _field(value, name)) for slot, value in found]
            else:
                found = [(slot, _field(value, name)[index]) for slot, value in found]
        return found


class PackedPaths:
    """Separate fields that are read as an array's items, as three ranges in a point's x, y and z."""

    depth = 1

    def __init__(self, paths: list[FieldPath]) -> None:
        self._paths = paths

    def items(self, message: Any) -> list[tuple[Slot, Any]]:
        return [((index,), path(message, ())) for index, path in enumerate(self._paths)]


def condition(text: str, path: Callable[[str], FieldPath]) -> Getter:
    """`a`, or `a != 0` with a number or a path on the right; several may be joined by `and` and `or`."""
    word, combine = ("or", any) if re.search(r"\sor\s", text) else ("and", all)
    if len(texts := re.split(rf"\s+{word}\s+", text)) > 1:
        parts = [condition(part, path) for part in texts]
        return lambda message, slot: combine(part(message, slot) for part in parts)
    comparison = re.fullmatch(r"(.+?)(==|!=|<=|>=|<|>|&)(.+)", text)
    if not comparison:
        return path(text)
    left, compare, operand = path(comparison[1]), _COMPARISONS[comparison[2]], comparison[3].strip()
    try:
        number = float({"true": "1", "false": "0"}.get(operand.lower(), operand))
    except ValueError:
        right = path(operand)
        return lambda message, slot: compare(left(message, slot), right(message, slot))
    return lambda message, slot: compare(left(message, slot), number)


def list_fields(message: Any, prefix: str = "") -> dict[str, Any]:
    """The path of each field of an rclpy or rosbags message, with a value of it; None for an empty array."""
    fields = {}
    for name, declared in _declared_types(message).items():
        value, path = getattr(message, name), prefix + name
        if hasattr(value, "__len__") and not isinstance(value, (str, bytes)):
            value, path = value[0] if len(value) else _new_item(declared), path + "[]"
        if value is None or isinstance(value, (str, bytes, Number)) or is_stamp(value) or hasattr(value, "dtype"):
            fields[path] = value
        else:
            fields.update(list_fields(value, path + "."))
    return fields


def _declared_types(message: Any) -> dict[str, str]:
    """The type of each field of an rclpy message. For a rosbags message, the types are empty."""
    if hasattr(message, "get_fields_and_field_types"):
        return message.get_fields_and_field_types()
    members = dataclasses.fields(message) if dataclasses.is_dataclass(message) else ()
    return {member.name: "" for member in members if member.default is dataclasses.MISSING}  # constants have defaults


def is_stamp(value: Any) -> bool:
    return hasattr(value, "nanosec")


def _new_item(declared: str) -> Any:
    """An item for an empty array of an rclpy message, whose type reads sequence<package/Name>."""
    if nested := re.search(r"(\w+)/(?:msg/)?(\w+)", declared):
        with suppress(ImportError, AttributeError):
            return getattr(import_module(f"{nested[1]}.msg"), nested[2])()
    return None
