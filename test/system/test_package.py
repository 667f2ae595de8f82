"""The package's own files agree with the code, and it is of use without ROS."""

import ast
import re
import runpy
import subprocess
import sys
from collections import Counter
from importlib.metadata import entry_points, version
from pathlib import Path
from xml.etree import ElementTree

import pytest

from nlos_localization.cli.main import main
from nlos_localization.io.anchors import anchors_from_settings
from nlos_localization.io.parameters import load_settings
from nlos_localization.ros import executables
from nlos_localization.simulation.simulator import Simulator

ROOT = Path(__file__).resolve().parents[2]
OF_ROSBAGS = ("rosbags", "lz4", "backports", "compression")  # it brings the decompressors
ROSDEP_KEYS = {
    "PIL": "python3-pil",
    "serial": "python3-serial",
    "cvxpy": "python3-cvxpy-pip",
    **dict.fromkeys(OF_ROSBAGS, "python3-rosbags-pip"),
}


def imported_packages():
    for file in [*(ROOT / "nlos_localization").rglob("*.py"), *(ROOT / "launch").glob("*.py")]:
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module.partition(".")[0]


def test_package_xml_has_a_key_for_every_import_and_the_same_version():
    manifest = ElementTree.parse(ROOT / "package.xml")
    keys = {element.text for element in manifest.iter("exec_depend")}
    foreign = set(imported_packages()) - sys.stdlib_module_names - {"nlos_localization"}
    assert {"rclpy", "numpy"} <= foreign
    assert {name for name in foreign if not keys & {name, f"python3-{name}", ROSDEP_KEYS.get(name)}} == {"plotly"}
    assert not [key for key in keys if "plotly" in key]  # rosdep has no such key, and would install nothing at all
    assert manifest.findtext("version") == version("nlos_localization")


def test_no_two_classes_have_one_name():
    source = "".join(file.read_text(encoding="utf-8") for file in (ROOT / "nlos_localization").rglob("*.py"))
    counts = Counter(re.findall(r"(?m)^class _?(\w+)", source))
    assert [name for name, count in counts.items() if count > 1] == []


def test_the_command_tells_its_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"nlos-localization {version('nlos_localization')}\n"


def test_every_executable_is_also_where_ros2_run_looks():
    scripts = {each.name for each in entry_points(group="console_scripts") if each.module.startswith("nlos_local")}
    assert scripts == {file.name for file in (ROOT / "resource/executables").iterdir()}


def test_the_parameters_page_is_current():
    generator = runpy.run_path(str(ROOT / "docs/generate_parameters.py"))
    assert generator["PAGE"].read_text(encoding="utf-8") == generator["page"](), "run: make parameters"


@pytest.mark.parametrize(("name", "flat"), [("ground_robot", True), ("drone", False)])
def test_the_example_configs_load_also_with_their_commented_lines(name, flat, tmp_path):
    example = ROOT / "config" / f"{name}.yaml"
    opened = re.sub(r"(?m)^( +)# ( *[a-z_]+:(?: [^ ]| *$))", r"\1\2", example.read_text(encoding="utf-8"))
    (tmp_path / "all.yaml").write_text(opened, encoding="utf-8")
    assert load_settings(example)["two_d_mode"] is flat
    assert {"anchors_file", "imu.rpy", "tags.tag.position"} <= set(load_settings(tmp_path / "all.yaml"))


@pytest.mark.parametrize("robot", ["ground", "drone"])
def test_the_demos_configs_describe_the_simulator(robot):
    settings, simulator = load_settings(ROOT / "config" / f"demo_{robot}.yaml"), Simulator(robot=robot)
    assert anchors_from_settings(settings) == simulator.anchors
    assert settings["two_d_mode"] == simulator.on_ground
    assert settings["tags.tag.position"] == simulator.tags["tag"]


def test_without_ros_the_demo_runs_offline_and_says_so(tmp_path):
    code = "import sys; sys.modules['rclpy'] = None; from nlos_localization.cli.main import main; sys.exit(main())"
    command = [sys.executable, "-c", code, "demo", "--duration", "13"]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    errors = dict(re.findall(r"(?m)^(link_state|ekf) +([\d.]+) m", output))
    assert "runs offline" in output and " NLOS" in output
    assert float(errors["link_state"]) < float(errors["ekf"])
    assert (tmp_path / "out/demo.png").read_bytes().startswith(b"\x89PNG")


def test_the_demo_refuses_bad_arguments_before_it_starts(capsys):
    assert main(["demo", "--duration", "1"]) == main(["demo", "--out", "notes.txt"]) == 2
    assert re.search(r"--duration must be at least 10 s.*\n.*must end in \.png", capsys.readouterr().err)


def test_without_ros_a_node_says_what_it_needs(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    monkeypatch.setattr(sys, "argv", ["bin/localization_node"])
    assert executables.main() == 2
    assert "localization_node needs ROS 2" in capsys.readouterr().err
