"""The local fit of range errors, and the site map's file."""

import json
import pickle
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nlos_localization.core.errors import InputError
from nlos_localization.io.site_map import read_site_map, write_site_map
from nlos_localization.site.error_field import ErrorField
from nlos_localization.site.site_map import CELLS, Layer, SiteMap, has_storeys

PLACES = np.random.default_rng(0).uniform(-2, 2, (6000, 3)) * (1, 1, 0)
ANCHORS = {"A": (0.0, 0.0, 2.0), "=B": (5.0, 0.0, 2.0), "锚": (0.0, 5.0, 2.0)}


def field(errors, places=PLACES):
    return ErrorField.of(places, errors, np.ones(len(places)))


def site_map():
    layers = {name: Layer(at, 0.1, 1.01, field(PLACES[:, 0] + at[0])) for name, at in ANCHORS.items()}
    return SiteMap("map", (5e5, 5e6, 0.5), layers, 0.7, 0.03, 0.2, 0.5, field(PLACES[:, 1]))


@given(st.floats(-1.5, 1.5), st.floats(-1.5, 1.5))
def test_a_plane_is_found_with_most_of_its_slope(x, y):
    found = field(1.0 + PLACES.dot([0.5, -0.2, 0.0])).predict(np.array([[x, y, 0.3]]))
    assert found.mean[0] == pytest.approx(1.0 + 0.5 * x - 0.2 * y, abs=0.01)
    assert found.slope[0] == pytest.approx([0.5, -0.2], rel=0.6) and found.variance[0] < 0.02**2


def test_it_is_unsure_at_a_step_and_off_the_path_and_has_nothing_further_off_or_on_another_storey():
    places = np.array([[1, 0, 0], [0, 0, 0], [2.3, 0, 0], [2.6, 0, 0], [1, 0, 3]], float)
    found = field(2.0 * (PLACES[:, 0] > 0)).predict(places)
    assert found.mapped.tolist() == [True, True, True, False, False] and found.mean[3:].tolist() == [0, 0]
    assert found.variance[0] < 0.02**2 and min(found.variance[1:3]) > 0.15**2


@given(st.sampled_from(CELLS[1:]))
def test_larger_cells_keep_the_samples_mean_and_variance(cell):
    errors = np.sin(3.0 * PLACES[:1000, 0]) + PLACES[:1000, 1]
    _, _, weights, means, stddevs = field(errors, PLACES[:1000]).regridded(cell).cells.T.astype(float)
    mean = np.average(means, weights=weights)
    assert mean == pytest.approx(errors.mean(), abs=0.01)
    assert np.average((means - mean) ** 2 + stddevs**2, weights=weights) == pytest.approx(errors.var(), rel=0.01)


def test_a_hill_is_one_surface_and_two_floors_are_not():
    hill = PLACES * (10, 10, 0) + PLACES[:, :1] * (0, 0, 2)
    floors = np.concatenate([PLACES, PLACES + (0, 0, 3)])
    assert not has_storeys(field(hill[:, 2], hill)) and has_storeys(field(floors[:, 2], floors))


def test_a_later_run_adds_new_ground_and_changes_but_not_its_own_small_errors():
    old, zeros = field(np.zeros(len(PLACES))), np.zeros(len(PLACES))
    probes = np.array([[-1.0, 0, 0], [1.0, 0, 0], [3.0, 0, 0]])
    wider = old.extended(field(zeros + 0.1, PLACES + (2, 0, 0)))
    assert wider.predict(probes).mean == pytest.approx([0.0, 0.0, 0.1], abs=1e-3)
    for _ in range(3):
        old = old.extended(field(1.0 * (PLACES[:, 0] > 0)))
    assert old.predict(probes[:2]).mean == pytest.approx([0.0, 1.0], abs=0.25)


def test_the_file_gives_back_the_map_and_the_same_map_the_same_file(tmp_path):
    write_site_map(tmp_path / "a", site_map())
    read = read_site_map(tmp_path / "a")
    write_site_map(tmp_path / "b", read)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    assert (list(read.layers), read.track_stddev, read.detail, read.latency) == (list(ANCHORS), 0.03, 0.2, 0.5)
    assert (read.heights.cells == site_map().heights.cells).all()
    assert read.predict("=B", np.array([[5e5 + 1, 5e6, 0.5]])).mean == pytest.approx([6.0], abs=0.02)


@given(st.data())
def test_a_damaged_file_is_refused_or_is_the_same_map(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "damaged"
    small = SiteMap("map", (0.0, 0.0, 0.0), {"A": Layer(ANCHORS["A"], 0.0, 1.0, field(PLACES[:9, 0], PLACES[:9]))})
    write_site_map(path, small)
    content = bytearray(path.read_bytes())
    content[data.draw(st.integers(0, len(content) - 1))] ^= data.draw(st.integers(1, 255))
    path.write_bytes(content)
    try:
        assert (read_site_map(path).layers["A"].field.cells == small.layers["A"].field.cells).all()
    except InputError as error:
        assert str(path) in str(error)


def test_a_pickle_a_later_version_and_a_vast_archive_are_refused(tmp_path):
    (tmp_path / "pickle").write_bytes(pickle.dumps(ANCHORS))
    with zipfile.ZipFile(tmp_path / "later", "w") as archive:
        archive.writestr("site_map.json", json.dumps({"format": "nlos_localization site map", "version": 3}))
    with zipfile.ZipFile(tmp_path / "vast", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("0.keys", bytes(80_000_000))
    for name, words in {"pickle": "not a site map", "later": "upgrade", "vast": "larger", "none": "not exist"}.items():
        with pytest.raises(InputError, match=words):
            read_site_map(tmp_path / name)


@pytest.mark.parametrize(
    ("anchors", "frame", "words"),
    [
        (ANCHORS, "hall", "frame"),
        ({"Z": (0, 0, 0)}, "map", "other anchors"),
        (dict.fromkeys(ANCHORS, (9, 9, 9)), "map", "layout"),
    ],
)
def test_another_site_is_refused(anchors, frame, words):
    with pytest.raises(InputError, match=words):
        site_map().check(anchors, frame)
