from itertools import combinations

import numpy as np
import pytest
from calibration.scenes import ROOM, ranges_along, tour

from nlos_localization.calibration.noise_models import read_errors
from nlos_localization.cli.main import main
from nlos_localization.evaluation.metrics import evaluate
from nlos_localization.io.anchors import anchors_from_settings, read_anchors, write_anchors
from nlos_localization.io.bags.writer import bag_writer
from nlos_localization.io.parameters import load_settings
from nlos_localization.io.recording import write_recording
from nlos_localization.io.tracks import read_track, write_truth
from nlos_localization.localizer import Localizer

OFFSETS = {"a": 0.25, "b": -0.2, "c": 0.1, "d": 0.3, "e": -0.05}
ARM = [0.3, 0.0, 0.1]
TAG = {"tags.ids": ["t"], "tags.t.position": ARM}


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def command(line):
    return main(line.split())


def test_survey_needs_no_anchors_and_flags_the_mirror(tmp_path, capsys):
    track = tour(climb=0.0)
    write_recording("run", ROOM, ranges_along(track, arm=ARM), {**TAG, "anchors_file": "anchors.csv"}, track)
    (tmp_path / "run" / "anchors.csv").unlink()
    assert command("survey run --out anchors.csv --height b=0.4 --height D=0.5") == 0
    found = read_anchors("anchors.csv")
    assert np.abs([np.subtract(found[name], ROOM[name]) for name in ROOM]).max() < 0.1
    warning = capsys.readouterr().err
    assert "mirror ambiguity" in warning
    assert "'a'" in warning
    assert "'b'" not in warning


def test_survey_takes_a_bag(capsys):
    track = tour()
    with bag_writer("run.mcap", None) as bag:
        for reading in ranges_along(track):
            bag.add(reading)
    write_truth("slam.csv", track)
    assert command("survey run.mcap --out anchors.yaml") == 2
    assert "--truth" in capsys.readouterr().err
    assert command("survey run.mcap --truth slam.csv --out slam.csv") == 2
    assert command("survey run.mcap --truth slam.csv --out anchors.yaml") == 0
    assert read_anchors("anchors.yaml")["c"] == pytest.approx(ROOM["c"], abs=0.1)


def test_survey_takes_a_table_of_links_as_a_spreadsheet_saves_it(tmp_path):
    pytest.importorskip("cvxpy")
    square = {"A": (0, 0), "B": (8, 0), "C": (8, 6), "D": (0, 6)}
    rows = [f"{a};{b};{100 * np.hypot(*np.subtract(square[a], square[b])):.1f}" for a, b in combinations(square, 2)]
    (tmp_path / "links.csv").write_text("\n".join(["From;To;Range (cm)", *rows]).replace(".", ","), "utf-16")
    assert command("survey links.csv --height 2.4 --out anchors.csv") == 0
    assert read_anchors("anchors.csv")["C"] == pytest.approx((8.0, 6.0, 2.4), abs=0.02)


def test_a_calibration_loads_from_anywhere_and_lowers_the_error_of_another_run(tmp_path, monkeypatch):
    track = tour()
    for name, seed in (("first", 0), ("second", 1)):
        write_recording(name, ROOM, ranges_along(track, offsets=OFFSETS, seed=seed), {"map_frame": "site"}, track)
    assert command("calibrate first --out out/params.yaml") == 0
    assert (tmp_path / "out" / "params.png").read_bytes().startswith(b"\x89PNG")
    assert f"anchors_file: {tmp_path.resolve()}" in (tmp_path / "out" / "params.yaml").read_text().replace("'", "")
    monkeypatch.chdir("second")
    settings = load_settings("../out/params.yaml")
    assert (settings["map_frame"], anchors_from_settings(settings)) == ("site", ROOM)
    for name, given in (("skew_t", "noise"), ("skew_laplace", "noise"), ("empirical", "values")):
        assert Localizer(ROOM, {**settings, "filter": name}).settings[f"{name}.{given}"]
    errors = []
    for params in ("params.yaml", "../out/params.yaml"):
        assert command(f"run . --filter ekf --params {params} --out ../track.csv") == 0
        errors.append(evaluate(read_track("../track.csv"), track)["rmse_xy"])
    assert errors[1] < 0.6 * errors[0]


def test_calibrate_fits_a_table_of_errors_and_keeps_the_parameters(tmp_path):
    errors = [*np.random.default_rng(0).laplace(0.05, 0.1, 1000), 167_772.0]
    (tmp_path / "errors.csv").write_text("error (mm)\n" + "\n".join(f"{1000 * error:.0f}" for error in errors))
    assert command("calibrate errors.csv --set filter=skew_laplace --out params.yaml --plot fits.svg") == 0
    settings = load_settings("params.yaml")
    assert settings["filter"] == "skew_laplace"
    assert settings["skew_laplace.noise"] == pytest.approx((0.05, 0.1, 0.0), abs=0.02)
    assert "<svg" in (tmp_path / "fits.svg").read_text()


def test_the_rows_of_one_link_count_as_one(tmp_path):
    (tmp_path / "errors.csv").write_text("link,true_range,range\nx,2,2.5\nx,2,2.25\ny,3,\nz,4,3.5\n")
    errors, independent = read_errors(tmp_path / "errors.csv")
    assert (errors.tolist(), independent) == ([0.5, 0.25, -0.5], 2)


def test_coverage_draws_and_warns_of_height_unless_the_robot_is_on_the_floor(tmp_path, capsys):
    write_anchors("anchors.csv", {f"${name}$": (x, y, 1.0) for name, (x, y, _) in ROOM.items()})
    assert command("coverage anchors.csv") == 0
    assert (tmp_path / "coverage.png").read_bytes().startswith(b"\x89PNG")
    assert "height is unobservable" in capsys.readouterr().err
    assert command("coverage anchors.csv --set two_d_mode=true --out map.csv") == 0
    assert not capsys.readouterr().err
    table = np.genfromtxt("map.csv", delimiter=",", names=True)
    assert (table["one_blocked"] > table["horizontal"]).all()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("survey run --out run/anchors.csv", "replace an input"),
        ("survey run --out new --height high", "--height takes metres"),
        ("survey run --out new --frame a b c", "has a track"),
        ("survey run --out new", "only 10 of its ranges"),
        ("calibrate run --out run/params.yaml", "replace an input"),
        ("calibrate run --out new --plot fits.doc", ".png"),
        ("calibrate run/anchors.csv --out new", "true_range"),
        ("coverage run/anchors.csv --out run/anchors.csv", "replace an input"),
        ("coverage run --tag-height nan", "--tag-height"),
    ],
)
def test_a_refusal_names_its_cause_and_writes_nothing(line, cause, tmp_path, capsys):
    track = tour(duration=3.0)
    write_recording("run", ROOM, ranges_along(track), {}, track)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    assert command(line) == 2
    assert cause in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before
