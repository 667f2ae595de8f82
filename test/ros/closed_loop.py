"""The simulated robot, the localization node and the waypoint follower in one loop over DDS, on simulated time."""

import math
from types import SimpleNamespace

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_system_default
from ros.harness import ROOT
from ros.robot import EPOCH, Player
from ros.transform_buffer import Pose
from ros.waypoint_follower import PERIOD, WaypointFollower
from tf2_msgs.msg import TFMessage

from nlos_localization.io.messages import seconds, xyz, xyzw
from nlos_localization.ros.conversions import transform_message
from nlos_localization.ros.simulator_node import sensor_messages
from nlos_localization.simulation.simulator import Simulator

SHIPPED = ["--params-file", ROOT / "config/nav2.yaml"]
# Past the lift shaft and through a doorway of the brick partition. The robot starts with its back to the route.
START, WAYPOINTS = (7.0, 3.5, 2.6), [(11.0, 3.0), (14.5, 2.3), (15.0, 6.0), (13.8, 7.5)]
TIME_ALLOWED = 60.0  # s


def drive(start, probe, seed):
    """The closed loop, one controller period at a time. Returns what the truth says of it."""
    simulator, follower = Simulator(start=START, seed=seed, imu_rate=40.0), WaypointFollower(WAYPOINTS)
    given = {"anchors_file": str(ROOT / "config/demo_anchors.csv"), "use_sim_time": True}
    start("localization_node", given, arguments=SHIPPED)
    probe.create_subscription(TFMessage, "/tf", follower.buffer.receive, 100)
    probe.create_subscription(Odometry, "odom", follower.receive_odometry, qos_profile_system_default)
    player, base_driver = Player(probe), probe.connect(TFMessage, "/tf")
    probe.until(lambda: probe.count_publishers("/tf") == 2, "the node's transform publisher")
    probe.until(lambda: player.publishers[Odometry].get_subscription_count() == 2, "the node's subscription to odom")
    misses, blocked, drift = [], [], 0.0
    while follower.remaining and simulator.time < TIME_ALLOWED:
        step = simulator.step(simulator.time + PERIOD)
        now, messages = EPOCH + simulator.time, list(sensor_messages(step, EPOCH))
        (wheels,) = (message for message in messages if isinstance(message, Odometry))
        stamp, pose = seconds(wheels.header.stamp), wheels.pose.pose
        sent = transform_message(stamp, "odom", "base_link", xyz(pose.position), xyzw(pose.orientation))
        player.send(messages, now)
        base_driver.publish(TFMessage(transforms=[sent]))
        probe.until(lambda t=stamp: follower.buffer.newest("base_link") > t - 1e-6, "the base driver's transform")

        goal, truth = follower.remaining[0], simulator.truth().position[0, :2]
        simulator.drive(*follower.command(now))
        if follower.remaining[:1] != [goal]:
            misses.append(math.dist(truth, goal))
        blocked += step.blocked
        drift = max(drift, math.dist(truth, (Pose(*START) @ Pose.of(pose.position, pose.orientation))[:2]))
    return SimpleNamespace(follower=follower, misses=misses, blocked=np.mean(blocked), drift=drift, poses=player.poses)
