"""Every setting, declared once, for the node and the tools alike."""

from __future__ import annotations

import difflib
from collections.abc import Iterator, Mapping
from typing import Any

from nlos_localization.core.constants import Constants, constants_of
from nlos_localization.core.errors import InputError
from nlos_localization.core.setting import Setting
from nlos_localization.filters.registry import filter_names, load_filter
from nlos_localization.measurements import SENSORS
from nlos_localization.measurements.registry import sensor_kinds, sensor_named
from nlos_localization.settings.driver import DRIVER
from nlos_localization.settings.estimation import ESTIMATION
from nlos_localization.settings.node import DECENTRALIZED, NODE

OF_SENSORS = tuple(setting for kind in SENSORS for setting in kind.declared_settings())  # the built-in ones
GENERAL = (*ESTIMATION, *OF_SENSORS, *DRIVER, *NODE, *DECENTRALIZED)
_BY_NAME = {setting.name: setting for setting in GENERAL}


class Settings(Mapping[str, Any]):
    """Checked values by their dotted parameter names. What is not given has its default.

    Iteration yields the given names only, so `Settings({**settings, "filter": "ekf"})` changes one value.
    """

    def __init__(self, values: Mapping[str, Any] | None = None) -> None:
        self._values = {name: declaration(name).check(value, name) for name, value in flatten(values or {})}
        self.constants = constants_of(values or {})
        load_filter(self["filter"])
        ids = {group: set(self[f"{group}.ids"]) for group in ("anchors", "tags")}
        for name in self._values:
            group, _, rest = name.partition(".")
            member = rest.rpartition(".")[0]
            listed = group == "tags" or (group == "anchors" and name.endswith(".position"))
            if listed and member and member not in ids[group]:
                raise InputError(f"{name} is set, but {group}.ids does not list '{member}': add it there")

    def with_constants(self, constants: Constants) -> Settings:
        """A copy that runs the estimator with other constants: for the benchmarks that fit and test them."""
        other = Settings(self)
        other.constants = constants
        return other

    def __getitem__(self, name: str) -> Any:
        if name in self._values:
            return self._values[name]
        try:
            return declaration(name).default
        except InputError as error:
            raise KeyError(str(error)) from None

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return f"Settings({self._values!r})"


def flatten(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested mappings as dotted names."""
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def with_sensor_plugins() -> list[Setting]:
    """The general settings, and those of the sensors in other packages."""
    plugins = [kind for kind in sensor_kinds() if kind not in SENSORS]
    return [*GENERAL, *(setting for kind in plugins for setting in kind.declared_settings())]


def _options_of_plugins(name: str) -> list[Setting]:
    """Those of the filter and of the sensor with this name."""
    options = list(load_filter(name).options) if name in filter_names() else []
    sensor = sensor_named(name)
    return options + sensor.declared_settings() if sensor else options


def declaration(name: str) -> Setting:
    """The declaration behind a parameter name. An unknown name is refused, with the nearest right one."""
    group, _, rest = name.partition(".")
    member, _, leaf = rest.rpartition(".")
    spellings = (name, f"{group}.<id>.{leaf}") if member else (name,)
    for spelling in spellings:
        if spelling in _BY_NAME:
            return _BY_NAME[spelling]
    options = _options_of_plugins(group) if rest else []
    for option in options:
        if option.name in spellings:
            return option
    known = [setting.name.replace("<id>", member or "<id>") for setting in (*with_sensor_plugins(), *options)]
    known += [f"{other}.{rest}" for other in filter_names() if rest and other != group]
    nearest = difflib.get_close_matches(name, known, n=1, cutoff=0.0)[0]
    raise InputError(f"unknown parameter '{name}'; the nearest is '{nearest}'")
