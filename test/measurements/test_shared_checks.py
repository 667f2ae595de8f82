"""Positions, differences and heights get the checks that ranges get, and sound ones are left in peace."""

import math

import numpy as np
import pytest
from commands import command
from engine import rig
from hypothesis import given
from hypothesis import strategies as st

from nlos_localization import Height, Localizer, Odometry, Position, RangeDifference, Settings
from nlos_localization.io.bags.writer import bag_writer
from nlos_localization.io.input import open_input
from nlos_localization.io.live import LiveLocalizer
from nlos_localization.io.recording import write_recording
from nlos_localization.measurements.repeats import chance_of_repeat

FLAT = {"two_d_mode": True, "position.enabled": True}
NAMES = list(rig.ANCHORS)


def stamps(duration):
    return np.arange(0.005, duration, 0.1).tolist()


def positions(duration, change=lambda t, xy: xy, noise=0.04):
    rng = np.random.default_rng(1)
    return [Position(t, *change(t, rng.normal(rig.position(t, True)[:2], noise)).tolist()) for t in stamps(duration)]


def heights(duration, change=lambda t, z: z):
    rng = np.random.default_rng(1)
    return [Height(t, change(t, rng.normal(rig.position(t, False)[2], 0.02))) for t in stamps(duration)]


def differences(duration, pairs):
    rng = np.random.default_rng(1)
    for t in stamps(duration):
        read = {name: rng.normal(math.dist(rig.position(t, True), at), 0.04) for name, at in rig.ANCHORS.items()}
        yield from (RangeDifference(t, one, other, read[one] - read[other]) for one, other in pairs)


def wheels(duration):
    return [each for each in rig.measurements(duration, flat=True, wheels=True) if isinstance(each, Odometry)]


def held(measurements, start, end=math.inf):
    """One source's measurements, which repeat the last one from `start` to `end`."""
    last = [each for each in measurements if each.t < start][-1]
    return [last._replace(t=each.t) if start <= each.t < end else each for each in measurements]


def run(*inputs, settings=None, anchors=rig.ANCHORS):
    merged = sorted((each for part in inputs for each in part), key=lambda each: each.t)
    localizer, track, _ = rig.run(merged, settings, anchors)
    codes = {problem.code for problem in localizer.problems_seen()} - {"heading_unknown", "flat_geometry"}
    return localizer, track, codes


def height_rmse(track, since):
    return rig.rmse(track, False, since, axes=slice(2, 3))


def test_the_wheels_show_that_smooth_positions_have_frozen_and_carry_the_track():
    localizer, track, codes = run(held(positions(12, noise=0.0), 5, 9), wheels(12), settings=FLAT, anchors={})
    assert codes == {"input_frozen", "blind"} and rig.rmse(track, True, since=4) < 0.2
    assert localizer.status().inputs["position"].problems == ()


def test_frozen_positions_are_named_by_inspect_and_do_not_count_as_input_in_the_node(tmp_path, capsys):
    given = held(positions(7), 3)
    write_recording(tmp_path / "run", {}, given)
    (tmp_path / "run/anchors.csv").unlink()
    assert command("inspect", tmp_path / "run") == 0
    assert "The position input keeps reading exactly" in capsys.readouterr().out

    live, has_input = LiveLocalizer(Settings(), {}), []
    for position in given:
        live.add(position, position.t)
        has_input.append(live.has_ranges(position.t))
    assert all(has_input[:30]) and not any(has_input[55:])


def test_their_own_noise_shows_that_positions_or_heights_have_frozen():
    assert "input_frozen" in run(held(positions(8), 4), settings=FLAT, anchors={})[2]
    _, track, codes = run(held(heights(8), 3), rig.measurements(8))
    assert codes == {"input_frozen"} and height_rmse(track, since=6) < 0.2


@pytest.mark.parametrize(
    "pairs", [[(name, NAMES[0]) for name in NAMES[1:]], list(zip(NAMES, NAMES[-1:] + NAMES))], ids=["star", "ring"]
)
def test_a_frozen_anchor_of_time_differences_is_named_alone(pairs):
    sound = list(differences(7, pairs))
    channels = [[each for each in sound if each[1:3] == pair] for pair in pairs]
    given = [held(each, 3) if "A3" in pair else each for pair, each in zip(pairs, channels)]
    localizer, track, _ = run(*given, settings=FLAT)
    named = {name: [each.code for each in link.problems] for name, link in localizer.status().anchors.items()}
    assert named == {name: ["anchor_frozen"] if name == "A3" else [] for name in NAMES}
    assert rig.rmse(track, True, since=5) < 0.2


@pytest.mark.parametrize("resolution", [0.0, 0.01, 0.1])
def test_a_robot_that_stops_is_not_frozen(resolution):
    """Its positions have no noise, or less than their resolution, and its parked wheels read noise."""
    rng, found = np.random.default_rng(0), []
    for t in stamps(25):
        x = 1.0 + 0.537 * min(t, 5.0)
        found.append(Position(t, round(x / resolution) * resolution if resolution else x, 2.0))
        found.append(Odometry(t, 0.537 if t < 5.0 else rng.normal(0.0, 0.03), 0.0))
    localizer, _, codes = run(found, settings=FLAT, anchors={})
    assert not codes & {"input_frozen", "blind"}
    assert localizer.status().inputs["position"].dropped.get("frozen", 0) < 10


def test_a_landed_drones_height_may_stay_at_the_end_of_its_scale():
    rng = np.random.default_rng(0)
    landing = [Height(t, max(rng.normal(1.5 - 0.4 * t, 0.02), 0.1)) for t in stamps(8)]
    assert run(landing)[0].status().inputs["height"].dropped == {}


@given(st.floats(0.001, 0.1), st.floats(0.0, 1.0), st.integers(0, 1000))
def test_the_chance_of_a_repeat_is_not_much_underestimated(noise, speed, seed):
    """Judged on the move, against the share of repeats at rest. The readings are whole centimetres."""
    rng = np.random.default_rng(seed)
    moving = rng.normal(0.1 * speed * np.arange(24), noise).round(2)
    at_rest = np.mean(np.diff(rng.normal(0.0, noise, 4000).round(2)) == 0.0)
    assert chance_of_repeat([(value,) for value in moving.tolist()]) > 0.5 * at_rest


def test_zeros_stand_for_no_reading_unless_the_readings_lead_there():
    localizer, track, codes = run(positions(6, lambda t, xy: 0.0 * xy if t < 1 else xy), settings=FLAT, anchors={})
    assert codes == {"no_reading"} and track[0].t > 1.0
    lost = heights(5, lambda t, z: 0.0 if t > 3 else -1.0 if t < 0.5 else z)
    assert run(lost)[0].status().inputs["height"].dropped == {"no_reading": 25}
    descent = [Height(t, max(1.0 - 0.5 * t, 0.0)) for t in stamps(4)]
    assert run(descent)[0].status().inputs["height"].dropped == {}


def test_another_robots_positions_are_left_out(tmp_path):
    rows = [f"{t},{tag},{x + shift},{y}" for t, x, y, *_ in positions(3) for tag, shift in (("T1", 0), ("T2", 5))]
    for name in ("positions.csv", "log.csv"):
        (tmp_path / name).write_text("\n".join(["t,tag_id,x,y", *rows]))
    for path in (tmp_path, tmp_path / "log.csv"):
        given = list(open_input(path).measurements())
        localizer, track, codes = run(given, settings={**FLAT, "tags.ids": ["T1"]}, anchors={})
        assert localizer.status().inputs["position"].dropped == {"other_tag": 30} and not codes
        assert rig.rmse(track, True, since=1) < 0.15
    assert "several_tags" in run(given, settings=FLAT, anchors={})[2]
    assert "no_known_tag" in run(given, settings={**FLAT, "tags.ids": ["T3"]}, anchors={})[2]


def test_the_drivers_unit_holds_for_positions_in_logs_and_bags(tmp_path):
    (tmp_path / "log.csv").write_text("time,x,y (m)\n0.5,1500,2\n")
    with bag_writer(tmp_path / "run.mcap") as bag:
        bag.add(Position(0.5, 1500.0, 2000.0, 0.0))
    for name in ("log.csv", "run.mcap"):
        source = open_input(tmp_path / name, overrides={"driver.unit": "mm", "driver.topic": "position"})
        assert [each[:3] for each in source.measurements()] == [(0.5, 1.5, 2.0)]


def test_positions_in_millimetres_are_named_with_nothing_else_to_go_by():
    localizer, _, _ = run(positions(7, lambda t, xy: 1000.0 * xy), settings=FLAT, anchors={})
    (found,) = localizer.status().inputs["position"].problems
    assert found.code == "input_disagrees" and "unit" in found.message


@pytest.mark.parametrize("factor", [1000.0, 3.28, 0.0], ids=["mm", "feet", "zeros"])
def test_a_height_that_is_wrong_from_the_start_is_named_and_left_out(factor):
    localizer, track, _ = run(heights(16, lambda t, z: factor * z), rig.measurements(16))
    status = localizer.status().inputs["height"]
    assert [each.code for each in status.problems] == ["input_disagrees"] and status.dropped["withheld"] > 20
    assert height_rmse(track, since=14) < 0.3


def test_positions_in_another_frame_are_withheld_until_they_agree():
    given = positions(20, lambda t, xy: xy + (2.0, 0.0) if t < 10 else xy)
    localizer, track, codes = run(given, rig.measurements(20, flat=True), settings=FLAT)
    status = localizer.status().inputs["position"]
    assert "input_disagrees" in codes and rig.rmse(track, True, since=6) < 0.1
    assert status.problems == () and 20 < status.dropped["withheld"] < 150


def test_withheld_positions_are_taken_back_when_the_ranges_end():
    given = positions(20, lambda t, xy: xy + (2.0, 0.0))
    localizer, track, codes = run(given, rig.measurements(8, flat=True), settings=FLAT)
    assert "input_disagrees" in codes and localizer.status().inputs["position"].problems == ()
    assert math.dist(track[-1].position[:2], given[-1][1:3]) < 0.3


@pytest.mark.parametrize(
    "errors", [{"A0": 0.8, "A2": 1.5}, dict.fromkeys(NAMES, 0.5), dict.fromkeys(NAMES, -0.4)], ids=str
)
def test_a_sound_height_is_not_blamed_for_blocked_or_uncalibrated_ranges(errors):
    """Under a high ceiling, ranges that are too long fit a lower tag well."""
    anchors = {name: (x, y, 7.0 + 0.2 * z) for name, (x, y, z) in rig.ANCHORS.items()}
    sound = rig.measurements(12, anchors=anchors)
    ranges = [each._replace(range=each.range + errors.get(each.anchor, 0.0)) for each in sound]
    _, track, codes = run(heights(12), ranges, anchors=anchors)
    assert "input_disagrees" not in codes and height_rmse(track, since=2) < 0.1


def test_the_smoother_leaves_a_wrong_height_out_too():
    localizer = Localizer(rig.ANCHORS, keep_history=True)
    for each in sorted([*heights(8, lambda t, z: 1000.0 * z), *rig.measurements(8)], key=lambda each: each.t):
        localizer.add(each)
    localizer.flush()
    assert height_rmse(localizer.smoothed(stamps(8)), since=0.5) < 0.3
