import pytest
import yaml

from nlos_localization import InputError, Settings
from nlos_localization.io.anchors import anchors_from_settings, read_anchors
from nlos_localization.io.parameters import load_settings, parse_overrides, read_parameters, write_parameters
from nlos_localization.settings import flatten

ANCHORS = {"0x10": (1.0, 2.0, 3.0), "010": (4.0, 5.0, 0.5)}
LISTED = "anchors: {ids: [0x10, 010], 0x10: {position: [1, 2, 3]}, 010.position: [4, 5, 5e-1]}"


def saved(folder, text, encoding="utf-8"):
    (folder / "file.yaml").write_text(text, encoding)
    return folder / "file.yaml"


@pytest.mark.parametrize(
    "text",
    [
        "0x10: [1, 2, 3]\n010: [4, 5, 0.5]",
        "Anchors:\n  0x10: {x: 1, y: 2, z: 3}\n  '010': {position: [4, 5, 0.5]}",
        "anchors:\n- {ID: 0x10, Z: 3, X: 1, Y: 2}\n- {id: 010, x (mm): 4000, y: 5, z_cm: 50}",
        "/**:\n  ros__parameters:\n    " + LISTED,
        LISTED,
    ],
)
def test_anchors_in_yaml_keep_their_ids_as_typed(tmp_path, text):
    assert read_anchors(saved(tmp_path, text, "utf-16")) == ANCHORS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("A: [1, 2, 3]\nA: [1, 2, 4]", "line 2: 'A' is given twice"),
        ("A: [1, 2, 3]\nB: [1,5, 2,5, 3]", "line 2: anchor 'B': its position must be three numbers"),
        ("A: [1, 2, .nan]", "line 1: anchor 'A'"),
        ("unit: mm\nanchors: {A: [1, 2, 3]}", "line 1: 'unit' stands outside"),
        ("- {x: 1, y: 2, z: 3}", "line 1: this anchor has no id"),
        ("anchors:\n\tA: [1, 2, 3]", "line 2: .*spaces, not tabs"),
        ("&a [*a]", "refers to itself"),
    ],
)
def test_doubtful_anchors_in_yaml_are_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_anchors(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("/**:\n  ros__parameters:\n    range_stdev: 0.1", "line 3: .*'range_stdev'; the nearest is 'range_stddev'"),
        ("/**:\n  ros__parameters:\n    range_stddev: 0,1", "line 3: range_stddev must be a finite number"),
        ("/**:\n  ros__parameters:\n    filter:", "line 3: filter has no value"),
        ("/**:\n  ros__parameters:\n  two_d_mode: true", "line 3: 'two_d_mode' stands outside"),
        ("/**:\n  ros_parameters:\n    two_d_mode: true", "line 3: .*two underscores"),
        ("imu: {enabled: true}\nimu.enabled: false", "line 2: imu.enabled is given twice"),
        ("a: {ros__parameters: {}}\nb: {ros__parameters: {}}", "has parameters for /a, /b"),
        ("just words", "is not a parameter file"),
    ],
)
def test_a_bad_parameter_is_named_with_its_line(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_parameters(saved(tmp_path, text))


def test_a_shared_file_gives_this_nodes_part_over_the_wildcard(tmp_path):
    text = """
robot: {nlos_localization: {ros__parameters: {range_stddev: 2e-1}}}
/**: {ros__parameters: {use_sim_time: true, range_stddev: 1, two_d_mode: True}}
map_server: {ros__parameters: {yaml_filename: map.yaml}}
"""
    assert read_parameters(saved(tmp_path, text)) == {"range_stddev": 0.2, "two_d_mode": True}


def test_the_anchors_file_is_found_beside_the_parameter_file(tmp_path):
    (tmp_path / "site.csv").write_text("id,x,y,z\nA,1,2,3\n")
    assert anchors_from_settings(load_settings(saved(tmp_path, "anchors_file: site.csv"))) == {"A": (1.0, 2.0, 3.0)}


def test_anchors_from_two_places_or_without_a_position_are_refused():
    with pytest.raises(InputError, match="keep one"):
        anchors_from_settings(
            Settings({"anchors_file": "a.csv", "anchors.ids": ["A"], "anchors.A.position": [0, 0, 0]})
        )
    with pytest.raises(InputError, match="anchors.A.position is not set"):
        anchors_from_settings(Settings({"anchors.ids": ["A"]}))


def test_overrides_take_their_declared_types():
    words = ["tags.ids=[007, 0x1]", "two_d_mode:=true", "range_stddev=1", "driver.topic={tag}/d", "driver.valid=a == 1"]
    assert list(parse_overrides(words).values()) == [("007", "0x1"), True, 1.0, "{tag}/d", "a == 1"]
    with pytest.raises(InputError, match="KEY=VALUE"):
        parse_overrides(["two_d_mode"])


def test_written_parameters_mean_the_same_to_any_yaml_reader(tmp_path):
    values = {"tags.ids": ("010", "1e3", "on"), "tags.010.position": (0.0, 1e-7, 2.0), "map_frame": "a: b # c"}
    write_parameters(tmp_path / "out.yaml", values)
    assert read_parameters(tmp_path / "out.yaml") == values
    loaded = yaml.safe_load((tmp_path / "out.yaml").read_text())["/**"]["ros__parameters"]
    assert dict(flatten(loaded)) == {name: v if isinstance(v, str) else list(v) for name, v in values.items()}


@pytest.mark.parametrize(
    "text",
    [
        "anchors:\n- {id: '0x7a', coordinates: [1.0, 2.0, 3.0]}",
        "post1: {id: '0x7a', x: 1.0, y: 2.0, z: 3.0}",
        "'0x7a': {name: by the door, location_mm: [1000, 2000, 3000]}",
        "- {anchor_id: '0x7a', pose: {position: {x: 1, y: 2, z: 3}}}",
    ],
)
def test_anchors_as_other_drivers_keep_them(tmp_path, text):
    (tmp_path / "anchors.yaml").write_text(text)
    assert read_anchors(tmp_path / "anchors.yaml") == {"0x7a": (1.0, 2.0, 3.0)}


def test_an_anchors_unknown_keys_are_named(tmp_path):
    (tmp_path / "anchors.yaml").write_text("A1: {place: [1.0, 2.0, 3.0]}")
    with pytest.raises(InputError, match="it has 'place', and needs 'x', 'y' and 'z'"):
        read_anchors(tmp_path / "anchors.yaml")
