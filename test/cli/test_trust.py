"""The commands ignore nothing in silence, write all or nothing, and never pass a failure for a result."""

import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from commands import command, rows
from hypothesis import given
from hypothesis import strategies as st

from nlos_localization.filters import Filter
from nlos_localization.io.anchors import read_anchors, write_anchors
from nlos_localization.io.parameters import load_settings
from nlos_localization.io.tracks import read_track

MAIN = "import sys; from nlos_localization.cli.main import main; sys.exit(main())"
RUN = [sys.executable, "-c", MAIN, "run", "rec", "--filter", "ekf"]


class Buggy(Filter):
    def update(self, prior, epoch):
        raise ValueError("typo")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trust") / "rec"
    assert command("simulate", "--out", folder, "--duration", 12, "--imu-rate", 20, "--range-rate", 5) == 0
    return folder


@pytest.fixture(autouse=True)
def place(original, tmp_path, monkeypatch):
    shutil.copytree(original, tmp_path / "rec")
    monkeypatch.chdir(tmp_path)


def run(*words):
    return command("run", "rec", "--filter", "ekf", "--out", "t.csv", *words)


def present():
    return sorted(path.name for path in Path().iterdir())


def parameter_file(name, text, node="/**"):
    Path(name).write_text(f"{node}:\n  ros__parameters:\n    {text}\n")
    return Path(name)


def test_parameter_files_merge_as_in_ros():
    files = parameter_file("a", "{filter: ekf, range_stddev: 0.2}"), parameter_file("b", "range_stddev: 0.3")
    assert dict(load_settings(files)) == {"filter": "ekf", "range_stddev": 0.3}


def test_what_is_given_and_not_read_is_named(capsys):
    Path("empty.yaml").touch()
    parameter_file("two.yaml", "two_d_mode: true\nother_node:\n  ros__parameters:\n    filter: ukf")
    Path("rec/odom.csv").rename("rec/odometry.csv")
    Path("rec/imu.csv").rename("rec/imu.txt")
    assert run("--params", "empty.yaml", "--params", "two.yaml", "--out", "u.csv") == 0
    notes = [line for line in capsys.readouterr().err.splitlines() if line.startswith("note: ")]
    for name in ("empty.yaml", "other_node", "odometry.csv", "imu.txt", "rec/params.yaml", "--out"):
        assert sum(name in note for note in notes) == 1, name


@pytest.mark.parametrize("table", ["imu.csv", "odom.csv"])
@pytest.mark.parametrize("shift", [3600.0, -3600.0])
def test_a_sensor_on_another_clock_is_named_and_adds_no_poses(capsys, table, shift):
    header, *lines = Path("rec", table).read_text().splitlines()
    shifted = (f"{float(t) + shift},{rest}" for t, rest in (line.split(",", 1) for line in lines))
    Path("rec", table).write_text("\n".join([header, *shifted]) + "\n")
    assert run() == 0 and read_track("t.csv").t.max() < 13.0
    assert command("inspect", "rec") == 0
    assert f"# - {table} begins 3,600 s" in capsys.readouterr().out


@pytest.mark.parametrize("outputs", ["--out t.csv --report new/r.html", "--out new/t.db3", "--out new/t.mcap"])
def test_a_full_disk_leaves_the_old_files_and_no_scraps(outputs):
    if "--report" in outputs:
        pytest.importorskip("plotly")

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))

    Path("t.csv").write_text("old")
    result = subprocess.run([*RUN, *outputs.split()], preexec_fn=limit, capture_output=True, text=True)
    assert result.returncode == 2 and "cannot write new/" in result.stderr and "Traceback" not in result.stderr
    assert Path("t.csv").read_text() == "old" and present() == ["rec", "t.csv"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_no_scraps(number):
    os.mkfifo("links")  # nobody reads it, so the run waits with its track begun
    process = subprocess.Popen(
        [*RUN, "--out", "t.csv", "--links", "links"], preexec_fn=lambda: signal.signal(number, signal.SIG_DFL)
    )
    while not list(Path().glob(".partial*/t.csv")):
        assert process.poll() is None
        time.sleep(0.02)
    process.send_signal(number)
    assert process.wait(60) == 128 + number and present() == ["links", "rec"]


def test_a_process_that_is_killed_outright_leaves_no_scraps():
    """As the kernel kills one when memory runs out."""
    code = "from nlos_localization.io.atomic import *\nwith atomic_text('new/t.csv'): os.kill(os.getpid(), 9)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == -9 and present() == ["rec"]


def test_a_lack_of_memory_is_named_and_leaves_no_scraps(monkeypatch, capsys):
    def exhausted(*_, **__):
        raise MemoryError

    monkeypatch.setattr("nlos_localization.localizer.Localizer.add", exhausted)
    monkeypatch.setattr("shutil.rmtree", exhausted)
    assert run("--links", "new/l.csv") == 2 and "out of memory" in capsys.readouterr().err and present() == ["rec"]


def test_a_closed_pipe_loses_nothing_and_prints_nothing():
    read, write = os.pipe()
    os.close(read)
    result = subprocess.run([*RUN, "--out", "-", "--links", "l.csv"], stdout=write, stderr=subprocess.PIPE, text=True)
    assert result.returncode == 0 and "pipe" not in result.stderr.lower() and len(rows(Path("l.csv"))) > 100
    assert subprocess.run([*RUN, "--out", "t.csv"], stdout=write, stderr=write).returncode == 0
    os.close(write)
    assert subprocess.run([*RUN, "--out", "-"], capture_output=True, text=True).stdout == Path("t.csv").read_text()


def test_a_write_protected_file_stays_and_a_replaced_one_keeps_its_mode(capsys):
    Path("t.csv").write_text("old")
    Path("t.csv").chmod(0o444)
    assert run() == 2 and "write-protected" in capsys.readouterr().err and Path("t.csv").read_text() == "old"
    Path("t.csv").chmod(0o600)
    assert run() == 0 and Path("t.csv").stat().st_mode & 0o777 == 0o600


def test_a_filter_that_raises_gives_no_result(capsys, plugin):
    assert run("--filter", plugin("buggy", Buggy)) == 1 and "typo" in capsys.readouterr().err
    (info := Path("buggy-1.dist-info")).mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: buggy\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[nlos_localization.filters]\nbuggy = buggy:Buggy\n")
    Path("buggy.py").write_text(
        "from nlos_localization.filters import Filter\nclass Buggy(Filter):\n    update = None\n"
    )
    words = [sys.executable, "-c", MAIN, "compare", "rec", "--filter", "ekf", "--filter", "buggy"]
    result = subprocess.run(words, capture_output=True, text=True)
    assert result.returncode == 1 and "buggy" not in result.stdout and "TypeError" in result.stderr


@pytest.mark.parametrize("suffix", [".csv", ".yaml"])
def test_any_id_that_is_written_is_read_back(suffix):
    @given(st.text("#'=\"-,; a北", min_size=1, max_size=4).filter(lambda text: text == text.strip()))
    def check(name):
        anchors = {name: (1.0, 2.0, 3.0), "other": (0.0, 0.0, 0.0)}
        write_anchors(f"a{suffix}", anchors)
        assert read_anchors(f"a{suffix}") == anchors

    check()
    marks = ["# 6", "#", "##", "'=x", "'#", "=1", "-", "~", "<<", 'a"b', "a,b", "北门"]
    for name in (*marks, "null", "no", "id", "ids", "anchors", "ros__parameters", "total", "mean"):
        check.hypothesis.inner_test(name)


def test_a_missing_library_gets_the_command_to_run():
    words = [sys.executable, "-c", f"import sys; sys.modules['rosbags'] = None; {MAIN}", *RUN[3:], "--out", "t.mcap"]
    result = subprocess.run(words, capture_output=True, text=True)
    assert result.returncode == 2 and re.fullmatch(r"error: .* -m pip install .*rosbags.*\n", result.stderr)
    if sys.prefix != sys.base_prefix:  # the system's Python may need further flags
        assert result.stderr.endswith("-m pip install rosbags\n")


def test_the_summary_names_the_link_that_was_blocked_most(capsys):
    assert command("run", "rec", "--out", "t.csv", "--links", "l.csv") == 0
    blocked = [row["anchor"] for row in rows(Path("l.csv")) if float(row["p_nlos"] or 0) > 0.5]
    assert f"blocked most: '{max(blocked, key=blocked.count)}'" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["t.mcap", "t.db3", "bag/"])
def test_evaluate_reads_the_bags_that_run_writes(name):
    assert run() == command("run", "rec", "--filter", "ekf", "--out", name) == 0
    assert (
        command("evaluate", "t.csv", "rec", "--out", "a.csv") == command("evaluate", name, "rec", "--out", "b.csv") == 0
    )
    (from_table,), (from_bag,) = rows(Path("a.csv")), rows(Path("b.csv"))
    assert from_bag.keys() == from_table.keys() >= {"inside_95", "heading_rmse"}
    assert np.array([*from_bag.values()], float) == pytest.approx(np.array([*from_table.values()], float), rel=0.02)
    assert command("evaluate", "t.csv", name, "--topic", "/nlos_localization/pose", "--out", "c.csv") == 0
    assert float(rows(Path("c.csv"))[0]["max_xy"]) < 1e-5
