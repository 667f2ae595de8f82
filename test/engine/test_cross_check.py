"""Another localizer beside the ranges: fused while it is sound, named when it is lost, and never blamed otherwise."""

import math
from functools import cache
from operator import itemgetter

import numpy as np
import pytest
from engine import rig

from nlos_localization import Localizer, MapPose, Odometry, Range
from nlos_localization.io.replay import replay_all

FLAT = {"two_d_mode": True}
WATCH = {**FLAT, "map_pose.mode": "watch"}


@cache
def sensors(duration):
    """Wheels, and ranges that are off by some 0.1 m, which changes slowly with the place."""
    phases = {name: 1.7 * number for number, name in enumerate(rig.ANCHORS)}
    return [
        each._replace(range=each.range + 0.12 * math.sin(0.6 * each.t + phases[each.anchor]))
        if isinstance(each, Range)
        else each
        for each in rig.measurements(duration, flat=True, wheels=True)
    ]


def poses(duration, shift=lambda t: (0.0, 0.0), turn=0.0):
    t, generator = np.arange(0.01, duration, 0.25), np.random.default_rng(1)
    places = rig.position(t, True)[:, :2] + [shift(each) for each in t] + generator.normal(0.0, 0.01, (len(t), 2))
    yaws = rig.attitude(t, True).as_rotvec()[:, 2] + turn
    rows = zip(t.tolist(), places.tolist(), yaws.tolist())
    return [MapPose(t, x, y, None, yaw, 0.02, 0.02, None, 0.02) for t, (x, y), yaw in rows]


def run(*inputs, settings=FLAT, keep_history=False):
    localizer = Localizer(rig.ANCHORS, settings, keep_history=keep_history)
    return localizer, replay_all(localizer, sorted((each for part in inputs for each in part), key=itemgetter(0)))[0]


def worst(estimates, since=3.0):
    return max(math.dist(each.position, rig.position(each.t, True)) for each in estimates if each.t > since)


def seen(localizer):
    return {each.code for each in localizer.problems_seen()}


def named(localizer):
    return [each.code for each in localizer.status().inputs["map_pose"].problems]


def parked(duration, place=(1.0, 2.0, 0.0), biases=None):
    generator, names = np.random.default_rng(2), list(rig.ANCHORS)
    for step in range(round(duration * 20)):
        name = names[step % len(names)]
        distance = math.dist(place, rig.ANCHORS[name]) + (biases or {}).get(name, 0.0)
        yield from (Odometry(step / 20, 0.0, 0.0), Range(step / 20, name, generator.normal(distance, 0.03)))


def test_fusing_gives_the_other_localizers_precision_and_watching_changes_nothing():
    alone = run(sensors(12.0))[1]
    (fuser, fused), (watcher, watched) = (run(sensors(12.0), poses(12.0), settings=each) for each in (FLAT, WATCH))
    assert rig.rmse(fused, True, since=3.0) < 0.04 < 0.08 < rig.rmse(alone, True, since=3.0)
    assert np.allclose(watched[-1].position, alone[-1].position, atol=0.01)
    assert next(each.t for each in fused if each.heading_known) < 1.0
    assert seen(fuser) == seen(watcher) == set()


@pytest.mark.parametrize("filter_name", ["link_state", "skew_t"])
def test_a_jump_to_another_aisle_is_not_followed_and_is_named_until_it_is_over(filter_name):
    jumping = poses(15.0, shift=lambda t: (0.0, 3.0 * (4.0 < t < 10.0)))
    localizer, estimates = run(sensors(15.0), jumping, settings={**FLAT, "filter": filter_name})
    assert worst(estimates) < 0.5
    assert "map_pose_lost" in seen(localizer) and named(localizer) == []
    assert worst(estimates, since=13.5) < 0.08


def test_a_drift_is_followed_only_a_short_way_and_smoothing_leaves_it_out():
    drifting = poses(14.0, shift=lambda t: (0.2 * max(t - 5.0, 0.0), 0.0))
    localizer, estimates = run(sensors(14.0), drifting, keep_history=True)
    assert named(localizer) == ["map_pose_lost"]
    assert worst(estimates) < 1.0 and worst(estimates, since=12.0) < 0.3
    smoothed = localizer.smoothed([each.t for each in estimates])
    assert worst(smoothed) < worst(estimates)
    assert rig.rmse([each for each in smoothed if each.t < 4.0], True) < 0.04


def test_it_is_followed_out_of_the_anchors_reach_and_starts_a_track_there():
    in_reach = [each for each in sensors(15.0) if not isinstance(each, Range) or 6.0 < each.t < 9.0]
    localizer, estimates = run(in_reach, poses(15.0))
    assert estimates[0].t < 4.0 and worst(estimates, since=4.0) < 0.15 and estimates[-1].trusted
    assert [each.code for each in localizer.status().inputs["range"].problems] == ["input_silent"]
    assert not seen(localizer) & {"map_pose_lost", "blind"}


def test_a_heading_that_is_turned_round_is_named():
    localizer, estimates = run(sensors(12.0), poses(12.0, turn=math.pi))
    assert "heading is 1" in localizer.status().inputs["map_pose"].problems[0].message
    assert worst(estimates, since=10.0) < 0.4


def test_a_parked_robots_one_pose_is_judged_and_its_silence_is_no_fault():
    sound, _ = run(parked(15.0), [MapPose(0.5, 1.0, 2.0)], settings=WATCH)
    assert named(sound) == []
    at_origin, _ = run(parked(15.0), [MapPose(0.5, 0.0, 0.0)], settings=WATCH)
    assert named(at_origin) == ["map_pose_lost"]
    assert at_origin.cross_check.correction(15.0) is None  # there is no heading to give it


def test_blocked_links_that_mislead_the_ranges_are_not_blamed_on_a_sound_localizer():
    """The links read about what they would 1.5 m further on, as far as a blockage can make them."""
    here, there = (1.0, 2.0, 0.0), (-0.5, 2.0, 0.0)
    biases = {name: max(math.dist(there, at) - math.dist(here, at), 0.0) for name, at in rig.ANCHORS.items()}
    biases |= {"A0": 1.0, "A3": 1.2}
    watcher, watched = run(parked(20.0, here, biases), [MapPose(0.5, 1.0, 2.0, None, 0.3)], settings=WATCH)
    assert math.dist(watched[-1].position, here) > 0.9 and "map_pose_lost" not in seen(watcher)


def test_a_jump_that_one_anchor_alone_speaks_against_is_neither_followed_nor_blamed():
    one_anchor = (each for each in parked(22.0) if each.t < 3.0 or getattr(each, "anchor", "A0") == "A0")
    localizer, estimates = run(one_anchor, [MapPose(2.0, 1.0, 2.0), MapPose(6.0, 3.0, 4.0)])
    assert math.dist(estimates[-1].position, (1.0, 2.0, 0.0)) < 0.2 and named(localizer) == ["map_pose_unused"]


def test_a_pose_from_before_a_gap_in_the_input_is_not_judged():
    """The robot has driven off unseen, and the other localizer's later poses were missed too."""
    later = (each._replace(t=each.t + 10.0) for each in parked(20.0, (-3.0, -1.0, 0.0)))
    localizer, estimates = run(parked(3.0), [MapPose(0.5, 1.0, 2.0)], later, settings=WATCH)
    assert estimates[-1].position[0] < -2.5 and named(localizer) == []


@pytest.mark.parametrize(("repeats", "code"), [(False, "input_silent"), (True, "input_frozen")])
def test_one_that_stops_while_the_robot_drives_is_named(repeats, code):
    sound = poses(3.0)
    stalled = [sound[-1]._replace(t=t) for t in np.arange(3.01, 12.0, 0.25)] if repeats else []
    localizer, estimates = run(sensors(12.0), sound, stalled)
    assert named(localizer) == [code] and worst(estimates) < 0.4
