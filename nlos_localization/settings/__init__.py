"""Every setting, declared once, for the node and the tools alike."""

from __future__ import annotations

import difflib
from collections.abc import Iterator, Mapping
from typing import Any

from nlos_localization.core.constants import Constants, constants_of
from nlos_localization.core.errors import InputError
from nlos_localization.core.setting import Setting
from nlos_localization.filters.registry import filter_names, load_filter
from nlos_localization.settings.driver import DRIVER
from nlos_localization.settings.estimation import ESTIMATION
from nlos_localization.settings.node import DECENTRALIZED, NODE

GENERAL = (*ESTIMATION, *DRIVER, *NODE, *DECENTRALIZED)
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


def declaration(name: str) -> Setting:
    """The declaration behind a parameter name. An unknown name is refused, with the nearest right one."""
    group, _, rest = name.partition(".")
    member, _, leaf = rest.rpartition(".")
    found = _BY_NAME.get(name) or (_BY_NAME.get(f"{group}.<id>.{leaf}") if member else None)
    if found:
        return found
    options = load_filter(group).options if rest and group in filter_names() else ()
    for option in options:
        if option.name == name:
            return option
    known = [setting.name.replace("<id>", member or "<id>") for setting in (*GENERAL, *options)]
    known += [f"{other}.{rest}" for other in filter_names() if rest and other != group]
    nearest = difflib.get_close_matches(name, known, n=1, cutoff=0.0)[0]
    raise InputError(f"unknown parameter '{name}'; the nearest is '{nearest}'")
