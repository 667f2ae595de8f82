"""What the launch files start, worked out from their arguments. It imports no ROS, so it is tested without launch."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

from nlos_localization.core.errors import InputError
from nlos_localization.io.bags.clock import has_clock
from nlos_localization.io.parameters import NODE_NAME, format_parameters, load_settings, names_a_file, read_parameters
from nlos_localization.io.paths import expanded
from nlos_localization.io.site_folder import beneath, read_site
from nlos_localization.io.yaml_text import read_yaml
from nlos_localization.ros.launching import existing_file, number, switch
from nlos_localization.settings import flatten
from nlos_localization.settings.node import GATE_NODE

_SWITCHES = ("use_sim_time", "autostart", "map_pose.correct")
_ROLE = ("tf_mode", "map_pose.", "amcl_names")  # the parameters that say what the node is to its neighbours
GATE_ARGUMENTS = {setting.name: setting for setting in GATE_NODE}
# Absolute in nav2's stock parameters, so that under a namespace nothing would come.
_ABSOLUTE_TOPICS = ("local_costmap/published_footprint",)
# A rule that names a node holds for that node alone, and the first rule that matches counts. On Humble the behaviours
# send their commands straight to the base.
_THROUGH_THE_GATE = (("velocity_smoother:cmd_vel", "cmd_vel_gated"), ("behavior_server:cmd_vel", "cmd_vel_nav"))
_ZONE_SWITCHES = re.compile(r"\b(?:KEEPOUT|SPEED)_ZONE_ENABLED\b")
_CLOCK_RATE = "200"  # Hz; unstamped ranges get their time from it
_HEAD_START = "3"  # s between the bag's publishers appearing and its first message, for the node to find them


def overrides(arguments: Mapping[str, tuple[str, str]]) -> dict[str, Any]:
    """The localizer's parameters, from each argument's parameter and text. Those that are empty are left out."""
    parameters: dict[str, Any] = {}
    for argument, (parameter, text) in arguments.items():
        if text and parameter in _SWITCHES:
            parameters[parameter] = switch(argument, text)
        elif text:
            parameters[parameter] = existing_file(argument, text) if names_a_file(parameter) else text
    return parameters


def parameter_files(params_file: str, site: str, folder: Path, examples: Sequence[Path] = ()) -> list[str]:
    """The localizer's parameter files, each overriding those before it. Those of a site are written into `folder`.

    The site's own parameters override params_file, and those of the robot that commissioned it only fill it in. But
    they override one of the `examples`, which is nobody's robot, in all but the node's role.
    """
    files = [existing_file("params_file", params_file)] if params_file else []
    if not site:
        return files
    found = read_site(site)
    found.warn_if_failed()
    robot = found.robot
    if files and any(Path(files[0]).samefile(example) for example in examples):
        example, files = read_parameters(files[0]), []
        robot = beneath(example, robot) | robot | {name: example[name] for name in example if name.startswith(_ROLE)}
    elif files and isinstance(content := read_yaml(Path(files[0])), dict):
        robot = beneath(robot, [name.rpartition("ros__parameters.")[2] for name, _ in flatten(content)])

    def written(values: Mapping[str, Any]) -> list[str]:
        if not values:
            return []
        with NamedTemporaryFile(
            "w", encoding="utf-8", prefix="site-", suffix=".yaml", dir=folder, delete=False
        ) as file:
            file.write(format_parameters(values))
        return [file.name]

    return [*written(robot), *files, *written(found.parameters)]


def map_file(given: str, site: str) -> str:
    """For map_server: the one that is given, or else the site's."""
    file = given or (read_site(site).parameters.get("floor_plan_file") if site else "")
    if not file:
        raise InputError("map: give the map's YAML file, or with site:= a site that has a floor plan")
    return existing_file("map", file)


def gate_parameters(given: Mapping[str, str]) -> dict[str, float]:
    """The gate node's parameters for those of GATE_ARGUMENTS that are not empty."""
    return {
        name: GATE_ARGUMENTS[name].check(number(name, text, float, 0.0), name) for name, text in given.items() if text
    }


def watch_arguments(params_file: str, pose_topic: str) -> dict[str, str]:
    """The arguments that make localization.launch.py a watcher. It sends no transform, whatever the file says."""
    settings = load_settings(existing_file("params_file", params_file) if params_file else None)
    topic = pose_topic or ("" if settings["map_pose.topic"] else "amcl_pose")
    return {"pose_mode": "watch", "pose_topic": topic, "tf_mode": "none"}


def default_pose_file(namespace: str) -> str:
    """Where a node that is respawned keeps its pose, unless params_file says otherwise: one file for each robot."""
    home = expanded(os.environ.get("ROS_HOME") or "~/.ros").absolute()
    return str(home / NODE_NAME / namespace.strip("/") / "pose.json")


def absolute_namespace(text: str) -> str:
    """Empty, or absolute so that pushing it twice does no harm: after Kilted, nav2 pushes it too."""
    return "/" + text.strip("/") if text.strip("/") else ""


def nav2_remappings(namespace: str, hold: bool) -> list[tuple[str, str]]:
    """The rules for nav2's own nodes. With `hold`, their velocity commands pass through the gate node."""
    rules = [(f"/{topic}", f"{namespace}/{topic}") for topic in _ABSOLUTE_TOPICS] if namespace else []
    return [*rules, *_THROUGH_THE_GATE] if hold else rules


def nav2_parameters(file: str, folder: Path) -> str:
    """The parameter file for nav2's navigation_launch.py: this one, or a copy in `folder` with its zones off.

    From Kilted on, the stock file has placeholders where it switches the zone filters. Kilted's navigation_launch.py
    leaves them in, and its costmaps then fail. Later ones switch the filters on, but we start no server of masks.
    """
    text = Path(file).read_text(encoding="utf-8", errors="surrogateescape")
    if not _ZONE_SWITCHES.search(text):
        return file
    copy = folder / Path(file).name
    copy.write_text(_ZONE_SWITCHES.sub("false", text), encoding="utf-8", errors="surrogateescape")
    return str(copy)


def fleet_robots(file: Path, robots: str) -> list[str]:
    """The namespaces that `robots` lists with commas; if it is empty, all that the file has a section for."""
    node = f"/{NODE_NAME}"
    listed = [key.removesuffix(node).strip("/") for key in read_yaml(file) or () if key.endswith(node)]
    listed = [robot for robot in listed if robot and "*" not in robot]
    chosen = [robot.strip(" /") for robot in robots.split(",") if robot] or listed
    # A node without a section of its own would take every robot's ranges.
    if missing := [robot for robot in chosen or ["<robot>"] if robot not in listed]:
        raise InputError(f"{file} has no section /{missing[0]}{node}: add one with that robot's tags.ids")
    return list(dict.fromkeys(chosen))


def player_command(bag: str, rate: str, loop: str) -> list[str]:
    """The `ros2 bag play` that plays a bag on simulated time."""
    path = expanded(bag).absolute()
    number("rate", rate, float, 0.01)
    looping = ["--loop"] if switch("loop", loop) else []
    if not path.exists():
        raise InputError(f"bag: there is nothing at {path}")
    if path.suffix == ".bag" and path.is_file():
        raise InputError(f"bag: ros2 bag cannot play the ROS 1 bag {path}; nlos-localization run reads it")
    clock = [] if has_clock(path) else ["--clock", _CLOCK_RATE]  # a simulator's stamps are on its recorded clock
    options = ["--rate", rate, "--delay", _HEAD_START, "--disable-keyboard-controls"]
    return ["ros2", "bag", "play", str(path), *clock, *options, *looping]
