"""The kinds of file that came with the second release (fac8ceb) still open, and mean the same.

Everything in release_2/ was written by that release, from simulated input. Never write it anew.
"""

import json

import numpy as np
import pytest
from commands import command, rows
from system.interface import RELEASE_2 as RELEASE
from system.interface import positions

from nlos_localization.io.input import open_input
from nlos_localization.io.site_map import read_site_map

READ = json.loads((RELEASE / "read.json").read_text(encoding="utf-8"))  # what that release read in its files
SETTLING = 1.0  # s, in which estimators may differ by their start
SAME_TRACK = 0.2  # m, root mean square: another good estimator is nearer, and a misread column or unit much further


@pytest.mark.parametrize("name", ["tdoa", "positions", "height", "mapped"])
def test_its_recordings_give_about_its_tracks(name, tmp_path):
    """In height/ nothing but height.csv gives z. In mapped/ nothing but the site map gives the radios' offsets."""
    assert command("run", RELEASE / name, "--out", tmp_path / "track.csv") == 0
    present, released = positions(tmp_path / "track.csv"), positions(RELEASE / f"{name}_track.csv")
    present, released = (track[track[:, 0] > SETTLING] for track in (present, released))
    assert present[:, 0] == pytest.approx(released[:, 0])
    distances = np.linalg.norm(present[:, 1:] - released[:, 1:], axis=1)
    assert np.sqrt(np.mean(distances**2)) < SAME_TRACK


@pytest.mark.parametrize("name", READ["last records"])
def test_its_tables_give_the_same_records(name):
    last = {type(each).__name__: each for each in open_input(RELEASE / name).measurements()}
    for kind, fields in READ["last records"][name].items():
        assert {field: getattr(last[kind], field) for field in fields} == fields


def test_the_links_of_time_differences_keep_their_columns(tmp_path):
    assert command("run", RELEASE / "tdoa", "--out", tmp_path / "track.csv", "--links", tmp_path / "links.csv") == 0
    links = rows(tmp_path / "links.csv")
    assert len(links) == len(rows(RELEASE / "tdoa/tdoa.csv"))
    assert set(links[0]) >= set(READ["columns of links"])


def test_its_site_map_gives_the_same_values():
    site_map, released = read_site_map(RELEASE / "mapped/workshop.sitemap"), READ["site map"]
    assert [site_map.frame, site_map.repeatability, site_map.track_stddev] == released["header"]
    assert list(site_map.layers) == list(released["layers"])
    for name, (position, offset, scale) in released["layers"].items():
        layer = site_map.layers[name]
        assert (list(layer.anchor), layer.offset, layer.scale) == (position, offset, scale)
        places = site_map.places(name)
        assert len(places) == released["cells"][name]
        assert places.mean(axis=0) == pytest.approx(released["mean places"][name], abs=1e-3)


def test_its_site_map_expects_about_the_same_errors():
    """To 5 cm, at places behind walls: a later release may interpolate otherwise between the cells."""
    site_map = read_site_map(RELEASE / "mapped/workshop.sitemap")
    for anchor, place, error in READ["site map"]["errors"]:
        assert site_map.predict(anchor, np.array([place])).mean[0] == pytest.approx(error, abs=0.05)
