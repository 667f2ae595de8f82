"""The floor plan and the site map, from the commands to the track, in simulated buildings."""

import shutil
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from commands import command, rows

from benchmarks import buildings, scoring, sites
from nlos_localization import Localizer, Range, RangeDifference
from nlos_localization.calibration.online_learning import SiteLearner
from nlos_localization.core.errors import InputError
from nlos_localization.io.input import open_input
from nlos_localization.io.replay import replay_all
from nlos_localization.io.site_map import read_site_map
from nlos_localization.io.tracks import read_track

WAREHOUSE = replace(buildings.warehouse(), ranging_hz=4.0, routes=buildings.warehouse().routes[:1])


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    @cache
    def make(seed, duration=50.0, change=None):
        folder = tmp_path_factory.mktemp("warehouse")
        buildings.record("warehouse", change(WAREHOUSE) if change else WAREHOUSE, seed, duration, folder)
        (folder / "imu.csv").unlink()
        return folder

    return make


@pytest.fixture(scope="module")
def map_file(record, tmp_path_factory):
    path = tmp_path_factory.mktemp("map") / "site"
    assert command("learn", record(10, 100.0), record(11, 100.0), "--out", path) == 0
    assert path.with_suffix(".png").stat().st_size > 10_000
    return path


def run(folder, anchors=None, settings=(), since=5.0, until=np.inf, **knowledge):
    source = open_input(folder)
    localizer, truth = (
        Localizer(source.anchors | (anchors or {}), {**source.settings, **dict(settings)}, **knowledge),
        source.truth(),
    )
    track, reports = replay_all(localizer, (each for each in source.measurements() if each.t < until))
    poses = [pose for pose in track if pose.t >= since]
    true = np.column_stack([np.interp([pose.t for pose in poses], truth.t, axis) for axis in truth.position.T])
    error = np.sqrt(np.mean(np.sum(([pose.position for pose in poses] - true)[:, :2] ** 2, axis=1)))
    return error, {problem.code for problem in localizer.problems_seen()}, reports


def plan_of(folder):
    return open_input(folder).floor_plan()


def test_the_floor_plan_lowers_the_error_and_is_not_doubted(record):
    folders = [record(seed) for seed in range(4)]
    planned = [run(folder, floor_plan=plan_of(folder)) for folder in folders]
    gain = scoring.geometric_mean(found[0] / run(folder)[0] for found, folder in zip(planned, folders))
    assert gain < 0.85 and not any("floor_plan_misfit" in found[1] for found in planned)


@pytest.mark.parametrize("origin", [(-0.5, -3.0, 0.0), (500.0, 0.0, 0.0), (-0.5, -0.5, 0.3)])
def test_a_plan_in_another_frame_is_named_and_dropped(record, origin):
    source = open_input(record(0))
    localizer = Localizer(source.anchors, source.settings, floor_plan=replace(source.floor_plan(), origin=origin))
    replay_all(localizer, source.measurements())
    assert "floor_plan_misfit" in {problem.code for problem in localizer.status().problems}
    assert not localizer._site.priors.uses_plan


def test_low_furniture_on_the_plan_blocks_nothing(record):
    folder = record(0, change=lambda site: replace(site, boxes=[(*box[:4], "low") for box in site.boxes], people=1))
    error, codes, reports = run(folder, floor_plan=plan_of(folder))
    assert error < 0.2 and "floor_plan_misfit" not in codes and np.mean([r.p_nlos > 0.5 for r in reports[-600:]]) < 0.2
    assert error < 1.25 * run(folder)[0]


def test_far_above_the_plan_it_is_not_used(record):
    source = open_input(record(0))
    upstairs = {name: (x, y, z + 10.0) for name, (x, y, z) in source.anchors.items()}
    localizer = Localizer(upstairs, floor_plan=source.floor_plan())
    assert localizer._site.priors.shadow("1", (-10.0, -2.0, 10.5), 0.1) is None
    assert source.localizer()._site.priors.shadow("6", (-10.0, -7.0, 0.5), 0.1).share == 1.0


def test_with_the_site_map_a_blocked_link_counts_and_is_still_named(record, map_file):
    error, codes, reports = run(record(0), settings={"site_map_file": str(map_file)})
    labels = np.array([row["nlos"] == "1" for row in rows(record(0) / "ranges.csv")])
    named = np.array([report.p_nlos > 0.5 for report in reports])
    assert error < 0.05 and "site_map_outdated" not in codes
    assert named[labels].mean() > 0.85 and named[~labels].mean() < 0.15


def test_a_start_behind_walls_is_right_at_once(record, map_file):
    source, truth = open_input(record(1)), read_track(record(1) / "truth.csv")
    ranges, site_map, errors = list(source.ranges()), read_site_map(map_file), {True: [], False: []}
    for start in range(10, 45, 4):
        for mapped, found in errors.items():
            localizer = Localizer(source.anchors, source.settings, site_map=site_map if mapped else None)
            pose = replay_all(localizer, [each for each in ranges if start < each.t < start + 1.5])[0][-1]
            found.append(np.linalg.norm((pose.position - truth.position[truth.t.searchsorted(pose.t)])[:2]))
    assert max(errors[True]) < 0.4 < max(errors[False])


def test_where_a_rack_has_moved_the_map_says_so_and_does_no_harm(record, map_file):
    folder = record(0, change=sites.rearranged)
    error, codes, _ = run(folder, site_map=read_site_map(map_file))
    assert "site_map_outdated" in codes and error < run(folder)[0]


def test_a_moved_anchor_costs_only_its_own_layer(record, map_file):
    error, codes, reports = run(record(0), {"1": (0.3, 0.4, 3.0)}, site_map=read_site_map(map_file))
    assert "site_map_anchor_moved" in codes and error < 0.06
    assert {report.anchor for report in reports if report.mapped_bias} == set("2345678")


def test_an_anchor_that_was_knocked_along_its_wall_is_named_alone_with_its_shift(record, map_file):
    def knocked(site):
        return replace(site, anchors=[(x + (0.6 if (x, y) == (15, 0.3) else 0.0), y, z) for x, y, z in site.anchors])

    source = open_input(record(0, change=knocked))
    knowledge = {"site_map": read_site_map(map_file), "floor_plan": source.floor_plan()}
    localizer = Localizer(open_input(record(0)).anchors, source.settings, **knowledge)
    replay_all(localizer, source.measurements())
    status = localizer.status()
    named = {
        name: [found.code for found in anchor.problems] for name, anchor in status.anchors.items() if anchor.problems
    }
    assert named == {"2": ["anchor_misplaced"]} and status.uses_floor_plan and status.uses_site_map
    assert localizer._site.priors.displaced["2"] == pytest.approx((0.6, 0.0, 0.0), abs=0.2)


def test_a_robot_that_is_carried_to_a_place_behind_walls_is_found_within_seconds(record, map_file):
    source, truth = open_input(record(1)), read_track(record(1) / "truth.csv")
    ranges = list(source.ranges())
    for skipped in (8.0, 16.0, 24.0):
        carried = [each for each in ranges if each.t < 8.0]
        carried += [each._replace(t=each.t - skipped) for each in ranges if 0.0 <= each.t - 8.0 - skipped < 3.0]
        pose = replay_all(Localizer(source.anchors, source.settings, site_map=read_site_map(map_file)), carried)[0][-1]
        assert np.linalg.norm((pose.position - truth.position[truth.t.searchsorted(pose.t + skipped)])[:2]) < 0.4


def test_a_running_filter_learns_from_time_differences_too(record):
    source, learner, latest = open_input(record(0)), SiteLearner(None), {}
    localizer = Localizer(source.anchors, source.settings, floor_plan=source.floor_plan())
    for each in source.measurements():
        if isinstance(each, Range):
            latest[each.anchor] = each
            if each.anchor == "2" or "2" not in latest or each.t - latest["2"].t > 0.25:
                continue
            each = RangeDifference(each.t, each.anchor, "2", each.range - latest["2"].range)  # noqa: PLW2901
        learner.follow(localizer, localizer.add(each))
    assert len(learner.snapshot(localizer, source.floor_plan())().layers) >= 4


def test_other_filters_and_the_smoother_use_the_map_too(record, map_file, tmp_path):
    assert run(record(0), settings={"filter": "robust_ekf"}, site_map=read_site_map(map_file))[0] < 0.15
    words = "--smooth", "--set", f"site_map_file={map_file}", "--links", tmp_path / "links.csv"
    assert command("run", record(0, 20.0), "--out", tmp_path / "track.csv", *words) == 0
    assert np.mean([float(row["p_nlos"] or 0) > 0.5 for row in rows(tmp_path / "links.csv")]) > 0.25


def test_a_map_learnt_without_a_track_carries_that_tracks_error(record, tmp_path):
    blind = shutil.copytree(record(10, 100.0), tmp_path / "blind", ignore=shutil.ignore_patterns("truth.csv"))
    assert command("learn", blind, "--out", tmp_path / "site") == 0
    figures = sites.measure(record(0), site_map=(site_map := read_site_map(tmp_path / "site")))
    assert figures["rmse_xy"] < 0.12 and figures["inside_95"] > 0.88 and site_map.track_stddev > 0.03


def learnt_live(folder, site_map, change=lambda each: each):
    source, learner = open_input(folder), SiteLearner(site_map)
    localizer = Localizer(source.anchors, source.settings, floor_plan=source.floor_plan(), site_map=site_map)
    for measurement in source.measurements():
        learner.follow(localizer, localizer.add(change(measurement)))
    return learner.snapshot(localizer, source.floor_plan())()


def test_runs_that_go_on_learning_leave_mapped_ground_alone(record, map_file):
    site_map = first = read_site_map(map_file)
    for seed in (1, 2, 3):
        site_map = learnt_live(record(seed), site_map)
    places = first.places("2")
    change = site_map.predict("2", places).mean - first.predict("2", places).mean
    assert np.quantile(np.abs(change), 0.8) < 0.005 and run(record(0), site_map=site_map)[0] < 0.05


def test_nothing_is_learnt_from_a_track_in_doubt(record):
    def two_anchors(each):
        return each._replace(range=0.0) if isinstance(each, Range) and each.anchor > "2" and each.t > 3 else each

    assert learnt_live(record(0), None).size > 100
    with pytest.raises(InputError, match="nothing has been learnt"):
        learnt_live(record(0), None, two_anchors)


def test_a_recordings_and_a_bags_own_plan_is_used_unless_switched_off(tmp_path):
    for name, flags in (("recording", ()), ("bag", ("--bag",))):
        assert command("simulate", "--duration", 1, "--out", tmp_path / name, *flags) == 0
        assert open_input(tmp_path / name, overrides={"floor_plan.enabled": False}).floor_plan() is None
    own, bagged = plan_of(tmp_path / "recording"), plan_of(tmp_path / "bag")
    assert (own.cells == bagged.cells).all() and own.origin == pytest.approx(bagged.origin)
    (tmp_path / "recording/map.pgm").write_text("torn")
    source = open_input(tmp_path / "recording")
    assert source.floor_plan() is None and "is not used" in source.notes[-1]


def test_learn_refuses_a_track_in_another_frame_and_writes_nothing(record, tmp_path, capsys):
    table = np.loadtxt(record(0) / "truth.csv", delimiter=",", skiprows=1)
    np.savetxt(
        tmp_path / "other.csv",
        table[:, [0, 2, 1, *range(3, 8)]],
        "%.4f",
        ",",
        header="t,x,y,z,qx,qy,qz,qw",
        comments="",
    )
    assert command("learn", record(0), "--truth", tmp_path / "other.csv", "--out", tmp_path / "site") == 2
    assert "share a frame" in capsys.readouterr().err and [file.name for file in tmp_path.iterdir()] == ["other.csv"]


def test_coverage_sees_walls_credits_the_map_and_puts_an_anchor_where_the_shadows_are(
    record, map_file, tmp_path, capsys
):
    def errors(*words):
        assert command("coverage", record(0), "--out", tmp_path / "c.csv", "--area", 4, 5.9, 13, 6.9, *words) == 0
        return np.median([float(row["horizontal"]) for row in rows(tmp_path / "c.csv")])

    walls = errors()
    x, y = (float(part.split("=")[1].split(":")[0]) for part in capsys.readouterr().out.split("most at")[1].split(","))
    assert 4 <= x <= 13 and 5.9 <= y <= 6.9
    assert errors("--set", "floor_plan.enabled=false") < errors("--set", f"site_map_file={map_file}") < 0.6 * walls
