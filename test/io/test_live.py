"""The node's Localizer, through the events at which it starts again."""

import math

import pytest
from engine import rig

from nlos_localization import Range, Settings
from nlos_localization.io.live import LiveLocalizer

SETTINGS = Settings({"filter": "ekf", "two_d_mode": True, **rig.INITIAL_YAW})
DRIVE = rig.measurements(4, flat=True, wheels=True)
TURNED = 3.0  # s: the robot faces 145° from where it did
MOUNTING = {"imu.position": (0.1, 0.0, 0.0)}
EVENTS = {
    "reset": LiveLocalizer.reset,
    "new_lap": LiveLocalizer.start_over,  # the clock may as well have been set back, or the bag wound to its middle
    "new_mounting": lambda live: live.adopt(rig.ANCHORS, MOUNTING),
    "new_anchor": lambda live: live.adopt(rig.ANCHORS | {"new": (9.0, 9.0, 2.0)}, {}),
}


def drive(live, start=0.0, end=math.inf, inputs=DRIVE):
    track = []
    for measurement in inputs:
        if start <= measurement.t < end:
            live.add(measurement, measurement.t)
            track.append(live.estimate(measurement.t))
    return list(filter(None, track))


@pytest.mark.parametrize("event", ["reset", "new_lap", "new_mounting"])
def test_the_initial_yaw_outlasts_what_happens_before_the_first_fix(event):
    live = LiveLocalizer(SETTINGS, rig.ANCHORS)
    assert drive(live, end=0.01) == []
    EVENTS[event](live)
    first = drive(live, 0.01)[0]
    assert first.heading_known and rig.attitude_error(first, True) < 0.1


@pytest.mark.parametrize("events", ["reset", "new_lap", "reset new_mounting", "new_lap new_anchor"])
def test_the_initial_yaw_is_not_applied_to_a_robot_that_has_turned(events):
    live = LiveLocalizer(SETTINGS, rig.ANCHORS)
    drive(live, end=TURNED)
    for event in events.split():
        EVENTS[event](live)
    assert not drive(live, TURNED)[0].heading_known


@pytest.mark.parametrize("event", ["new_mounting", "new_anchor"])
def test_a_known_heading_carries_over_and_a_lost_one_stays_lost(event):
    wheeled, blind = LiveLocalizer(SETTINGS, rig.ANCHORS), LiveLocalizer(SETTINGS, rig.ANCHORS)
    ranges = [measurement for measurement in DRIVE if isinstance(measurement, Range)]
    drive(wheeled, end=TURNED)
    assert not drive(blind, end=TURNED, inputs=ranges)[-1].heading_known
    EVENTS[event](wheeled)
    EVENTS[event](blind)
    first = drive(wheeled, TURNED)[0]
    assert first.heading_known and rig.attitude_error(first, True) < 0.15
    assert not drive(blind, TURNED, inputs=ranges)[0].heading_known


def test_a_newly_heard_anchor_does_not_make_the_ranges_look_silent():
    live = LiveLocalizer(SETTINGS, rig.ANCHORS)
    drive(live, end=TURNED)
    EVENTS["new_anchor"](live)
    assert live.status(TURNED).inputs["range"].problems == ()
    assert [found.code for found in live.status(TURNED + 5.0).inputs["range"].problems] == ["input_silent"]
    drive(live, TURNED)
    assert "new" in live.status(4.0).anchors
