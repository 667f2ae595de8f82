"""The tracker where its parts meet: unusual sites, slow radios, given poses, changes of the motion model."""

import math
from itertools import cycle

import numpy as np
import pytest
from engine import rig

from nlos_localization import Imu, Localizer, Odometry, Range

MAST = {"tags.ids": ["mast.1"], "tags.mast.1.position": [0.5, 0.2, 1.5]}
TAGS = {"mast.1": MAST["tags.mast.1.position"]}
RVIZ_COVARIANCE = np.diag([0.25, 0.25, 0, 0, 0, 0.0685])


def standing(duration, anchors, place, rate=10):
    """Ranges to one anchor after the other."""
    generator = np.random.default_rng(0)
    turns = zip(np.arange(duration * rate) / rate, cycle(anchors))
    return [Range(float(t), name, generator.normal(math.dist(place, anchors[name]), 0.03)) for t, name in turns]


def test_a_radio_that_takes_seconds_to_ask_every_anchor_gets_a_fix():
    anchors = {str(k): (8 * math.cos(2.4 * k), 8 * math.sin(2.4 * k), 2.0) for k in range(12)}
    _, track, _ = rig.run(standing(5, anchors, (1, 2, 0), rate=5), {"two_d_mode": True}, anchors)
    assert track and track[-1].position == pytest.approx((1, 2, 0), abs=0.15)


def test_an_anchor_may_have_an_empty_id():
    anchors = dict(zip(["", *"BCDEF"], rig.CORNERS))
    _, _, reports = rig.run(standing(2, anchors, (1, 2, 1)), {}, anchors)
    assert {report.status for report in reports} == {"starting", "used"}


def test_it_is_the_tag_that_stays_above_low_anchors_and_not_the_wheels():
    anchors = {name: (x / 2, y / 2, 0.8) for name, (x, y, _) in rig.ANCHORS.items()}
    inputs = rig.measurements(8, flat=True, tags=TAGS, wheels=True, anchors=anchors)
    assert rig.rmse(rig.run(inputs, MAST, anchors)[1], True, since=5, axes=slice(2, 3)) < 0.2


@pytest.mark.parametrize("floor", [0, 3])
def test_tag_side_refers_to_the_floor_whose_anchors_are_heard(floor):
    floors = [{f"{k}.{name}": (x, y, 3.5 * k + 2.8) for name, (x, y, _) in rig.ANCHORS.items()} for k in range(8)]
    anchors, place = {name: at for one in floors for name, at in one.items()}, (1, 2, 3.5 * floor + 0.5)
    _, track, _ = rig.run(standing(3, floors[floor], place), {"tag_side": "below"}, anchors)
    assert track[-1].position == pytest.approx(place, abs=0.5)


@pytest.mark.parametrize(
    ("sideways", "floor", "codes"), [(1, 0, set()), (0, 0, {"line_geometry"}), (1, 350, {"wrong_floor"})]
)
def test_a_site_that_misleads_a_ground_robot_is_named(sideways, floor, codes):
    anchors = {str(k): (5e5 + 4 * k, 5e6 + 3 * k + sideways * (k % 2), floor + 2) for k in range(4)}
    localizer, _, _ = rig.run(standing(4, anchors, (5e5 + 5, 5e6, floor)), {"two_d_mode": True}, anchors)
    assert {problem.code for problem in localizer.problems_seen()} == codes | {"heading_unknown"}


def test_a_pose_without_a_height_keeps_the_height():
    localizer, _, _ = rig.run(rig.measurements(4, flat=True, tags=TAGS, wheels=True), MAST)
    before = localizer.estimate().position
    localizer.set_pose((1.0, 1.0, 0.0), 0.0, RVIZ_COVARIANCE)
    assert localizer.estimate().position == pytest.approx((1, 1, before[2]), abs=0.06)


@pytest.mark.parametrize("sensor", [{"wheels": True}, {"imu": ((0, 0, 0), (0, 0, 0))}])
def test_the_smoother_is_not_shifted_by_the_lever_arm_where_the_model_changes(sensor):
    localizer = Localizer(rig.ANCHORS, MAST, keep_history=True)
    for m in rig.measurements(8, flat=True, tags=TAGS, **sensor):
        if isinstance(m, Range) or not 3 < m.t < 6:
            localizer.add(m)
    smoothed = localizer.smoothed(np.arange(3, 7, 0.1))
    assert max(abs(estimate.position[2]) for estimate in smoothed) < 0.35


def test_the_smoother_knows_the_heading_before_the_filter_did():
    localizer = Localizer(rig.ANCHORS, {"two_d_mode": True}, keep_history=True)
    for m in rig.measurements(4, flat=True, wheels=True):
        localizer.add(m)
        assert m.t > 0.2 or not localizer.status().heading_known
    (early,) = localizer.smoothed([0.2])
    assert early.heading_known and rig.attitude_error(early, True) < 0.15


def test_the_turn_rate_of_a_silent_sensor_does_not_outlive_a_new_start():
    localizer = Localizer(rig.ANCHORS, {"two_d_mode": True})
    for m in standing(3, rig.ANCHORS, (1, 2, 0)):
        localizer.add(m)
        if m.t < 0.95:
            localizer.add(Odometry(m.t, 0.0, 1.0))
        elif m.t == 1.9:
            localizer.set_pose((1.0, 2.0, 0.0), 0.0, RVIZ_COVARIANCE)
    assert not localizer.estimate().angular_velocity.any()


@pytest.mark.parametrize(("turn_rate", "yaw"), [(0.0, 0.0), (0.2, 2.0)])
def test_on_still_wheels_a_gyros_bias_does_not_turn_the_robot_but_a_turntable_does(turn_rate, yaw):
    localizer = Localizer(rig.ANCHORS, {"two_d_mode": True, "initial_pose.yaw_stddev": 0.05})
    for m in standing(70, rig.ANCHORS, (1, 2, 0), rate=5):
        localizer.add(m)
        localizer.add(Odometry(m.t, 0.0, 0.0))
        localizer.add(Imu(m.t, (0.0, 0.0, 9.81), (0.0, 0.0, 0.008 + turn_rate * (m.t > 59.9))))
    _, _, z, w = localizer.estimate().orientation
    assert localizer.estimate().heading_known and 2 * math.atan2(z, w) == pytest.approx(yaw, abs=0.15)
