"""The installed node on a simulated robot: what it publishes."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from ros.harness import Probe, Processes
from ros.robot import EPOCH, Player, errors, open_hall, parameters, positions, stamps
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Range
from visualization_msgs.msg import MarkerArray

from nlos_localization.io.messages import seconds, xyz, xyzw

TFMessage = pytest.importorskip("tf2_msgs.msg").TFMessage
BLOCKED, BIAS, TOLERANCE = "A3", 1.2, 0.3


@pytest.fixture(scope="module")
def tour(tmp_path_factory):
    """18 s in an open hall, with best-effort sensors; one anchor is blocked from 9 s to 13 s."""
    simulator, wheels, seen = open_hall(), [], {}

    def change(message):
        if isinstance(message, Odometry):
            wheels.append(message)
        if isinstance(message, Range) and message.header.frame_id == BLOCKED and 9.0 < simulator.time <= 13.0:
            message.range += BIAS

    with Processes(tmp_path_factory.mktemp("tour")) as start, Probe() as probe:
        node = start("localization_node", parameters(simulator, transform_tolerance=TOLERANCE))
        tf, markers = probe.listen(TFMessage, "/tf"), probe.listen(MarkerArray, "nlos_localization/markers")
        player = Player(probe, qos=QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT))
        for phase, duration in (("still", 1.5), ("clear", 7.5), ("blocked", 4.0), ("cleared", 5.0)):
            player.play(simulator, duration, change)
            count = len(markers)
            probe.until(lambda count=count: len(markers) > count + 1, "markers")
            seen[phase] = SimpleNamespace(
                statuses=dict(probe.statuses),
                anchors={name: probe.values(f"anchor {name}") for name in simulator.anchors},
                inputs={name: probe.values(f"input {name}") for name in ("range", "imu", "odom")},
                markers=markers[-1].markers,
                pose=player.poses[-1],
                transforms=len(tf),
            )
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        late = probe.listen(PoseWithCovarianceStamped, "nlos_localization/pose", latched)
        probe.until(lambda: late, "the latched pose")
        status = node.stop()
    transforms = [message.transforms[0] for message in tf]
    return SimpleNamespace(**locals(), **seen, poses=player.poses, moving=[p for p in player.poses if after(p, 6.0)])


def after(message, t):
    return seconds(message.header.stamp) > EPOCH + t


def test_the_odometry_follows_the_truth_through_the_blockage(tour):
    assert (tour.poses[0].header.frame_id, tour.poses[0].child_frame_id) == ("map", "base_link")
    assert stamps(tour.poses)[0] < EPOCH + 1.5
    assert np.sqrt(np.mean(errors(tour.moving, tour.simulator) ** 2)) < 0.2
    assert errors(tour.moving, tour.simulator).max() < 0.4


def test_the_twist_is_in_the_body_frame_and_the_heading_is_found(tour):
    truth = tour.simulator.truth(stamps(tour.moving) - EPOCH)
    twists = np.array([xyz(pose.twist.twist.linear) for pose in tour.moving])
    turns = Rotation.from_quat([xyzw(pose.pose.pose.orientation) for pose in tour.moving])
    assert np.abs(twists[:, 0] - np.linalg.norm(truth.velocity, axis=1)).mean() < 0.1
    assert np.abs(twists[:, 1]).mean() < 0.1
    assert (turns.inv() * Rotation.from_quat(truth.orientation)).magnitude().mean() < 0.15
    assert tour.still.pose.pose.covariance[35] > 1.0 > 0.05 > tour.cleared.pose.pose.covariance[35]


def test_map_to_odom_puts_the_wheels_pose_on_the_truth(tour):
    assert {(each.header.frame_id, each.child_frame_id) for each in tour.transforms} == {("map", "odom")}
    for correction in [each for each in tour.transforms if after(each, 6.0)]:
        wheels = tour.wheels[np.argmin(np.abs(stamps(tour.wheels) + TOLERANCE - stamps([correction])))]
        turn = Rotation.from_quat(xyzw(correction.transform.rotation))
        body = turn.apply(positions([wheels])[0]) + xyz(correction.transform.translation)
        assert math.dist(body, tour.simulator.truth(stamps([wheels]) - EPOCH).position[0]) < 0.4


def test_map_to_odom_is_post_dated_and_sent_before_the_heading_is_known(tour):
    assert tour.still.transforms > 0
    assert stamps(tour.transforms)[-1] - tour.player.time == pytest.approx(TOLERANCE, abs=0.11)


def test_stamps_increase_strictly(tour):
    assert np.diff(stamps(tour.poses)).min() > 0.0
    assert np.diff(stamps(tour.transforms)).min() > 0.0


def test_a_blocked_anchor_goes_nlos_and_back(tour):
    phases = (tour.clear, tour.blocked, tour.cleared)
    assert [phase.anchors[BLOCKED]["state"] for phase in phases] == ["LOS", "NLOS", "LOS"]
    levels = [phase.statuses[f"nlos_localization: anchor {BLOCKED}"].level for phase in phases]
    assert levels == [DiagnosticStatus.OK] * 3
    assert sum(values["state"] == "LOS" for values in tour.blocked.anchors.values()) >= 6
    assert float(tour.blocked.anchors[BLOCKED]["bias"]) == pytest.approx(BIAS, abs=0.4)
    assert float(tour.blocked.anchors[BLOCKED]["rate"]) == pytest.approx(10.0, abs=2.0)


def test_a_healthy_robot_has_no_warning(tour):
    assert len(tour.cleared.statuses) == 1 + 3 + 8
    assert [status.message for status in tour.cleared.statuses.values() if status.level != DiagnosticStatus.OK] == []
    assert all(status.hardware_id for status in tour.cleared.statuses.values())
    assert float(tour.cleared.inputs["imu"]["rate"]) == pytest.approx(50.0, rel=0.1)


def test_markers_colour_the_blocked_link(tour):
    links = next(marker for marker in tour.blocked.markers if marker.ns == "links")
    red = [xyz(point) for point, colour in zip(links.points[1::2], links.colors[1::2]) if colour.r > colour.g]
    assert len(links.points) == 16
    assert tour.simulator.anchors[BLOCKED] in red
    assert len(red) <= 2


def test_a_late_subscriber_gets_the_last_pose(tour):
    assert tour.late[-1].pose == tour.poses[-1].pose


def test_ctrl_c_ends_it_cleanly(tour):
    assert tour.status == 0
    assert "Traceback" not in tour.node.output
