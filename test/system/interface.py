"""Describes what the package offers, as plain values.

release_1/interface.json holds them for the first release, and each later release's what it added or changed.
"""

import dataclasses
import inspect
import json
import re
from argparse import ArgumentParser
from importlib import import_module
from importlib.metadata import distribution
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
from commands import rows

# The internal names that this file needs. They may move; what they declare may not change.
from nlos_localization.cli.main import COMMANDS
from nlos_localization.filters.registry import filter_names, load_filter
from nlos_localization.io.drivers.presets import load_presets
from nlos_localization.settings import GENERAL, Settings
from nlos_localization.settings.node import SIMULATOR_NODE
from nlos_localization.simulation.simulator import OPTIONS

ROOT = Path(__file__).resolve().parents[2]
RELEASE_1, RELEASE_2 = RELEASES = [Path(__file__).with_name(name) for name in ("release_1", "release_2")]


def pinned(release):
    return json.loads((release / "interface.json").read_text(encoding="utf-8"))


def positions(track):
    """The columns t, x, y and z of a track's file."""
    return np.array([[float(row[column]) for column in "txyz"] for row in rows(track)])


def signature(name):
    """The arguments of "module:function", or a record's fields, as "name", "name=default" or "*name=default"."""
    target = resolve_name(name)
    if dataclasses.is_dataclass(target) or hasattr(target, "_fields") or not inspect.isclass(target):
        parameters = inspect.signature(target).parameters.values()
    else:
        parameters = list(inspect.signature(target.__init__).parameters.values())[1:]
    marks = {inspect.Parameter.KEYWORD_ONLY: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return [marks.get(each.kind, "") + each.name + _default(each.default) for each in parameters]


def _default(value):
    if value is inspect.Parameter.empty:
        return ""
    return f"={value!r}" if isinstance(value, (int, float, str, type(None))) else "=..."


def flags(command):
    """For each flag: how many values it takes, its default, its choices, and whether it is required."""
    parser = ArgumentParser(add_help=False)
    import_module(f"nlos_localization.cli.{command}").add_arguments(parser)
    positions = [action for action in parser._actions if not action.option_strings]
    return {
        name: [action.nargs, str(action.default), list(action.choices or ()), action.required]
        for action in parser._actions
        for name in action.option_strings or [f"argument {positions.index(action) + 1}"]
    }


def parameters():
    """For each: the type, the default, the unit, the bounds and the choices."""
    options = [option for name in filter_names() for option in load_filter(name).options]
    owners = {"": (*GENERAL, *options), "simulator_node: ": (*OPTIONS, *SIMULATOR_NODE)}
    return {
        owner + each.name: [
            each.item_type.__name__,
            list(each.default) if each.is_list else each.default,
            each.unit,
            each.minimum,
            each.maximum,
            list(each.choices),
        ]
        for owner, settings in owners.items()
        for each in settings
    }


def entry_points():
    return {f"{each.group}: {each.name}": each for each in distribution("nlos_localization").entry_points}


def names():
    """Lists to which a release may only add."""
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "launch").glob("localization.*.py"))
    manual = (ROOT / "docs/troubleshooting.md").read_text(encoding="utf-8")
    launch_arguments = [f"localization.launch.py {name}" for name in re.findall(r'(?m)^    "(\w+)": \(', source)]
    for path in sorted((ROOT / "launch").glob("*.py")):
        declared = re.findall(r'DeclareLaunchArgument\(\s*"(\w+)"', path.read_text(encoding="utf-8"))
        launch_arguments += [f"{path.name} {name}" for name in declared]
    return {
        "exports": import_module("nlos_localization").__all__,
        "filter exports": import_module("nlos_localization.filters").__all__,
        "commands": list(COMMANDS),
        "entry points": list(entry_points()),
        "executables": sorted(path.name for path in (ROOT / "resource/executables").iterdir()),
        "launch arguments": launch_arguments,
        "presets": list(load_presets(Settings())),
        # test_troubleshooting.py holds the page to the codes that the source can give.
        "diagnostic codes": re.findall(r"(?m)^\| `(\w+)` \|", manual),
    }
