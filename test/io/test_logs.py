"""Logs as people save them."""

import pickle
import struct

import numpy as np
import pytest
from commands import command
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from nlos_localization import Height, InputError, Position, Range, RangeDifference, Settings
from nlos_localization.io.input import open_input
from nlos_localization.io.logs.opening import open_log

START = 1_700_000_000
ANCHORS = {"1": (0.0, 0.0, 2.0), "2": (8.0, 0.0, 2.0), "3": (8.0, 6.0, 0.5)}
ROUNDS = [(k / 10, [4.0 + k, 5.5, 7.25]) for k in range(4)]
ROWS = [(t, name, value) for t, values in ROUNDS for name, value in zip(ANCHORS, values)]


def wide(time=lambda t: START + t, cell=str):
    return [",".join([str(time(t)), *map(cell, values)]) for t, values in ROUNDS]


def long(time):
    return ["time,id,distance", *(f"{time(t)},{name},{value}" for t, name, value in ROWS)]


def ns(t):
    return START * 10**9 + round(t * 1e9)


def les(values):
    return " ".join(
        "000{}[{:.2f},{:.2f},{:.2f}]={:.2f}".format(name, *ANCHORS[name], v) for name, v in zip(ANCHORS, values)
    )


def opened(tmp_path, lines, anchors=True, **settings):
    (tmp_path / "log.csv").write_text("\n".join(lines) + "\n")
    if anchors:
        (tmp_path / "anchors.csv").write_text(
            "id,x,y,z\n" + "".join(f"{n},{x},{y},{z}\n" for n, (x, y, z) in ANCHORS.items())
        )
    return open_input(
        tmp_path / "log.csv", overrides={key.replace("_", ".", 1): value for key, value in settings.items()}
    )


def assert_rows(source, start=START):
    found = [(each.t - start, int(each.anchor), each.range) for each in source.ranges()]
    assert np.array(sorted(found)) == pytest.approx(np.array(ROWS, float), abs=1e-5)


SHAPES = {
    "a column for each anchor": ["time,1,2,3", *wide()],
    "with words and units": ["t,range_1 (mm),d2 [mm],anchor 3_mm", *wide(cell=lambda v: str(round(1000 * v)))],
    "ms": long(lambda t: ns(t) // 10**6),
    "us": long(lambda t: ns(t) // 10**3),
    "ns": long(ns),
    "dates": long(lambda t: f"2023-11-14 22:13:{20 + t:06.3f}"),
    "dates with a zone": long(lambda t: f"2023-11-14T18:43:{20 + t:06.3f}-03:30"),
    "rostopic": [
        "%time,field.header.seq,field.header.stamp,field.header.frame_id,field.min_range,field.range",
        *(f"{ns(t + 0.05)},9,{ns(t)},{name},0.0,{value}" for t, name, value in ROWS),
    ],
    "rostopic of an array": [
        "%time,field.stamp,field.id," + ",".join(f"field.nodes{k}.id,field.nodes{k}.dis" for k in range(3)),
        *(f"{ns(t)},0,9," + ",".join(f"{name},{v}" for name, v in zip(ANCHORS, values)) for t, values in ROUNDS),
    ],
    "PlotJuggler": [
        "__time,/imu/linear_acceleration/x," + ",".join(f"/uwb/nodes[{k}]/dis,/uwb/nodes[{k}]/id" for k in range(3)),
        f"{START - 1},9.8,,,,,,",
        *(
            f"{START + t},," + ",".join(f"{v},{name}.000000" for name, v in zip(ANCHORS, values))
            for t, values in ROUNDS
        ),
    ],
    "PlotJuggler with a topic for each": ["__time,/uwb/1/range,/uwb/2/range,/uwb/3/range", *wide()],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_of_table_gives_the_same_ranges(tmp_path, shape):
    assert_rows(opened(tmp_path, SHAPES[shape]))


def test_a_devices_own_count_and_no_times_at_all_are_noted(tmp_path):
    for lines, start, words in (
        (long(lambda t: round(5000 + 1000 * t)), 5.0, "in ms"),
        (["anchor,range", *(f"{name},{value}" for _, name, value in ROWS)], 0.0, "10 Hz (driver.rate)"),
    ):
        assert_rows(source := opened(tmp_path, lines), start)
        assert words in " ".join(source.notes)


@pytest.mark.parametrize(
    "prefix",
    [
        lambda t: f"{ns(t) // 10**6},",
        lambda t: f"[{START + t}] ",
        lambda t: f"2023-11-14 22:13:{20 + t:06.3f} -> ",
        None,
    ],
)
def test_a_radios_lines_bring_their_anchors(tmp_path, prefix):
    source = opened(
        tmp_path, ["dwm> les", *((prefix(t) if prefix else "") + les(values) for t, values in ROUNDS)], False
    )
    assert_rows(source, START if prefix else 0.0)
    assert list(source.anchors.values()) == list(ANCHORS.values()) and source.dropped == {"other_line": 1}


def test_a_table_without_a_header_names_the_setting_that_settles_it(tmp_path):
    with pytest.raises(InputError, match="4 columns and no header: name them in driver.columns"):
        opened(tmp_path, wide())
    with pytest.raises(InputError, match="names 3 columns, and the rows have 4"):
        opened(tmp_path, wide(), driver_columns=["t", "1", "2"])
    assert_rows(opened(tmp_path, wide(), driver_columns=["t", "anchors"]))
    two = opened(tmp_path, ["0.5,1,2,3,4,5,6"], driver_columns=["t", "anchors*tags"], tags_ids=["a", "b"])
    assert list(two.ranges())[:3] == [Range(0.5, "1", 1, "a"), Range(0.5, "1", 2, "b"), Range(0.5, "2", 3, "a")]


def test_a_folder_with_a_file_for_each_anchor_and_its_position_in_the_rows(tmp_path):
    for name, (x, y, z) in ANCHORS.items():
        rows = (f"{START + t},{value},{x},{y},{z}\n" for t, each, value in ROWS if each == name)
        (tmp_path / f"{name}.csv").write_text("t,range,x,y,z\n" + "".join(rows))
    (tmp_path / "notes.txt").write_text("windy\n")
    assert_rows(source := open_input(tmp_path))
    assert source.anchors == ANCHORS and "left out" in source.notes[0]


def test_one_anchor_after_the_other_is_named(tmp_path):
    with pytest.raises(InputError, match="sort its rows by time"):
        list(opened(tmp_path, ["t,anchor,range", *(f"{k / 10},{n},4.5" for n in ANCHORS for k in range(40))]).ranges())


def test_heights_positions_and_bitcrazes_differences(tmp_path):
    with_height = opened(tmp_path, ["t,anchor,range,agl (cm)", "0.5,1,4.0,120"], height_column="agl")
    assert list(with_height.measurements()) == [Range(0.5, "1", 4.0), Height(0.5, 1.2)]
    assert list(opened(tmp_path, ["time,x,y", "0.5,1,2"]).measurements()) == [Position(0.5, 1.0, 2.0)]
    expected = [
        RangeDifference(5.0, "2", "1", 0.5),
        RangeDifference(5.0, "3", "2", -0.25),
        RangeDifference(5.01, "2", "1", 0.75),
    ]
    client = ["Timestamp,tdoa2.d1-2,tdoa2.d2-3", "5000,0.5,-0.25", "5010,0.75,-0.25"]
    decoded = ["timestamp,idA,idB,distanceDiff", "5000,1,2,0.5", "5000,2,3,-0.25", "5010,1,2,0.75"]
    assert [list(opened(tmp_path, lines).measurements()) for lines in (client, decoded)] == [expected] * 2
    header = b"\xbc\2\0\1\0\5\0estTDOA\0\3\0idA(B)\0idB(B)\0distanceDiff(f)\0"
    events = (struct.pack("<HQBBf", 5, round(1e6 * t), int(a), int(b), value) for t, b, a, value, _ in expected)
    (tmp_path / "log00").write_bytes(header + b"".join(events) + b"\0\1\2\3")
    assert list(open_input(tmp_path / "log00").measurements()) == expected


def test_anchors_in_degrees_or_at_one_position_are_named(tmp_path, capsys):
    opened(tmp_path, SHAPES["ms"])
    (tmp_path / "anchors.csv").write_text("id,x,y,z\n1,11.0,48.0,2\n2,11.0001,48.0,2\n3,11.0001,48.00005,1\n")
    assert command("run", tmp_path / "log.csv", "--out", tmp_path / "t.csv") == 2
    (tmp_path / "anchors.csv").write_text("id,x,y,z\n1,0,0,2\n2,8,0,2\n3,0,0,2\n")
    assert command("inspect", tmp_path / "log.csv") == 0
    printed = capsys.readouterr()
    assert "degrees" in printed.err and "at one position" in printed.out


@pytest.mark.parametrize("name", ["dwm1001_stamped.log", "dwm1001_unstamped.csv", "esp32", "rostopic_echo"])
def test_real_logs_are_taken_as_they_are(shared, name):
    source = open_input(shared / "logs" / name)
    ranges = list(source.ranges())
    assert len(ranges) > 1500 and {each.anchor for each in ranges} <= source.anchors.keys()
    assert 30.0 < ranges[-1].t - ranges[0].t < 200.0


@pytest.mark.parametrize("lines", [long(ns), [les(values) for _, values in ROUNDS]])
def test_a_log_can_be_sent_to_the_processes_of_compare(tmp_path, lines):
    source = opened(tmp_path, lines, anchors="time" in lines[0])
    assert list(pickle.loads(pickle.dumps(source)).ranges()) == list(source.ranges()) != []


def centimetres(value):
    return str(round(100 * value))


@pytest.mark.parametrize(
    ("lines", "settings"),
    [
        (["Time_ms,Peer,Measured_Range_cm"], {"driver_columns": ["t", "anchor", "range"]}),
        (["uptimeMs,peer,measuredCm"], {"driver_columns": ["t", "anchor", "range"]}),
        (["when,who,how far", "ms,,cm"], {"driver_columns": ["t", "anchor", "range"]}),
        (["t,anchor,range", "[ms],-,[cm]"], {}),
        (["millis,anchor,range (cm)"], {"driver_unit": "mm", "driver_time_unit": "us"}),
    ],
)
def test_a_unit_in_the_header_is_never_lost(tmp_path, lines, settings):
    rows = (f"{5000.5 + 1000 * t},{name},{centimetres(value)}" for t, name, value in ROWS)
    assert_rows(opened(tmp_path, [*lines, *rows], **settings), 5.0005)


def test_units_of_columns_for_each_anchor_and_of_seconds_and_metres_count_too(tmp_path):
    cells = wide(cell=centimetres)
    assert_rows(opened(tmp_path, ["t,1_CM,2 [cm],3 in cm", *cells]))
    for heading in ("ranging.distance{}_cm", "dis_arr[{}] (cm)", "dis_cm[{}]"):
        first = list(opened(tmp_path, [",".join(["t", *map(heading.format, ANCHORS)]), *cells]).ranges())[:3]
        assert [each.range for each in first] == ROUNDS[0][1]
    assert_rows(opened(tmp_path, ["t,a_cm,b_cm,c_cm", *cells], driver_columns=["t", "anchors"]))
    stated = opened(tmp_path, ["t (s),anchor,range_m", "0,1,4.0", "50,1,4.5"], driver_unit="mm")
    assert list(stated.ranges()) == [Range(0, "1", 4.0), Range(50, "1", 4.5)]
    (tmp_path / "anchors.csv").unlink()
    lines = opened(tmp_path, ["time_us,line", *(f"{1e6 * t + 0.5},{les(values)}" for t, values in ROUNDS)], False)
    assert_rows(lines, 0.0)


LOG_ROWS = [f"{START + k / 10},{1 + k % 3},{4 + k / 100},-80" for k in range(30)]


@given(
    st.integers(0, len(LOG_ROWS) - 1), st.integers(0, 20), st.sampled_from([b"", *map(str.encode, ',"\0\n#x'), b"\xf3"])
)
@hypothesis_settings(max_examples=100)
def test_one_damaged_row_costs_that_row_alone(tmp_path_factory, row, at, byte):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    rows = [each.encode() for each in LOG_ROWS]
    rows[row] = rows[row][:at] + byte + rows[row][at + 1 :]
    path.write_bytes(b"\n".join([b"t,anchor,range,rssi", *rows, b""]))
    found = set(open_log(path, Settings(), ANCHORS).measurements())
    sound = {Range(START + k / 10, str(1 + k % 3), 4 + k / 100, None, -80) for k in range(30) if k != row}
    assert sound <= found and len(found) <= 30


def test_damaged_rows_are_named_and_many_are_refused(tmp_path):
    source = opened(tmp_path, ["t,anchor,range,rssi", *LOG_ROWS[:9], f"{START},1,4", "x,y,z,0", *LOG_ROWS[9:]])
    assert len(list(source.ranges())) == 30 and source.dropped == {"malformed": 2}
    assert "line 11: 3 cells under a header of 4" in " ".join(source.notes)
    with pytest.raises(InputError, match="line 2: range: '4.0m' is not a number"):
        opened(tmp_path, ["t,anchor,range", *(f"{t},{name},{value}m" for t, name, value in ROWS)])


def test_a_torn_first_row_does_not_refute_the_given_columns(tmp_path):
    assert_rows(opened(tmp_path, ["5,7.25", *wide()], driver_columns=["t", "anchors"]))


EXPORTS = {
    "Nooploop": (
        "%time,field.role,field.id,"
        + ",".join(f"field.nodes{k}.{name}" for k in "01" for name in ("role", "id", "dis")),
        f"{ns(0)},2,7,1,2,4.5,2,1,0.9",
    ),
    "Nooploop by PlotJuggler": (
        "__time,/uwb/id," + ",".join(f"/uwb/nodes[{k}]/{name}" for k in "01" for name in ("role", "id", "dis")),
        f"{START},7.000,1.000,2.000,4.5,2.000,1.000,0.9",
    ),
    "PX4": ("timestamp,mac,mac_dest,status,distance", f"{START}000000,7,2,0,4.5", f"{START}000000,7,1,33,0.9"),
    "gtec": ("%time,field.anchorId,field.tagId,field.range,field.seq,field.rss", f"{ns(0)},2,7,4500,1,0"),
    "Marvelmind": ("%time,field.address_hedge,field.address_beacon,field.distance_m", f"{ns(0)},7,2,4.5"),
    "a table in metres with gtec's names": ("time,anchor_id,tag_id,range,rss", f"{START},2,7,4.5,0"),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_is_read_by_its_drivers_preset(tmp_path, name):
    assert list(opened(tmp_path, EXPORTS[name]).ranges()) == [Range(START, "2", 4.5, "7")]


def test_a_crazyflies_sampled_variables_give_each_reading_once(tmp_path):
    rows = ["5000,0,0.5", "5010,0,0.5", "5020,0.75,0.5"]
    ranges = [Range(5.0, "2", 0.5), Range(5.02, "1", 0.75)]
    assert list(opened(tmp_path, ["Timestamp,ranging.distance1,ranging.distance2", *rows]).ranges()) == ranges
    assert list(opened(tmp_path, ["%time,field.values1,field.values2,field.values3", *rows]).ranges()) == ranges
    differences = opened(tmp_path, ["Timestamp,tdoa2.d1-2,tdoa2.d2-3", *rows]).measurements()
    assert list(differences) == [RangeDifference(5.0, "3", "2", 0.5), RangeDifference(5.02, "2", "1", 0.75)]
