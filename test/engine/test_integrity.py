"""The protection level, and the trust that follows from it."""

import math
from itertools import pairwise

import numpy as np
import pytest
from engine import rig

from nlos_localization import Localizer, Odometry, Range
from nlos_localization.engine.integrity import (
    RISK,
    Integrity,
    Rival,
    TrustMonitor,
    agree_on_heading,
    largest_level_variance,
    protection_level,
)
from nlos_localization.io.replay import replay_all
from nlos_localization.io.tracks import read_track, track_writer

FLAT = {"two_d_mode": True, "alert_limit": 0.5}
DRIVE = rig.measurements(10, flat=True, wheels=True)
SAMPLES = 200_000


def test_the_worst_direction_is_the_larger_eigenvalue():
    covariance = np.array([[2.0, -1.2, 9.0], [-1.2, 1.0, 9.0], [9.0, 9.0, 99.0]])
    assert largest_level_variance(covariance) == pytest.approx(np.linalg.eigvalsh(covariance[:2, :2])[1])


def test_a_round_error_is_beyond_the_protection_level_as_often_as_the_risk_says():
    errors = np.random.default_rng(0).normal(0.0, 0.3, (SAMPLES, 2))
    assert np.mean(np.hypot(*errors.T) > protection_level(0.3**2, ())) == pytest.approx(RISK, rel=0.1)


@pytest.mark.parametrize("weight", [0.5 * RISK, 3.0 * RISK, 0.4])
def test_a_rival_adds_no_more_than_the_risk(weight):
    generator = np.random.default_rng(0)
    level = protection_level(0.1**2, [(weight, Rival(2.0, 0.3**2, True))])
    beyond = weight * np.mean(np.hypot(*generator.normal((2.0, 0.0), 0.3, (SAMPLES, 2)).T) > level)
    assert beyond <= RISK
    assert (level > 2.0) == (weight > RISK) and level < 3.0


def test_a_likely_rival_with_another_heading_makes_it_unknown():
    same, other = Rival(0.0, 1.0, True), Rival(0.0, 1.0, False)
    assert agree_on_heading([(0.45, same), (0.01, other)]) and not agree_on_heading([(0.25, other)])


def trust_in(levels, has_ranges=True):
    """For a review every 0.25 s, with a limit of 1 m."""
    monitor, answers = TrustMonitor(1.0), []
    for step, level in enumerate(levels):
        monitor.review(0.25 * step, Integrity(level, True), has_ranges)
        answers.append(monitor.trusts(Integrity(level, True)))
    return answers


def test_a_level_that_hovers_about_the_limit_loses_trust_once():
    answers = trust_in([0.3] * 8 + [0.95] * 4 + [1.05, 0.95, 0.7] * 10 + [0.7] * 4)
    assert answers == [False] * 4 + [True] * 8 + [False] * 33 + [True]


def test_without_ranges_nothing_becomes_trusted():
    assert not any(trust_in([0.1] * 20, has_ranges=False))


def test_a_sound_robot_is_trusted_from_when_it_knows_its_heading_and_the_track_says_so(tmp_path):
    estimates = replay_all(Localizer(rig.ANCHORS, FLAT), DRIVE)[0]
    assert sum(before.trusted != after.trusted for before, after in pairwise(estimates)) == 1
    assert all(each.trusted for each in estimates if each.t > 3.0)
    for each in (each for each in estimates if each.trusted):
        assert each.heading_known and math.dist(each.position, rig.position(each.t, True)) < 0.5
        assert each.protection_level < 0.5
    with track_writer(tmp_path / "track.csv") as write:
        for each in estimates:
            write(each)
    assert read_track(tmp_path / "track.csv").trusted.tolist() == [each.trusted for each in estimates]


def test_an_unknown_heading_counts_only_where_a_sensor_could_give_it():
    ranges = [
        Range(k / 30, name, math.dist((1, 2, 0), rig.ANCHORS[name])) for k, name in enumerate([*rig.ANCHORS] * 15)
    ]
    wheels = [each for measurement in ranges for each in (measurement, Odometry(measurement.t, 0.0, 0.0))]
    alone, on_wheels = (replay_all(Localizer(rig.ANCHORS, FLAT), inputs)[0][-1] for inputs in (ranges, wheels))
    assert alone.trusted and not on_wheels.trusted and on_wheels.protection_level < 0.5


def test_trust_ends_when_the_input_does():
    localizer = Localizer(rig.ANCHORS, FLAT)
    replay_all(localizer, DRIVE)
    assert localizer.estimate().trusted and not localizer.estimate(localizer.time + 3.0).trusted


def test_a_wrong_pose_that_is_given_is_never_trusted():
    localizer = Localizer(rig.ANCHORS, FLAT)
    replay_all(localizer, [each for each in DRIVE if each.t < 4.0])
    localizer.set_pose((-4.0, 3.0, 0.0), 0.0, 0.01 * np.eye(6))
    estimates = replay_all(localizer, [each for each in DRIVE if each.t >= 4.0])[0]
    errors = [math.dist(each.position, rig.position(each.t, True)) for each in estimates if each.trusted]
    assert errors and max(errors) < 0.5


def test_smoothed_poses_are_judged_too():
    localizer = Localizer(rig.ANCHORS, FLAT, keep_history=True)
    replay_all(localizer, [each for each in DRIVE if each.t < 4.0])
    assert localizer.smoothed([1.0, 2.0, 3.0])[-1].trusted
