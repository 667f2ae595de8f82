"""What a controller is given: corrections at a limited rate, and the permission to drive."""

import math
from dataclasses import replace

import numpy as np
import pytest

from nlos_localization import Estimate
from nlos_localization.core.rotations import from_yaw, split_turn
from nlos_localization.io.bridge import OdomPose
from nlos_localization.io.correction_limit import CorrectionLimiter
from nlos_localization.io.drive_permit import DrivePermit, TrustSignals

STEP, SPEED, TURN_RATE = 0.05, 0.2, 0.1  # s, and the limits


def on_circle(t, shift=0.0, turn=0.0):
    """At 1 m/s and 0.5 rad/s, with a correction along x and of the yaw."""
    yaw = 0.5 * t
    position, velocity = [2 * math.sin(yaw) + shift, -2 * math.cos(yaw), 0.0], [math.cos(yaw), math.sin(yaw), 0.0]
    vectors = map(np.array, (position, from_yaw(yaw + turn), velocity, (0.0, 0.0, 0.5)))
    return Estimate(t, *vectors, 0.01 * np.eye(6), np.eye(6), True, 0.3, True)


def followed(shift, turn, has_odom, limits=(SPEED, TURN_RATE)):
    """The correction in what is given out, as x and yaw, where the filter's comes at 1 s; and the relocations."""
    limiter, corrections, relocations = CorrectionLimiter(*limits), [], []
    for t in (STEP * np.arange(100)).tolist():
        true = on_circle(t)
        estimate = on_circle(t, shift, turn) if t >= 1.0 else true
        odom = OdomPose(t, t, true.position, tuple(true.orientation)) if has_odom else None
        if limiter.follow(estimate, odom):
            relocations.append(t)
        pose = limiter.limited(estimate)
        assert pose.pose_covariance[0, 0] >= (pose.position[0] - estimate.position[0]) ** 2
        yaw = math.remainder(split_turn(pose.orientation.tolist())[0] - 0.5 * t, math.tau)
        corrections.append((pose.position[0] - true.position[0], yaw))
    return np.array(corrections), relocations


@pytest.mark.parametrize("has_odom", [True, False])
@pytest.mark.parametrize("correction", [(0.0, 0.0), (0.6, 0.0), (0.0, -0.1)])
def test_the_robots_own_motion_passes_and_a_small_correction_comes_at_the_limit(correction, has_odom):
    corrections, relocations = followed(*correction, has_odom)
    ramp = np.clip(STEP * (np.arange(100) - 19), 0.0, None)[:, None] * (SPEED, TURN_RATE)
    assert corrections == pytest.approx(np.sign(correction) * np.minimum(ramp, np.abs(correction)), abs=2e-3)
    assert relocations == []


@pytest.mark.parametrize("limits", [(SPEED, TURN_RATE), (0.0, 0.0)])
@pytest.mark.parametrize("correction", [(1.5, 0.1), (0.2, 1.0)])
def test_a_relocation_comes_at_once_and_is_announced_once(correction, limits):
    corrections, relocations = followed(*correction, has_odom=False, limits=limits)
    assert corrections[20] == pytest.approx(correction) and relocations == [1.0]


@pytest.mark.parametrize("jump", [0.5, 5.0])
def test_a_jump_of_the_odometry_is_neither_followed_nor_announced(jump):
    limiter = CorrectionLimiter(SPEED, TURN_RATE)
    for t in (STEP * np.arange(40)).tolist():
        read = on_circle(t, jump if t > 1.0 else 0.0)
        assert not limiter.follow(on_circle(t), OdomPose(t, t, read.position, tuple(read.orientation)))
        assert limiter.lag < 0.01


def test_without_limits_the_estimate_is_given_out():
    assert followed(0.6, 0.1, has_odom=True, limits=(0.0, 0.0))[0][20] == pytest.approx((0.6, 0.1))


def test_the_lag_counts_against_the_alert_limit_and_trust_then_stays_off_for_a_second():
    signals, answers = TrustSignals(0.5, 0.0), []
    for t, lag in ((0.0, 0.1), (0.1, 0.25), (0.2, 0.1), (1.2, 0.1)):
        signals.update(on_circle(t), lag, has_ranges=True)
        answers.append(signals.trusted)
    assert answers == [True, False, False, True]


def test_a_relocated_pose_is_trusted_only_once_the_post_dated_transform_has_taken_effect():
    signals, answers = TrustSignals(0.5, transform_delay=2.0), []
    signals.note_relocation(1.0)
    for t in (1.0, 2.9, 3.1):
        signals.update(on_circle(t), 0.0, has_ranges=True)
        answers.append(signals.trusted)
    assert answers == [False, False, True]


@pytest.mark.parametrize(
    ("heading_known", "has_ranges", "expected"),
    [(False, True, [True, True]), (True, True, [False, True]), (False, False, [False, False])],
)
def test_motion_is_asked_for_only_where_it_can_help(heading_known, has_ranges, expected):
    signals, answers = TrustSignals(0.5, 0.0), []
    for t in (0.0, 6.0):
        signals.update(replace(on_circle(t), trusted=False, heading_known=heading_known), 0.0, has_ranges)
        answers.append(signals.needs_motion)
    assert answers == expected


def distance_driven(permit, start, end, trusted, needs_motion):
    """Under commands of 0.5 m/s."""
    distance = 0.0
    for t in np.arange(start, end, STEP).tolist():
        permit.hear_trusted(t, trusted)
        permit.hear_needs_motion(t, needs_motion)
        distance += 0.5 * permit.share(t, 0.5) * STEP
    return distance


def test_a_robot_drives_while_trusted_and_is_held_when_not_or_when_the_localizer_is_silent():
    permit = DrivePermit(0.1, 2.0, 1.0)
    assert permit.share(0.0, 0.5) == 0.0
    assert distance_driven(permit, 0.0, 10.0, True, False) == pytest.approx(5.0)
    assert (permit.share(10.5, 0.5), permit.share(11.5, 0.5)) == (1.0, 0.0)
    assert distance_driven(permit, 12.0, 20.0, False, False) == 0.0


def test_it_creeps_no_further_than_allowed_until_it_has_been_trusted_for_a_while():
    permit = DrivePermit(0.1, 2.0, 1.0)
    assert distance_driven(permit, 0.0, 10.0, False, True) == pytest.approx(1.0)
    assert distance_driven(permit, 10.0, 60.0, False, True) == pytest.approx(1.0, abs=0.01)
    assert permit.state(60.0) == "stuck"
    distance_driven(permit, 60.0, 62.0, True, False)
    assert distance_driven(permit, 62.0, 70.0, False, True) == 0.0
    distance_driven(permit, 70.0, 81.0, True, False)
    assert distance_driven(permit, 81.0, 120.0, False, True) == pytest.approx(2.0, abs=0.01)
