"""Differences, positions and heights, through the whole engine."""

import math

import numpy as np
import pytest
from commands import command, rows
from engine import rig

from benchmarks import scoring
from benchmarks.faults import LAP, Run, wait
from nlos_localization import Height, Localizer, Position, Range, RangeDifference
from nlos_localization.io.input import open_input
from nlos_localization.io.replay import replay_all

NAMES = list(rig.ANCHORS)


def differences(duration, flat=True, ring=False, error=lambda t, name: 0.0, noise=0.04):
    rng, found = np.random.default_rng(0), []
    for t in np.arange(0.0, duration, 0.1).tolist():
        at = rig.position(t, flat)
        read = {name: rng.normal(math.dist(at, place) + error(t, name), noise) for name, place in rig.ANCHORS.items()}
        pairs = zip(NAMES, NAMES[-1:] + NAMES) if ring else ((name, NAMES[0]) for name in NAMES[1:])
        found += [RangeDifference(t, one, other, read[one] - read[other]) for one, other in pairs]
    return found


def consistency(track, flat, since=2.0):
    t = np.array([pose.t for pose in track])
    truth = dict(zip("txyz", (t, *rig.position(t, flat).T)))
    return scoring.accuracy(scoring.columns([pose for pose in track if pose.t > since]), truth, t)


@pytest.mark.parametrize("name", ["link_state", "ekf"])
@pytest.mark.parametrize(("flat", "ring"), [(True, False), (False, True)])
def test_differences_alone_start_and_track(name, flat, ring):
    localizer, track, reports = rig.run(inputs := differences(8, flat, ring), {"two_d_mode": flat, "filter": name})
    assert track[0].t < 0.5 and rig.rmse(track, flat, since=2) < 0.15 and len(reports) == len(inputs)
    assert {problem.code for problem in localizer.problems_seen()} <= {"heading_unknown", "flat_geometry"}


@pytest.mark.parametrize("ring", [False, True])
@pytest.mark.parametrize("blocked", NAMES[:2], ids=["reference", "anchor"])
def test_a_blocked_link_is_named_at_either_end(blocked, ring):
    inputs = differences(8, ring=ring, error=lambda t, name: 1.5 * (name == blocked and t > 3))
    localizer, track, _ = rig.run(inputs, {"two_d_mode": True})
    links = localizer.status().anchors
    assert [name for name, link in links.items() if link.state == "NLOS"] == [blocked]
    assert links[blocked].bias == pytest.approx(1.5, abs=0.25) and rig.rmse(track, True, since=2) < 0.15
    state = localizer._supervisor.tracker.state
    assert np.linalg.eigvalsh(state.covariance).min() > -1e-9


def test_differences_of_one_moment_share_their_references_noise():
    """Then it does not matter which anchor is the reference; taken as independent, it does."""

    def apart(name):
        one = differences(3)
        rounds = [one[k : k + 5] for k in range(0, len(one), 5)]
        other = [
            RangeDifference(last.t, each.anchor, last.anchor, each.difference - last.difference)
            for *first, last in rounds
            for each in (last._replace(anchor=NAMES[0], difference=0.0), *first)
        ]
        tracks = [rig.run(each, {"two_d_mode": True, "filter": name})[1][-15:] for each in (one, other)]
        return np.mean([math.dist(a.position, b.position) for a, b in zip(*tracks)])

    assert apart("link_state") < 0.5 * apart("ekf")


def test_noisy_differences_with_offsets_in_3d():
    offsets = dict(zip(NAMES, (0.2, -0.15, 0.0, 0.25, -0.2, 0.1)))
    track = rig.run(differences(30, False, True, lambda _, name: offsets[name], 0.12), {})[1]
    found = consistency(track, False)
    assert found["rmse_xy"] < 0.3 and found["inside_95"] > 0.85


def test_ranges_and_differences_together():
    ranges = [each for each in rig.measurements(8, flat=True) if each.anchor in NAMES[:2]]
    some = [each for each in differences(8) if each.anchor in NAMES[2:5]]
    localizer, track, _ = rig.run(sorted(ranges + some, key=lambda each: each.t), {"two_d_mode": True})
    assert rig.rmse(track, True, since=2) < 0.1 and not localizer.status().inputs["tdoa"].dropped


def test_a_clock_that_goes_back_is_followed_without_any_range():
    localizer, track, _ = rig.run([*differences(6), *differences(4)], {"two_d_mode": True})
    assert track[-1].t < 4.0 and "clock_jump" in {problem.code for problem in localizer.problems_seen()}


def test_ranges_that_are_switched_off_leave_the_clock_to_the_differences():
    laps = [sorted(rig.measurements(end, flat=True) + differences(end), key=lambda each: each.t) for end in (4, 3)]
    localizer, track, _ = rig.run(laps[0] + laps[1], {"two_d_mode": True, "range.enabled": False})
    assert track[-1].t < 3.0 and localizer.status().inputs["range"].dropped == {"disabled": 350}


def test_the_commands_take_differences_and_a_filter_that_cannot_says_so(tmp_path, capsys):
    pytest.importorskip("plotly")
    run, bag, track = tmp_path / "run", tmp_path / "bag", tmp_path / "track.csv"
    words = "--radio", "tdoa", "--duration", 20, "--imu-rate", 0, "--range-rate", 5
    assert command("simulate", *words, "--out", run) == command("simulate", *words, "--bag", "--out", bag) == 0
    assert command("learn", run, "--out", tmp_path / "map") == command("inspect", bag) == 0
    assert "differences: " in capsys.readouterr().out

    def error(source, *more):
        assert command("run", source, "--out", track, "--links", tmp_path / "links.csv", *more) == 0
        assert command("evaluate", track, run, "--out", tmp_path / "figures.csv") == 0
        return float(rows(tmp_path / "figures.csv")[0]["rmse_xy"])

    assert error(run, "--set", f"site_map_file={tmp_path / 'map'}") < 0.7 * error(bag) < 0.25
    assert error(run, "--smooth", "--report", tmp_path / "report.html") < 0.25
    assert rows(tmp_path / "links.csv")[-1]["reference_p_nlos"]
    assert command("run", run, "--out", track, "--filter", "ukf") == 2
    assert "takes no time differences" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["prorok_clear10", "prorok_loops8"])
def test_real_differences(shared, name):
    source = open_input(shared / "tdoa" / name)
    track, truth = replay_all(source.localizer(), source.measurements())[0], source.truth()
    found = scoring.accuracy(scoring.columns(track), dict(zip("txyz", (truth.t, *truth.position.T))), truth.t)
    assert found["rmse_xy"] < 0.1 and found["inside_95"] > 0.85


def by_positions(error, **absent):
    run = Run.drive(0, [wait(2), *LAP[:4]])
    vars(run).update(absent)
    inputs = [each for each in run.measurements() if not isinstance(each, Range)]
    inputs += [
        Position(t, *(run.rng.normal(at[:2], 0.05) + error(t)))
        for t, at in zip(run.t[::10].tolist(), run.position[::10])
    ]
    localizer = Localizer({}, {**run.setup()[1], "position.enabled": True})
    track = replay_all(localizer, sorted(inputs, key=lambda each: each.t))[0]
    true = np.column_stack([np.interp([pose.t for pose in track], run.t, axis) for axis in run.position.T])
    return localizer, track, np.linalg.norm(([pose.position for pose in track] - true)[:, :2], axis=1), run


@pytest.mark.parametrize(
    ("error", "most"),
    [(lambda t: 0.0, 0.08), (lambda t: 2.0 * (17 < t < 21), 0.15), (lambda t: math.exp(-(((t - 20) / 1.5) ** 2)), 0.5)],
    ids=["sound", "jump", "excursion"],
)
def test_positions_give_a_heading_and_the_wheels_see_through_their_errors(error, most):
    localizer, track, errors, run = by_positions(error)
    yaw = 2.0 * math.atan2(*track[-1].orientation[2:])
    assert errors[80:].max() < most and abs(math.remainder(yaw - run.yaw[-1], math.tau)) < 0.1
    assert localizer.problems_seen() == []


def test_positions_that_stay_elsewhere_are_believed_in_the_end():
    localizer, _, errors, _ = by_positions(lambda t: 3.0 * (t < 8), wheels=None, imu=None)
    assert errors[110:].max() < 0.3 and localizer.status().restarts <= 1


def test_a_height_settles_what_level_anchors_cannot():
    anchors = {name: (x, y, 1.3) for name, (x, y, _) in rig.ANCHORS.items()}
    ranges, rng = rig.measurements(10, anchors=anchors), np.random.default_rng(0)
    times = np.arange(0, 10, 0.05).tolist()
    heights = [Height(t, rng.normal(rig.position(t, False)[2] - 0.1 - 0.8 * (5 < t < 5.3), 0.03)) for t in times]
    localizer, track, _ = rig.run(sorted(heights + ranges, key=lambda each: each.t), {"height.offset": 0.1}, anchors)
    alone = rig.run(ranges, {}, anchors)[1]
    assert (
        rig.rmse(track, False, since=1, axes=slice(2, 3))
        < 0.1
        < 0.3
        < rig.rmse(alone, False, since=1, axes=slice(2, 3))
    )
    assert "flat_geometry" not in {problem.code for problem in localizer.status().problems}
