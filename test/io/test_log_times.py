"""The times of logs: loggers' prefixes, clocks that start again, and counters where there are no times."""

import math
from datetime import datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nlos_localization import Range, Settings
from nlos_localization.io.input import open_input
from nlos_localization.io.logs.opening import open_log
from nlos_localization.io.logs.rounds import LogRow, timed_by_rounds

ROUNDS = range(40)
STEADY = [k / 10 for k in ROUNDS]
START = 1_700_000_000
LINE = "from: 1786\t Range: 2.53 m\t RX power: -71.20 dBm"


def moment(k, start="2023-11-14 23:59:58"):
    return datetime.fromisoformat(start) + timedelta(milliseconds=100 * k)


def written(layout, start="2023-11-14 23:59:58"):
    """The time of a round, by a layout of strftime's in which %f is the milliseconds."""
    return lambda k: moment(k, start).strftime(layout.replace("%f", f"{k % 10}00"))


def elapsed(tmp_path, lines, **driver):
    """The times of a log's readings from the first one on, and its notes."""
    (tmp_path / "log").write_text("\n".join(lines) + "\n")
    log = open_log(tmp_path / "log", Settings({"driver": driver}), {})
    times = [reading.t for reading in log.measurements()]
    return pytest.approx([t - times[0] for t in times], abs=5e-3), " ".join(log.notes)


STAMPS = {
    "past midnight": written("%H:%M:%S.%f"),
    "milliseconds after a colon": written("%H:%M:%S:%f"),
    "past noon, by twelve hours": written("%I:%M:%S.%f %p", "2023-11-14 12:59:58"),
    "day first": written("%d.%m.%Y %H:%M:%S.%f"),
    "day or month first": written("%m/%d/%Y %H:%M:%S.%f"),
    "whole seconds": written("%Y-%m-%d %H:%M:%S"),
    "whole Unix seconds": lambda k: START + k // 10,
    "digits": written("%H%M%S%f", "2023-11-14 14:20:58"),
    "digits with a point": written("%H%M%S.%f", "2023-11-14 09:59:58"),
    "digits past midnight": written("%H%M%S%f"),
    "digits with a date": written("%Y%m%d%H%M%S%f"),
    "digits with a date, within a minute": written("%Y%m%d%H%M%S.%f", "2023-11-14 14:20:08"),
    "seconds since midnight": lambda k: f"{(86_398 + k / 10) % 86_400:.1f}",
    "millis after two weeks": lambda k: 14 * 86_400_000 + 100 * k,
    "millis that start again": lambda k: (2**32 - 2000 + 100 * k) % 2**32,
    "millis printed with a sign": lambda k: (2**32 - 2000 + 100 * k) % 2**32 - 2**31,
    "micros that start again": lambda k: (2**32 - 3 * 10**6 + 10**5 * k) % 2**32,
    "micros after two weeks": lambda k: 14 * 86_400 * 10**6 + 10**5 * k,
    "nanoseconds after two weeks": lambda k: 14 * 86_400 * 10**9 + 10**8 * k,
}


@pytest.mark.parametrize("name", STAMPS)
def test_each_kind_of_stamp_runs_on_steadily_before_lines_and_in_a_table(tmp_path, name):
    stamp = STAMPS[name]
    assert elapsed(tmp_path, [f"{stamp(k)} {LINE}" for k in ROUNDS])[0] == STEADY
    assert elapsed(tmp_path, ["time,anchor,range", *(f"{stamp(k)},A,2.5" for k in ROUNDS)])[0] == STEADY


LOGGERS = {
    "Arduino": written("%H:%M:%S.%f -> {}"),
    "PlatformIO": written("%H:%M:%S.%f > {}"),
    "minicom": written("[%Y-%m-%d %H:%M:%S.%f] {}"),
    "Tera Term": written("[%a %b %d %H:%M:%S.%f %Y] {}"),
    "ts": written("%b %d %H:%M:%S {}"),
    "journalctl": written("%b %d %H:%M:%S.%f000 robot reader[812]: {}"),
    "Python": written("%Y-%m-%d %H:%M:%S,%f - INFO - {}"),
    "Zephyr": written("[%H:%M:%S.%f,000] <inf> uwb: {}"),
    "ROS 2": lambda k: f"[reader-1] [INFO] [{START + k / 10:.9f}] [reader]: {{}}",
    "ROS 1": lambda k: f"\x1b[0m[ INFO] [{START + k / 10:.6f}, 12.500000]: {{}}\x1b[0m",
    "ESP-IDF": lambda k: f"I ({5000 + 100 * k}) uwb: {{}}",
    "dmesg": lambda k: f"[{5 + k / 10:12.6f}] {{}}",
    "with a unit": lambda k: f"{100 * k}ms: {{}}",
    "pandas": lambda k: f"{k},{START + k / 10},{{}}",
    "JSON": lambda k: f'{{"line": "{{}}", "time_ms": {100 * k}}}',
    "behind": lambda k: f"{{}},{START + k / 10}",
}


@pytest.mark.parametrize("name", LOGGERS)
def test_the_usual_loggers_times_are_found(tmp_path, name):
    times, notes = elapsed(tmp_path, [LOGGERS[name](k).replace("{}", LINE) for k in ROUNDS])
    assert times == STEADY and "no times" not in notes


def test_a_leading_id_is_no_time(tmp_path):
    pattern = r"^(?P<anchor>\d) (?P<range>[\d.]+)"
    times, notes = elapsed(tmp_path, [f"{k % 2} 2.5" for k in ROUNDS], format=pattern)
    assert times == [k // 2 / 10 for k in ROUNDS] and "no times" in notes


def test_a_message_of_several_lines_has_the_time_of_its_first(tmp_path):
    message = '{} SESSION_INFO_NTF: {{block_index=0, n=1\n [mac_address=0x0001, status="SUCCESS", distance[cm]=200]}}'
    assert elapsed(tmp_path, [message.format(START + k / 5) for k in ROUNDS])[0] == [k / 5 for k in ROUNDS]


def test_a_damaged_time_of_day_costs_its_line_alone(tmp_path):
    lines = [f"{STAMPS['past midnight'](k)} {LINE}" for k in ROUNDS]
    lines[5] = "0" + lines[5][1:]
    assert elapsed(tmp_path, lines)[0] == [*STEADY[:5], 4 * 3600 + 0.5, *STEADY[6:]]


@pytest.mark.parametrize("place", [0, -1])
def test_a_damaged_first_or_last_stamp_is_no_time(tmp_path, place):
    lines = [f"{START + k / 10} {LINE}" for k in ROUNDS]
    lines[place] = lines[place].replace("17000", "17400")
    (tmp_path / "log").write_text("\n".join(lines))
    times = [reading.t for reading in open_log(tmp_path / "log", Settings(), {}).measurements()]
    assert math.isnan(times.pop(place)) and all(START <= t < START + 4 for t in times)


def test_a_count_that_passes_59_or_has_a_gap_is_no_clock(tmp_path):
    spans = (142_058_000, 142_062_000), (142_159_000, 142_160_000), (142_200_000, 142_201_000)
    counts = [count for span in spans for count in range(*span, 100)]
    assert elapsed(tmp_path, [f"{count} {LINE}" for count in counts])[0] == [(t - counts[0]) / 1000 for t in counts]


@pytest.mark.parametrize(
    ("stamp", "driver", "words"),
    [
        (STAMPS["millis after two weeks"], {}, "set driver.time_unit to s"),
        (STAMPS["digits"], {"time_unit": "ms"}, "look like the digits of a clock"),
        (lambda k: k, {}, "if they count rounds, set driver.rate"),
        (STAMPS["whole seconds"], {}, "whole seconds"),
    ],
)
def test_a_doubt_is_named(tmp_path, stamp, driver, words):
    assert words in elapsed(tmp_path, [f"{stamp(k)} {LINE}" for k in ROUNDS], **driver)[1]
    assert words in elapsed(tmp_path, ["t,anchor,range", *(f"{stamp(k)},A,2.5" for k in ROUNDS)], **driver)[1]


def test_a_recordings_tables_pass_midnight_together(tmp_path):
    stamp = STAMPS["past midnight"]
    (tmp_path / "ranges.csv").write_text("t,anchor,range\n" + "".join(f"{stamp(k)},A,2.5\n" for k in ROUNDS))
    (tmp_path / "odom.csv").write_text("t,vx,wz\n" + "".join(f"{stamp(k)},0,0\n" for k in ROUNDS))
    times = [each.t - 86_398 for each in open_input(tmp_path, need_anchors=False).measurements()]
    assert times == pytest.approx(sorted(STEADY * 2))


KEPT = [k for k in ROUNDS if not 10 <= k < 25]
COUNTED = {
    "makerfabs_at": lambda k: f"AT+RANGE=tid:0,mask:01,seq:{(240 + k) % 256},range:(148,0,0,0)",
    "qorvo_json": lambda k: f'{{"Block":{k}, "results":[{{"Addr":"0x0001","Status":"Ok","D_cm":148}}]}}',
    "mc": lambda k: f"mc 01 000005c8 00000000 00000000 00000000 0958 {k:02x} 00000000 t0:0",
}


@pytest.mark.parametrize("name", COUNTED)
def test_a_radios_count_of_rounds_shows_the_lost_ones(tmp_path, name):
    assert elapsed(tmp_path, map(COUNTED[name], KEPT), rate=5.0)[0] == [k / 5 for k in KEPT]


@pytest.mark.parametrize("format", ["auto", r"address=(?P<anchor>\w+).*=(?P<range>\d+)"])
def test_a_dwm3001_that_states_its_period_gives_the_rate(tmp_path, format):
    lines = ["RANGING_DURATION [ms]: 200,", *[' [mac_address=0x0001, status="SUCCESS", distance[cm]=200]}'] * 3]
    assert elapsed(tmp_path, lines, format=format)[0] == [0.0, 0.2, 0.4]


def test_a_radios_own_clock_gives_the_rate(tmp_path):
    lines = [f"mc 01 000005c8 00000000 00000000 00000000 0958 {k:02x} {9000 + 280 * k:08x} t0:0" for k in KEPT]
    assert elapsed(tmp_path, lines)[0] == [0.28 * k for k in KEPT]


def test_a_tables_counter_serves_if_it_counts_rounds_and_not_rows(tmp_path):
    rows = [(k, anchor) for k in KEPT for anchor in "ABC"]
    by_round = ["seq,anchor,range", *(f"{k},{anchor},2.5" for k, anchor in rows)]
    by_row = ["seq,anchor,range", *(f"{row},{anchor},2.5" for row, (_, anchor) in enumerate(rows))]
    assert elapsed(tmp_path, by_round)[0] == [k / 10 for k, _ in rows]
    assert elapsed(tmp_path, by_row)[0] == [row // 3 / 10 for row in range(len(rows))]


def row(tag, counter):
    return LogRow(0.0, [Range(0.0, "A", 1.0, tag)], tag, {"A"}, counter)


@given(st.integers(0, 255), st.integers(2, 17), st.integers(0, 7))
def test_one_damaged_counter_moves_no_round(first, place, bit):
    counters = [(first + k) % 256 for k in range(20)]
    counters[place] ^= 1 << bit
    assert [each.t for each in timed_by_rounds((row(None, each) for each in counters), 1, 1, ())] == list(range(20))


def test_a_counter_that_is_reset_leaves_no_gap():
    counters = [5000, 5001, 5002, 0, 1, 2]
    assert [each.t for each in timed_by_rounds((row(None, each) for each in counters), 1, 1, ())] == list(range(6))


@pytest.mark.parametrize("counted", [False, True])
def test_other_tags_do_not_move_the_time(counted):
    rows = [row(tag, k if counted else None) for k in range(9) for tag in ("own", "other", "other", "second")]
    times = [each.t for each in timed_by_rounds(rows, 1, 1, ("own", "second")) if each.tag != "other"]
    assert times == sorted([*range(9)] * 2)
