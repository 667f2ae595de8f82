"""Going on from a checkpoint, and across a step of the clock."""

import math

import numpy as np
import pytest
from engine import rig

from nlos_localization import Localizer, Odometry, Range

PLACE, YAW = (1.0, -2.0, 0.0), 2.0
FLAT = {"two_d_mode": True}
GIVEN_YAW = {"initial_pose.yaw": YAW, "initial_pose.yaw_stddev": 0.05}


def parked(start, end, place=PLACE, offset=0.0):
    """Ranges and wheels of a robot that stands."""
    generator, names, inputs = np.random.default_rng(0), list(rig.ANCHORS), []
    for step in range(round(30 * (end - start))):
        t, name = start + step / 30, names[step % len(names)]
        distance = math.dist(place, rig.ANCHORS[name])
        inputs += [Odometry(t, 0.0, 0.0), Range(t, name, generator.normal(distance + offset, 0.03))]
    return inputs


def fed(localizer, inputs):
    for measurement in inputs:
        localizer.add(measurement)
    return localizer


def with_heading():
    return fed(Localizer(rig.ANCHORS, FLAT | GIVEN_YAW), parked(0, 3))


def codes(localizer):
    return {problem.code for problem in localizer.problems_seen()}


@pytest.mark.parametrize("name", ["link_state", "ekf"])
def test_a_robot_that_has_stayed_keeps_its_heading_without_a_word(name):
    localizer = Localizer(rig.ANCHORS, FLAT | {"filter": name})
    localizer.resume(with_heading().checkpoint())
    checkpoint = fed(localizer, parked(100, 112)).checkpoint()
    assert checkpoint.yaw == pytest.approx(YAW, abs=0.02) and checkpoint.yaw_stddev < 0.1
    assert math.dist(checkpoint.position, PLACE) < 0.1
    assert codes(localizer) == set()


def test_a_robot_that_was_moved_is_found_and_its_heading_dropped():
    elsewhere, localizer = (-3.0, 2.0, 0.0), Localizer(rig.ANCHORS, FLAT)
    localizer.resume(with_heading().checkpoint())
    estimate = fed(localizer, parked(100, 105, elsewhere)).estimate()
    assert math.dist(estimate.position, elsewhere) < 0.2 and not estimate.heading_known
    assert "robot_moved" in codes(localizer)


def test_a_robot_that_drives_off_at_once_is_not_taken_to_have_been_moved():
    drive, first, second = rig.measurements(8, flat=True, wheels=True), *(Localizer(rig.ANCHORS, FLAT) for _ in "12")
    second.resume(fed(first, [each for each in drive if each.t < 4.0]).checkpoint())
    assert fed(second, [each for each in drive if each.t >= 4.0]).estimate().trusted
    assert codes(second) == set()


def test_an_unknown_heading_stays_unknown():
    localizer = Localizer(rig.ANCHORS, FLAT)
    localizer.resume(fed(Localizer(rig.ANCHORS, FLAT), parked(0, 2)).checkpoint())
    assert not fed(localizer, parked(5, 6)).estimate().heading_known


def test_the_radios_errors_are_taken_off_from_the_first_range():
    checkpoint = with_heading().checkpoint()
    radios = checkpoint.radios._replace(offset=0.3, scale=0.0, anchor_offsets=dict.fromkeys(rig.ANCHORS, 0.2))
    localizer = Localizer(rig.ANCHORS, FLAT)
    localizer.resume(checkpoint._replace(radios=radios))
    reports = [report for measurement in parked(0, 1, offset=0.5) for report in localizer.add(measurement)]
    assert max(abs(report.residual) for report in reports) < 0.2
    learnt = localizer.checkpoint().radios
    assert learnt.offset + np.mean(list(learnt.anchor_offsets.values())) == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("step", [100.0, 2e8])
def test_a_clock_that_steps_forward_costs_no_heading_and_blames_no_sensor(step):
    localizer = fed(with_heading(), parked(3 + step, 7 + step))
    checkpoint = localizer.checkpoint()
    assert checkpoint.yaw == pytest.approx(YAW, abs=0.02) and checkpoint.yaw_stddev < 0.1
    assert codes(localizer) == {"clock_stepped"}


def test_a_run_with_a_step_of_the_clock_can_be_smoothed():
    localizer = fed(Localizer(rig.ANCHORS, FLAT | GIVEN_YAW, keep_history=True), parked(0, 2) + parked(1e4, 1e4 + 3))
    poses = localizer.smoothed([1.0, 1e4 + 2.0])
    assert [math.dist(pose.position, PLACE) < 0.1 and pose.heading_known for pose in poses] == [True, True]


def test_a_loss_of_ranges_is_no_step_of_the_clock():
    ranges = [each for each in parked(0, 2) + parked(100, 103) if isinstance(each, Range)]
    assert "clock_stepped" not in codes(fed(Localizer(rig.ANCHORS, FLAT), ranges))


def test_an_unknown_heading_holds_still_and_turns_with_the_wheels():
    tag = {"tags.ids": ["tag"], "tags.tag.position": [0.25, 0.0, 0.0]}
    localizer, yaws = Localizer(rig.ANCHORS, FLAT | tag), []
    for measurement in parked(0, 6):
        if fed(localizer, [measurement]).estimate():
            yaws.append(localizer.checkpoint().yaw)
    assert np.ptp(yaws) < 1e-6 and localizer.estimate().pose_covariance[5, 5] > 1.0
    fed(localizer, [Odometry(6.0 + step / 30, 0.0, 0.5) for step in range(60)])
    assert localizer.checkpoint().yaw - yaws[-1] == pytest.approx(1.0, abs=0.06)
