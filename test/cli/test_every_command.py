"""What holds of `run` holds of the other commands: outputs are checked first, and nothing is ignored in silence."""

import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from commands import command

from nlos_localization.io.anchors import read_anchors
from nlos_localization.io.atomic import all_or_nothing, atomic_text
from nlos_localization.io.input import open_input
from nlos_localization.io.parameters import write_parameters

CLI = [sys.executable, "-m", "nlos_localization"]
# A command, its output's name, and the function that does its work.
WRITERS = [
    ("run rec --out t.csv --report", "o.html", "run.replay"),
    ("compare rec --out", "o.csv", "compare.Comparison"),
    ("evaluate rec/truth.csv rec --out", "o.csv", "evaluate.score"),
    ("survey rec --out", "o.csv", "survey.survey_drives"),
    ("calibrate rec --out c.yaml --plot", "o.png", "calibrate.calibrate"),
    ("learn rec --out m --plot", "o.png", "learn.learn_site_map"),
    ("coverage rec --out", "o.png", "coverage.map_coverage"),
    ("demo --offline --out", "o.png", "demo._outputs"),
    ("reproduce skew-t --out .", "skew-t.csv", "reproduce.run_experiment"),
]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("every")
    for name, *flags in (["rec"], ["bag", "--bag"]):
        assert command("simulate", "--out", folder / name, "--duration", 8, "--imu-rate", 0, *flags) == 0
    return folder


@pytest.fixture(autouse=True)
def place(original, tmp_path, monkeypatch):
    shutil.copytree(original, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def forbid(monkeypatch, work):
    monkeypatch.setattr(f"nlos_localization.cli.{work}", lambda *_, **__: pytest.fail("the work was begun"))


@pytest.mark.parametrize(("words", "name", "work"), WRITERS)
@pytest.mark.parametrize("cause", ["write-protected", "is a folder"])
def test_an_output_that_cannot_be_written_is_refused_before_the_work(monkeypatch, capsys, words, name, work, cause):
    forbid(monkeypatch, work)
    Path(name).mkdir() if "folder" in cause else Path(name).touch(0o444)
    assert command(*words.split(), *[name] * (not words.endswith("."))) == 2
    assert cause in capsys.readouterr().err


def test_standard_output_is_refused_at_once_for_what_is_no_text(monkeypatch, capsys):
    forbid(monkeypatch, "learn.learn_site_map")
    assert command("learn", "rec", "--out", "-") == 2 and "no text" in capsys.readouterr().err


@pytest.mark.parametrize(("words", "start"), [("coverage rec", "x,y,horizontal"), ("calibrate rec", "/**:")])
def test_a_dash_is_standard_output_and_names_no_file(words, start):
    result = subprocess.run([*CLI, *words.split(), "--out", "-"], capture_output=True, text=True)
    assert result.returncode == 0 and result.stdout.startswith(start)
    assert sorted(path.name for path in Path().iterdir()) == ["bag", "rec"]


def test_a_failure_leaves_no_new_folder(monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    for words, work in (("reproduce --out new", "reproduce.run_experiment"), ("demo --out new/d.png", "demo._outputs")):
        monkeypatch.setattr(f"nlos_localization.cli.{work}", interrupted)
        assert command(*words.split()) == 130 and not Path("new").exists()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_standard_output_is_one_line_and_keeps_the_old_files():
    Path("o.csv").write_text("old")
    with Path("/dev/full").open("w") as full:
        words = [*CLI, "evaluate", "rec/truth.csv", "rec", "--out", "o.csv"]
        result = subprocess.run(words, stdout=full, stderr=subprocess.PIPE, text=True)
    assert result.returncode == 2 and result.stderr.count("\n") == 1 and "standard output" in result.stderr
    assert Path("o.csv").read_text() == "old"


def test_a_signal_between_two_outputs_waits_for_the_second(monkeypatch):
    replace = Path.replace
    monkeypatch.setattr(Path, "replace", lambda *paths: (replace(*paths), signal.raise_signal(signal.SIGINT)))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), all_or_nothing(), atomic_text("a"), atomic_text("b"):
            pass
    finally:
        signal.signal(signal.SIGINT, before)
    assert Path("a").exists() and Path("b").exists()


def cut(path, share):
    data = Path(path).read_bytes()
    Path(path).write_bytes(data[: int(share * len(data))] if share < 1 else data + b"9.0,1")


@pytest.mark.parametrize("words", ["evaluate rec/truth.csv rec", "compare rec --filter ekf", "calibrate rec --out c"])
def test_a_truth_that_is_cut_off_is_said_once(capsys, words):
    cut("rec/truth.csv", 1)
    assert command(*words.split()) == 0
    assert capsys.readouterr().err.count("truth.csv ends in the middle of a row") == 1


def test_evaluate_says_that_a_bag_is_truncated(capsys):
    cut("bag/bag.mcap", 0.99)
    assert command("evaluate", "rec/truth.csv", "bag") == 0 and "truncated" in capsys.readouterr().err


@pytest.mark.parametrize("words", ["run {} --out t.csv --filter ekf", "coverage {} --out c.csv", "locate {}"])
@pytest.mark.parametrize("folder", ["rec", "bag"])
def test_a_file_with_a_near_miss_name_is_named(capsys, words, folder):
    Path(folder, "params.yaml").rename(f"{folder}/param.yaml")
    Path(folder, "floor_plan.yaml").touch()
    assert command(*words.format(folder).split()) == 0
    said = capsys.readouterr().err
    assert "param.yaml is not read" in said and "floor_plan.yaml is not read" in said


@pytest.mark.parametrize(
    ("words", "note"),
    [
        ("run bag --out t.csv --filter ekf", "bag/truth.csv is not read"),
        ("run rec --out t.csv --filter ekf --set anchors_file=other.csv", "rec/anchors.csv is not read"),
        ("run rec --out t.csv --filter ekf --set ukf.alpha=0.5", "ukf.alpha has no effect"),
        ("inspect rec --duration 3", "--duration has no effect"),
    ],
)
def test_what_has_no_effect_is_named(capsys, words, note):
    shutil.copy("rec/truth.csv", "bag")
    shutil.copy("rec/anchors.csv", "other.csv")
    assert command(*words.split()) == 0 and note in capsys.readouterr().err


def test_run_says_how_it_aligned_the_truth(capsys):
    pytest.importorskip("plotly")
    assert command("run", "rec", "--filter", "ekf", "--out", "t.csv", "--report", "r.html", "--align", "yaw") == 0
    assert "aligned: " in capsys.readouterr().err


@pytest.mark.parametrize("words", ["survey rec", "calibrate rec", "learn rec"])
def test_too_many_ranges_are_refused_before_they_are_read(monkeypatch, capsys, words):
    monkeypatch.setattr("nlos_localization.calibration.ranges_at_poses.MAX_RANGES", 100)
    Path("rec/ranges.csv").write_text(Path("rec/ranges.csv").read_text() * 5 + "9.0,A1,unreadable\n" * 2)
    assert command(*words.split(), "--out", "o.csv") == 2 and "more than 100 ranges" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["ids", "ros__parameters", "position", "a.b", "<<"])
def test_any_id_serves_in_a_parameter_file(name):
    anchors = {name: (1.0, 2.0, 3.0), "other": (0.0, 0.0, 0.0)}
    values = {f"anchors.{each}.position": position for each, position in anchors.items()}
    write_parameters("p.yaml", {"anchors.ids": list(anchors), **values})
    assert read_anchors("p.yaml") == open_input("rec", "p.yaml", need_anchors=False).anchors == anchors
