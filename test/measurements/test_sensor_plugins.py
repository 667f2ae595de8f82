"""Sensors from other packages, found by their entry points: on bags and recordings, and under --smooth."""

import math
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from commands import command
from engine import rig

from nlos_localization import Height, InputError, Localizer, Position, Settings
from nlos_localization.io.bags.writer import bag_writer
from nlos_localization.io.input import open_input
from nlos_localization.io.recording import write_recording

BEARINGS = Path(__file__).with_name("bearing_sensor.py").read_text(encoding="utf-8")


@pytest.fixture
def bearing(install_sensor):
    install_sensor("bearing", "bearing_sensor:BearingSensor", BEARINGS)
    return import_module("bearing_sensor")


def write_bag(path, measurements, settings=None, anchors=rig.ANCHORS):
    with bag_writer(path, settings, anchors) as bag:
        for measurement in sorted(measurements, key=lambda each: each.t):
            bag.add(measurement._replace(t=measurement.t + 100.0))
    return path


def errors(source, *words, flat=False):
    """Of `run` on each axis, after the first 2 s."""
    assert command("run", source, "--out", track := source.with_name("track.csv"), *words) == 0
    rows = np.genfromtxt(track, delimiter=",", names=True)[20:]
    return np.column_stack([rows[axis] for axis in "xyz"]) - rig.position(rows["t"] % 100.0, flat)


def test_the_manuals_barometer_steadies_the_height_on_a_bag_and_when_smoothed(barometer, tmp_path, capsys):
    t = np.arange(0.0, 8.0, 0.05)
    heights = np.random.default_rng(0).normal(rig.position(t, False)[:, 2] + 350.0, 0.02)
    pressures = map(barometer.Pressure, t.tolist(), (101_325.0 * np.exp(-heights / 8434.0)).tolist())
    bag = write_bag(tmp_path / "bag", [*rig.measurements(8, noise=0.1), *pressures], {"barometer.stddev": 0.02})

    for words in ((), ("--smooth",)):
        aided = errors(bag, *words)[:, 2].std()
        assert "barometer: 160 read, dropped none" in capsys.readouterr().err
        assert aided < 0.5 * errors(bag, *words, "--set", "barometer.enabled=false")[:, 2].std()
    assert command("inspect", bag) == 0
    assert "barometer: 160 at 20.0 Hz" in capsys.readouterr().out


def test_its_settings_are_checked_and_its_columns_take_units(barometer, tmp_path):
    with pytest.raises(InputError, match="barometer.stddev must be at least"):
        Settings({"barometer.stddev": 0.0})
    with pytest.raises(InputError, match="the nearest is 'barometer.topic'"):
        Settings({"baromter.topic": "pressure"})
    write_recording(tmp_path / "run", rig.ANCHORS, rig.measurements(1))
    (tmp_path / "run/pressure.csv").write_text("t,pressure (hPa)\n0.5,1000\n")
    assert barometer.Pressure(0.5, 1e5) in open_input(tmp_path / "run").measurements()


def bearings(module, duration=8.0):
    """Anchor A1 is turned by 1 rad, as is configured, and A2 by a further 0.04 rad, which is not."""
    rng, turns = np.random.default_rng(0), {"A1": 1.0, "A2": 0.04}
    for t in np.arange(0.0, duration, 0.1).round(6).tolist():
        for name, anchor in list(rig.ANCHORS.items())[:4]:
            x, y, _ = rig.position(t, True) - anchor
            angle = rng.normal(math.atan2(y, x) - turns.get(name, 0.0), module.STDDEV)
            yield module.Bearing(t, name, math.remainder(angle, math.tau), rng.normal(math.hypot(x, y), 0.3))


def test_a_sensor_that_locates_needs_no_ranges_and_keeps_a_state_for_each_anchor(bearing, tmp_path):
    settings = {"two_d_mode": True, "bearing.A1.yaw": 1.0, "bearing.topic": "bearing/{anchor}"}
    bag = write_bag(tmp_path / "bag", bearings(bearing), settings)
    write_recording(tmp_path / "run", rig.ANCHORS, bearings(bearing), settings)
    live, smoothed = (np.sqrt(np.mean(errors(bag, *words, flat=True) ** 2)) for words in ((), ("--smooth",)))
    assert smoothed < live < 0.2
    assert np.sqrt(np.mean(errors(tmp_path / "run", flat=True) ** 2)) == pytest.approx(live, abs=0.01)
    assert command("inspect", bag) == 0

    localizer = rig.run(bearings(bearing), settings)[0]
    state = localizer._supervisor.tracker.state
    assert state.mean[state.blocks["bearing_error_A2"]] == pytest.approx(-0.04, abs=0.02)
    assert [problem.code for problem in localizer.problems_seen()] == ["heading_unknown"]


def test_a_message_on_which_the_sensor_fails_is_noted_and_passed_over(bearing, tmp_path):
    given = [each._replace(distance=math.inf) if each.t == 0.5 else each for each in bearings(bearing, 1.0)]
    source = open_input(write_bag(tmp_path / "bag", given, {"bearing.topic": "bearing/{anchor}"}))
    assert len(list(source.measurements())) == len(given) - 4
    assert "cannot be read as bearing: ZeroDivisionError at bearing_sensor.py" in source.notes[-1]


def test_heights_and_positions_go_through_a_bag_beside_ranges(tmp_path):
    others = [Height(0.25, 1.5), Position(0.5, 1.0, 2.0, 3.0, 0.25)]
    source = open_input(write_bag(tmp_path / "bag", [*rig.measurements(1), *others]))
    found = [each for each in source.measurements() if isinstance(each, (Height, Position))]
    assert found == [each._replace(t=each.t + 100.0) for each in others]
    assert source.range_topics == ["/uwb/range"]


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("import math", "import absent", "No module named 'absent'"),
        ("BearingSensor(Sensor)", "BearingSensor", "must be a subclass"),
        ('= "bearing", ', '= "other", ', "one name"),
        ('"bearings.csv"', '"ranges.csv"', "a name of its own"),
        ("    t: float\n", "", "must begin with t"),
        (', Column("distance", LENGTH)', "", "one column for each field"),
        ('Setting("bearing.', 'Setting("mount.', "must begin with 'bearing.'"),
        ("geometry_msgs/msg/Point", "Point", "names like sensor_msgs/msg/Range"),
        ("def from_message", "def read", "give it the class method from_message"),
    ],
)
def test_a_faulty_plugin_stops_only_those_who_use_it(install_sensor, caplog, old, new, reason):
    install_sensor("bearing", "bearing_sensor:BearingSensor", BEARINGS.replace(old, new))
    assert list(Localizer(rig.ANCHORS).status().inputs) == ["range", "imu", "odom"]
    assert reason in caplog.text
    with pytest.raises(InputError, match=reason):
        Settings({"bearing.topic": "bearings"})
