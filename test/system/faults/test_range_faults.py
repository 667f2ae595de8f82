"""Bad ranges and bad anchors: the track survives, and the diagnostics name the culprit."""

import math

import pytest
from system.scene import ANCHORS, CLOSE, Run, longer, lost, ranges_to, reading, scene, spoil

from nlos_localization import Odometry, Range

SPOT = (5.0, 4.0, 0.0)


def test_a_healthy_run_drops_nothing_and_raises_nothing():
    world = scene(imu=True, odom=True)
    run = Run(world).feed(world.until(20))
    status = run.localizer.status()
    assert run.worst_error(3) < CLOSE
    assert run.seen() == run.problems() == {}
    assert all(not account.dropped for account in status.inputs.values())
    assert [account.rate for account in status.inputs.values()] == pytest.approx([32, 40, 10], rel=0.15)
    assert {anchor.state for anchor in status.anchors.values()} == {"LOS"}
    assert [anchor.rate for anchor in status.anchors.values()] == pytest.approx([4] * 8, rel=0.2)


def test_a_spike_and_its_tail_are_rejected():
    world = scene()
    spike = spoil(world.until(16), lambda m: longer(32 * math.exp(8 - m.t))(m), start=8, anchors={"A2"})
    run = Run(world).feed(spike)
    assert run.worst_error(5) < CLOSE
    assert min(report.p_nlos for report in run.reports if report.anchor == "A2" and 8.5 < report.t < 10) > 0.5


@pytest.mark.parametrize(
    ("value", "reason", "remedy"),
    [
        (-0.4, "not_positive", "antenna delay"),
        (0.0, "not_positive", "no reading"),
        (math.nan, "not_finite", "driver"),
        (math.inf, "not_finite", "driver"),
        (167772.16, "too_long", "max_range"),
    ],
)
def test_impossible_ranges_are_dropped_counted_and_named(value, reason, remedy):
    world = scene()
    ranges = spoil(world.until(12), reading(value), start=4, anchors={"A3"})
    run = Run(world).feed(ranges)
    bad = [m for m in ranges if m.anchor == "A3" and m.t >= 4]
    assert run.dropped() == {reason: len(bad)}
    assert [report.t for report in run.reports if report.status == reason] == [m.t for m in bad]
    assert remedy in run.problems()[reason]
    assert "'A3'" in run.problems()[reason]
    assert run.localizer.status().anchors["A3"].state == "silent"
    run.assert_back(0)


def test_a_range_with_a_nonsensical_power_is_still_used():
    world = scene()
    run = Run(world).feed(spoil(world.until(7), lambda m: m._replace(rx_power=math.inf, fp_power=math.nan)))
    assert run.dropped() == {}
    run.assert_back(0)


def test_a_frozen_anchor_is_dropped_and_named_until_it_thaws():
    world = scene()
    value = next(m.range for m in world.between(6, 7) if m.anchor == "A1")
    run = Run(world).feed(spoil(world.until(14), reading(value), start=6, anchors={"A1"}))
    assert run.anchor_problems() == {"A1": "anchor_frozen"}
    assert "restart it" in run.problems()["anchor_frozen"]
    assert run.dropped()["frozen"] > 12
    run.feed(world.between(14, 18)).assert_back(6)
    assert run.anchor_problems() == {}


def test_a_driver_that_repeats_every_range_is_named():
    world = scene()
    last = {m.anchor: m.range for m in world.until(6)}
    run = Run(world).feed(spoil(world.until(11), lambda m: m._replace(range=last[m.anchor]), start=6))
    assert "restart it" in run.problems()["ranges_constant"]
    run.feed(world.between(11, 18)).assert_back(11)


def test_turning_wheels_prove_that_repeated_ranges_are_frozen():
    world = scene(odom=True)
    last = {m.anchor: m.range for m in world.until(6) if not isinstance(m, Odometry)}
    run = Run(world).feed(spoil(world.until(14), lambda m: m._replace(range=last[m.anchor]), start=6))
    assert run.anchor_problems() == dict.fromkeys(ANCHORS, "anchor_frozen")
    assert "blind" in run.problems()
    run.feed(world.between(14, 21)).assert_back(14)


@pytest.mark.parametrize(("noise", "step"), [(0.0, 1e-4), (0.005, 0.01), (0.02, 0.01), (0.02, 0.1)])
def test_a_still_tags_quantized_ranges_are_not_frozen(noise, step):
    ranges = ranges_to(ANCHORS, lambda t: SPOT, 15, noise=noise)
    run = Run(two_d_mode=True, filter="ekf").feed(m._replace(range=round(m.range / step) * step) for m in ranges)
    assert run.dropped() == {}
    assert set(run.seen()) <= {"heading_unknown", *(["ranges_constant"] if step == 0.1 else [])}


def test_ranges_of_kilometres_with_errors_of_a_hundred_metres_pass():
    stations = {name: (500 * x, 500 * y, 0) for name, (x, y, _) in ANCHORS.items()}
    ranges = ranges_to(stations, lambda t: (4000 + 10 * t, 3000, 0), 30, rate=1, noise=100)
    run = Run(anchors=stations, two_d_mode=True, range_stddev=100.0).feed(ranges)
    assert (run.dropped(), set(run.seen())) == ({}, {"heading_unknown"})


def test_an_anchor_that_fades_behind_an_obstacle_is_named_only_if_it_stays_away():
    def fade(measurement):
        return measurement._replace(range=measurement.range + 1.5) if measurement.t < 6 else None

    world = scene()
    run = Run(world).feed(spoil(world.until(25), fade, start=5, anchors={"A5"}))
    assert run.localizer.status().anchors["A5"].state == "silent" and "anchor_silent" not in run.seen()
    run.feed(spoil(world.between(25, 39), lost, start=5, anchors={"A5"}))
    assert run.anchor_problems() == {"A5": "anchor_silent"}


def test_a_dead_anchor_is_named_until_it_returns():
    world = scene()
    run = Run(world).feed(spoil(world.until(14), lost, start=5, anchors={"A5"}))
    assert run.anchor_problems() == {"A5": "anchor_silent"}
    assert "power" in run.problems()["anchor_silent"]
    assert run.localizer.status().anchors["A5"].state == "silent"
    run.feed(world.between(14, 16)).assert_back(0)
    assert run.anchor_problems() == {}
    assert run.localizer.status().anchors["A5"].state == "LOS"


def test_anchors_that_go_out_of_reach_on_a_large_site_are_not_missed():
    anchors = {f"{side}{k}": (8.0 * k, y, 2.0) for k in range(30) for side, y in (("L", 4.0), ("R", -4.0))}
    ranges = [m for m in ranges_to(anchors, lambda t: (10 + 2 * t, 0, 0), 25, rate=3) if m.range < 14]
    run = Run(anchors=anchors, two_d_mode=True).feed(ranges)
    assert set(run.seen()) == {"heading_unknown"}
    assert run.localizer.status().anchors["L1"].state == "silent"


def test_too_few_anchors_are_named():
    world = scene()
    run = Run(world).feed(spoil(world.until(10), lost, start=4, anchors=set(ANCHORS) - {"A1", "A3"}))
    assert "Only 2" in run.problems()["too_few_anchors"]


def test_an_anchor_that_reports_anothers_range_is_isolated_and_named():
    world = scene()
    copied = spoil(
        world.until(22), lambda m: m._replace(range=math.dist(world.truth(m.t), ANCHORS["A7"])), start=4, anchors={"A3"}
    )
    run = Run(world).feed(copied)
    assert run.anchor_problems() == {"A3": "anchor_swapped"}
    assert "A3 reads the distance to anchor A7" in run.problems()["anchor_swapped"]
    run.assert_back(0)


def test_swapped_anchors_are_named_and_the_survey_is_pointed_to():
    world = scene()
    run = Run(world, ANCHORS | {"A2": ANCHORS["A6"], "A6": ANCHORS["A2"]}).feed(world.until(40))
    swaps = [problem.message for problem in run.localizer.problems_seen() if problem.code == "anchor_swapped"]
    assert sorted("A2 reads the distance to anchor A6" in message for message in swaps) == [False, True]
    assert all("survey" in message for message in swaps)
    assert run.worst_error(5) < 2 * CLOSE


@pytest.mark.parametrize("seed", [1, 3], ids=["error_grows_slowly", "error_at_once"])
def test_a_moved_anchor_is_named_and_the_track_returns_when_it_is_put_back(seed):
    world = scene(seed=seed)
    end = {1: 35, 3: 20}[seed]

    def from_elsewhere(m):
        return m._replace(range=math.dist(world.truth(m.t), (9, 10.2, 2.8)))

    run = Run(world).feed(spoil(world.until(end), from_elsewhere, start=5, anchors={"A6"}))
    assert run.anchor_problems() == {"A6": "anchor_misplaced"}
    assert "survey" in run.problems()["anchor_misplaced"]
    run.feed(world.between(end, end + 7)).assert_back(end)


def test_a_persistent_residual_is_told_from_passing_blockages():
    world = scene()
    ranges = spoil(world.until(45), longer(1.0), start=4, anchors={"A4"})
    ranges = spoil(ranges, lambda m: longer(1.0 * (m.t % 10 > 4))(m), anchors={"A8"})
    run = Run(world).feed(ranges)
    assert run.anchor_problems() == {"A4": "persistent_residual"}
    assert "survey" in run.problems()["persistent_residual"]
    assert not any("A8" in problem.message for problem in run.localizer.problems_seen())


def test_a_blocked_link_of_a_still_robot_is_nlos_and_no_fault():
    ranges = spoil(ranges_to(ANCHORS, lambda t: SPOT, 45, rate=2), longer(1.0), start=4, end=41, anchors={"A4"})
    run = Run(two_d_mode=True).feed(m for m in ranges if m.t < 41)
    blocked = run.localizer.status().anchors["A4"]
    assert (blocked.state, blocked.problems) == ("NLOS", ())
    assert blocked.bias == pytest.approx(1.0, abs=0.25)
    assert run.feed(m for m in ranges if m.t >= 41).localizer.status().anchors["A4"].state == "LOS"


@pytest.mark.parametrize("offset", [0.25, -0.25])
def test_a_steady_offset_shows_in_the_mean_residual_and_can_be_calibrated_away(offset):
    clear = ranges_to(ANCHORS, lambda t: (9 + 5 * math.cos(t / 3), 6 + 3 * math.sin(t / 3), 0), 20, rate=3)
    ranges = spoil(clear, longer(offset), anchors={"A2"})
    raw = Run(two_d_mode=True).feed(ranges).localizer.status().anchors
    assert raw["A2"].mean_residual == pytest.approx(offset, abs=0.1)
    calibrated = Run(two_d_mode=True, anchors__A2__offset=offset).feed(ranges).localizer.status().anchors
    assert calibrated["A2"].mean_residual == pytest.approx(0.0, abs=0.06)


def test_duplicates_are_dropped_and_change_nothing():
    world = scene(imu=True, odom=True)
    once = Run(world).feed(world.until(5))
    twice = Run(world).feed(m for m in world.until(5) for _ in range(2))
    assert (twice.localizer.estimate().pose_covariance == once.localizer.estimate().pose_covariance).all()
    for account in twice.localizer.status().inputs.values():
        assert account.dropped == {"duplicate": account.received // 2}
        assert "two publishers" in account.problems[0].message


def test_ranges_whose_anchors_are_all_unknown_say_which_ids_were_seen_and_configured():
    world = scene()
    run = Run(world).feed(spoil(world.until(2), lambda m: m._replace(anchor=m.anchor.lower())))
    assert run.localizer.estimate() is None
    assert "'a1'" in run.problems()["no_known_anchor"]
    assert "'A1'" in run.seen()["no_known_anchor"]


def test_other_robots_ranges_are_left_alone_whatever_their_clock():
    world = scene()
    alone = Run(world).feed(world.until(4))
    shared = Run(world).feed(each for m in world.until(4) for each in (Range(m.t + 50, m.anchor, 3.0, "other"), m))
    assert (shared.localizer.estimate().position == alone.localizer.estimate().position).all()
    assert shared.dropped() == {"other_tag": len(world.until(4))}
    assert shared.seen() == alone.seen()


def test_wrong_or_missing_tag_ids_are_named():
    world = scene()
    strange = spoil(world.until(2), lambda m: m._replace(tag="0x2a"))
    assert "'0x2a'" in Run(world).feed(strange).problems()["no_known_tag"]
    assert "tags.ids" in Run().feed(strange + world.between(2, 3)).problems()["several_tags"]


def test_a_wrong_unit_of_ranges_or_anchors_is_named():
    world = scene()
    millimetres = spoil(world.until(1), lambda m: m._replace(range=1000 * m.range))
    assert "unit" in Run(world).feed(millimetres).problems()["too_long"]
    centimetres = spoil(world.until(5), lambda m: m._replace(range=100 * m.range))
    assert "too long" in Run(world).feed(centimetres).problems()["wrong_unit"]
    anchors = {name: [1000 * x for x in position] for name, position in ANCHORS.items()}
    assert "too short" in Run(world, anchors).feed(world.until(5)).problems()["wrong_unit"]


def test_a_jumbled_layout_is_named_as_a_whole():
    world = scene()
    jumbled = dict(zip(["A3", "A1", "A7", "A2", "A8", "A4", "A5", "A6"], ANCHORS.values()))
    run = Run(world, jumbled, filter="ekf").feed(world.until(25))
    assert "survey" in run.problems()["ranges_disagree"]


def test_ranges_too_sparse_for_a_fix_are_named():
    run = Run(two_d_mode=True).feed(ranges_to(ANCHORS, lambda t: SPOT, 120, rate=0.02))
    assert "ranging rate" in run.problems()["no_fix"]
