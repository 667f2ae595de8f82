"""The node under nav2's manager and scripts, played by their source; and ROS's own ways of configuring."""

import math
import random
import signal

import pytest
import yaml
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters, ListParameters, SetParameters
from rclpy.parameter import Parameter, parameter_value_to_python
from rclpy.qos import ReliabilityPolicy
from ros.robot import EPOCH, Player, open_hall, parameters
from ros.transform_buffer import Pose, TransformBuffer, wrap

from nlos_localization.core.rotations import from_yaw
from nlos_localization.io.parameters import read_parameters
from nlos_localization.ros.conversions import set_quaternion, transform_message
from nlos_localization.ros.outputs import LATCHED

START = (4.0, 3.0, 2.0)


def ask(probe, number):
    request = ChangeState.Request(transition=Transition(id=number))
    return probe.call(ChangeState, "nlos_localization/change_state", request).success


def start_pose():
    message = PoseWithCovarianceStamped()
    message.header.frame_id = "map"
    message.pose.pose.position.x, message.pose.pose.position.y = START[:2]
    set_quaternion(message.pose.pose.orientation, from_yaw(START[2]))
    return message


def test_a_manager_takes_over_a_node_that_started_itself_and_no_request_ends_it(start, probe):
    node = start("localization_node", parameters(open_hall()))
    assert ask(probe, Transition.TRANSITION_CONFIGURE) and probe.state() == "inactive"
    assert ask(probe, Transition.TRANSITION_ACTIVATE) and probe.state() == "active"
    assert not ask(probe, Transition.TRANSITION_CONFIGURE)
    assert ask(probe, Transition.TRANSITION_DEACTIVATE)  # Pause
    assert not ask(probe, Transition.TRANSITION_DEACTIVATE)  # then Reset
    for number in [*random.Random(0).choices([0, 1, 2, 3, 4, 8, 10, 31, 255], k=25), 5, 6, 7, 1, 3]:
        ask(probe, number)
    assert probe.state() == "finalized" and node.stop() == 0


def test_the_bond_beats_while_active_and_each_activation_is_a_new_one(start, probe):
    beats = probe.listen(pytest.importorskip("bond.msg").Status, "bond")
    node = start("localization_node", parameters(open_hall(), autostart=False))  # with no /clock
    assert ask(probe, Transition.TRANSITION_CONFIGURE)
    instances = []
    for _ in range(2):
        beats.clear()
        assert ask(probe, Transition.TRANSITION_ACTIVATE)
        probe.until(lambda: len(beats) > 3, "heartbeats")
        assert ask(probe, Transition.TRANSITION_DEACTIVATE)
        probe.until(lambda: not beats[-1].active, "the last word")
        assert all(beat.active for beat in beats[:-1]) and {beat.id for beat in beats} == {"nlos_localization"}
        instances += {beat.instance_id for beat in beats}
    assert len(instances) == len(set(instances)) == 2
    assert ask(probe, Transition.TRANSITION_ACTIVATE)
    probe.until(lambda: beats[-1].active, "a heartbeat")
    node.send(signal.SIGTERM)
    probe.until(lambda: not beats[-1].active, "the last word of a node that ends")


@pytest.mark.parametrize("way", ["topic", "service"])
def test_a_script_for_amcl_gets_amcl_pose_only_once_its_pose_has_arrived(start, probe, way):
    service = pytest.importorskip("nav2_msgs.srv").SetInitialPose
    simulator = open_hall(start=START)
    start("localization_node", parameters(simulator, amcl_names=True))
    poses, player = probe.listen(PoseWithCovarianceStamped, "amcl_pose", LATCHED), Player(probe)
    assert probe.state("amcl") == "active"
    player.play(simulator, 1.5)
    assert player.poses and not poses
    if way == "service":
        probe.call(service, "set_initial_pose", service.Request(pose=start_pose()))
    else:
        probe.connect(PoseWithCovarianceStamped, "initialpose").publish(start_pose())
    probe.until(lambda: poses, "amcl_pose", meanwhile=lambda: player.play(simulator, 0.1))
    pose = poses[-1].pose.pose
    assert Pose.of(pose.position, pose.orientation) == pytest.approx(START, abs=0.3)


def test_map_to_odom_fits_the_transform_where_the_topic_differs_and_outlasts_a_stall(start, probe):
    """As under robot_localization, whose odom → base_link has drifted from the wheels' own pose."""
    kind, simulator, buffer = pytest.importorskip("tf2_msgs.msg").TFMessage, open_hall(start=START), TransformBuffer()
    given = {"transform_tolerance": 1.0, "initial_pose.yaw": START[2], "initial_pose.yaw_stddev": 0.05}
    node = start("localization_node", parameters(simulator, **given))
    probe.create_subscription(kind, "/tf", buffer.receive, 100)
    player, fusion = Player(probe), probe.connect(kind, "/tf", subscribers=2)

    def drive(seconds, **options):
        for _ in range(round(10 * seconds)):
            sent = transform_message(EPOCH + simulator.time, "odom", "base_link", (2.0, -1.0, 0.0), from_yaw(0.7))
            fusion.publish(kind(transforms=[sent]))
            player.play(simulator, 0.1, **options)

    drive(3.0)
    body = buffer.lookup("map", "base_link")[1]
    assert math.dist(body[:2], START[:2]) < 0.3 and abs(wrap(body.yaw - START[2])) < 0.2
    node.send(signal.SIGSTOP)
    drive(0.8, lockstep=False)
    assert math.dist(buffer.lookup("map", "odom", player.time)[1][:2], buffer.lookup("map", "odom")[1][:2]) < 0.3


def test_a_dump_of_the_parameters_can_be_loaded_and_started_from(start, probe, tmp_path):
    given = parameters(open_hall(), range_stddev=0.2)
    start("localization_node", given)
    names = probe.call(ListParameters, "nlos_localization/list_parameters").result.names
    values = probe.call(GetParameters, "nlos_localization/get_parameters", GetParameters.Request(names=names)).values
    dump = dict(zip(names, map(parameter_value_to_python, values)))
    assert None in dump.values()
    (tmp_path / "dump.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": dump}}))
    read = read_parameters(tmp_path / "dump.yaml")
    assert read["range_stddev"] == 0.2 and "imu.rpy" not in read

    start("localization_node", name="nlos_again", arguments=["--params-file", tmp_path / "dump.yaml"])
    assert probe.state("nlos_again") == "active"

    loaded = [Parameter(name, value="None" if value is None else value) for name, value in dump.items()]
    request = SetParameters.Request(parameters=[each.to_parameter_msg() for each in loaded])
    for node in ("nlos_localization", "nlos_again"):
        results = probe.call(SetParameters, f"{node}/set_parameters", request).results
        refused = {name for name, result in zip(names, results) if not result.successful}
        assert refused <= {"start_type_description_service"}  # read-only on every node
        assert all(probe.transition(label, node) for label in ("deactivate", "cleanup", "configure"))


def test_qos_overrides_take_effect(start, probe):
    given = {
        "qos_overrides./nlos_localization/odometry.publisher.reliability": "best_effort",
        "qos_overrides./imu/data.subscription.reliability": "reliable",
    }
    start("localization_node", parameters(open_hall(), **given))
    (sender,) = probe.until(lambda: probe.get_publishers_info_by_topic("/nlos_localization/odometry"))
    (receiver,) = probe.until(lambda: probe.get_subscriptions_info_by_topic("/imu/data"))
    assert sender.topic_type.endswith(Odometry.__name__)
    assert sender.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT
    assert receiver.qos_profile.reliability == ReliabilityPolicy.RELIABLE
    assert all(probe.transition(label) for label in ("deactivate", "cleanup", "configure"))
