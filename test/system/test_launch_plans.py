"""What the launch files start. dds/test_launch.py and dds/test_field_launch.py run them, where there is launch."""

import ast
import re
from pathlib import Path
from pkgutil import resolve_name
from types import SimpleNamespace

import pytest
import yaml
from system.interface import RELEASE_1

from nlos_localization import InputError, Settings
from nlos_localization.io.parameters import load_settings
from nlos_localization.ros import launch_plans as plans
from nlos_localization.ros.launching import REFUSED, required, tolerated

ROOT = Path(__file__).resolve().parents[2]
RUNNING, ENDING = SimpleNamespace(is_shutdown=False), SimpleNamespace(is_shutdown=True)


def exit_with(code):
    return SimpleNamespace(returncode=code, process_name="localization_node-1")


@pytest.mark.parametrize("file", sorted(ROOT.glob("launch/*.py")), ids=lambda file: file.name)
def test_what_a_launch_file_takes_from_the_package_is_there(file):
    source = file.read_text(encoding="utf-8")
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("nlos_localization"):
            assert all(resolve_name(f"{node.module}:{alias.name}") is not None for alias in node.names)
    for name in re.findall(r'package="nlos_localization",\s+executable="(\w+)"', source):
        assert (ROOT / "resource/executables" / name).exists()


def test_only_the_arguments_that_are_given_override_the_parameter_file(monkeypatch):
    monkeypatch.chdir(ROOT)
    given = {"anchors_file": "config/demo_anchors.csv", "driver.topic": "/radio", "autostart": "False"}
    given |= {"driver.port": "1", "filter": "", "use_sim_time": ""}
    parameters = plans.overrides({f"for {name}": (name, text) for name, text in given.items()})
    anchors = str(ROOT / "config/demo_anchors.csv")
    assert parameters == {"anchors_file": anchors, "driver.topic": "/radio", "autostart": False, "driver.port": "1"}
    assert dict(Settings(parameters)) == parameters
    assert plans.gate_parameters({"creep_speed": "", "creep_distance": "0"}) == {"creep_distance": 0.0}


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: plans.overrides({"anchors": ("anchors_file", "nowhere.csv")}), "anchors: there is no file"),
        (lambda: plans.overrides({"use_sim_time": ("use_sim_time", "maybe")}), "must be true or false"),
        (lambda: plans.gate_parameters({"creep_speed": "0"}), "creep_speed must be at least"),
        (lambda: plans.player_command("nowhere", "1", "false"), "there is nothing at"),
        (lambda: plans.player_command(str(ROOT), "fast", "false"), "rate must be a number"),
        (lambda: plans.fleet_robots(ROOT / "config/fleet.yaml", "robot1,robot3"), "no section /robot3/nlos"),
        (lambda: plans.fleet_robots(ROOT / "config/nav2.yaml", ""), "no section /<robot>/nlos"),
    ],
)
def test_a_bad_argument_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_a_fleet_is_all_its_sections_or_those_chosen_and_each_has_its_own_saved_pose(monkeypatch, tmp_path):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    assert plans.fleet_robots(ROOT / "config/fleet.yaml", "") == ["robot1", "robot2"]
    assert plans.fleet_robots(ROOT / "config/fleet.yaml", "/robot2, robot2") == ["robot2"]
    files = {plans.default_pose_file(namespace) for namespace in ("", "robot1", "/robot1/", "/robot2")}
    assert len(files) == 3 and all(Path(file).is_relative_to(tmp_path) for file in files)


def test_a_watcher_sends_no_transform_and_reads_amcl_unless_told_otherwise(tmp_path):
    (tmp_path / "slam.yaml").write_text("/**: {ros__parameters: {map_pose.topic: pose}}")
    watching = {"pose_mode": "watch", "tf_mode": "none"}
    assert plans.watch_arguments(str(ROOT / "config/ground_robot.yaml"), "") == {**watching, "pose_topic": "amcl_pose"}
    assert plans.watch_arguments(str(tmp_path / "slam.yaml"), "") == {**watching, "pose_topic": ""}
    assert plans.watch_arguments(str(ROOT / "config/watch.yaml"), "gnss")["pose_topic"] == "gnss"
    included = (ROOT / "launch/localization.launch.py").read_text(encoding="utf-8")
    parameters = dict(re.findall(r'"(\w+)": \("([\w.]+)"', included))
    given = {**plans.watch_arguments("", ""), "correct": "True"}
    settings = Settings(plans.overrides({name: (parameters[name], text) for name, text in given.items()}))
    assert dict(settings) == {
        "map_pose.mode": "watch",
        "map_pose.topic": "amcl_pose",
        "map_pose.correct": True,
        "tf_mode": "none",
    }


def test_a_bag_without_a_clock_is_played_with_one():
    command = " ".join(plans.player_command(str(RELEASE_1 / "bag"), "2", "true"))
    assert command.startswith(f"ros2 bag play {RELEASE_1 / 'bag'} --clock 200 --rate 2 ") and command.endswith("--loop")


def test_nav2_gets_no_placeholder_and_its_own_file_is_left_alone(tmp_path):
    stock, folder = tmp_path / "nav2_params.yaml", tmp_path / "log"
    folder.mkdir()
    stock.write_text("keepout: {enabled: KEEPOUT_ZONE_ENABLED}\nspeed:\n  enabled: SPEED_ZONE_ENABLED\n")
    filled = Path(plans.nav2_parameters(str(stock), folder))
    assert yaml.safe_load(filled.read_text()) == {"keepout": {"enabled": False}, "speed": {"enabled": False}}
    assert "KEEPOUT" in stock.read_text()
    assert plans.nav2_parameters(str(filled), tmp_path) == str(filled)


def test_nav2_is_remapped_only_for_a_namespace_or_the_gate():
    assert plans.nav2_remappings(plans.absolute_namespace("/"), hold=False) == []
    rules = dict(plans.nav2_remappings(plans.absolute_namespace("robot/"), hold=True))
    assert rules["/local_costmap/published_footprint"] == "/robot/local_costmap/published_footprint"
    assert (rules["behavior_server:cmd_vel"], rules["velocity_smoother:cmd_vel"]) == ("cmd_vel_nav", "cmd_vel_gated")


@pytest.mark.parametrize(
    ("code", "respawns", "fails"),
    [(0, False, False), (-9, False, True), (-9, True, False), (1, True, False), (REFUSED, True, True)],
)
def test_a_failure_ends_the_launch_but_a_crash_is_respawned(code, respawns, fails):
    on_exit = required("the node", then="next", respawns=respawns)
    assert on_exit(exit_with(code), ENDING) == "next"
    if fails:
        with pytest.raises(InputError, match=f"exit code {code}"):
            on_exit(exit_with(code), RUNNING)
    else:
        assert on_exit(exit_with(code), RUNNING) == "next"


def test_a_fleet_fails_only_when_its_last_node_has_ended():
    on_exit = tolerated(2)
    on_exit(exit_with(REFUSED), RUNNING)
    with pytest.raises(InputError, match="1 of the 2 nodes failed"):
        on_exit(exit_with(0), ENDING)


@pytest.mark.parametrize("name", ["nav2", "mavros"])
def test_the_shipped_parameters_limit_the_corrections(name):
    assert load_settings(ROOT / f"config/{name}.yaml")["max_correction_speed"] > 0.0
