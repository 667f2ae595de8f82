"""Angles and moving anchors in radios' messages, in tables and bags, and in the commands."""

import math
import struct

import pytest
from commands import command, rows
from sample_files import Types

from nlos_localization import Angle, InputError, Localizer, Range, Settings
from nlos_localization.io.drivers.driver import Driver
from nlos_localization.io.input import open_input
from nlos_localization.io.parameters import load_settings
from nlos_localization.io.radios.framing import FRAME_MARK
from nlos_localization.io.radios.lines import LineParser
from nlos_localization.io.site_folder import write_site

PX4_ANGLES = {"aoa_azimuth_dev": 30.0, "aoa_elevation_dev": 10.0, "aoa_azimuth_resp": -20.0, "aoa_elevation_resp": 5.0}
TYPES = Types(
    {
        "px4_msgs/msg/SensorUwb": "uint16 mac; uint16 mac_dest; uint16 status; uint8 nlos; float32 distance; "
        + "; ".join(f"float32 {name}" for name in PX4_ANGLES),
        "nlink/msg/Node": "uint8 id; float32 dis; float32 angle; float32 fp_rssi; float32 rx_rssi",
        "nlink/msg/LinktrackAoaNodeframe0": "uint8 id; Node[] nodes",
    }
)
ON_ROBOT, AT_ANCHOR = {"tags.ids": ["7"], "tags.7.rpy": [0.0] * 3}, {"anchors.1.rpy": [0.0] * 3}
QORVO_CLI = (
    '[mac_address=0x0001, status="SUCCESS", distance[cm]=250, loc_az_pdoa=70.10, loc_az=30.00, loc_el_pdoa=25.00, '
    "loc_el=10.00, rmt_az=-20.00, rmt_el=5.00, RSSI[dBm]=-70.0]; "
    '[mac_address=0x0002, status="SUCCESS", distance[cm]=90]}'
)
QORVO_JSON = (
    '{"Block":3, "results":[{"Addr":"0x0002","Status":"Ok","D_cm":90,"LAoA_deg":0.00,"RAoA_deg":0.00},'
    '{"Addr":"0x0001","Status":"Ok","D_cm":250,"LPDoA_deg":70.10,"LAoA_deg":30.00,"LFoM":0,"RAoA_deg":-20.00}]}'
)


def in_degrees(readings):
    """Each angle's anchor, azimuth and elevation, and whether it is the robot's."""
    angles = [each for each in readings if isinstance(each, Angle)]
    return [
        (a.anchor, round(math.degrees(a.azimuth), 3), a.elevation and round(math.degrees(a.elevation), 3), a.on_robot)
        for a in angles
    ]


def of_message(message, values):
    return Driver(message.__msgtype__, Settings(values), ["1"], message).ranges(message, 1.0)


def of_line(line, values):
    return LineParser(Settings(values), ["1", "2"]).parse(line, 1.0)


def nooploop_line(own, other):
    node = struct.pack("<BB", 2, other) + (2500).to_bytes(3, "little") + struct.pack("<hBBH", -3050, 164, 160, 0)
    body = b"\x55\x07" + struct.pack("<HBB", 33, 1, own) + bytes(14) + b"\1" + node
    return FRAME_MARK + (body + bytes([sum(body) % 256])).hex()


def test_px4_and_qorvo_give_the_angles_of_each_end_that_has_an_orientation():
    px4 = TYPES.new("px4_msgs/msg/SensorUwb", mac=7, mac_dest=1, distance=2.5, **PX4_ANGLES)
    for read in (lambda values: of_message(px4, values), lambda values: of_line(QORVO_CLI, values)):
        assert all(isinstance(each, Range) for each in read({}))
        assert in_degrees(read(ON_ROBOT)) == [("1", -30.0, 10.0, True)]
        assert in_degrees(read(AT_ANCHOR)) == [("1", 20.0, 5.0, False)]
        assert in_degrees(read(AT_ANCHOR | {"driver.azimuth_sense": "counterclockwise"})) == [("1", -20.0, 5.0, False)]
    both = in_degrees(of_line(QORVO_JSON, ON_ROBOT | AT_ANCHOR))
    assert both == [("1", -30.0, None, True), ("1", 20.0, None, False)]


def test_a_torn_line_gives_no_false_angle():
    assert in_degrees(of_line(QORVO_CLI[: QORVO_CLI.index("0.00, loc_el_pdoa")], ON_ROBOT)) == []


@pytest.mark.parametrize(
    ("own", "other", "values"), [(7, 1, ON_ROBOT), (7, 1, AT_ANCHOR), (1, 7, AT_ANCHOR | {"driver.either_order": True})]
)
def test_nooploops_base_may_be_on_the_robot_or_fixed_and_either_end_may_report(own, other, values):
    message = TYPES.new("nlink/msg/LinktrackAoaNodeframe0", id=own, nodes=[{"id": other, "dis": 2.5, "angle": -30.5}])
    for readings in (of_message(message, values), of_line(nooploop_line(own, other), values)):
        assert readings[0][:4] == (1.0, "1", 2.5, "7")
        assert in_degrees(readings) == [("1", -30.5, None, values is ON_ROBOT)]


def test_a_described_angle_needs_its_unit_and_its_field():
    message = TYPES.new("nlink/msg/Node", id=1, dis=2.5, angle=0.5)
    values = AT_ANCHOR | {"driver.range": "dis", "driver.unit": "m", "driver.anchor": "id"}
    with pytest.raises(InputError, match="set driver.angle_unit"):
        of_message(message, values | {"driver.anchor_azimuth": "angle"})
    with pytest.raises(InputError, match="no value at bearing"):
        of_message(message, values | {"driver.anchor_azimuth": "bearing", "driver.angle_unit": "rad"})


def test_the_anchors_table_gives_orientations_and_degrees_must_be_named(tmp_path):
    table = tmp_path / "anchors.csv"
    table.write_text("id,x,y,z,yaw (deg),pitch\nA,0,0,2,90,0.25\nB,5,0,2,,\n")
    found = Localizer({}, {"anchors_file": str(table)}).settings
    assert found["anchors.A.rpy"] == pytest.approx((0.0, 0.25, math.pi / 2)) and "anchors.B.rpy" not in found

    table.write_text("id,x,y,z,yaw\nA,0,0,2,90\n")
    (tmp_path / "ranges.csv").write_text("t,anchor,range\n0,A,3\n")
    assert open_input(tmp_path).anchors == {"A": (0.0, 0.0, 2.0)}  # it needs no orientations
    (tmp_path / "angles.csv").write_text("t,anchor,azimuth\n0,A,0.3\n")
    with pytest.raises(InputError, match=r"line 2: .* 'yaw \(deg\)'"):
        open_input(tmp_path)


@pytest.mark.parametrize("words", [("--angles", "anchors"), ("--angles", "robot", "--bag")])
def test_a_simulated_run_goes_through_inspect_smoothing_and_the_report(words, tmp_path, capsys):
    run, links, report = tmp_path / "run", tmp_path / "links.csv", tmp_path / "report.html"
    rates = "--range-rate", 3, "--imu-rate", 0, "--odom-rate", 10
    assert command("simulate", "--out", run, "--duration", 2, "--moving-anchors", 2, *rates, *words) == 0
    assert command("inspect", run) == 0
    text = capsys.readouterr().out
    assert "angles of anchor 'A1'" in text and "moving anchor 'M2'" in text and "- angles" not in text
    assert command("run", run, "--smooth", "--out", tmp_path / "track.csv", "--links", links, "--report", report) == 0
    assert {row["status"] for row in rows(links) if row["anchor"] == "M2"} <= {"used", "starting"}
    page = report.read_text(encoding="utf-8")
    assert "Angles by anchor" in page and '"movingAnchors":[{"name":"M1"' in page


def test_a_recording_with_moving_anchors_needs_no_fixed_ones(tmp_path):
    places = {"a": (0, 0), "b": (6, 0), "c": (0, 6)}
    stamps = [step / 5 for step in range(10)]
    tracks = [f"{t},{name},{x + t},{y},0\n" for t in stamps for name, (x, y) in places.items()]
    ranges = [f"{t},{name},{math.dist((x + t, y), (3, 2))}\n" for t in stamps for name, (x, y) in places.items()]
    (tmp_path / "anchor_tracks.csv").write_text("t,anchor,x,y,z\n" + "".join(tracks))
    (tmp_path / "ranges.csv").write_text("t,anchor,range\n" + "".join(ranges))
    assert command("run", tmp_path, "--set", "two_d_mode=true", "--out", tmp_path / "track.csv") == 0
    last = rows(tmp_path / "track.csv")[-1]
    assert math.dist((float(last["x"]), float(last["y"])), (3, 2)) < 0.1


def test_a_commissioned_site_keeps_the_orientations(tmp_path):
    write_site(tmp_path, {}, {"A": (0.0, 0.0, 2.0)}, {}, Settings({"anchors.A.rpy": [0.0, 0.25, 1.5]}), None, None)
    assert load_settings(tmp_path / "params.yaml")["anchors.A.rpy"] == (0.0, 0.25, 1.5)


def test_inspect_names_degrees_and_missing_orientations(tmp_path, capsys):
    (tmp_path / "anchors.csv").write_text("id,x,y,z\nA,0,0,2\n")
    (tmp_path / "angles.csv").write_text("t,anchor,azimuth\n" + "".join(f"{k / 10},A,{30 + k}\n" for k in range(9)))
    assert command("inspect", tmp_path) == 0
    text = capsys.readouterr().out
    assert "seem to be in degrees" in text and "'A' have no orientation" in text
