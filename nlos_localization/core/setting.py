"""The declaration of one setting."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from nlos_localization.core.errors import InputError

_KINDS = {bool: "true or false", int: "a whole number", float: "a finite number", str: "text"}


@dataclass(frozen=True)
class Setting:
    """A parameter of the node and the tools. `<id>` in a name stands for any anchor's or tag's id.

    The type is the default's; a tuple declares a list, whose items are text if the default is empty.
    """

    name: str
    default: Any
    help: str
    unit: str = ""
    minimum: float | None = None
    maximum: float | None = None
    choices: tuple[str, ...] = ()
    length: int | None = None  # of a list of numbers; such a list may also be left at an empty default

    @property
    def is_list(self) -> bool:
        return isinstance(self.default, tuple)

    @property
    def item_type(self) -> type:
        if not self.is_list:
            return type(self.default)
        return type(self.default[0]) if self.default else float if self.length else str

    def check(self, value: Any, name: str) -> Any:
        """The value in its declared type, or an InputError that calls the setting `name`."""
        if not self.is_list:
            return self._check_item(value, name)
        if isinstance(value, (str, bytes, dict)) or not hasattr(value, "__iter__"):
            raise InputError(f"{name} must be a list in square brackets, not {value!r}")
        items = tuple(self._check_item(item, f"each item of {name}") for item in value)
        if self.length and len(items) != self.length and items != self.default:
            raise InputError(f"{name} must have {self.length} numbers, not {len(items)}")
        return items

    def _check_item(self, value: Any, name: str) -> Any:
        kind = self.item_type
        if kind is str and isinstance(value, Integral) and not isinstance(value, bool):
            value = str(value)
        accepted = {int: Integral, float: Real}.get(kind, kind)
        wrong_type = not isinstance(value, accepted) or isinstance(value, bool) != (kind is bool)
        if wrong_type or (kind is float and not math.isfinite(value)):
            raise InputError(f"{name} must be {_KINDS[kind]}, not {value!r}")
        if self.choices and value not in self.choices:
            raise InputError(f"{name} must be one of {', '.join(self.choices)}, not {value!r}")
        unit = f" {self.unit}" if self.unit else ""
        if self.minimum is not None and value < self.minimum:
            raise InputError(f"{name} must be at least {self.minimum:g}{unit}, not {value!r}")
        if self.maximum is not None and value > self.maximum:
            raise InputError(f"{name} must be at most {self.maximum:g}{unit}, not {value!r}")
        return kind(value)
