"""ROS 2 parameter files, and --set."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

from nlos_localization.core.errors import InputError
from nlos_localization.core.setting import Setting
from nlos_localization.io.atomic import atomic_text
from nlos_localization.io.paths import expanded
from nlos_localization.io.yaml_text import dump_yaml, parse_yaml, read_yaml, where
from nlos_localization.settings import Settings, declaration, with_sensor_plugins

_log = logging.getLogger(__name__)
ParameterFiles: TypeAlias = Path | str | Sequence[Path] | None

NODE_NAME = "nlos_localization"
_SECTION = "ros__parameters"
OWNED_BY_ROS = ("use_sim_time", "qos_overrides", "start_type_description_service")
_DUMPED = 0.5  # share of all settings at their defaults, above which a file is taken for a dump
_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def read_parameters(path: Path | str) -> dict[str, Any]:
    """The checked values of a parameter file, by dotted name. Files that it names are found from its folder."""
    path = Path(path)
    values: dict[str, Any] = {}
    for section in _own_sections(read_yaml(path), path):
        given: set[str] = set()
        for name, key, text in _leaves(section):
            if name.partition(".")[0] in OWNED_BY_ROS or is_unset_list(name, text):
                continue
            try:
                if name in given:
                    raise InputError(f"{name} is given twice: keep one")
                given.add(name)
                values[name] = typed_value(name, text)
            except InputError as error:
                raise InputError(f"{where(path, key)}: {error}") from None
            if names_a_file(name) and values[name]:
                values[name] = beside(path, values[name])
    if not values:
        _log.warning("%s sets no parameter of %s", path, NODE_NAME)
    return without_placeholders(values)


def _defaults() -> dict[str, Any]:
    return {setting.name: setting.default for setting in with_sensor_plugins()}


def is_unset_list(name: str, value: Any) -> bool:
    """`ros2 param dump` writes null for it, which ROS reads back as text."""
    return _defaults().get(name) == () and (value is None or (isinstance(value, str) and value in ("null", "None")))


def without_placeholders(values: Mapping[str, Any]) -> dict[str, Any]:
    """A dump lists the defaults too. They must not count as given: a given imu.rpy overrules /tf_static, for one."""
    usual = _defaults()
    defaults = {
        name
        for name, value in values.items()
        if name in usual and usual[name] == (value if isinstance(value, (str, int, float)) else tuple(value))
    }
    is_dump = len(defaults) > _DUMPED * len(usual)
    return {
        name: value
        for name, value in values.items()
        if not (is_unset_list(name, value) or (is_dump and name in defaults))
    }


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """The values of KEY=VALUE words."""
    values = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.replace(":=", "=", 1).partition("="))
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, such as two_d_mode=true, not '{assignment}'")
        structured = declaration(name).is_list or text.startswith(("'", '"'))
        values[name] = typed_value(name, parse_yaml(text, f"--set {name}") if structured else text)
    return values


def parameter_files(given: ParameterFiles) -> list[Path]:
    return [] if not given else [Path(given)] if isinstance(given, (Path, str)) else list(given)


def load_settings(path: ParameterFiles = None, overrides: Mapping[str, Any] | None = None) -> Settings:
    """The settings of the parameter files, each on top of the one before as in ROS, and `overrides` on top of all."""
    values = {name: value for file in parameter_files(path) for name, value in read_parameters(file).items()}
    return Settings({**values, **(overrides or {})})


def named_files(settings: Settings) -> list[Path]:
    """The files that the settings refer to."""
    return [Path(settings[name]) for name in settings if names_a_file(name) and settings[name]]


def format_parameters(values: Mapping[str, Any]) -> str:
    """A parameter file that the node loads under any name and namespace."""
    tree: dict[str, Any] = {}
    for name, value in Settings(values).items():
        if value == ():
            continue  # ROS 2 cannot tell an empty list's type
        group, _, rest = name.partition(".")
        member, _, leaf = rest.rpartition(".")
        *branches, last = filter(None, (group, member, leaf))
        if member in ("ids", _SECTION):  # an id that would be taken for more than that
            branches, last = [group], rest
        level = tree
        for branch in branches:
            level = level.setdefault(branch, {})
        level[last] = value
    return dump_yaml({"/**": {_SECTION: tree}})


def write_parameters(path: Path | str, values: Mapping[str, Any]) -> None:
    with atomic_text(path) as file:
        file.write(format_parameters(values))


def typed_value(name: str, text: Any) -> Any:
    """What `read_yaml` gave for a parameter, in the parameter's declared type."""
    setting = declaration(name)
    if text is None:
        raise InputError(f"{name} has no value: give one, or remove it")
    value = [_typed_item(setting, item) for item in text] if isinstance(text, list) else _typed_item(setting, text)
    return setting.check(value, name)


def _typed_item(setting: Setting, text: Any) -> Any:
    if not isinstance(text, str):
        return text
    if setting.item_type is bool:
        return _TRUTHS.get(text.lower(), str(text))
    with suppress(ValueError):
        return setting.item_type(text)
    return str(text)


def names_a_file(name: str) -> bool:
    return name.endswith(("_file", ".file"))


def beside(parameter_file: Path, name: str) -> str:
    named = expanded(name)
    near = parameter_file.parent / named
    return str((named if named.exists() and not near.exists() else near).absolute())


def _own_sections(content: Any, path: Path) -> list[dict[str, Any]]:
    """The parts of a file that are meant for this node, the most general first."""
    if content is None:
        return []
    if not isinstance(content, dict):
        raise InputError(f"{path} is not a parameter file: it must start with '/**:' and '{_SECTION}:'")
    sections = dict(_sections(content))
    if not sections:
        for name, key, _ in _leaves(content):
            if name.startswith(("/", NODE_NAME)):
                raise InputError(f"{where(path, key)}: parameters go under '{_SECTION}:', with two underscores")
        return [content]
    for name, key, _ in _leaves(content):
        if _SECTION not in name.split("."):
            raise InputError(f"{where(path, key)}: '{key}' stands outside '{_SECTION}:': indent it further")
    general = [node for node in sections if node.rpartition("/")[2] in ("**", "*", "")]
    named = [node for node in sections if node.rpartition("/")[2] == NODE_NAME]
    if len(sections) == 1:
        return list(sections.values())
    if len(named) > 1 or not general + named:
        raise InputError(f"{path} has parameters for {', '.join(sections)}: put this robot's alone under '/**:'")
    if others := [node for node in sections if node not in general + named]:
        _log.warning("%s: what stands under %s is not read; put ours under '/**:'", path, ", ".join(others[:8]))
    return [sections[node] for node in general + named]


def _sections(content: dict[str, Any], node: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    for key, value in content.items():
        if key == _SECTION:
            yield node, value if isinstance(value, dict) else {}
        elif isinstance(value, dict):
            yield from _sections(value, f"{node}/{key.strip('/')}")


def _leaves(section: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str, Any]]:
    for key, value in section.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", key, value
