"""Descriptions of drivers' messages: the shipped ones, a user's, and the driver.* settings on top."""

from __future__ import annotations

import difflib
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

from nlos_localization.core.errors import InputError
from nlos_localization.io.drivers.topics import match_topic
from nlos_localization.io.parameters import typed_value
from nlos_localization.io.paths import expanded
from nlos_localization.io.yaml_text import read_yaml, where
from nlos_localization.settings import Settings
from nlos_localization.settings.driver import DRIVER, OF_PORTS_AND_LOGS

Description: TypeAlias = dict[str, Any]  # the driver.* settings, by their last word

_KEYS = [setting.name.removeprefix("driver.") for setting in DRIVER if setting.name.startswith("driver.")]
_KEYS = [key for key in _KEYS if not key.startswith("preset") and f"driver.{key}" not in OF_PORTS_AND_LOGS]

# Where a driver's messages lack what it would take to read them safely
CAUTIONS = {
    "tiers_dwm1001": "AN0, AN1 and so on are places in the tag's list, which shift when an anchor drops out, and the "
    "ranges are then taken for other anchors': read the radio with driver.port instead",
    "DistancesList": "this list also holds ranges that Eliko's server flags as errors, without the flags: set "
    "driver.topic to 'Distance/A{anchor}/T{tag}', which has the sound ones only",
}


def short_name(type_name: str) -> str:
    return type_name.rpartition("/")[2]


def load_presets(settings: Settings) -> dict[str, Description]:
    """The user's presets, then the shipped ones that they do not replace."""
    own = _read(expanded(settings["driver.presets_file"])) if settings["driver.presets_file"] else {}
    return own | {name: preset for name, preset in _shipped().items() if name not in own}


def find_preset(presets: dict[str, Description], type_name: str, topic: str) -> str | None:
    """The name of the preset for a type. One that also names the topic goes first."""
    fitting = [
        name
        for name, preset in presets.items()
        if short_name(preset.get("type", name)) == short_name(type_name)
        and ("topic" not in preset or match_topic(preset["topic"], topic) is not None)
    ]
    return min(fitting, key=lambda name: "topic" not in presets[name], default=None)


def describe(type_name: str, settings: Settings, topic: str = "") -> Description:
    """How to read a type: its preset, if there is one, with what the settings change."""
    presets = load_presets(settings)
    name = settings["driver.preset"] or find_preset(presets, type_name, topic or settings["driver.topic"])
    if name and name not in presets:
        nearest = difflib.get_close_matches(name, presets, n=1, cutoff=0.0)[0]
        raise InputError(f"driver.preset '{name}' does not exist; the nearest is '{nearest}'")
    description = {**presets[name], "preset": name} if name else {}
    given = {key: settings[f"driver.{key}"] for key in _KEYS if f"driver.{key}" in settings}
    given = {key: value for key, value in given.items() if value not in ("", ())}
    if "{" not in given.get("topic", "{"):
        del given["topic"]  # the preset's pattern may still find ids in it
    for role in ("anchor", "tag"):
        if f"{{{role}}}" in (description | given).get("topic", "") and ("topic" in given or role not in description):
            description[role] = "topic"
    return description | given


@cache
def _shipped() -> dict[str, Description]:
    return _read(Path(__file__).with_name("presets.yaml"))


def _read(path: Path) -> dict[str, Description]:
    content = read_yaml(path) or {}
    if not isinstance(content, dict) or not all(isinstance(preset, dict) for preset in content.values()):
        raise InputError(f"{path} should hold each type's name, and indented below it keys such as range and anchor")
    presets: dict[str, Description] = {}
    for name, preset in content.items():
        presets[short_name(name)] = {}
        for key, text in preset.items():
            try:
                presets[short_name(name)][str(key)] = typed_value(f"driver.{key}", text)
            except InputError as error:
                raise InputError(f"{where(path, key)}: {error}") from None
    return presets
