"""Bags with an odometry whose child frame is not the body, or whose twist is empty."""

import math

import numpy as np
import pytest
import yaml
from commands import command, rows
from engine import rig
from sample_files import Types, header
from scipy.spatial.transform import Rotation

from nlos_localization import Odometry, OdometryPose
from nlos_localization.io.anchors import write_anchors
from nlos_localization.io.input import open_input

ROS2 = Types()
ARM, TURN = (0.5, 0.2, 0.3), Rotation.from_euler("xyz", (0.0, 0.3, math.pi / 2))  # of the lidar, on the body
START, DURATION = 100.0, 12.0


def fields(values):
    return dict(zip("xyzw", map(float, values)))


def lidar_messages(topic="/Odometry", has_twist=False):
    frame = Rotation.from_euler("z", -1.0)
    for t in np.arange(0.0, DURATION, 0.1):
        before, now, after = (rig.place(t + step, True, ARM) for step in (-1e-3, 0.0, 1e-3))
        attitude = rig.attitude(t, True) * TURN
        pose = {"position": fields(frame.apply(now)), "orientation": fields((frame * attitude).as_quat())}
        turned = rig.attitude(t - 1e-3, True).inv() * rig.attitude(t + 1e-3, True)
        linear, angular = attitude.inv().apply(after - before) / 2e-3, TURN.inv().apply(turned.as_rotvec()) / 2e-3
        twist = {"twist": {"linear": fields(linear), "angular": fields(angular)}} if has_twist else {}
        parts = {"header": header(START + t, "lidar_odom"), "pose": {"pose": pose}, "twist": twist}
        yield topic, START + t, ROS2.new("nav_msgs/msg/Odometry", child_frame_id="lidar", **parts)


def bag(folder, *messages):
    transform = {"translation": fields(ARM), "rotation": fields(TURN.as_quat())}
    link = {"header": header(START, "base_link"), "child_frame_id": "lidar", "transform": transform}
    static = "/tf_static", START, ROS2.new("tf2_msgs/msg/TFMessage", transforms=[link])
    ranges = ROS2.range_messages([each._replace(t=each.t + START) for each in rig.measurements(DURATION, flat=True)])
    path = ROS2.write(folder / "bag", [static, *ranges, *messages])
    write_anchors(path / "anchors.csv", rig.ANCHORS)
    return path


def inspected(path, capsys):
    assert command("inspect", path) == 0
    text = capsys.readouterr().out
    return text, yaml.safe_load(text)["/**"]["ros__parameters"]


def test_an_empty_twist_is_named_and_what_inspect_sets_makes_the_run_right(tmp_path, capsys):
    path, track = bag(tmp_path, *lidar_messages()), tmp_path / "track.csv"
    assert "Set pose.topic to /Odometry" in open_input(path).faults[0]
    text, parameters = inspected(path, capsys)
    assert "twist is always zero" in text and parameters["odom_frame"] == "lidar_odom"
    assert parameters["pose"]["topic"] == "/Odometry" and parameters["pose"]["position"] == pytest.approx(ARM)

    (tmp_path / "robot.yaml").write_text(text)
    assert command("run", path, "--params", tmp_path / "robot.yaml", "--out", track) == 0
    said = capsys.readouterr().err
    assert "motion model pose_odometry" in said and "warning" not in said
    last = {name: float(value) for name, value in rows(track)[-1].items() if name in ("t", "x", "y", "qz", "qw")}
    assert (last["x"], last["y"]) == pytest.approx(rig.position(last["t"] - START, True)[:2], abs=0.1)
    true_yaw = rig.attitude(last["t"] - START, True).as_euler("xyz")[2]
    assert math.remainder(2.0 * math.atan2(last["qz"], last["qw"]) - true_yaw, math.tau) == pytest.approx(0.0, abs=0.1)


def test_beside_wheels_the_odometry_without_a_twist_gives_the_poses(tmp_path, capsys):
    _, parameters = inspected(bag(tmp_path, *lidar_messages(), *lidar_messages("/wheels", has_twist=True)), capsys)
    assert (parameters["pose"]["topic"], parameters["odom"]) == ("/Odometry", {"topic": "/wheels"})


def test_a_twist_is_moved_from_its_child_frame_to_the_body(tmp_path):
    source = open_input(bag(tmp_path, *lidar_messages(has_twist=True)))
    wheels = [each for each in source.measurements() if isinstance(each, Odometry)]
    speeds = np.linalg.norm(rig.velocity(np.array([each.t - START for each in wheels]), True), axis=1)
    assert [each.vx for each in wheels] == pytest.approx(speeds, abs=1e-3) and source.faults == []
    assert [each.vy for each in wheels] == pytest.approx(0.0 * speeds, abs=1e-3)


def test_the_twist_of_the_poses_own_topic_is_not_used(tmp_path):
    source = open_input(bag(tmp_path, *lidar_messages(has_twist=True)), overrides={"pose.topic": "Odometry"})
    kinds = {type(each) for each in source.measurements()}
    assert OdometryPose in kinds and Odometry not in kinds
