"""What the node makes of its parameters, and of a machine that lacks things."""

import re
import subprocess
import sys
import time

import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from ros.robot import EPOCH, TOPICS, Player, open_hall, parameters, stamps

from nlos_localization.core.errors import InputError
from nlos_localization.ros.conversions import read_initial_pose
from nlos_localization.ros.simulator_node import sensor_messages

ANCHORS = "id,x,y,z\nA,0,0,2\nB,9,0,2\nC,9,9,2\nD,0,9,1\n"
HEAD = "/**:\n  ros__parameters:\n    anchors_file: anchors.csv\n"
BAD_FILES = {
    HEAD + "    frequncy: 10.0\n": "unknown parameter 'frequncy'; the nearest is 'frequency'",
    HEAD + "    tags.ids: [0010]\n": "ROS reads 0010 as the number 8",
    HEAD + "    imu.rpy: [3.14, 0, 0]\n": "with a decimal point",
    HEAD + "    driver.type: vendor_msgs/msg/Twr\n": "vendor_msgs/msg/Twr (driver.type",
    HEAD.replace("/**", "former_name"): "for /former_name, but this node is /nlos_localization: write '/**:'",
    HEAD.replace("anchors_file: anchors.csv", "driver.type: sensor_msgs/msg/Range"): "no anchors: set anchors_file",
}


def test_a_bad_setting_stops_it_with_one_line(start, tmp_path):
    (tmp_path / "anchors.csv").write_text(ANCHORS)
    nodes = []
    for number, text in enumerate(BAD_FILES):
        (file := tmp_path / f"bad{number}.yaml").write_text(text)
        nodes.append(start("localization_node", arguments=["--params-file", file]))
    for node, expected in zip(nodes, BAD_FILES.values()):
        assert node.wait() == 2
        lines = [line for line in node.output.splitlines() if "[rcl]" not in line]
        assert len(lines) == 1 and expected in lines[0]


def test_in_a_namespace_and_without_tf2_msgs_it_warns_once_and_publishes_the_rest(start, probe, tmp_path):
    (tmp_path / "tf2_msgs.py").write_text("raise ImportError('not installed')")
    simulator = open_hall()
    hidden = {"PYTHONPATH": ":".join([str(tmp_path), *sys.path])}
    node = start("localization_node", parameters(simulator), namespace="robot1", name="uwb", env=hidden)
    probe.until(lambda: "no_publisher" in probe.problems("input range", "robot1/uwb"), "the silent input")
    assert "/robot1/uwb/range" in probe.statuses["robot1/uwb: input range"].message
    assert {"no_clock", "no_tf2_msgs"} <= set(probe.problems("filter", "robot1/uwb"))
    assert "no_odometry" not in probe.problems("input odom", "robot1/uwb")

    player = Player(probe, {kind: f"robot1/{topic}" for kind, topic in TOPICS.items()}, node="robot1/uwb")
    player.play(simulator, 2.0, batch=0.2)
    probe.until(lambda: "tf2_msgs" in node.output, "the warning")
    probe.spin(1.1)
    assert player.poses
    assert node.output.count("tf2_msgs is not installed") == 1


def test_input_before_the_first_word_on_clock_leads_to_no_stamp_in_the_future(start, probe):
    simulator, tf = open_hall(), probe.listen(pytest.importorskip("tf2_msgs.msg").TFMessage, "/tf")
    start("localization_node", parameters(simulator))
    player = Player(probe)

    def play_without_clock():
        player.send(sensor_messages(simulator.step(simulator.time + 0.2), EPOCH), 0.0, lockstep=False)

    probe.until(lambda: tf, "a transform", meanwhile=play_without_clock)
    player.send([], EPOCH + simulator.time, lockstep=False)
    probe.until(lambda: probe.reported == player.time, "the time", meanwhile=player.tell_time)
    player.play(simulator, 0.4, batch=0.2)
    assert stamps([message.transforms[0] for message in tf]).max() < player.time + 0.3
    assert stamps(player.poses).max() < player.time + 0.1


def test_a_players_delay_raises_no_warning_and_warn_on_nlos_gives_a_blocked_anchor_one(start, probe):
    def block(message):
        if message.header.frame_id == "A3" and simulator.time > 3.0:
            message.range += 2.0

    simulator = open_hall()
    node = start("localization_node", parameters(simulator, warn_on_nlos=True))
    player = Player(probe)
    player.delay(4.0)
    player.play(simulator, 4.8, block, batch=0.2)
    assert "went back" not in node.output
    last_sent = time.time()
    player.play(simulator, 0.2, block, batch=0.2)
    probe.until(lambda: probe.values("anchor A3")["state"] == "NLOS", "the blockage", meanwhile=player.tell_time)
    anchors = [probe.statuses[f"nlos_localization: anchor {name}"] for name in simulator.anchors]
    levels = {(status.message, status.level) for status in anchors}
    assert levels == {("LOS", DiagnosticStatus.OK), ("NLOS", DiagnosticStatus.WARN)}
    player.delay(3.5)
    (configured, _), *later = re.findall(r"\[([\d.]+)\] \[nlos_localization\]: (.*)", node.output)
    # On a very busy machine a wait may get long enough for a warning to be right.
    waits = [(float(configured), 9.0), (last_sent, 3.9)]
    logged = [text for t, text in later if any(0.0 < float(t) - began < length for began, length in waits)]
    assert [text for text in logged if "went back" not in text] == []


def test_it_starts_without_the_tools_libraries():
    code = "import sys, nlos_localization.ros.localization.node; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"cvxpy", "rosbags", "matplotlib", "tqdm"} & set(loaded)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda pose: setattr(pose.pose.position, "x", float("nan")), "not finite"),
        (lambda pose: setattr(pose.pose.orientation, "w", 0.0), "unit length"),
        (lambda pose: pose.covariance.fill(float("inf")), "covariance is not finite"),
        (lambda pose: pose.covariance.put(7, -1.0), "negative variance"),
    ],
)
def test_a_malformed_initial_pose_is_refused(spoil, reason):
    message = PoseWithCovarianceStamped()
    message.header.frame_id = "map"
    spoil(message.pose)
    with pytest.raises(InputError, match=reason):
        read_initial_pose(message, "map")
