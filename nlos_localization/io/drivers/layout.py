"""A description of a message, made ready to read it."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Number
from typing import Any

from nlos_localization.core.errors import InputError
from nlos_localization.io.drivers.advice import fields_of, how_to_describe
from nlos_localization.io.drivers.fields import (
    FieldPath,
    Getter,
    PackedPaths,
    condition,
    is_stamp,
    list_fields,
    spelling,
)
from nlos_localization.io.drivers.presets import Description
from nlos_localization.io.radio_angles import ANGLE_FIELDS

_PER_METRE = {"m": 1.0, "cm": 100.0, "mm": 1000.0}
_WORDS = ("none", "index", "topic", "previous", "tdoa2")
_KINDS: dict[str, tuple[Callable[[Any], bool], str]] = {
    "stamp": (is_stamp, "a ROS time; for a device's own clock write none, and the time of receipt is used"),
    **dict.fromkeys(
        ("range", "difference", "rx_power", "fp_power", *ANGLE_FIELDS),
        (lambda value: isinstance(value, Number), "a number"),
    ),
}


class MessageLayout:
    """A getter for each thing that the message carries; None for the others."""

    def __init__(
        self, type_name: str, description: Description, example: Any = None, needs_angles: bool = False
    ) -> None:
        self._type_name, self._needs_angles = type_name, needs_angles
        self._description = description
        self._paths: list[tuple[str, FieldPath]] = []
        value = "difference" if "difference" in description else "range"
        if value == "difference" and description.get("reference", "none") == "none":
            raise InputError(
                "driver.difference needs driver.reference: the path of its id, or previous for the slot before"
            )
        if value not in description or "anchor" not in description:
            raise InputError(how_to_describe(type_name, example))
        if description.get("unit") not in _PER_METRE:
            unit = repr(description["unit"]) if "unit" in description else "not known"
            raise InputError(f"the unit of the ranges in {type_name} is {unit}: set driver.unit to m, cm or mm")
        self.per_metre = _PER_METRE[description["unit"]]
        packed = [self._path(value, text) for text in description[value].split(",")]
        self.range = packed[0] if len(packed) == 1 else PackedPaths(packed)
        self.reference = self._getter("reference", _joined)
        self.stamp = self._getter("stamp")
        self.rx_power, self.fp_power = self._getter("rx_power"), self._getter("fp_power")
        self.anchor, self.tag = self._getter("anchor", _joined), self._getter("tag", _joined)
        self.valid, self.nlos_flag = self._getter("valid", condition), self._getter("nlos_flag", condition)
        self.anchor_position = self._getter("anchor_position", point)
        self.angles = {key: getter for key in ANGLE_FIELDS if (getter := self._getter(key))}
        if self.angles and "angle_unit" not in description:
            raise InputError(f"the unit of the angles in {type_name} is not known: set driver.angle_unit to rad or deg")
        for role in ("anchor", "tag"):
            if description.get(role) == "topic" and f"{{{role}}}" not in description.get("topic", ""):
                raise InputError(f"{type_name} names no {role}: set driver.topic, with {{{role}}} in the id's place")
        if not self.anchor and description["anchor"] != "topic" and not self.range.depth:
            raise InputError(f"driver.anchor is {description['anchor']}, so driver.range must have a [], as in data[]")
        for key, path in self._paths:
            if path.depth > self.range.depth:
                raise InputError(f"driver.{key} ({path.text}) runs over an array, but driver.range does not")
        if example is not None:
            self.check(example)

    def check(self, message: Any) -> None:
        """Refuse paths that this message does not have, or that lead to the wrong kind of thing."""
        fields = {spelling(name): value for name, value in list_fields(message).items()}
        for key, path in self._paths:
            name = spelling(path.general)
            inside = [field for field in fields if field.startswith(name + ".")]
            unseen = any(value is None and name.startswith(field + ".") for field, value in fields.items())
            is_point = key == "anchor_position" and (inside or name + "[]" in fields)
            if key in ANGLE_FIELDS and not (name in fields or unseen) and not self._needs_angles:
                self.angles.pop(key, None)  # another version of the message may lack it
            elif not (name in fields or unseen or is_point):
                raise InputError(f"driver.{key}: {self._type_name} has no value at {path.text}.{fields_of(message)}")
            if key in _KINDS and fields.get(name) is not None and not _KINDS[key][0](fields[name]):
                raise InputError(f"driver.{key}: {path.text} must be {_KINDS[key][1]}")

    def _path(self, key: str, text: str) -> FieldPath:
        try:
            self._paths.append((key, FieldPath(text)))
        except InputError as error:
            raise InputError(f"driver.{key}: {error}") from None
        return self._paths[-1][1]

    def _getter(
        self, key: str, build: Callable[[str, Callable[[str], FieldPath]], Getter] | None = None
    ) -> Getter | None:
        text = self._description.get(key, "none")
        if text in _WORDS:
            return None
        return build(text, lambda part: self._path(key, part)) if build else self._path(key, text)


def point(text: str, path: Callable[[str], FieldPath]) -> Getter:
    """One path to a point or an array of three, or the paths of x, y and z with commas between them."""
    parts = [path(part) for part in text.split(",")]

    def get(message: Any, slot: tuple[int, ...]) -> tuple[float, float, float]:
        value: Any = [part(message, slot) for part in parts] if len(parts) > 1 else parts[0](message, slot)
        x, y, z = (value.x, value.y, value.z) if hasattr(value, "x") else value
        return float(x), float(y), float(z)

    return get


def _joined(text: str, path: Callable[[str], FieldPath]) -> Getter:
    """An id; `a + b` makes one of two fields, as 200_1."""
    parts = [path(part) for part in text.split("+")]
    if len(parts) == 1:
        return parts[0]
    return lambda message, slot: "_".join(str(part(message, slot)) for part in parts)
