"""Anchors that ride on other robots."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sample_files import Types, header

from benchmarks import two_robots
from nlos_localization import AnchorPosition, Localizer, Range, Settings
from nlos_localization.core.intersection import safe_update
from nlos_localization.io.messages import MessageReader
from nlos_localization.measurements import Topic
from nlos_localization.measurements.moving_anchor import MovingAnchorSensor

FIXED = {"A": (0.0, 0.0, 2.0), "B": (12.0, 0.0, 2.0)}
ARMS = {"1": (0.0, 6.0), "2": (5.0, 10.0), "3": (10.0, 7.0)}  # on a vehicle that drives along x at 2 m/s
ODOMETRY = "nav_msgs/msg/Odometry"


def robot(t):
    return np.array([4.0 + 2.0 * t, 3.0 + math.sin(0.5 * t), 0.0])


def convoy(duration=8.0, fixed=(), names=ARMS):
    """Poses at 2 Hz, so that most ranges come a good way after the last."""
    rng, readings = np.random.default_rng(0), []
    for step, t in enumerate((np.arange(10 * duration) / 10).tolist()):
        places = {name: (ARMS[name][0] + 2.0 * t, ARMS[name][1], 1.0) for name in names}
        readings += [AnchorPosition(t, name, *place, 0.02) for name, place in places.items() if step % 5 == 0]
        places |= {name: FIXED[name] for name in fixed}
        readings += [Range(t, name, math.dist(robot(t), at) + rng.normal(0.0, 0.04)) for name, at in places.items()]
    return readings


def run(readings, anchors=(), **changes):
    values = {"two_d_mode": True, "moving_anchor.enabled": True, **changes}
    localizer = Localizer({name: FIXED[name] for name in anchors}, values, keep_history=True)
    reports = [report for each in readings for report in localizer.add(each)]
    return localizer, reports + localizer.flush()


def error(estimate):
    return math.dist(estimate.position, robot(estimate.t))


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.floats(1e-3, 4.0), st.floats(1e-4, 4.0), st.floats(1e-3, 1.0))
def test_the_safe_update_is_the_best_split_covariance_intersection(own, shared, independent):
    weights = np.concatenate([1.0 - np.geomspace(1e-9, 0.5, 4000), np.geomspace(1e-9, 0.5, 4000)])
    best = np.min(1.0 / (weights / own + 1.0 / (independent + shared / (1.0 - weights))))
    after = own - safe_update(own, shared, independent)[1]
    assert after == pytest.approx(best, rel=1e-3) and after >= min(own, shared) * (1.0 - 1e-9)


@pytest.mark.parametrize("name", ["link_state", "ekf", "ukf"])
def test_moving_anchors_alone_give_a_fix_and_a_track(name):
    localizer, _ = run(convoy(), filter=name)
    assert error(localizer.estimate()) < 0.25
    assert max(map(error, localizer.smoothed([2.0, 4.0, 6.0]))) < 0.2
    assert {each.code for each in localizer.problems_seen()} == {"heading_unknown"}


def test_one_moving_anchor_shows_the_side_of_two_fixed_ones():
    localizer, _ = run(convoy(4.0, FIXED, "2"), FIXED)
    estimate = localizer.estimate()
    assert error(estimate) < 0.25 and estimate.pose_covariance[:2, :2].trace() < 0.5**2


def test_a_blocked_link_to_a_moving_anchor_is_named():
    readings = [
        each._replace(range=each.range + 1.5) if isinstance(each, Range) and each.anchor == "2" and each.t > 3 else each
        for each in convoy(5.0, FIXED)
    ]
    localizer, _ = run(readings, FIXED)
    states = {name: each.state for name, each in localizer.status().anchors.items()}
    assert states == {"A": "LOS", "B": "LOS", "1": "LOS", "2": "NLOS", "3": "LOS"} and error(localizer.estimate()) < 0.2


def test_a_pose_that_has_stopped_coming_or_changing_is_named():
    def spoilt(each):
        if isinstance(each, Range) or each.t < 2.0 or each.anchor == "3":
            return each
        return each._replace(x=4.0) if each.anchor == "1" else None

    localizer, _ = run(filter(None, map(spoilt, convoy(18.0, FIXED))), FIXED)
    status = localizer.status()
    assert status.inputs["range"].dropped["anchor_pose_old"] > 100
    assert [each.code for each in status.anchors["1"].problems] == ["anchor_track_disagrees"]


def test_a_configured_anchor_without_a_pose_is_not_called_unknown():
    localizer, reports = run([Range(0.0, "7", 3.0)], **{"moving_anchor.7.carrier": "van"})
    assert reports[0].status == "anchor_pose_old" and localizer.status().anchors["7"].state == "silent"


def test_bad_positions_are_counted_and_the_robots_own_tag_is_no_anchor():
    bad = [(math.nan, 0.0, 0.0), (1.0, 0.0, 0.0, -1.0), (1.0, 0.0, 0.0, math.inf), (1e12, 0.0, 0.0)]
    readings = [*(AnchorPosition(0.0, "1", *each) for each in bad), AnchorPosition(0.0, "own", 1.0, 2.0, 0.0)]
    readings += [AnchorPosition(0.1, f"m{number}", 1.0, 2.0, 0.0) for number in range(257)]
    dropped = run(readings, **{"tags.ids": ["own"]})[0].status().inputs["moving_anchor"].dropped
    assert dropped == {"not_finite": 1, "bad_stddev": 2, "implausible": 1, "other_tag": 1, "too_many_anchors": 1}


def test_a_carriers_pose_places_each_of_its_anchors_and_its_yaws_error_grows_with_the_arm():
    values = {
        "moving_anchor.7.carrier": "van",
        "moving_anchor.7.position": [2.0, 0.0, 1.0],
        "moving_anchor.8.carrier": "van",
    }
    pose = {"position": {"x": 10.0, "y": 20.0}, "orientation": {"z": math.sqrt(0.5), "w": math.sqrt(0.5)}}
    covariance = np.diag([0.09, 0.04, 0.01, 0.0, 0.0, 0.04]).ravel().tolist()
    reader, topic = MessageReader(MovingAnchorSensor), Topic("/van/pose", ODOMETRY, Settings(values), {"anchor": "van"})

    def read(frame):
        message = Types().new(ODOMETRY, header=header(5.0, frame), pose={"pose": pose, "covariance": covariance})
        return reader.read(message, 0.0, topic)

    first, second = read("map")
    assert first.anchor == "7" and first[2:] == pytest.approx((10.0, 22.0, 1.0, 0.5, 0.1))
    assert second.anchor == "8" and second[2:] == pytest.approx((10.0, 20.0, 0.0, 0.3, 0.1))
    assert read("odom") == [] and "in the frame 'odom'" in reader.failure


def test_two_blind_robots_that_range_to_each_other_grow_no_surer_than_each_alone():
    blind = {"one": 10.0, "two": 10.0}
    together, apart = (two_robots.drive(35.0, blind, ranging=ranging) for ranging in (True, False))
    surest_alone = min(two_robots.figures(name, apart, 10.0).surest for name in blind)
    for name in blind:
        figures = two_robots.figures(name, together, 10.0)
        assert figures.surest > 0.9 * surest_alone and figures.inside > 0.9


def test_a_robot_that_hears_the_anchors_helps_a_blind_one_and_loses_nothing():
    blind = {"one": 10.0, "two": math.inf}
    together, apart = (two_robots.drive(35.0, blind, ranging=ranging) for ranging in (True, False))
    (helped, helper), (blind_alone, alone) = (
        [two_robots.figures(name, each, 10.0) for name in blind] for each in (together, apart)
    )
    assert helper.surest < helped.surest < 0.6 * blind_alone.surest and helped.inside > 0.9
    assert helper.surest > 0.9 * alone.surest and helper.rmse < 1.2 * alone.rmse
