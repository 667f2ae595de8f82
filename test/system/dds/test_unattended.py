"""A node that is left alone: it is paused, stalled, configured anew and killed, while its robot goes on turning."""

import math
import re
import signal
import sys

import pytest
import yaml
from geometry_msgs.msg import PoseWithCovarianceStamped, Twist, TwistStamped
from ros.harness import ROOT
from ros.robot import EPOCH, Player, open_hall, parameters
from ros.transform_buffer import Pose, wrap

from nlos_localization.ros.simulator_node import sensor_messages

TFMessage = pytest.importorskip("tf2_msgs.msg").TFMessage
START = (4.0, 3.0, 2.0)
GIVEN_YAW = {"initial_pose.yaw": START[2], "initial_pose.yaw_stddev": 0.05}


class Robot:
    def __init__(self, probe):
        self.probe, self.simulator, self.epoch = probe, open_hall(start=START, imu_rate=0.0), EPOCH
        self.tf, self.player = probe.listen(TFMessage, "/tf"), None

    def connect(self):
        self.player = Player(self.probe)

    def stand(self, duration):
        """Go on until the node has answered for this long."""
        self.player.restart()
        self.probe.until(lambda: self.player.poses, "a pose", meanwhile=lambda: self._play(0.1))
        self._play(duration)

    def turn_unheard(self):
        """By about 90°, and half a metre on."""
        self.simulator.drive(0.25, math.pi / 4)
        self.simulator.step(self.simulator.time + 2.0)
        self.simulator.drive(0.0, 0.0)
        self.simulator.step(self.simulator.time + 1.0)

    def assert_located(self):
        """By map → odom, composed with the wheels' own pose."""
        step = self.simulator.step(self.simulator.time + 0.1)
        wheels = [each for each in sensor_messages(step) if hasattr(each, "child_frame_id")][-1].pose.pose
        sent, truth = self.tf[-1].transforms[0].transform, self.simulator.truth()
        body = Pose.of(sent.translation, sent.rotation) @ Pose.of(wheels.position, wheels.orientation)
        assert math.dist(body[:2], truth.position[0, :2]) < 0.3 and abs(wrap(body.yaw - truth.yaw[0])) < 0.3
        assert self.player.poses[-1].pose.covariance[35] < 1.0

    def _play(self, duration):
        self.player.play(self.simulator, duration, epoch=self.epoch, lockstep=duration > 0.1)


def test_the_heading_outlasts_a_pause_a_stall_a_reconfiguring_steps_of_the_clock_and_a_kill(start, probe, tmp_path):
    robot, file = Robot(probe), tmp_path / "pose.json"
    file.write_text('{"format": "nlos_local')
    given = parameters(robot.simulator, saved_pose_file=str(file))
    node = start("localization_node", given | GIVEN_YAW)
    robot.connect()
    probe.until(lambda: "pose_not_loaded" in probe.problems("filter"), "the warning")
    robot.stand(1.0)

    for down, up in ((["deactivate"], ["activate"]), (["deactivate", "cleanup"], ["configure", "activate"])):
        assert all(probe.transition(label) for label in down)
        robot.turn_unheard()
        assert all(probe.transition(label) for label in up)
        robot.stand(1.0)
        robot.assert_located()

    node.send(signal.SIGSTOP)
    robot.turn_unheard()
    node.send(signal.SIGCONT)
    robot.stand(1.0)
    robot.assert_located()

    for step in (-500.0, 1e8):
        robot.epoch += step
        robot.stand(1.5)
        robot.assert_located()

    probe.until(lambda: '"yaw_stddev": 0' in file.read_text(), "a saved heading")
    node.kill()
    robot.turn_unheard()
    start("localization_node", given)
    robot.stand(1.0)
    robot.assert_located()


def test_the_gate_lets_the_robot_creep_to_find_its_heading_then_drive_and_holds_it_when_the_node_dies(start, probe):
    robot = Robot(probe)
    node = start("localization_node", parameters(robot.simulator, max_correction_speed=0.3, alert_limit=1.0))
    start.command([sys.executable, "-m", "nlos_localization.ros.executables", "gate_node"])
    nav2, passed = probe.create_publisher(TwistStamped, "cmd_vel_nav", 1), probe.listen(TwistStamped, "cmd_vel_gated")
    relocations = probe.listen(PoseWithCovarianceStamped, "nlos_localization/relocated")
    command = TwistStamped()
    command.twist.linear.x, command.twist.angular.z = 0.5, 0.1

    def until_it_passes(speed, drives=True):
        def control():
            nav2.publish(command)
            if drives:
                twist = passed[-1].twist if passed else Twist()
                robot.simulator.drive(twist.linear.x, twist.angular.z)
                robot.player.play(robot.simulator, 0.2, batch=0.2)

        probe.until(
            lambda: passed and math.isclose(passed[-1].twist.linear.x, speed), f"{speed} m/s", meanwhile=control
        )
        assert passed[-1].twist.angular.z == pytest.approx(speed / 5)

    until_it_passes(0.0, drives=False)
    robot.connect()
    until_it_passes(0.15)
    assert not relocations
    until_it_passes(0.5)
    assert math.dist(robot.simulator.truth().position[0, :2], START[:2]) < 2.0
    probe.until(lambda: relocations, "the announcement of the heading")
    assert abs(wrap(Pose.of(*pose_of(robot.player.poses[-1])).yaw - robot.simulator.truth().yaw[0])) < 1.0

    probe.until(lambda: "nlos_gate: gate" in probe.statuses and probe.values("anchor A1"), "the diagnostics")
    analyzers = yaml.safe_load((ROOT / "config/diagnostic_aggregator.yaml").read_text())["analyzers"]
    groups = analyzers["ros__parameters"]["localization"]["analyzers"].values()
    for name in [*probe.statuses, *(f"robot1/{name}" for name in probe.statuses)]:
        assert sum(bool(re.fullmatch(pattern, name)) for group in groups for pattern in group["regex"]) == 1, name

    node.kill()
    until_it_passes(0.0, drives=False)


def pose_of(odometry):
    return odometry.pose.pose.position, odometry.pose.pose.orientation
