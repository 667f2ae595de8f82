"""The nav2, fleet and decentralized launch files, started by ros2 launch. test_fleet.py also runs the fleet's."""

import json
import os
import sys
import time
from importlib.util import find_spec

import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from ros.harness import ROOT
from ros.robot import errors, stamps
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Range

from nlos_localization.ros.conversions import to_stamp
from nlos_localization.ros.simulator_node import sensor_messages
from nlos_localization.simulation.simulator import Simulator

RECORDER = """#!{python}
import json, pathlib, sys, yaml
words, parameters = sys.argv, {{}}
for flag, word in zip(words, words[1:]):
    if flag == "--params-file":
        for section in yaml.load(open(word), yaml.FullLoader).values():
            parameters.update(section["ros__parameters"])
note = pathlib.Path("{folder}", "{name}.part")
note.write_text(json.dumps({{"words": words, **parameters}}))
note.rename(note.with_suffix(".json"))
"""
# Like nav2's on Humble and Jazzy, it leaves pushing the namespace to the file that includes it.
NAVIGATION = """
from launch import LaunchDescription
from launch.substitutions import LaunchConfiguration as Given
from launch_ros.actions import Node

def generate_launch_description():
    given = {name: Given(name) for name in ("namespace", "params_file", "autostart", "use_sim_time")}
    return LaunchDescription([Node(package="nav2_bringup", executable="navigation", parameters=[given])])
"""


@pytest.fixture
def nav2(tmp_path):
    """Packages with nav2's names, whose executables note how they were started."""
    prefix = tmp_path / "nav2"
    files = {
        "share/nav2_bringup/launch/navigation_launch.py": NAVIGATION,
        "share/nav2_bringup/params/nav2_params.yaml": "",
    }
    executables = {
        "nav2_bringup": "navigation",
        "nav2_map_server": "map_server",
        "nav2_lifecycle_manager": "lifecycle_manager",
    }
    for package, name in executables.items():
        files[f"share/ament_index/resource_index/packages/{package}"] = ""
        files[f"lib/{package}/{name}"] = RECORDER.format(python=sys.executable, folder=prefix, name=name)
    for name, text in files.items():
        (prefix / name).parent.mkdir(parents=True, exist_ok=True)
        (prefix / name).write_text(text)
        (prefix / name).chmod(0o755)
    return prefix


def test_nav2_gets_its_own_parameters_and_manages_the_localizer(launch, probe, nav2, tmp_path, monkeypatch):
    monkeypatch.setenv("AMENT_PREFIX_PATH", f"{nav2}{os.pathsep}{os.environ.get('AMENT_PREFIX_PATH', '')}")
    (tmp_path / "site.yaml").touch()
    files = {"map": tmp_path / "site.yaml", "anchors": ROOT / "config/demo_anchors.csv"}
    launch("nav2.launch.py", **files, namespace="robot", use_sim_time="True", filter="ekf")
    probe.until(lambda: len(list(nav2.glob("*.json"))) == 3, "nav2's nodes")
    manager, map_server, navigation = (json.loads(file.read_text()) for file in sorted(nav2.glob("*.json")))

    for node in (manager, map_server, navigation):
        assert "__ns:=/robot" in node["words"] and node["use_sim_time"] is True
    assert map_server["yaml_filename"] == str(files["map"])
    assert navigation["params_file"] == str(nav2 / "share/nav2_bringup/params/nav2_params.yaml")
    assert (navigation["namespace"], navigation["autostart"]) == ("/robot", True)
    assert (manager["node_names"], manager["autostart"]) == (["map_server", "nlos_localization"], True)
    assert manager["bond_timeout"] == (4.0 if find_spec("bond") else 0.0)
    assert "/local_costmap/published_footprint:=/robot/local_costmap/published_footprint" in navigation["words"]

    localizer = "robot/nlos_localization"
    assert probe.state(localizer) == "unconfigured"
    assert probe.transition("configure", localizer) and probe.transition("activate", localizer)
    assert probe.until(lambda: probe.values("filter", localizer), "diagnostics")["filter"] == "ekf"
    probe.until(lambda: probe.count_publishers("/robot/tf"), "the robot's own TF")


def test_the_decentralized_example_follows_the_simulated_robot(launch, probe):
    process = launch("decentralized.launch.py", use_sim_time="true")
    simulator, poses = Simulator(imu_rate=0.0, odom_rate=0.0), probe.listen(Odometry, "nlos_fusion/odometry")
    answers = [probe.listen(PoseWithCovarianceStamped, f"fusion/cluster_{number}") for number in range(1, 5)]
    radio, clock = probe.connect(Range, "uwb/range", subscribers=4), probe.connect(Clock, "/clock", subscribers=5)
    while len(poses) < 15:
        assert simulator.time < 20.0
        for message in sensor_messages(simulator.step(simulator.time + 0.1)):
            radio.publish(message)
        clock.publish(Clock(clock=to_stamp(simulator.time + 0.05)))
        due, given_up = simulator.time - 0.15, time.monotonic() + 1.0  # the first priors may come before discovery
        probe.until(
            lambda t=due, end=given_up: time.monotonic() > end or all(any(stamps(each[-1:]) > t) for each in answers)
        )
    assert errors(poses[-5:], simulator, epoch=0.0).max() < 0.5
    probe.until(
        lambda: all(int(probe.values(f"cluster {n}", "nlos_fusion")["used"]) > 5 for n in range(1, 5)), "all four"
    )
    assert process.stop() == 0
    assert process.output.count("process has finished cleanly") == 5


def test_a_fleet_goes_on_without_a_failed_robot_and_ends_with_its_failure(launch, probe, tmp_path):
    sections = {"robot1": "filter: ekf", "robot2": "filter: none_such"}
    text = (f"/{name}/nlos_localization:\n  ros__parameters:\n    {line}\n" for name, line in sections.items())
    (tmp_path / "fleet.yaml").write_text("".join(text))
    process = launch("fleet.launch.py", params_file=tmp_path / "fleet.yaml", anchors=ROOT / "config/demo_anchors.csv")
    probe.until(lambda: "process has died" in process.output, "the failure")
    assert probe.state("robot1/nlos_localization") == "active"
    assert process.stop() == 1 and "1 of the 2 nodes failed" in process.output


@pytest.mark.parametrize(
    ("file", "arguments", "message"),
    [
        ("fleet.launch.py", {"robots": "robot1,robot3"}, "has no section /robot3/nlos_localization"),
        ("decentralized.launch.py", {"nodes": "fusion,5"}, "'5' is none of fusion, 1, 2, 3, 4"),
    ],
)
def test_a_bad_argument_is_named_and_starts_nothing(launch, file, arguments, message):
    process = launch(file, **arguments)
    assert process.wait() != 0
    assert message in process.output and "process started" not in process.output
