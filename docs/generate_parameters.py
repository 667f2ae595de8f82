"""Writes parameters.md from the settings' declarations: make parameters."""

import json
from pathlib import Path

from nlos_localization.filters.registry import filter_names, load_filter
from nlos_localization.settings import GENERAL, OF_SENSORS
from nlos_localization.settings.driver import DRIVER
from nlos_localization.settings.node import DECENTRALIZED, GATE_NODE, NODE, SIMULATOR_NODE, allowed_values
from nlos_localization.simulation.simulator import OPTIONS

PAGE = Path(__file__).with_name("parameters.md")
INTRODUCTION = """\
# Parameters

<!-- Written by `make parameters` from the declarations in the code. Change those, not this page. -->

One ROS 2 parameter file serves the node (`params_file:=`) and the tools (`--params`, and `--set KEY=VALUE` on top).
Start from [ground_robot.yaml](../config/ground_robot.yaml) or [drone.yaml](../config/drone.yaml).

- Put the parameters under `/**:` and `ros__parameters:`, so that they apply under any node name and namespace.
- A dot in a name is a level of the YAML. `<id>` stands for an anchor's, a tag's or a cluster's id.
- ROS wants a decimal point in every number of a list, and ids in quotes.
- A relative file name is looked for beside the parameter file, then in the working directory.
- An unknown name or a value out of bounds is an error that names the setting.
- The node reads its parameters when it is configured, and refuses changes until it is cleaned up.
"""


def page():
    special = (*OF_SENSORS, *NODE, *DRIVER, *DECENTRALIZED)
    filters = {name: load_filter(name) for name in filter_names()}
    built_in = {name: kind for name, kind in filters.items() if kind.__module__.startswith("nlos_localization.")}
    sections = {
        "Estimation": [setting for setting in GENERAL if setting not in special],
        "The sensors": OF_SENSORS,
        "The node": NODE,
        "Topics and the driver": DRIVER,
        "The filters' options": [option for kind in built_in.values() for option in kind.options],
        "The decentralized filter": DECENTRALIZED,
        "The gate node": GATE_NODE,
        "The simulator node": (*OPTIONS, *SIMULATOR_NODE),
    }
    return "\n".join([INTRODUCTION, *(table(title, settings) for title, settings in sections.items())])


def table(title, settings):
    lines = [f"## {title}", "", "| Name | Default | Unit | Allowed | Meaning |", "|---|---|---|---|---|"]
    for setting in settings:
        meaning = setting.help.replace("<", "&lt;")
        cells = (
            f"`{setting.name}`",
            f"`{json.dumps(setting.default)}`",
            setting.unit,
            allowed_values(setting),
            meaning,
        )
        lines.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
