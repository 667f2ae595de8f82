"""A kind of measurement that the package does not know, defined by one class: a position fix."""

import math
from typing import NamedTuple

import numpy as np
import pytest
from engine import rig

from nlos_localization import InputError, Localizer
from nlos_localization.core.columns import LENGTH, Column, T
from nlos_localization.diagnostics.status import Problem
from nlos_localization.filters import Observation
from nlos_localization.io.input import open_input
from nlos_localization.io.recording import write_recording
from nlos_localization.measurements import SENSORS, Sensor
from nlos_localization.measurements.registry import kind_of

STDDEV = 0.02
SETTINGS = {"filter": "ekf", "two_d_mode": True}
ANCHORS = {name: (x + 100, y + 50, z) for name, (x, y, z) in rig.ANCHORS.items()}  # so the state's origin is not zero
SHIFT = np.array([100, 50, 0])


class PositionFix(NamedTuple):
    t: float
    x: float
    y: float


class PositionFixSensor(Sensor):
    name, record, table = "fix", PositionFix, "fixes.csv"
    columns = (T, Column("x", LENGTH), Column("y", LENGTH))

    def __init__(self, settings, site):
        super().__init__(settings, site)
        self._origin, self._at_zero = site.origin, False

    def reject_reason(self, fix):
        self._at_zero = fix.x == fix.y == 0.0
        return "implausible" if self._at_zero else ""

    def observations(self, fix, state):
        for axis, value in enumerate(fix[1:]):
            point, jacobian = state.kinematics.point(state.mean, state.kinematics.origin, fix.t - state.t)
            expected = point[axis] + self._origin[axis]
            yield Observation(fix.t, value, expected, jacobian[axis].tolist(), STDDEV**2, None, fix)

    def problems(self):
        return [Problem("fix_at_zero", "The receiver has no solution.")] * self._at_zero


@pytest.fixture(autouse=True)
def registered():
    SENSORS.append(PositionFixSensor)
    yield
    SENSORS.remove(PositionFixSensor)
    kind_of.cache_clear()


def fixes(duration):
    t = np.arange(0.01, duration, 0.05).round(6)
    places = np.random.default_rng(1).normal(rig.position(t, True) + SHIFT, STDDEV).round(6)
    return list(map(PositionFix, t.tolist(), *places[:, :2].T.tolist()))


def with_ranges(others, duration=3, noise=0.03):
    ranges = [m._replace(range=round(m.range, 6)) for m in rig.measurements(duration, flat=True, noise=noise)]
    return sorted(ranges + others, key=lambda measurement: measurement.t)


def rmse(track):
    return np.sqrt(np.mean([np.sum((e.position - SHIFT - rig.position(e.t, True)) ** 2) for e in track if e.t > 1]))


@pytest.mark.parametrize("name", ["ekf", "link_state", "ukf"])
def test_every_kind_of_filter_uses_it(name):
    settings = {**SETTINGS, "filter": name, "range_stddev": 0.3, "acceleration_density": 1.0}
    aided, alone = (rig.run(with_ranges(each, 5, noise=0.3), settings, ANCHORS) for each in (fixes(5), []))
    assert rmse(aided[1]) < 0.06 < 0.15 < rmse(alone[1])
    assert len(aided[2]) == len(alone[2])
    assert aided[0].problems_seen() == alone[0].problems_seen()


def test_it_is_put_in_order():
    inputs = with_ranges(fixes(5), 5)
    delayed = sorted(inputs, key=lambda m: m.t + 0.1 * isinstance(m, PositionFix))
    in_order, reordered = (rig.run(each, SETTINGS, ANCHORS)[0] for each in (inputs, delayed))
    assert reordered.status().inputs["fix"].dropped == {}
    assert reordered.estimate().position == pytest.approx(in_order.estimate().position, abs=1e-6)
    reordered.add(inputs[1])
    assert reordered.status().inputs["fix"].dropped == {"late": 1}


def test_it_is_counted_and_diagnosed():
    given = [fix._replace(x=math.nan) if k % 4 == 0 else fix for k, fix in enumerate(fixes(3))]
    localizer, _, _ = rig.run(with_ranges(given), SETTINGS, ANCHORS)
    status = localizer.status().inputs["fix"]
    assert (status.received, status.dropped, status.rate) == (60, {"not_finite": 15}, pytest.approx(20, abs=1))
    assert [problem.code for problem in status.problems] == ["not_finite"]
    assert "the fix input" in status.problems[0].message

    localizer.add(PositionFix(3.0, 0.0, 0.0))
    assert "fix_at_zero" in {problem.code for problem in localizer.problems_seen()}
    assert "No fix message" in localizer.status(5.0).inputs["fix"].problems[0].message


def test_it_is_written_to_a_recording_and_replayed(tmp_path):
    inputs = with_ranges(fixes(3))
    write_recording(tmp_path / "run", ANCHORS, inputs, SETTINGS)
    assert (tmp_path / "run/fixes.csv").read_text().startswith("t,x,y\n")
    source = open_input(tmp_path / "run")
    assert list(source.measurements()) == inputs
    replayed, live = rig.run(source.measurements(), source.settings, source.anchors), rig.run(inputs, SETTINGS, ANCHORS)
    assert np.array_equal([e.position for e in replayed[1]], [e.position for e in live[1]])


def test_what_is_of_no_kind_is_refused():
    with pytest.raises(InputError, match="a tuple is no measurement: give one of Range, .*PositionFix"):
        Localizer(ANCHORS).add((0.0, 1.0, 2.0))
