"""A survey with what a user may have besides ranges and a track: a floor plan, taped positions, differences, poses."""

import math

import numpy as np
import pytest
from calibration.scenes import ROOM, errors_of, ranges_along, sightings, tour
from scipy import sparse

from benchmarks import aisles, buildings
from benchmarks.faults import LAP, Run, wait
from nlos_localization.calibration.drives import Drive, survey_drives
from nlos_localization.calibration.frames import within_layout
from nlos_localization.calibration.robust_fit import Fit, FitProblem, covariance, stated_errors
from nlos_localization.calibration.survey import Knowledge, survey_from_track
from nlos_localization.calibration.wall_delays import crossings
from nlos_localization.io.floor_plan import read_floor_plan
from nlos_localization.io.input import open_input
from nlos_localization.measurements import OdometryPose, Range, RangeDifference
from nlos_localization.settings import Settings

HEIGHTS = {name: z for name, (_, _, z) in ROOM.items()}


@pytest.fixture(scope="module")
def warehouse(tmp_path_factory):
    """Two aisles' drive, with three anchors on the walls and one over an aisle."""
    folder = tmp_path_factory.mktemp("aisles")
    aisles.record(folder, duration=125.0)
    source, heard = open_input(folder), ("1A01", "1A02", "1A03", "1A09")
    return source, [each for each in source.measurements() if not isinstance(each, Range) or each.anchor in heard]


def surveyed(warehouse, truth, start=None):
    source, inputs = warehouse
    known = Knowledge(dict.fromkeys(aisles.ANCHORS, 5.0), {}, source.floor_plan(), start)
    survey = survey_drives([Drive("", lambda: inputs, source.settings, truth)], known)[0]
    found = survey.anchors.items()
    return survey, np.array(
        [(math.dist(a.position, aisles.ANCHORS[name]), np.hypot(*a.stddev[:2])) for name, a in found]
    )


def test_an_anchor_over_an_aisle_is_found_by_the_plan(warehouse):
    survey, errors = surveyed(warehouse, warehouse[0].truth())
    assert survey.anchors["1A09"].clear < 0.5
    assert len(errors) == 4 and errors[:, 0].max() < 0.2


def test_the_plan_corrects_a_start_that_is_three_degrees_off(warehouse):
    survey, errors = surveyed(warehouse, None, (2.6, 2.1, 0.05))
    assert survey.on_plan and len(errors) == 4
    assert errors[:, 0].max() < 0.5 * (0.05 * 37.0)  # half of what it does to the furthest, from a dozen edges
    assert (errors[:, 0] < 2.0 * errors[:, 1]).all()


def test_a_plan_of_another_place_is_named_and_not_used(warehouse):
    track = tour(origin=(-8.0, 0.0, 0.0))
    anchors = {name: np.add(position, (-8.0, 0.0, 0.0)) for name, position in ROOM.items()}
    seen = sightings(track, ranges_along(track, anchors))
    survey = survey_from_track(seen, Settings(), plan=warehouse[0].floor_plan())
    assert not survey.on_plan and "floor plan is not used" in survey.warnings[0]
    assert np.abs(errors_of(survey, anchors)).max() < 0.1


def test_the_depths_on_a_ray_are_those_of_the_boxes_that_it_crosses(tmp_path):
    building, rng = buildings.warehouse(), np.random.default_rng(0)
    buildings.write_map(building, tmp_path)
    starts, ends = rng.uniform((1.0, 0.5), (29.0, 2.0), (200, 2)), rng.uniform((1.0, 15.0), (29.0, 16.5), (200, 2))
    found = crossings(read_floor_plan(tmp_path / "map.yaml"), starts @ (1.0, 1.0j), ends @ (1.0, 1.0j))
    exact = buildings.inside(starts, ends, building.boxes).sum(axis=1)
    assert np.bincount(found.ray, found.depth, 200) == pytest.approx(exact, abs=0.15)


def test_the_covariance_with_neglected_errors_is_the_scatter_of_least_squares():
    rng = np.random.default_rng(0)
    design, shared = rng.normal(size=(40, 6)), np.kron(np.eye(4), np.full((10, 1), 0.2))
    local, ones = np.arange(6) > 2, np.ones(40)
    slopes = sparse.csr_matrix(np.pad(design, ((0, 0), (0, 30))))  # so many that the sparse solver is used
    stddev = np.pad(np.full(6, 1e3), (0, 30))
    problem = FitProblem(None, lambda _: slopes, 0 * stddev, stddev, ones, ones, 0.1, local=np.pad(local, (0, 30)))
    stated = covariance(problem, Fit(0 * stddev, stated_errors(0.1, 40), ones, 0.0), 3, sparse.csr_matrix(shared))
    errors = rng.normal(0.0, 0.1, (40, 20_000)) + shared @ rng.normal(size=(4, 20_000))
    assert stated == pytest.approx(np.cov(np.linalg.pinv(design) @ errors)[:3, :3], abs=0.04 * stated.max())


def test_an_error_of_the_frame_is_none_of_the_layout():
    positions = np.array(list(ROOM.values()))
    turned = np.cross((0.0, 0.0, 0.01), positions - (40.0, 7.0, 0.0)).ravel()
    stretched = 0.01 * (positions - positions.mean(axis=0)).ravel()
    assert np.abs(within_layout(np.outer(turned, turned), positions)).max() < 1e-9
    assert within_layout(np.outer(stretched, stretched), positions).trace() >= stretched @ stretched - 1e-9


def test_taped_positions_are_kept_unless_the_ranges_refute_them():
    track = tour()
    taped = {"a": (0.1, 0.0, 2.6), "c": (10.0, 7.0, 2.8), "unheard": (50.0, 0.0, 3.0)}
    survey = survey_from_track(sightings(track, ranges_along(track)), Settings(), positions=taped)
    assert (survey.positions()["a"], survey.positions()["unheard"]) == (taped["a"], taped["unheard"])
    assert survey.moved(taped) == {"c": pytest.approx(1.0, abs=0.1)}


def test_a_wrong_height_is_named_and_passes_for_no_position():
    track = tour()
    survey = survey_from_track(sightings(track, ranges_along(track)), Settings(), HEIGHTS | {"e": 3.4})
    assert [warning.split()[3] for warning in survey.warnings] == ["'e'"]
    assert "a height of 2.2 m, not 3.4 m" in survey.warnings[0] and list(survey.undetermined) == ["e"]


def test_time_differences_place_the_anchors():
    track = tour()
    ranges = ranges_along(track, blocked=0.1)
    of_a = {each.t: each.range for each in ranges if each.anchor == "a"}
    inputs = [RangeDifference(m.t, m.anchor, "a", m.range - of_a[m.t]) for m in ranges if m.anchor != "a"]
    survey = survey_drives([Drive("", lambda: inputs, Settings(), track)], Knowledge(HEIGHTS))[0]
    assert np.abs(errors_of(survey)).max() < 0.25


def test_poses_that_jump_serve_in_place_of_wheels_and_two_taped_anchors_give_the_frame():
    run = Run.drive(0, [wait(2), *LAP])
    run.wheels = run.imu = None
    anchors, settings = run.setup()
    turn = np.where(run.t < 25.0, 1.0, 1.5)  # of the odometry's frame, which a loop closure changes
    points, yaw = 1.01 * (run.position[:, :2] @ (1.0, 1.0j)) * np.exp(1j * turn), run.yaw + turn
    rows = zip(run.t[::10].tolist(), points[::10].tolist(), (yaw[::10] / 2.0).tolist())
    poses = [OdometryPose(t, (p.real, p.imag, 0.0), (0.0, 0.0, math.sin(half), math.cos(half))) for t, p, half in rows]
    inputs = sorted([*run.measurements(), *poses], key=lambda each: each.t)
    known = Knowledge({name: z for name, (_, _, z) in anchors.items()}, {name: anchors[name] for name in "AC"})
    survey = survey_drives([Drive("", lambda: inputs, Settings(settings))], known)[0]
    assert np.abs(errors_of(survey, anchors)).max() < 0.15
