import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from commands import command, rows

from nlos_localization import Range
from nlos_localization.io.input import open_input
from nlos_localization.simulation.simulator import Simulator

OPTIONS = ["--duration", "12", "--seed", "2", "--imu-rate", "20", "--range-rate", "5"]
PLUGINS = """
import os
from nlos_localization.filters import Filter

class Exits(Filter):
    def __init__(self, settings):
        os._exit(7)

    update = None
"""


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated") / "recording"
    assert command("simulate", "--out", folder, *OPTIONS) == 0
    return folder


def test_a_recording_holds_the_simulators_run_and_its_labels(recording):
    step, source = Simulator(seed=2, imu_rate=20, range_rate=5).run(12), open_input(recording)
    assert list(source.ranges()) == [measurement for measurement in step.measurements if isinstance(measurement, Range)]
    assert len(list(source.measurements())) == len(step.measurements)
    assert [row["nlos"] == "1" for row in rows(recording / "ranges.csv")] == step.blocked
    np.testing.assert_allclose(source.truth().position[1:], step.truth.position, atol=1e-6)
    assert source.settings["two_d_mode"]


def test_a_bag_holds_the_same_run(recording, tmp_path):
    assert command("simulate", "--out", tmp_path / "bag", "--bag", *OPTIONS) == 0
    bag, tables = open_input(tmp_path / "bag"), open_input(recording)
    assert [r.anchor for r in bag.ranges()] == [r.anchor for r in tables.ranges()]
    assert [r.range for r in bag.ranges()] == pytest.approx([r.range for r in tables.ranges()], abs=1e-5)
    assert len(list(bag.measurements())) == len(list(tables.measurements()))
    np.testing.assert_allclose(bag.truth().position, tables.truth().position[1:], atol=1e-6)


def test_compare_agrees_with_run_and_evaluate(recording, tmp_path, capsys):
    pytest.importorskip("plotly")
    assert command("run", recording, "--out", tmp_path / "track.csv") == 0
    assert command("evaluate", tmp_path / "track.csv", recording, "--out", tmp_path / "one.csv") == 0
    (alone,) = rows(tmp_path / "one.csv")
    assert f"{float(alone['rmse_xy']):.3f}" in capsys.readouterr().out

    outputs = ["--out", tmp_path / "all.csv", "--report", tmp_path / "report.html"]
    assert command("compare", recording, "--filter", "ekf", "--filter", "link_state", "--jobs", 2, *outputs) == 0
    plain, default = rows(tmp_path / "all.csv")
    assert {name: float(default[name]) for name in alone} == pytest.approx(
        {name: float(value) for name, value in alone.items()}, abs=1e-3
    )
    assert float(default["rmse_xy"]) < min(0.4, float(plain["rmse_xy"]))
    table = capsys.readouterr().out
    assert table.index("link_state") < table.index("ekf")
    assert f"{float(plain['rmse_xy']):.3f}" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_compare_gives_the_warnings_of_every_filter(recording, tmp_path, capsys):
    pytest.importorskip("plotly")
    shutil.copytree(recording, tmp_path / "gap", ignore=shutil.ignore_patterns("imu.csv", "odom.csv", "map.*"))
    heading, *lines = (recording / "ranges.csv").read_text().splitlines(keepends=True)
    kept = [line for line in lines if not 4 < float(line.partition(",")[0]) < 8]
    (tmp_path / "gap/ranges.csv").write_text("".join([heading, *kept]))
    words = ["--filter", "ekf", "--filter", "ukf", "--report", tmp_path / "r.html"]
    assert command("compare", tmp_path / "gap", *words) == 0
    assert re.search(r"(?m)^warning: ekf, ukf: .* \[blind\]$", capsys.readouterr().err)
    assert (tmp_path / "r.html").read_text(encoding="utf-8").count("<li><code>blind</code>") == 2


def test_filters_that_fail_or_crash_do_not_lose_the_others(recording, tmp_path):
    (tmp_path / "plugins.py").write_text(PLUGINS)
    (metadata := tmp_path / "plugins-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Name: plugins\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text("[nlos_localization.filters]\nexits = plugins:Exits\nlost = gone:X\n")
    program = "import sys; from nlos_localization.cli.main import main; sys.exit(main())"
    words = ["compare", recording, "--filter=exits", "--filter=lost", "--filter=ekf", "--out", tmp_path / "all.csv"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])}
    done = subprocess.run([sys.executable, "-c", program, *words], env=environment, capture_output=True, text=True)
    assert done.returncode == 1
    assert [row["filter"] for row in rows(tmp_path / "all.csv")] == ["ekf"]
    assert "exits failed: its process ended with exit code 7" in done.stderr
    assert "No module named 'gone'" in done.stderr


def test_compare_without_truth(recording, tmp_path, capsys):
    folder = shutil.copytree(recording, tmp_path / "blind", ignore=shutil.ignore_patterns("truth.csv"))
    assert command("compare", folder, "--filter", "ekf") == 0
    printed = capsys.readouterr()
    assert "claimed (m)" in printed.out
    assert "RMSE" not in printed.out
    assert "without --truth" in printed.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("simulate --out {}", "not empty"),
        ("simulate --out {}/new --duration nan", "--duration must be a finite number"),
        ("simulate --out {}/new --range-rate 0", "--range-rate must be at least"),
        ("simulate --out {}/new --duration 86400 --imu-rate 5000", "lower --duration"),
        ("simulate --out {}/new.mcap", "must name a folder"),
        ("compare {} --filter kalman", "the filters are"),
        ("compare {} --jobs 0", "--jobs must be at least 1"),
        ("compare {0} --report {0}/ranges.csv", "replace an input"),
        ("compare {} --truth /pose", "no topic /pose"),
        ("evaluate {0}/truth.csv {0} --out {0}/imu.csv", "replace an input"),
        ("evaluate {0}/truth.csv {0} --settle nan", "--settle must be"),
        ("evaluate {0} {0}/truth.csv", "TRACK must be"),
    ],
)
def test_mistakes_are_named_and_change_nothing(recording, capsys, words, message):
    before = {file: file.read_bytes() for file in recording.iterdir()}
    assert command(*(word.format(recording) for word in words.split())) == 2
    assert message in capsys.readouterr().err
    assert {file: file.read_bytes() for file in recording.iterdir()} == before
