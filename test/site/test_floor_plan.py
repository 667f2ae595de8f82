"""Reading a floor plan, and its shadows."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from PIL import Image

from nlos_localization.core.errors import InputError
from nlos_localization.io.floor_plan import read_floor_plan, updated, write_floor_plan
from nlos_localization.site.floor_plan import FloorPlan, Shadows

SHADES = np.array([[0, 100, 205], [254, 255, 60]], np.uint8)


def saved(folder, image=None, name="map.pgm", **fields):
    (image or Image.fromarray(SHADES)).save(folder / name)
    fields = {"image": name, "resolution": 0.05, "origin": "[1, 2, 0]", "negate": 0} | fields
    (folder / "map.yaml").write_text("".join(f"{key}: {value}\n" for key, value in fields.items()))
    return folder / "map.yaml"


@pytest.mark.parametrize("name", ["map.pgm", "map.png"])
@pytest.mark.parametrize(
    ("fields", "top", "bottom"),
    [
        ({}, [100, -1, -1], [0, 0, 100]),
        ({"free_thresh": 0.25, "occupied_thresh": 0.6}, [100, 100, 0], [0, 0, 100]),
        ({"negate": "true"}, [0, -1, 100], [100, 100, -1]),
        ({"mode": "scale", "free_thresh": 0.1, "occupied_thresh": 0.9}, [100, 63, 12], [0, 0, 83]),
        ({"mode": "raw"}, [0, 100, -1], [-1, -1, 60]),
    ],
)
def test_shades_are_read_as_map_server_reads_them(tmp_path, name, fields, top, bottom):
    assert read_floor_plan(saved(tmp_path, name=name, **fields)).cells.tolist() == [bottom, top]


def test_what_is_transparent_is_unknown_and_sixteen_bits_are_scaled(tmp_path):
    colours = np.dstack([SHADES] * 3 + [np.array([[0, 255, 255], [255, 128, 255]], np.uint8)])
    assert read_floor_plan(saved(tmp_path, Image.fromarray(colours), "a.png")).cells.tolist() == [
        [0, -1, 100],
        [-1] * 3,
    ]
    deep = Image.fromarray(SHADES.astype(np.uint16) * 257)
    assert read_floor_plan(saved(tmp_path, deep, "b.png")).cells.tolist() == [[0, 0, 100], [100, -1, -1]]


def test_the_origin_turns_the_plan_about_its_corner(tmp_path):
    plan = read_floor_plan(saved(tmp_path, origin=f"[1, 2, {math.pi / 2}]", resolution=1.0))
    assert [int(plan.at(x, y)) for x, y in ((0.5, 2.5), (0.5, 4.5), (-0.5, 2.5), (1.5, 2.5))] == [0, 100, 100, -1]
    write_floor_plan(tmp_path / "again.yaml", plan)
    again = read_floor_plan(tmp_path / "again.yaml")
    assert again.origin == plan.origin and (again.cells == plan.cells).all()


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"image": "other.pgm"}, "does not exist"),
        ({"image": "map.yaml"}, "save it as PGM or PNG"),
        ({"resolution": 5}, "metres of one cell"),
        ({"resolution": "fine"}, "line 2: resolution must be a number"),
        ({"origin": "[0, 0]"}, r"\[x, y, yaw\]"),
        ({"origin": "[0, nan, 0]"}, "origin"),
        ({"origin": ""}, "has no 'origin'"),
        ({"free_thresh": 65}, "from 0 to 1"),
        ({"mode": "binary"}, "trinary"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, fields, words):
    path = saved(tmp_path)
    values = dict(line.split(": ") for line in path.read_text().splitlines()) | fields
    path.write_text("".join(f"{key}: {value}\n" for key, value in values.items()))
    with pytest.raises(InputError, match=words):
        read_floor_plan(path)


def test_a_vast_image_is_refused_by_its_header(tmp_path):
    path = saved(tmp_path)
    (tmp_path / "map.pgm").write_bytes(b"P5\n12000 12000\n255\n")
    with pytest.raises(InputError, match="crop or coarsen"):
        read_floor_plan(path)


def test_an_update_replaces_its_patch_and_no_other():
    plan = FloorPlan(np.zeros((3, 4), np.int8), 0.1, (0.0, 0.0, 0.0))
    patch = SimpleNamespace(x=2, y=1, width=2, height=1, data=[100, -1])
    assert updated(plan, patch).cells.tolist() == [[0] * 4, [0, 0, 100, -1], [0] * 4] and not plan.cells.any()
    with pytest.raises(InputError):
        updated(plan, SimpleNamespace(**vars(patch) | {"x": 3}))


@given(st.floats(0.5, 9.5), st.floats(0.5, 9.5), st.floats(-math.pi, math.pi))
def test_no_ray_slips_through_a_diagonal_wall_of_one_cell(x, y, yaw):
    assume(abs(x - y) > 0.3)
    plan = FloorPlan(100 * np.eye(200, dtype=np.int8), 0.05, (3.0, -2.0, yaw))
    anchor, place = plan.to_map(np.array([160.0, 20 * x]), np.array([30.0, 20 * y]))
    assert Shadows(plan, anchor).share(*(place - anchor), 0.01) == (y > x)
    assert plan.in_sight(anchor, place[None])[0] == (y < x)


def test_a_shadows_edge_is_as_soft_as_the_position_is_unsure_and_an_anchors_own_wall_casts_none():
    cells = np.zeros((200, 200), np.int8)
    cells[100:, 100] = cells[:, 22] = 100
    shadows = Shadows(FloorPlan(cells, 0.05, (0.0, 0.0, 0.0)), (1.0, 5.0))
    assert [shadows.share(8.0, north, 0.05) for north in (-0.2, 0.2)] == [0.0, 1.0]
    assert 0.0 < shadows.share(8.0, -0.2, 0.5) < shadows.share(8.0, 0.2, 0.5) < 1.0


@pytest.mark.parametrize("kind", ["P2", "P5"])
@pytest.mark.parametrize("maximum", [100, 255, 1023, 65535])
def test_a_pgm_of_any_kind_and_maximum_gives_the_same_plan(kind, maximum, tmp_path):
    path = saved(tmp_path)
    expected, values = read_floor_plan(path).cells, np.ceil(SHADES * (maximum / 255) - 0.5).astype(int)
    values[SHADES == 205] -= 1  # map_saver's grey is on the edge of the free ones
    text = "\r\n".join(" ".join(map(str, row)) for row in values).encode()
    body = text if kind == "P2" else values.astype(">u2" if maximum > 255 else "u1").tobytes()
    header = f"{kind}\n# by hand\n{SHADES.shape[1]} {SHADES.shape[0]}\n{maximum}\n".encode()
    (tmp_path / "map.pgm").write_bytes(header + body)
    assert read_floor_plan(path).cells.tolist() == expected.tolist()
    (tmp_path / "map.pgm").write_bytes(header + body[: len(body) // 2])
    with pytest.raises(InputError, match="cannot be read"):
        read_floor_plan(path)


def test_on_humble_a_coloured_image_is_warned_of(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("ROS_DISTRO", "humble")
    read_floor_plan(saved(tmp_path, Image.fromarray(SHADES), "grey.png"))
    assert not caplog.text
    read_floor_plan(saved(tmp_path, Image.fromarray(SHADES).convert("RGB"), "colour.png"))
    assert "plain grey" in caplog.text
