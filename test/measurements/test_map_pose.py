"""Another localizer's poses: its messages, its model, and the tools."""

import math
from types import SimpleNamespace as Fields

import numpy as np
import pytest
from commands import command, rows
from engine import rig

from nlos_localization import InputError, Localizer, MapPose, Settings
from nlos_localization.io.correction_schedule import CorrectionSchedule
from nlos_localization.measurements import MapPoseSensor, Topic

MOUNTINGS = {"lidar": ((0.5, 0.0, 0.2), (0.0, 0.0, math.pi / 2))}
TOPIC = Topic("/pose", "", Settings(), {}, MOUNTINGS.get)


def read(position=(1.0, 2.0, 0.0), yaw=0.0, variances=(0.0,) * 6, frame="map", scale=1.0, **others):
    orientation = Fields(x=0.0, y=0.0, z=scale * math.sin(yaw / 2), w=scale * math.cos(yaw / 2))
    pose = Fields(position=Fields(**dict(zip("xyz", position))), orientation=orientation)
    stated = Fields(pose=pose, covariance=np.diag(variances).ravel())
    (result,) = MapPoseSensor.from_message(Fields(header=Fields(frame_id=frame), pose=stated, **others), 5.0, TOPIC)
    return result


def test_amcl_gives_no_height_and_navsat_transform_no_heading():
    assert read(variances=(0.04, 0.09, 0, 0, 0, 0.01)) == pytest.approx((5.0, 1, 2, None, 0.0, 0.2, 0.3, None, 0.1))
    gnss = read((1.0, 2.0, 3.0), variances=(1, 1, 4, 0, 0, 0), child_frame_id="")
    assert gnss == (5.0, 1.0, 2.0, 3.0, None, 1.0, 1.0, 2.0, None)


def test_a_child_frames_mounting_is_taken_off():
    """The body faces north, so a lidar that is turned left faces west."""
    assert read((1.0, 2.5, 0.7), math.pi, child_frame_id="lidar")[1:5] == pytest.approx((1.0, 2.0, 0.5, math.pi / 2))


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"frame": "odom"}, "its frame is 'odom', but map_frame is 'map'"),
        ({"yaw": 1.0, "scale": 2.0}, "not of unit length"),
        ({"child_frame_id": "camera"}, "no static transform joins its child frame 'camera'"),
        ({"child_frame_id": "lidar"}, "it has no orientation"),
    ],
)
def test_a_message_that_cannot_be_used_says_why(fields, words):
    with pytest.raises(InputError, match=words):
        read(**fields)


def test_bad_poses_are_counted():
    localizer, sound = Localizer(rig.ANCHORS), MapPose(1.0, 1.0, 2.0)
    changes = {}, {}, {"t": 1.1}, {"t": 1.2, "yaw": math.nan}, {"t": 1.3, "x": 1e300}, {"t": 1.4, "x_stddev": -1.0}
    localizer.add(rig.Odometry(1.0, 0.0, 0.0))
    for change in changes:
        localizer.add(sound._replace(**change))
    assert localizer.status().inputs["map_pose"].dropped == {
        "duplicate": 1,
        "frozen": 1,
        "not_finite": 1,
        "implausible": 2,
    }


def test_a_latched_pose_from_long_before_does_not_set_the_time():
    localizer = rig.run([MapPose(-500.0, 0.0, 0.0), *rig.measurements(2.0, wheels=True)])[0]
    assert "input_silent" not in {each.code for each in localizer.problems_seen()}


def test_many_poses_with_one_lasting_error_are_hardly_surer_than_one():
    localizer, generator = (
        Localizer(rig.ANCHORS, {"two_d_mode": True, "map_pose.error_time": 1e6}),
        np.random.default_rng(0),
    )
    for step in range(200):
        localizer.add(rig.Odometry(step / 20, 0.0, 0.0))
        localizer.add(MapPose(step / 20, *generator.normal((1.0, 2.0), 0.05), None, 0.5, 0.5, 0.5))
    assert localizer.checkpoint().position_stddev > 0.4 and localizer.estimate().pose_covariance[0, 0] < 1.0


def test_a_localizer_is_corrected_three_times_in_a_row_at_most():
    schedule = CorrectionSchedule()
    sent = [t for t in range(100) if schedule.is_due(t, is_lost=True, has_pose=t >= 5)]
    assert sent == [5, 15, 25] and schedule.has_given_up
    assert not any(schedule.is_due(t, is_lost=t == 130, has_pose=True) for t in range(100, 200))
    assert not schedule.has_given_up and schedule.is_due(200, is_lost=True, has_pose=True)


@pytest.mark.parametrize("bag", [[], ["--bag"]], ids=["recording", "bag"])
def test_the_simulators_lost_amcl_is_named_by_the_tools(tmp_path, capsys, bag):
    sparse = "--range-rate", 3, "--imu-rate", 0, "--odom-rate", 10
    assert command("simulate", "--amcl", "lost", "--duration", 27, *sparse, *bag, "--out", tmp_path / "in") == 0
    if bag:
        assert command("inspect", tmp_path / "in") == 0
        assert "The other localizer is lost" in capsys.readouterr().out
    else:
        assert command("run", tmp_path / "in", "--out", tmp_path / "track.csv") == 0
        assert "[map_pose_lost]" in capsys.readouterr().err and rows(tmp_path / "track.csv")
