"""A lasting tilt is named in two_d_mode, and no motion on a level floor passes for one."""

import math

import numpy as np
import pytest

from benchmarks.faults import CORNERS, LAP, Run, wait
from nlos_localization import Localizer
from nlos_localization.io.replay import replay_all

YARD = {name: (8.0 * x, 8.0 * y, z) for name, (x, y, z) in CORNERS.items()}
STRAIGHT = [wait(1), (13, 0.5, 0, 0)]
LEVEL_DRIVES = {
    "speeding up": [wait(1), *((0.1, 0.11 * k, 0, 0) for k in range(110))],
    "braking": [(1, 12, 0, 0), *((0.1, 12 - 0.11 * k, 0, 0) for k in range(110)), wait(1)],
    "tight circles": [wait(1), (14, 1.5, 0, 1.5)],
    "wide circles": [*((0.1, 0.2 * k, 0, 0) for k in range(25)), (14, 5, 0, 0.4)],
}


def localized(run, pitch=0.0):
    """After a run whose IMU is pitched by so many degrees."""
    run.rate = 4.0
    cos, sin = math.cos(math.radians(pitch)), math.sin(math.radians(pitch))
    turn = np.array([[cos, 0, -sin], [0, 1, 0], [sin, 0, cos]])
    run.imu = np.column_stack([run.imu[:, :3] @ turn.T, run.imu[:, 3:] @ turn.T])
    localizer = Localizer(*run.setup())
    replay_all(localizer, run.measurements())
    return localizer


def codes(localizer):
    return {problem.code for problem in localizer.problems_seen()}


@pytest.mark.parametrize("has_wheels", [True, False])
def test_a_lasting_tilt_is_named_and_the_imu_stays_in_use(has_wheels):
    run = Run.drive(0, STRAIGHT)
    run.wheels = run.wheels if has_wheels else None
    imu = localized(run, pitch=8.0).status().inputs["imu"]
    (problem,) = (problem for problem in imu.problems if problem.code == "sloping_floor")
    assert not problem.severe and "two_d_mode" in problem.message and "imu.rpy" in problem.message
    assert not imu.dropped


@pytest.mark.parametrize(
    ("legs", "pitch", "settings"),
    [
        (STRAIGHT, 3.0, {}),
        ([wait(14)], 8.0, {}),
        (STRAIGHT, 8.0, {"two_d_mode": False}),
        (STRAIGHT, 8.0, {"imu.rpy": (0.0, math.radians(8.0), 0.0)}),
    ],
    ids=["slight", "parked", "in 3D", "stated mounting"],
)
def test_a_tilt_that_does_no_harm_is_not_named(legs, pitch, settings):
    run = Run.drive(0, legs)
    run.settings = settings
    assert "sloping_floor" not in codes(localized(run, pitch))


@pytest.mark.parametrize("has_wheels", [True, False])
@pytest.mark.parametrize("name", LEVEL_DRIVES)
def test_acceleration_on_a_level_floor_is_no_tilt(name, has_wheels):
    run = Run.drive(0, LEVEL_DRIVES[name], YARD, start=(10, 20, 0))
    run.wheels = run.wheels if has_wheels else None
    assert "sloping_floor" not in codes(localized(run))


@pytest.mark.parametrize(("pitch", "expected"), [(0.0, "uncalibrated"), (8.0, "sloping_floor")])
def test_on_a_slope_no_calibration_is_asked_for(pitch, expected):
    run = Run.drive(0, [wait(1), *LAP[:5]])
    run.error = lambda *_: 0.7
    assert codes(localized(run, pitch)) & {"uncalibrated", "sloping_floor"} == {expected}
