import numpy as np
import pytest
from calibration.scenes import ROOM, errors_of, ranges_along, sightings, tour
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import trapezoid
from scipy.optimize import approx_fprime

from nlos_localization.calibration.range_model import RangeModel, range_problem
from nlos_localization.calibration.ranges_at_poses import collect_ranges, pair_with_poses
from nlos_localization.calibration.relaxation import relax_anchor
from nlos_localization.calibration.robust_fit import stated_errors
from nlos_localization.calibration.survey import survey_from_track
from nlos_localization.core.errors import InputError
from nlos_localization.io.input import open_input
from nlos_localization.io.tracks import Track
from nlos_localization.measurements import Range
from nlos_localization.settings import Settings
from nlos_localization.simulation.simulator import Simulator

CEILING = {name: (x, y, 3.0) for name, (x, y, _) in list(ROOM.items())[:3]}


def survey(track, ranges, heights=None, **values):
    return survey_from_track(sightings(track, ranges), Settings(values), heights)


@settings(max_examples=10)
@given(st.tuples(*[st.floats(-30, 30)] * 3))
def test_the_relaxation_is_exact_without_noise(anchor):
    points = tour().position
    images = relax_anchor(points, np.linalg.norm(points - anchor, axis=1))
    nearest = min(images, key=lambda image: np.linalg.norm(image - anchor))
    assert nearest[:2] == pytest.approx(anchor[:2], abs=0.05)
    assert nearest[2] == pytest.approx(anchor[2], abs=0.04 * np.linalg.norm(points - anchor, axis=1).max())


@pytest.mark.parametrize("seed", range(3))
def test_the_relaxation_finds_the_cone_programs_optimum(seed):
    cp, random = pytest.importorskip("cvxpy"), np.random.default_rng(seed)
    points = random.uniform(-5.0, 5.0, (100, 3)) * (1.0, 1.0, 0.0)
    ranges = np.linalg.norm(points - (6.0, -2.0, 3.0), axis=1) + random.normal(0.0, 0.1, 100)
    ranges += random.exponential(2.0, 100) * (random.random(100) < 0.4)
    position, square = cp.Variable(2), cp.Variable()
    excess = ranges**2 - (square - 2.0 * points[:, :2] @ position + np.sum(points**2, axis=1))
    loss = cp.maximum(0.25 * excess, -0.75 * excess) @ (1.0 / np.maximum(ranges, 0.5 * np.median(ranges)))
    cp.Problem(cp.Minimize(loss), [cp.sum_squares(position) <= square]).solve()
    height = np.sqrt(square.value - position.value @ position.value)
    found = max(relax_anchor(points, ranges), key=lambda image: image[2])
    assert found == pytest.approx([*position.value, height], abs=0.005)


def test_the_jacobian_is_the_derivative():
    track = tour(duration=9.0)
    seen = sightings(track, ranges_along(track))
    site = RangeModel(np.array(list(ROOM.values())), np.full(5, 0.1), 0.2, 1.05)
    problem = range_problem(seen, site, site, 0.1, np.ones(3))
    x = problem.prior_mean + 0.1
    direction = np.random.default_rng(0).normal(size=len(seen.t))
    numerical = approx_fprime(x, lambda x: -direction @ problem.residuals(x), 1e-7)
    assert direction @ problem.jacobian(x).toarray() == pytest.approx(numerical, abs=1e-4)


def test_the_error_mixture_is_a_density():
    grid = np.linspace(-2.0, 200.0, 40_001)
    clear, blocked, _ = stated_errors(0.1, 1).densities(grid)
    assert trapezoid(clear + blocked, grid) == pytest.approx(1.0, abs=0.01)


def test_half_the_ranges_blocked_in_utm_coordinates():
    origin = np.array([500_000.0, 5_400_000.0, 300.0])
    anchors, track = {name: origin + position for name, position in ROOM.items()}, tour(origin=origin)
    found = survey(track, ranges_along(track, anchors, blocked=0.5))
    errors, stddevs = errors_of(found, anchors), np.array([anchor.stddev for anchor in found.anchors.values()])
    assert np.abs(errors[:, :2]).max() < 0.1
    assert (np.abs(errors) < 2 * stddevs).all()
    assert stddevs[:, :2].max() < 0.25
    assert np.mean([anchor.clear for anchor in found.anchors.values()]) == pytest.approx(0.5, abs=0.12)


@pytest.mark.parametrize(("offset", "scale"), [(0.9, 1.0), (0.0, 1.07)])
def test_uncalibrated_radios_do_not_move_the_anchors(offset, scale):
    track = tour()
    found = survey(track, ranges_along(track, offsets=dict.fromkeys(ROOM, offset), scale=scale))
    assert np.abs(errors_of(found)).max() < 0.12
    assert found.common_offset == pytest.approx(offset, abs=0.1)
    assert found.scale == pytest.approx(scale, abs=0.01)


def test_a_level_track_leaves_a_mirror_image_which_a_height_or_a_side_settles():
    track = tour(climb=0.0)
    ranges = ranges_along(track, CEILING)
    found = survey(track, ranges, {"a": 3.0})
    assert found.anchors["a"].mirror is None
    assert (found.anchors["a"].position[2], found.anchors["a"].stddev[2]) == (3.0, 0.0)
    assert found.anchors["b"].position == pytest.approx(CEILING["b"], abs=0.1)
    assert found.anchors["b"].mirror == pytest.approx([10.0, 0.5, -1.0], abs=0.1)
    assert survey(track, ranges, tag_side="above").anchors["b"].position[2] == pytest.approx(-1.0, abs=0.1)


def test_a_climbing_track_leaves_none():
    track = tour()
    assert all(anchor.mirror is None for anchor in survey(track, ranges_along(track, CEILING)).anchors.values())


@pytest.mark.parametrize(
    ("squeeze", "reason"),
    [([0, 0, 0], "hardly moved"), ([1, 0, 0], "straight line"), ([0.1, 0.1, 0], "wider loop")],
)
def test_a_track_that_cannot_show_the_anchors_gives_none(squeeze, reason):
    whole = tour()
    track = Track(whole.t, (whole.position - [5, 4, 1]) * squeeze + [5, 4, 1], whole.orientation)
    found = survey(track, ranges_along(track, CEILING, noise=0.1))
    assert not found.anchors
    assert all(reason in found.undetermined[name] for name in CEILING)


def test_stray_and_senseless_anchors_are_left_out():
    track, rng = tour(), np.random.default_rng(1)
    junk = [Range(1.0, "stray", 4.0)] + [Range(t, "noise", rng.uniform(1, 40)) for t in track.t[::3]]
    found = survey(track, ranges_along(track, CEILING) + junk)
    assert set(found.undetermined) == {"stray", "noise"}
    assert np.abs(errors_of(found, CEILING)).max() < 0.1


def test_a_height_for_an_unknown_anchor_is_refused():
    track = tour()
    with pytest.raises(InputError, match="'z'"):
        survey(track, ranges_along(track), {"z": 2.0})


def test_reflections_behind_walls_are_not_taken_for_the_anchor():
    simulator = Simulator(seed=4, imu_rate=0, odom_rate=0, range_rate=3)
    log, truth = collect_ranges(simulator.run(70.0).measurements), simulator.truth(np.arange(0.0, 70.0, 0.1))
    values = Settings(simulator.settings)
    found = survey_from_track(pair_with_poses(log, Track(truth.t, truth.position, truth.orientation), values), values)
    assert np.hypot(*errors_of(found, simulator.anchors).T[:2]).max() < 0.35


def test_real_anchors_are_found_to_15_cm(shared):
    source = open_input(shared / "recordings" / "inrol_env1_selfcal")
    found = survey_from_track(
        pair_with_poses(collect_ranges(source.ranges()), source.truth(), source.settings), source.settings
    )
    assert np.hypot(*errors_of(found, source.anchors).T[:2]).mean() < 0.15
