"""`commission`, and the folder that it writes."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from calibration.scenes import ROOM, ranges_along, tour
from commands import command

from nlos_localization import InputError
from nlos_localization.calibration import commissioning, verdict_page
from nlos_localization.evaluation.metrics import evaluate
from nlos_localization.io.anchors import read_anchors
from nlos_localization.io.parameters import load_settings
from nlos_localization.io.recording import write_recording
from nlos_localization.io.site_folder import read_site
from nlos_localization.io.tracks import read_track
from nlos_localization.ros import launch_plans

NAV2 = Path(__file__).resolve().parents[2] / "config/nav2.yaml"
ANCHORS = {"<a>" if name == "a" else name: position for name, position in ROOM.items()}
OFFSETS = {"<a>": 0.1, "b": -0.1, "c": 0.05}
ROBOT = {"tags.ids": ["7"], "tags.7.position": [0.0, 0.0, 0.3], "range_stddev": 0.06}


def record(folder, anchors=ANCHORS, seed=0, settings=ROBOT):
    track = tour(duration=40.0)
    ranges = ranges_along(track, anchors, OFFSETS, arm=(0, 0, 0.3), seed=seed)
    write_recording(folder, anchors, ranges, settings, track)
    (Path(folder) / "anchors.csv").unlink()


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("commissioned")
    record(folder / "drive")
    assert command("commission", folder / "drive", "--out", folder / "site") == 0
    return folder


@pytest.fixture(autouse=True)
def copied(original, tmp_path, monkeypatch):
    """Elsewhere, as on a robot. The pictures are drawn once, for the original."""
    shutil.copytree(original, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    for name in ("_plot_check", "plot_coverage", "plot_site_map"):
        monkeypatch.setattr(verdict_page, name, lambda file, *_: file.touch())


def test_the_folder_is_all_that_another_run_needs(original):
    assert not [name for name, data in contents("site").items() if str(original).encode() in data]
    record("next", seed=1)
    Path("next/params.yaml").unlink()
    assert command("run", "next", "--site", "site", "--out", "track.csv") == 0
    figures = evaluate(read_track("track.csv"), read_track("next"))
    assert figures["rmse_xy"] < 0.1 and figures["rmse_z"] < 0.2  # without the robot's tag, z is 0.3 m off
    found = read_anchors("site/anchors.csv")
    assert np.abs([np.subtract(found[name], ANCHORS[name])[:2] for name in ANCHORS]).max() < 0.15


def test_the_page_has_the_verdict_and_the_pictures_and_ids_stay_text():
    page = Path("site/report.html").read_text(encoding="utf-8")
    assert ">PASS<" in page and "Expect an error of 0.0" in page and page.count("data:image/png;base64,iVBOR") == 3
    assert "&lt;a&gt;" in page and "<a>" not in page


def test_an_update_changes_only_what_is_new_or_has_moved(capsys):
    record("later", ANCHORS | {"c": (10.0, 7.0, 2.8), "f": (5.0, -0.5, 2.0)}, seed=2)
    Path("site/notes.txt").write_text("mine")
    before, offsets = contents("site"), read_site("site").parameters
    assert command("commission", "later", "--out", "site") == 0
    changes = capsys.readouterr().out.partition("What changed")[2].split("\n\n")[0]
    assert [line.split()[:3] for line in changes.strip().splitlines()] == [
        ["'c'", "has", "moved"],
        ["'f'", "is", "new,"],
    ]
    old, new, site = read_anchors("site.previous/anchors.csv"), read_anchors("site/anchors.csv"), read_site("site")
    assert [name for name in new if new[name] != old.get(name)] == ["c", "f"]
    assert new["c"] == pytest.approx((10.0, 7.0, 2.8), abs=0.15)
    assert site.parameters["anchors.b.offset"] == offsets["anchors.b.offset"] and site.revision == 2
    assert contents("site.previous") == before and Path("site/notes.txt").read_text() == "mine"


def test_a_failure_exits_with_1_and_leaves_a_working_site_alone(capsys, caplog):
    before = contents("site")
    assert command("commission", "drive", "--out", "site", "--set", "alert_limit=0.01") == 1
    printed = capsys.readouterr().out
    assert "FAIL" in printed and "alert_limit is 0.01 m" in printed and "No anchor is new or has moved" in printed
    assert contents("site") == before and not read_site("site.failed").passed
    launch_plans.parameter_files("", "site.failed", Path())
    assert "failed its commissioning" in caplog.text


def test_the_check_scores_only_ranges_that_its_site_was_not_fitted_to(monkeypatch):
    fitted, checks, join, check = [], [], commissioning.joined, commissioning._check
    monkeypatch.setattr(commissioning, "joined", lambda runs, *rest: fitted.append(runs[0].t) or join(runs, *rest))

    def checked(*arguments):
        checks.append(check(*arguments))
        raise KeyboardInterrupt

    monkeypatch.setattr(commissioning, "_check", checked)
    assert command("commission", "drive", "--out", "new") == 130
    assert not Path("new").exists()
    (every, fewer), scored = fitted, checks[0].t[checks[0].held_out]
    assert np.isin(scored, every).all() and not np.isin(scored, fewer).any()
    assert 0.1 < 1.0 - len(fewer) / len(every) < 0.3


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("commission drive --out drive", "is no site"),
        ("commission drive --out drive/ranges.csv", "is a file"),
        ("commission drive --out new --site site --afresh", "one of them"),
        ("commission drive --out new --start 0 0 0", "sets the frame"),
        ("commission drive --out new --height z=2", "'z'"),
        ("run drive --out t.csv --site drive", "has no site.yaml"),
        ("run drive --site site --out site/params.yaml", "replace an input"),
    ],
)
def test_a_refusal_names_its_cause(line, cause, capsys):
    assert command(*line.split()) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("file", "text", "cause"),
    [
        ("site.yaml", "format: nlos_localization site\nversion: 2", "update nlos_localization"),
        ("site.yaml", "format: nlos_localization site\nversion: 1", "needs version, revision and passed"),
        ("site.yaml", "[1, 2]", "does not say"),
        ("anchors.csv", None, "has no anchors.csv"),
        ("robot.yaml", None, "has no robot.yaml"),
    ],
)
def test_a_damaged_or_later_site_is_refused(file, text, cause):
    shutil.copy(Path("site", file), file)  # which must not stand in for it
    Path("site", file).write_text(text) if text else Path("site", file).unlink()
    with pytest.raises(InputError, match=cause):
        read_site("site")


def test_in_a_launch_the_site_overrides_params_file_and_its_robot_fills_it_in(tmp_path):
    def settings(params_file):
        files = launch_plans.parameter_files(str(params_file), "site", tmp_path, [NAV2])
        return load_settings([Path(file) for file in files])

    Path("own.yaml").write_text("/**:\n  ros__parameters:\n    tags: {ids: [t]}\n    range_scale: 1.1\n")
    own, example = settings("own.yaml"), settings(NAV2)
    assert (own["tags.ids"], own["range_stddev"], own["anchors_file"]) == (
        ("t",),
        0.06,
        str(tmp_path / "site/anchors.csv"),
    )
    assert own["range_scale"] == pytest.approx(1.0, abs=0.02)
    assert (example["tags.ids"], example["tf_mode"], settings("")["tags.ids"]) == (("7",), "map_to_odom", ("7",))
    with pytest.raises(InputError, match="has a floor plan"):
        launch_plans.map_file("", "site")
