"""Settings as ROS parameters."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter

from nlos_localization.core.errors import InputError
from nlos_localization.core.setting import Setting
from nlos_localization.filters.registry import load_filter
from nlos_localization.io.parameters import OWNED_BY_ROS, beside, is_unset_list, names_a_file, without_placeholders
from nlos_localization.io.yaml_text import read_yaml
from nlos_localization.settings import Settings, declaration, flatten, with_sensor_plugins
from nlos_localization.settings.node import allowed_values

# Keywords for a node's constructor: every given parameter is declared, so that a misspelt one can be named.
DECLARE_GIVEN: dict[str, Any] = {"automatically_declare_parameters_from_overrides": True}
_TELLING = ("anchors", "tags.", "driver.", "range_stddev", "tf_mode")  # names that other packages' nodes do not have


class Parameters:
    """Declares and describes the settings on a node that was made with DECLARE_GIVEN.

    `declared` are those to show with their defaults, by default all. `own` are further ones, which only this node
    knows.
    """

    def __init__(self, node: Node, declared: Iterable[Setting] | None = None, own: Iterable[Setting] = ()) -> None:
        self._node = node
        self._own = {setting.name: setting for setting in own}
        self._defaults: dict[str, Parameter] = {}  # the very objects: one that is still in place was never set
        self._declare([*(with_sensor_plugins() if declared is None else declared), *self._own.values()])
        if node.has_parameter("filter"):
            with suppress(InputError):  # `settings` will say so
                self._declare(load_filter(str(node.get_parameter("filter").value)).options)
        for name in self._given():
            with suppress(InputError):
                node.set_descriptor(name, _descriptor(self._own.get(name) or declaration(name)))

    def settings(self) -> Settings:
        """The checked settings, less this node's own. Files are found as the tools find them."""
        values = {name: value for name, value in self._given().items() if name not in self._own}
        for file in reversed(_parameter_files()):
            _refuse_ids_read_as_numbers(values, file)
            for name, value in values.items():
                if names_a_file(name) and value and isinstance(value, str):
                    found = beside(file, value)
                    values[name] = found if Path(found).exists() else value
        return Settings(values)

    def refuse_files_for_others(self) -> None:
        """After a renaming, or in a namespace, a file's key no longer matches, and ROS ignores it without a word."""
        name = self._node.get_fully_qualified_name()
        for file in _parameter_files():
            patterns = {pattern for pattern, parameter, _ in _entries(file) if parameter.startswith(_TELLING)}
            if patterns and not any(_matches(pattern, name) for pattern in patterns):
                raise InputError(f"{file} has parameters for {min(patterns)}, but this node is {name}: write '/**:'")

    def is_unchanged(self, parameter: Parameter) -> bool:
        """As when `ros2 param load` gives back what `ros2 param dump` wrote."""
        if parameter.name not in self._all():
            return False
        new, old = parameter.value, self._all()[parameter.name].value
        if isinstance(old, Iterable) and not isinstance(old, str) and isinstance(new, Iterable):
            return list(new) == list(old)
        return bool(new == old or all(is_unset_list(parameter.name, each) for each in (old, new)))

    def value(self, setting: Setting) -> Any:
        return setting.check(self._given().get(setting.name, setting.default), setting.name)

    def _declare(self, settings: Iterable[Setting]) -> None:
        for setting in settings:
            if "<id>" not in setting.name and not self._node.has_parameter(setting.name):
                # ROS cannot tell the type of an empty list, so such a default is left unset.
                default = (list(setting.default) or None) if setting.is_list else setting.default
                self._node.declare_parameter(setting.name, default, _descriptor(setting))
                self._defaults[setting.name] = self._all()[setting.name]

    def _all(self) -> dict[str, Any]:
        return self._node.get_parameters_by_prefix("")

    def _given(self) -> dict[str, Any]:
        given = {
            name: parameter.value
            for name, parameter in self._all().items()
            if parameter is not self._defaults.get(name) and parameter.value is not None and not owned_by_ros(name)
        }
        return without_placeholders(given)


def owned_by_ros(name: str) -> bool:
    return name.partition(".")[0] in OWNED_BY_ROS


def _descriptor(setting: Setting) -> ParameterDescriptor:
    """Typed loosely, and checked by the setting: so 30 does for 30.0, and an error is one clear line."""
    return ParameterDescriptor(
        description=setting.help + (f" Unit: {setting.unit}." if setting.unit else ""),
        additional_constraints=allowed_values(setting),
        dynamic_typing=True,
    )


def _parameter_files() -> list[Path]:
    return [Path(word) for flag, word in pairwise(sys.argv) if flag == "--params-file"]


def _entries(file: Path) -> Iterator[tuple[str, str, Any]]:
    """The node pattern, the name and the text of each parameter in a file."""
    with suppress(InputError):  # ROS has accepted the file, and takes some that the tools refuse
        for key, text in flatten(read_yaml(file) or {}):
            pattern, _, name = key.partition(".ros__parameters.")
            yield "/" + re.sub(r"[./]+", "/", pattern).lstrip("/"), name, text


def _matches(pattern: str, node_name: str) -> bool:
    parts = ({"**": "(/[^/]+)*", "*": "/[^/]+"}.get(part, "/" + re.escape(part)) for part in pattern.split("/")[1:])
    return re.fullmatch("".join(parts), node_name) is not None


def _refuse_ids_read_as_numbers(values: Mapping[str, Any], file: Path) -> None:
    """ROS reads an unquoted 0010 as 8 and 0x1151 as 4433, which are other ids."""
    for _, name, texts in _entries(file):
        if name.endswith(("ids", "anchors")) and isinstance(texts, list) and isinstance(values.get(name), Iterable):
            for text, value in zip(texts, values[name]):
                if isinstance(value, int) and re.match(r"0\w", str(text)):
                    raise InputError(f"{name} in {file}: ROS reads {text} as the number {value}; put each id in quotes")
