"""A visual or lidar odometry's poses, in the node."""

import math

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from ros.robot import EPOCH, Player, open_hall, parameters
from ros.transform_buffer import Pose, wrap
from sensor_msgs.msg import Range

from nlos_localization.core.rotations import from_yaw
from nlos_localization.ros.conversions import set_quaternion, set_vector, transform_message
from nlos_localization.ros.outputs import LATCHED

TFMessage = pytest.importorskip("tf2_msgs.msg").TFMessage
LIDAR = Pose(0.5, 0.2, math.pi / 2)  # on the body
CLOSURE = Pose(3.0, -1.0, 0.4)  # by which the odometry's frame jumps


def test_map_to_odom_corrects_a_lidars_odometry_across_its_loop_closure(start, probe):
    """The odometry is on the wheels' usual topic, has no twist, and is of the lidar's frame."""
    simulator = open_hall(odom_rate=0.0, imu_rate=0.0, pose_rate=10.0)
    start("localization_node", parameters(simulator, **{"pose.topic": "odom"}))
    link = transform_message(0.0, "base_link", "lidar", (LIDAR.x, LIDAR.y, 0.0), from_yaw(LIDAR.yaw))
    probe.connect(TFMessage, "/tf_static", LATCHED).publish(TFMessage(transforms=[link]))
    corrections = probe.listen(TFMessage, "/tf")
    relocations = probe.listen(PoseWithCovarianceStamped, "nlos_localization/relocated")
    player, bodies = Player(probe, {Range: "uwb/range", Odometry: "odom"}), []
    probe.connect(Odometry, "odom", subscribers=2)  # the poses' subscription waits for a publisher to show the type

    def as_lidars(message):
        if not isinstance(message, PoseStamped):
            return None
        body = Pose.of(message.pose.position, message.pose.orientation)
        bodies.append(CLOSURE @ body if simulator.time > 7.0 else body)
        odometry, lidar = Odometry(header=message.header, child_frame_id="lidar"), bodies[-1] @ LIDAR
        set_vector(odometry.pose.pose.position, (lidar.x, lidar.y, 0.0))
        set_quaternion(odometry.pose.pose.orientation, from_yaw(lidar.yaw))
        return [odometry]

    player.play(simulator, 6.5, as_lidars)
    relocations.clear()  # finding the heading was one
    player.play(simulator, 1.5, as_lidars)
    assert player.final_values("filter")["motion_model"] == "pose_odometry"
    assert probe.problems("input pose") == ["pose_jumped"] and probe.problems("input odom") == []
    correction = corrections[-1].transforms[0]
    assert (correction.header.frame_id, correction.child_frame_id) == ("map", "odom") and relocations == []
    composed = Pose.of(correction.transform.translation, correction.transform.rotation) @ bodies[-1]
    truth = simulator.truth([player.time - EPOCH])
    assert np.hypot(*(truth.position[0, :2] - (composed.x, composed.y))) < 0.2
    assert abs(wrap(composed.yaw - truth.yaw[0])) < 0.1
