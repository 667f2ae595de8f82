"""Plays AMCL's part on the test's node: its topics, their QoS, and its rules for an initial pose."""

import math

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import qos_profile_system_default

from nlos_localization.io.messages import seconds, xyz, xyzw
from nlos_localization.ros.outputs import LATCHED
from nlos_localization.ros.simulator_node import map_pose_message
from nlos_localization.simulation.other_localizer import SimulatedLocalizer

BASIN = 1.0  # m: from an initial pose that is nearer than this to the truth, its scans find the truth


class Amcl:
    def __init__(self, probe, simulator, epoch):
        self.error = (0.0, 0.0)  # m, gross
        self.initial_poses = []  # that it has accepted
        self._simulator, self._epoch = simulator, epoch
        self._localizer = SimulatedLocalizer(np.random.default_rng(0), lambda t: self.error)
        self._poses = probe.connect(PoseWithCovarianceStamped, "amcl_pose", LATCHED)
        probe.create_subscription(PoseWithCovarianceStamped, "initialpose", self._take, qos_profile_system_default)

    def scan(self, t):
        """Match the scan of this simulated time. It publishes only if the robot has moved."""
        truth = self._simulator.truth([t])
        for pose in self._localizer.measure(truth.t + self._epoch, truth.position, truth.yaw):
            self._poses.publish(map_pose_message(pose, "map"))

    def _take(self, message):
        covariance, pose = message.pose.covariance, message.pose.pose
        is_unit = abs(sum(part**2 for part in xyzw(pose.orientation)) - 1.0) < 1e-4
        if message.header.frame_id == "map" and is_unit and ((covariance >= 0.0) & (covariance <= 1e9)).all():
            self.initial_poses.append(message)
            truth = self._simulator.truth([seconds(message.header.stamp) - self._epoch])
            x, y, _ = (xyz(pose.position) - truth.position[0]).tolist()
            turn = math.remainder(2.0 * math.atan2(pose.orientation.z, pose.orientation.w) - truth.yaw[0], math.tau)
            self.error = (0.0, 0.0) if math.hypot(x, y) < BASIN and abs(turn) < 0.3 else (x + BASIN, y + BASIN)
