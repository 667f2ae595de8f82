import math
import subprocess
import sys
import tracemalloc
from itertools import chain

import numpy as np
import pytest
from commands import command, rows
from sample_files import ANCHORS, position, ranges, resting_imu

from nlos_localization import Localizer, Range
from nlos_localization.cli import run
from nlos_localization.io.arrival import interleave
from nlos_localization.io.bags.bag import Bag
from nlos_localization.io.input import open_input
from nlos_localization.io.recording import write_recording
from nlos_localization.io.replay import replay_all
from nlos_localization.io.tracks import read_track

RANGES = list(ranges(4.0))


@pytest.fixture
def recording(tmp_path):
    write_recording(tmp_path / "recording", ANCHORS, RANGES)
    return tmp_path / "recording"


def estimates(measurements, **settings):
    return replay_all(Localizer(ANCHORS, {"filter": "ekf", **settings}), measurements)[0]


def flat_error(track):
    return np.sqrt(np.mean([math.dist(at[:2], position(t)[:2]) ** 2 for t, at in zip(track.t, track.position)]))


def test_every_format_holds_the_same_accurate_track(recording, tmp_path):
    for name in ("track.csv", "track.tum", "track.mcap", "track/"):
        assert command("run", recording, "--out", f"{tmp_path}/{name}") == 0
    table, tum = read_track(tmp_path / "track.csv"), read_track(tmp_path / "track.tum")
    assert flat_error(table) < 0.2
    assert np.all(np.linalg.eigvalsh(table.covariance) > 0)
    np.testing.assert_array_equal(tum.position, table.position)
    for name in ("track.mcap", "track"):
        poses = [m.content.pose.pose.position for m in Bag(tmp_path / name).messages(["/nlos_localization/odometry"])]
        np.testing.assert_allclose([(at.x, at.y, at.z) for at in poses], table.position, atol=1e-6)


def test_a_row_depends_on_no_later_input():
    changed = [r._replace(range=r.range + 0.3) if r.t > 102.03 else r for r in RANGES]
    for original, other in zip(estimates(RANGES), estimates(changed), strict=True):
        assert np.array_equal(original.position, other.position) == (original.t <= 102.03)


def test_each_tenth_of_a_second_with_input_has_one_row_and_a_gap_has_none():
    spike = [Range(1e9, "1", 3.0), Range(math.nan, "1", 3.0)]
    times = [estimate.t for estimate in estimates([*RANGES[:90], *spike, *RANGES[90:], *ranges(3.0, start=5e5)])]
    intervals = [math.floor(t * 10) for t in times]
    assert intervals == sorted(set(intervals)) and len(times) <= 70
    assert {*range(1010, 1040), *range(5_000_020, 5_000_030)} <= set(intervals)


def test_the_frequency_parameter_gives_more_rows():
    assert len(estimates(RANGES, frequency=20.0)) == pytest.approx(2 * len(estimates(RANGES)), abs=2)


def test_links_has_a_row_for_each_range_and_the_summary_counts_the_dropped(tmp_path, capsys):
    bad = [Range(102.0, "=stranger", 3.0), Range(102.0, "1", -1.0), Range(102.0, "2", math.nan)]
    sent = [*RANGES[:80], *bad, *RANGES[80:]]
    write_recording(tmp_path / "in", ANCHORS, sent)
    assert command("run", tmp_path / "in", "--out", tmp_path / "t.csv", "--links", tmp_path / "l.csv") == 0
    links = rows(tmp_path / "l.csv")
    assert [(float(row["t"]), row["anchor"].lstrip("'")) for row in links] == [r[:2] for r in sent]
    assert [row["status"] == "used" for row in links[79:84]] == [True, False, False, False, True]
    assert links[80]["anchor"] == "'=stranger" and links[80]["p_nlos"] == ""
    summary = capsys.readouterr().err
    assert "range: 163 read" in summary and "1 unknown_anchor" in summary and "warning" in summary


def test_smoothing_lowers_the_error_and_has_a_limit(recording, tmp_path, monkeypatch, capsys):
    for name, options in (("filtered.csv", []), ("smoothed.csv", ["--smooth"])):
        assert command("run", recording, "--filter", "ekf", "--out", tmp_path / name, *options) == 0
    assert flat_error(read_track(tmp_path / "smoothed.csv")) < flat_error(read_track(tmp_path / "filtered.csv"))
    monkeypatch.setattr(run, "MAX_SMOOTHED", 100)
    assert command("run", recording, "--smooth", "--out", tmp_path / "long.csv") == 2
    assert "up to 100 measurements" in capsys.readouterr().err


def test_a_report_is_written(recording, tmp_path):
    pytest.importorskip("plotly")
    assert command("run", recording, "--out", tmp_path / "t.csv", "--report", tmp_path / "r.html") == 0
    assert "link_state" in (tmp_path / "r.html").read_text("utf-8")


@pytest.mark.parametrize("name", ["recording/ranges.csv", "recording/../recording/anchors.csv", "link.csv", ""])
def test_an_input_is_never_overwritten(recording, tmp_path, capsys, name):
    (tmp_path / "link.csv").symlink_to(recording / "ranges.csv")
    before = {file: file.read_bytes() for file in recording.iterdir()}
    assert command("run", recording, "--out", tmp_path / name) == 2
    assert "would replace an input" in capsys.readouterr().err
    assert before == {file: file.read_bytes() for file in recording.iterdir()}


def test_a_run_that_fails_leaves_the_earlier_output_and_nothing_else(tmp_path, capsys):
    write_recording(tmp_path / "in", ANCHORS, [r for r in RANGES if r.anchor == "1"])
    (tmp_path / "t.csv").write_text("earlier")
    assert command("run", tmp_path / "in", "--out", tmp_path / "t.csv", "--links", tmp_path / "l.csv") == 2
    assert "never gave a position" in capsys.readouterr().err
    assert (tmp_path / "t.csv").read_text() == "earlier"
    assert sorted(file.name for file in tmp_path.iterdir()) == ["in", "t.csv"]


@pytest.mark.parametrize(
    ("measurements", "cause"),
    [
        (
            [r._replace(anchor=f"0x{r.anchor}") for r in RANGES],
            "have '0x1', '0x2', '0x3', '0x4', and the anchors are '1'",
        ),
        ([r._replace(tag="b") for r in RANGES], "the ranges have 'b', and the tags are 'a'"),
        (RANGES[::-1], "line 3: t runs backwards"),
    ],
)
def test_an_unusable_recording_is_refused_at_once(tmp_path, capsys, measurements, cause):
    write_recording(tmp_path / "in", ANCHORS, measurements, {"tags.ids": ["a"]})
    assert command("run", tmp_path / "in", "--out", tmp_path / "t.csv") == 2
    assert cause in capsys.readouterr().err


def test_a_recording_gives_back_its_measurements_but_not_its_labels(tmp_path):
    sent = [resting_imu()[0], Range(100.0, "1", 2.0, "a", -80.0, None, True), Range(100.5, "2", 3.0)]
    write_recording(tmp_path / "in", ANCHORS, sent, labels=[False, True])
    assert list(open_input(tmp_path / "in").measurements()) == sent
    assert [row["nlos"] for row in rows(tmp_path / "in/ranges.csv")] == ["0", "1"]


@pytest.mark.parametrize("stamp", [1e9, 0.0, math.nan])
@pytest.mark.parametrize("faulty", [range(1), range(60, 61), range(60, 70)])
def test_wrong_stamps_in_one_log_do_not_upset_the_order_of_the_rest(stamp, faulty):
    imu = [sample._replace(t=stamp) if index in faulty else sample for index, sample in enumerate(resting_imu(4.0))]
    merged = list(interleave([iter(imu), iter(RANGES)]))
    sound = [m.t for m in merged if 100.0 <= m.t < 105.0]
    assert sound == sorted(sound) and len(merged) == len(imu) + len(RANGES)


def test_logs_that_loop_are_merged_lap_by_lap():
    merged = interleave([chain(resting_imu(4.0), resting_imu(4.0)), chain(RANGES, RANGES)])
    assert np.count_nonzero(np.diff([m.t for m in merged]) < -0.1) == 1


def test_a_stretch_that_one_log_repeats_does_not_delay_its_rest():
    merged = list(interleave([iter(resting_imu(12.0)), chain(RANGES, ranges(12.0))]))
    assert [m.t for m in merged[-400:]] == sorted(m.t for m in merged[-400:])
    assert {type(m) for m in merged[-10:]} == {type(m) for m in merged}


def test_reading_a_longer_recording_takes_no_more_memory(tmp_path):
    def peak(count):
        folder = tmp_path / str(count)
        write_recording(folder, ANCHORS, RANGES[:1])
        (folder / "ranges.csv").write_text("t,anchor,range\n" + "".join(f"{k / 100},1,2.5\n" for k in range(count)))
        source = open_input(folder)
        tracemalloc.start()
        try:
            assert sum(1 for _ in source.measurements()) == count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(30_000) < 1.2 * peak(7_500)


def test_a_plain_run_imports_no_library_that_is_slow_to_load(recording, tmp_path):
    code = "import sys; from nlos_localization.cli.main import main; assert main() == 0; print(*sys.modules)"
    words = [sys.executable, "-c", code, "run", recording, "--out", tmp_path / "track.csv"]
    loaded = set(subprocess.run(words, capture_output=True, text=True, check=True).stdout.split())
    assert loaded & {"numpy", "scipy", "matplotlib", "cvxpy", "rosbags"} == {"numpy"}
