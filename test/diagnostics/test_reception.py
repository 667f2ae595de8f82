"""A silent anchor is named where it should be heard, and not where racks hide it."""

import math

import numpy as np
import pytest

from nlos_localization import Estimate, LinkReport, Settings
from nlos_localization.diagnostics.anchors import AnchorMonitor

# The robot goes up and down an aisle along x. A rack hides the anchor "behind" from x = 10 m on.
ANCHORS = {"west": (0, 0, 3), "middle": (30, 0, 3), "east": (60, 0, 3), "side": (20, -2, 3), "behind": (5, 6, 3)}
LAP = 120.0  # s


def x_at(t):
    return 60.0 - abs(t % LAP - 60.0)


def short_trip_first(t):
    return 15.0 - abs(t - 15.0) if t < 30.0 else x_at(t - 30.0)


def is_walled_off(anchor, place):
    return anchor == "behind" and place[0] > 9.0


def named(duration, plan, dead=("", math.inf), path=x_at, excess=0.0):
    """When each problem was first seen. An anchor's last metres before the rack read as blocked."""
    monitor, first = AnchorMonitor(Settings(), ANCHORS, is_walled_off if plan else lambda *_: None), {}
    for step in range(round(5 * duration)):
        t, x = step / 5, path(step / 5)
        for name in ANCHORS:
            is_hidden = name == "behind" and x > 10.0 and not excess
            if not is_hidden and not (name == dead[0] and t >= dead[1]):
                blocked = 1.0 if name == "behind" and x > 8.0 else 0.0
                monitor.note(LinkReport(t, name, 1.0, None, blocked * excess, blocked, 0.0, "used"))
        if step % 5 == 0:
            still = np.zeros(3)
            monitor.review(t, Estimate(t, np.array([x, 0.0, 0.0]), np.eye(4)[3], still, still, None, None, True))
            first = {(name, found.code): t for name, found in monitor.problems().items()} | first
    return first


def test_an_anchor_that_the_plan_hides_is_not_missed():
    assert named(2 * LAP, plan=True) == {}


def test_without_a_plan_it_is_not_missed_where_it_has_been_hidden_before():
    assert named(30.0 + 2 * LAP, plan=False, path=short_trip_first) == {}


@pytest.mark.parametrize("plan", [True, False])
def test_an_anchor_that_dies_in_sight_is_named_within_seconds(plan):
    assert named(LAP + 40.0, plan, dead=("middle", LAP + 20.0))["middle", "anchor_silent"] < LAP + 30.0


def test_without_a_plan_a_far_anchor_is_missed_where_it_was_heard_on_the_last_lap():
    first = named(LAP + 50.0, plan=False, dead=("east", LAP + 30.0), path=short_trip_first)
    assert first.keys() == {("east", "anchor_silent")} and first["east", "anchor_silent"] < LAP + 40.0


def test_an_anchor_that_dies_behind_a_rack_is_named_when_the_robot_comes_round():
    (when,) = named(LAP + 5.0, plan=True, dead=("behind", 30.0)).values()
    assert x_at(when) < 10.0 and when < LAP


def test_an_anchor_that_dies_while_the_robot_is_parked_is_named_whatever_the_plan_says():
    assert named(60.0, plan=True, dead=("behind", 10.0), path=lambda _: 9.5).keys() == {("behind", "anchor_silent")}


def test_a_link_that_reads_long_behind_a_wall_of_the_plan_is_no_fault():
    assert named(LAP / 2, plan=False, excess=0.5).keys() == {("behind", "persistent_residual")}
    assert named(LAP / 2, plan=True, excess=0.5) == {}
