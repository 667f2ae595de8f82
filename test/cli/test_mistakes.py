"""Honest mistakes on the command line get a line that says what to do, before any work is done."""

import pytest
from commands import command
from sample_files import ANCHORS, ranges

from nlos_localization.io.anchors import write_anchors
from nlos_localization.io.recording import write_recording


@pytest.fixture(autouse=True)
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_recording(tmp_path / "site", ANCHORS, ranges(2.0))
    (tmp_path / "known.csv").write_text("t,x,y,z\n" + "".join(f"{100 + i / 10},4,3,1\n" for i in range(21)))
    (tmp_path / "pages").mkdir()
    (tmp_path / "loop").symlink_to("loop")
    write_anchors("mm.csv", {name: [1000 * value for value in at] for name, at in ANCHORS.items()})


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("run site --out track.png", "writes no .png file"),
        ("run site --out track.csv --links links.xlsx", "--links writes no .xlsx file"),
        ("run site --out track.csv --report report.pdf", "end the name in .html"),
        ("run site --out track.csv --report pages", "is a folder"),
        ("run site --out track.csv --report mm.csv/report.html", "is a file, not a folder"),
        ("run site --out track.csv --truth known.csv", "add --report"),
        ("run site --out track.csv --anchors site", "site is a folder: name a file"),
        ("run site --out loop/track.csv", "a symbolic link that points to itself"),
        ("run site --out track.csv --set anchors_file=~anchors.csv", "put a slash after the ~"),
        ('run site --out track.csv --set driver.columns=["\\0"]', "use single quotes"),
        ("run site --out=", "--out is empty"),
        ("compare site --report report.png", "end the name in .html"),
        ("compare site --out figures.json", "writes no .json file"),
        ("evaluate site known.csv", "give it before TRUTH"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(words, advice, tmp_path, capsys):
    before = set(tmp_path.rglob("*"))
    assert command(*words.split()) == 2
    out, err = capsys.readouterr()
    assert advice in err and err.count("\n") == 1 and not out
    assert set(tmp_path.rglob("*")) == before


def test_the_report_of_a_run_takes_any_known_track(tmp_path):
    pytest.importorskip("plotly")
    assert command("run", "site", "--out", "track.csv", "--report", "report.html", "--truth", "known.csv") == 0
    assert "RMSE" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_an_offset_of_a_misspelt_anchor_and_swapped_tracks_are_noted(capsys):
    assert command("run", "site", "--out", "track.csv", "--set", "anchors.01.offset=0.2") == 0
    assert "An offset is set for '01'" in capsys.readouterr().err
    assert command("evaluate", "known.csv", "track.csv") == 0
    assert "may be swapped" in capsys.readouterr().err
    assert command("evaluate", "track.csv", "known.csv") == 0
    assert "swapped" not in capsys.readouterr().err


def test_inspect_names_anchors_in_millimetres_and_stamps_in_milliseconds(tmp_path, capsys):
    write_recording(tmp_path / "ms", ANCHORS, (reading._replace(t=1000 * reading.t) for reading in ranges(2.0)))
    assert command("inspect", "ms", "--anchors", "mm.csv") == 0
    out = capsys.readouterr().out
    assert "'t (ms)'" in out and "'x (mm)'" in out


def test_compare_warns_of_problems_as_run_does(capsys):
    assert command("compare", "site", "--filter", "ekf", "--jobs", "1") == 0
    assert "warning: ekf: The heading is unknown" in capsys.readouterr().err
