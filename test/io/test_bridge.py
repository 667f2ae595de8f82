"""The pose across an interruption, by the odometry's pose; and the file that keeps it."""

import json
import math

import numpy as np
import pytest
from engine import rig
from scipy.spatial.transform import Rotation

from nlos_localization import InputError, Odometry, Range, Settings
from nlos_localization.core.rotations import from_yaw
from nlos_localization.engine.checkpoint import Checkpoint, Radios
from nlos_localization.io.bridge import Bridge, OdomPose, Reference, moved
from nlos_localization.io.live import LiveLocalizer
from nlos_localization.io.saved_pose import read_saved_pose, setup_digest, write_saved_pose

START = 1.0, -2.0, 2.0  # x, y and yaw
TURNED = 1.0, -2.0, 2.0 - math.pi / 2
DRIVEN = -2.0, 1.0, -1.0
ODOM_FRAME = Rotation.from_euler("z", 0.7), np.array([5.0, 3.0, 0.0])  # in the map frame


def odom_pose(pose, t, source="tf"):
    turn, origin = ODOM_FRAME
    orientation = (turn.inv() * Rotation.from_euler("z", pose[2])).as_quat()
    return OdomPose(t, t, turn.inv().apply([*pose[:2], 0.0] - origin), tuple(orientation), source)


class Robot:
    """It stands while the localizer listens, and moves only during interruptions."""

    def __init__(self, reference=None):
        given = {} if reference else {"initial_pose.yaw": START[2], "initial_pose.yaw_stddev": 0.05}
        self.live = LiveLocalizer(Settings({"two_d_mode": True, **given}), rig.ANCHORS)
        self.bridge, self.generator = Bridge(self.live, 1.0), np.random.default_rng(0)
        if reference:
            self.bridge.start_from(reference)

    def stand(self, pose, start, duration=2.0, odom=odom_pose):
        for t in (start + np.arange(0.0, duration, 0.1)).tolist():
            for name, anchor in rig.ANCHORS.items():
                self.live.add(Range(t, name, self.generator.normal(math.dist((*pose[:2], 0.0), anchor), 0.03)), t)
            if odom:
                self.live.add(Odometry(t, 0.0, 0.0), t)
            self.bridge.follow(odom and odom(pose, t), t)
        return self

    def assert_at(self, pose):
        checkpoint = self.live.checkpoint(self.live.time)
        assert math.dist(checkpoint.position[:2], pose[:2]) < 0.15
        assert checkpoint.yaw_stddev < 0.3 and abs(math.remainder(checkpoint.yaw - pose[2], math.tau)) < 0.05


def test_the_motion_between_two_odometry_poses_is_the_true_one():
    position, yaw = moved((*START[:2], 0.0), START[2], odom_pose(START, 0.0), odom_pose(DRIVEN, 1.0))
    assert (*position[:2], yaw) == pytest.approx(DRIVEN)


@pytest.mark.parametrize("pose", [TURNED, DRIVEN], ids=["turned", "driven"])
@pytest.mark.parametrize("gap", [1.5, 20.0, 2e8])
def test_the_pose_is_carried_across_a_gap(pose, gap):
    Robot().stand(START, 0.0).stand(pose, 2.0 + gap).assert_at(pose)


def test_the_pose_outlasts_a_clock_that_is_set_back_but_not_a_bag_that_loops():
    Robot().stand(START, 100.0).stand(START, 0.0, 3.0).assert_at(START)
    looped = Robot().stand(START, 100.0).stand(DRIVEN, 0.0, 3.0)
    assert not looped.live.estimate(looped.live.time).heading_known


def test_a_new_run_goes_on_from_the_reference_and_waits_for_the_odometry_of_the_same_source():
    def of_topic(_, t):
        return odom_pose((9.0, 9.0, 0.0), t, "topic")

    robot = Robot(Robot().stand(START, 0.0).bridge.reference).stand(DRIVEN, 50.0, 0.3, of_topic)
    assert robot.bridge.is_waiting
    robot.stand(DRIVEN, 50.3).assert_at(DRIVEN)


@pytest.mark.parametrize("odom", [lambda _, t: OdomPose(t, t, np.zeros(3), from_yaw(0.0), "tf"), None])
def test_where_the_odometry_has_restarted_or_is_gone_the_robot_is_taken_to_have_stayed(odom):
    robot = Robot(Robot().stand(START, 0.0).bridge.reference).stand(START, 50.0, 10.5, odom)
    assert not robot.bridge.is_waiting
    if odom:
        robot.assert_at(START)
    assert robot.live.checkpoint(robot.live.time).yaw == pytest.approx(START[2], abs=0.05)


def test_ranges_that_go_on_without_odometry_are_not_overruled_when_it_returns():
    robot = Robot().stand(START, 0.0).stand(START, 2.0, 2.0, odom=None)
    robot.stand(START, 4.0, 0.2, odom=lambda _, t: odom_pose(DRIVEN, t))
    assert math.dist(robot.live.estimate(robot.live.time).position[:2], START[:2]) < 0.15


SAVED = Reference(
    Checkpoint((1.0, 2.0, 0.0), 0.1, 0.0, 2.5, 0.04, Radios(0.1, 0.01, {"锚": -0.2}, 1)), odom_pose(START, 7.0)
)


@pytest.fixture
def file(tmp_path):
    write_saved_pose(tmp_path / "new/pose.json", SAVED, "map", "setup")
    return tmp_path / "new/pose.json"


def test_a_saved_pose_is_read_back(file):
    checkpoint, odom = read_saved_pose(file, "map", "setup")
    assert checkpoint == SAVED.checkpoint
    assert (odom.t, *odom.position, odom.yaw) == pytest.approx((7.0, *SAVED.odom.position, SAVED.odom.yaw))
    assert [each.name for each in file.parent.iterdir()] == ["pose.json"]


def test_what_was_learnt_of_the_radios_is_dropped_after_a_calibration(file):
    setups = [{}, {"range_scale": 1.01}, {"anchors.A1.offset": 0.1}, {"filter": "ekf"}]
    assert len({setup_digest(Settings(each), rig.ANCHORS) for each in setups}) == len(setups)
    assert setup_digest(Settings({"frequency": 5.0}), rig.ANCHORS) == setup_digest(Settings(), rig.ANCHORS)
    assert read_saved_pose(file, "map", "other").checkpoint == SAVED.checkpoint._replace(radios=Radios())


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 2}, "version 2"),
        ({"frame": "hall"}, "frame 'hall'"),
        ({"format": "other"}, "no saved pose"),
        ({"position": [1.0, math.nan, 0.0]}, "damaged"),
        ({"position": [1.0]}, "damaged"),
        ({"yaw": "north"}, "damaged"),
        ({"yaw_stddev": 10**400}, "damaged"),
        ({"radios": []}, "damaged"),
        ({"odom": {}}, "damaged"),
    ],
)
def test_a_file_that_cannot_be_used_says_why(file, change, words):
    file.write_text(json.dumps(json.loads(file.read_text()) | change))
    with pytest.raises(InputError, match=words):
        read_saved_pose(file, "map", "setup")


def test_a_file_that_is_cut_short_or_zeroed_is_refused(file):
    whole = file.read_bytes()
    for content in [whole[:end] for end in range(0, len(whole) - 2, 23)] + [bytes(len(whole)), b"[" * 10**5]:
        file.write_bytes(content)
        with pytest.raises(InputError):
            read_saved_pose(file, "map", "setup")
