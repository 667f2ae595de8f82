"""Input past a stated limit is refused by name, and without holding it in memory."""

import tracemalloc
import zipfile
from contextlib import contextmanager
from itertools import count, islice

import pytest

from nlos_localization import InputError
from nlos_localization.calibration.network import read_links
from nlos_localization.io.anchors import read_anchors
from nlos_localization.io.bags.salvage import unpacked_message, zstd
from nlos_localization.io.floor_plan import read_floor_plan
from nlos_localization.io.input import open_input
from nlos_localization.io.logs.text import TextLog
from nlos_localization.io.parameters import load_settings
from nlos_localization.io.site_map import read_site_map
from nlos_localization.settings import Settings


@contextmanager
def within(megabytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < megabytes * 1e6
    finally:
        tracemalloc.stop()


def lines(header, pattern, number):
    return header + "".join(pattern.format(k) for k in islice(count(), number))


@pytest.mark.parametrize(
    ("name", "text", "read", "cause"),
    [
        ("a.csv", lambda: lines("id,x,y,z\n", "A{0},{0},0,0\n", 400_000), read_anchors, "at most 10,000 anchors"),
        ("a.yaml", lambda: lines("", "A{0}: [{0}, 0, 0]\n", 10_001), read_anchors, "at most 10,000 anchors"),
        ("a.csv", lambda: "id,x,y,z\n" + "A" * 10**6, read_anchors, "line 2: it is longer than"),
        ("l.csv", lambda: lines("from,to,range\n", "A{0},B{0},1\n", 400_000), read_links, "far more than 500 radios"),
        ("w.csv", lambda: lines("t", ",d{0}", 5000) + "\n1" + ",1" * 5000, open_input, "1,000 columns"),
        ("p.yaml", lambda: "a: " + "[" * 200 + "]" * 200, load_settings, "nested too deeply"),
        ("p.yaml", lambda: lines("a0: &a [1]\n", "b{0}: &a [*a, *a]\n", 30), load_settings, "500,000 values"),
        ("p.yaml", lambda: "#" * 5 * 10**6, load_settings, "4,000,000 characters"),
    ],
)
def test_text_past_a_limit(tmp_path, name, text, read, cause):
    (tmp_path / name).write_text(text())
    with within(25), pytest.raises(InputError, match=cause):
        read(tmp_path / name)


def test_a_table_of_links_without_rows_is_named(tmp_path):
    (tmp_path / "l.csv").write_text("from,to,range\n")
    with pytest.raises(InputError, match=r"l\.csv has no rows"):
        read_links(tmp_path / "l.csv")


def test_too_many_values_in_yaml(tmp_path):
    (tmp_path / "p.yaml").write_text("empirical:\n  values: [" + "1," * 600_000 + "1]\n")
    with pytest.raises(InputError, match="more than the 500,000 values"):
        load_settings(tmp_path / "p.yaml")


@pytest.mark.parametrize("side", [11_000, 20_000])
def test_a_floor_plan_is_refused_by_its_header(tmp_path, side):
    (tmp_path / "m.pgm").write_text(f"P5\n{side} {side}\n255\n")
    (tmp_path / "m.yaml").write_text("image: m.pgm\nresolution: 0.05\norigin: [0, 0, 0]\n")
    with within(25), pytest.raises(InputError, match=r"100,000,000.*crop or coarsen"):
        read_floor_plan(tmp_path / "m.yaml")


def test_a_site_map_is_refused_before_it_is_unpacked(tmp_path):
    with zipfile.ZipFile(tmp_path / "s", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("0.keys", bytes(80_000_000))
    with within(25), pytest.raises(InputError, match="4,000,000 cells"):
        read_site_map(tmp_path / "s")


def test_a_compressed_message_is_unpacked_only_up_to_the_limit(monkeypatch):
    monkeypatch.setattr("nlos_localization.io.bags.salvage._MAX_RECORD", 1000)
    assert unpacked_message(zstd.compress(bytes(999))) == bytes(999)
    packed = zstd.compress(bytes(10**7))
    with within(1), pytest.raises(EOFError):
        unpacked_message(packed)


def test_long_rows_and_long_ids_take_no_more_memory_than_a_few_of_them(tmp_path):
    (tmp_path / "a.csv").write_text(lines("id,x,y,z,remark\n", "A{0},{0},0,0," + "r" * 100_000 + "\n", 400))
    (tmp_path / "l.csv").write_text(lines("from,to,range\n" + "A" * 10_000 + ",B,1\n", "A,B,{0}\n", 5000))
    with within(25):
        assert len(read_anchors(tmp_path / "a.csv")) == 400
        assert len(read_links(tmp_path / "l.csv").range) == 5000


def test_a_logs_kind_is_told_from_its_start(tmp_path):
    (tmp_path / "log").write_text("x" * 9_000_000 + "\nTDOA,A2,A1,-1.2500\n")
    assert not TextLog(tmp_path / "log", Settings(), {}).format
