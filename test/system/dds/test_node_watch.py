"""The node beside a stand-in for AMCL."""

import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from ros.amcl import Amcl
from ros.harness import ROOT
from ros.robot import EPOCH, Player, errors, open_hall, parameters
from std_msgs.msg import Bool

from nlos_localization.io.parameters import read_parameters

SCAN_DELAY = 0.2  # s


def drive(player, amcl, simulator, duration):
    for _ in range(round(duration / SCAN_DELAY)):
        amcl.scan(simulator.time)
        player.play(simulator, SCAN_DELAY, batch=SCAN_DELAY)


def test_a_lost_amcl_is_set_right_once_and_a_sound_one_is_left_alone(start, probe):
    simulator = open_hall(imu_rate=0.0, range_rate=5.0)
    shipped = {name: value for name, value in read_parameters(ROOT / "config/watch.yaml").items() if "tags" not in name}
    start("localization_node", parameters(simulator, **shipped | {"map_pose.correct": True}))
    probe.create_publisher(PoseWithCovarianceStamped, "amcl_pose", 1)  # the node finds the type by a publisher
    amcl, player = Amcl(probe, simulator, EPOCH), Player(probe)
    lost = probe.listen(Bool, "nlos_localization/map_pose_lost")
    by_hand = probe.connect(PoseWithCovarianceStamped, "initialpose", subscribers=2)
    drive(player, amcl, simulator, 8.0)
    assert lost and not any(each.data for each in lost) and amcl.initial_poses == []

    wrong = PoseWithCovarianceStamped()
    wrong.header.frame_id, wrong.header.stamp = "map", player.poses[-1].header.stamp
    wrong.pose.pose.position.x = player.poses[-1].pose.pose.position.x
    wrong.pose.pose.position.y = player.poses[-1].pose.pose.position.y + 3.0
    by_hand.publish(wrong)
    probe.until(lambda: amcl.initial_poses, "the operator's mistake")
    player.poses.clear()
    drive(player, amcl, simulator, 10.0)
    assert len(amcl.initial_poses) == 2 and amcl.error == (0.0, 0.0)
    assert any(each.data for each in lost) and not lost[-1].data
    assert errors(player.poses, simulator).max() < 0.5
    assert player.final_values("filter")["corrections_sent"] == "1"
    assert probe.problems("input map_pose") == [] and probe.count_publishers("/tf") == 0


@pytest.mark.parametrize(
    ("given", "words"),
    [({"amcl_names": True}, "which this node publishes"), ({"map_pose.mode": "watch"}, "so set tf_mode too")],
)
def test_a_set_up_that_would_clash_with_amcl_is_refused(start, given, words):
    process = start("localization_node", {"map_pose.topic": "amcl_pose", **given})
    assert process.wait() == 2 and words in process.output


def test_the_launch_file_watches_and_sends_no_transform(launch, probe):
    files = {"anchors": ROOT / "config/demo_anchors.csv", "params_file": ROOT / "config/ground_robot.yaml"}
    launch("watch.launch.py", **files, correct="true")
    probe.until(lambda: probe.values("input map_pose") and probe.count_publishers("/initialpose"), "the watcher")
    assert probe.count_publishers("/tf") == 0
