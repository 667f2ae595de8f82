"""Angles and moving anchors, in the node."""

import math

from geometry_msgs.msg import Vector3, Vector3Stamped
from nav_msgs.msg import Odometry
from ros.robot import EPOCH, Player, errors, open_hall
from sensor_msgs.msg import Range

from nlos_localization.io.messages import seconds
from nlos_localization.ros.conversions import set_vector

GROUND_ROBOT = {"use_sim_time": True, "two_d_mode": True, "tags.ids": ["tag"], "tags.tag.position": [0.0, 0.0, 0.5]}


def test_one_anchor_with_angles_gives_a_pose(start, probe, tmp_path):
    simulator = open_hall()
    (tmp_path / "anchors.csv").write_text(f"id,x,y,z,yaw\nA1,0.3,0.3,2.6,{math.pi / 2}\n")
    start("localization_node", {**GROUND_ROBOT, "anchors_file": str(tmp_path / "anchors.csv"), "angle.topic": "angle"})

    def with_angle(message):
        if message.header.frame_id != "A1":
            return []
        x, y, _ = simulator.truth([seconds(message.header.stamp) - EPOCH]).position[0] - simulator.anchors["A1"]
        return [message, Vector3Stamped(header=message.header, vector=Vector3(x=float(y), y=float(-x)))]

    player = Player(probe, {Range: "uwb/range", Vector3Stamped: "angle"})
    player.publishers[Vector3Stamped].publish(Vector3Stamped(vector=Vector3(x=1.0)))  # it names no anchor
    player.play(simulator, 2.0, with_angle)
    assert errors(player.poses[-5:], simulator).max() < 0.3
    assert player.final_values("input angle")["dropped.unreadable"] == "1"


def test_the_anchors_on_one_vehicle_give_a_pose(start, probe):
    """The vehicle stands at (5, 5) and faces along y, so that its anchors are where the simulator has them."""
    simulator = open_hall()
    arms = {f"moving_anchor.{name}.position": [y - 5.0, 5.0 - x, z] for name, (x, y, z) in simulator.anchors.items()}
    start("localization_node", {**GROUND_ROBOT, **arms, "moving_anchor.topic": "vehicle/odometry"})
    probe.create_publisher(Odometry, "vehicle/odometry", 1)

    def with_pose(message):
        if not isinstance(message, Odometry):
            return None
        message.header.frame_id = "map" if simulator.time > 0.15 else "odom"
        set_vector(message.pose.pose.position, (5.0, 5.0, 0.0))
        message.pose.pose.orientation.z = message.pose.pose.orientation.w = math.sqrt(0.5)
        return [message]

    player = Player(probe, {Range: "uwb/range", Odometry: "vehicle/odometry"})
    player.play(simulator, 2.0, with_pose)
    assert errors(player.poses[-5:], simulator).max() < 0.3
    assert player.final_values("input moving_anchor")["dropped.unreadable"] == "2"
    assert probe.values("anchor A1")["state"] == "LOS"
