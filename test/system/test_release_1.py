"""The files that the first release (1e3ea5f) wrote still open.

Everything in release_1/ was written by that release, from simulated input. Never write it anew.
"""

import pytest
from commands import command, rows
from system.interface import RELEASE_1 as RELEASE
from system.interface import pinned, positions

PINNED = pinned(RELEASE)


@pytest.mark.parametrize(
    "words",
    [["recording"], ["bag"], ["recording", "--anchors", RELEASE / "anchors.yaml"]],
    ids=["recording", "bag", "anchors"],
)
def test_its_inputs_give_its_track_and_its_columns(words, tmp_path):
    """To 5 cm: later releases may estimate better, but not read a column or a unit otherwise."""
    track, links = tmp_path / "track.csv", tmp_path / "links.csv"
    assert command("run", RELEASE / words[0], *words[1:], "--out", track, "--links", links) == 0
    assert positions(track) == pytest.approx(positions(RELEASE / "track.csv"), abs=0.05)
    for written in (track, links):
        assert len(rows(written)) == len(rows(RELEASE / written.name))
        assert set(rows(written)[0]) >= set(rows(RELEASE / written.name)[0])


@pytest.mark.parametrize("model", ["skew_t", "skew_laplace", "empirical"])
def test_its_noise_models_give_its_tracks(model, tmp_path):
    words = ["--params", RELEASE / "calibrated.yaml", "--filter", model, "--out", tmp_path / "track.csv"]
    assert command("run", RELEASE / "recording", *words) == 0
    assert positions(tmp_path / "track.csv")[-1] == pytest.approx(PINNED["last positions"][model], abs=0.005)


@pytest.mark.parametrize("track", ["track.csv", "track.tum"])
def test_its_tracks_are_evaluated_as_it_did(track, tmp_path):
    assert command("evaluate", RELEASE / track, RELEASE / "recording/truth.csv", "--out", tmp_path / "figures.csv") == 0
    assert float(rows(tmp_path / "figures.csv")[0]["rmse_xy"]) == pytest.approx(PINNED["rmse_xy"], abs=1e-4)
