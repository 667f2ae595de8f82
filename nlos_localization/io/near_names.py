"""Finds the files of an input's folder that were meant to be read, but whose names are not the standard ones."""

from __future__ import annotations

import re
from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path

from nlos_localization.measurements.registry import sensor_kinds

SETUP_FILES = "anchors.csv", "params.yaml", "map.yaml"  # all that is read beside a bag
LOG_SUFFIXES = "", ".csv", ".tsv", ".txt", ".log", ".dat", ".bin", ".jsonl"
_DATA_SUFFIXES = *LOG_SUFFIXES, ".yaml", ".yml", ".json", ".tum", ".xlsx", ".xls", ".gz"
_OTHER_WORDS = {"gt": "truth.csv", "mocap": "truth.csv", "wheels": "odom.csv", "gyro": "imu.csv", "uwb": "ranges.csv"}
_OTHER_WORDS |= {"config": "params.yaml", "floor": "map.yaml"}
_ALIKE = 0.75


def standard_files() -> tuple[str, ...]:
    return *(kind.table for kind in sensor_kinds()), "truth.csv", *SETUP_FILES


def near_names(folder: Path, is_bag: bool) -> Iterator[tuple[Path, str]]:
    """Each such file, with the note to give if it stays unread."""
    files = sorted(file for file in folder.iterdir() if file.is_file() and file.suffix.lower() in _DATA_SUFFIXES)
    by_word = {Path(name).stem: name for name in standard_files()} | _OTHER_WORDS
    for file in files:
        name, stem = file.name.lower(), file.name.lower().partition(".")[0]
        words = re.split(r"[^a-z]+", stem)
        near = [each for each in by_word if any(word.startswith(each) or word.endswith(each) for word in words)]
        if not (near := near or get_close_matches(stem, by_word, 1, _ALIKE)) or name in ("metadata.yaml", "map.yml"):
            continue
        standard = by_word[near[0]]
        if is_bag and standard not in SETUP_FILES:
            if name in standard_files():
                yield file, f"{file} is not read beside a bag{': give it with --truth' * (name == 'truth.csv')}"
        elif name != standard:
            yield file, f"{file} is not read: only a file named {standard} is"
        elif (first := next(each for each in files if each.name.lower() == name)) != file:
            yield file, f"{file} is not read, as {first.name} is there too: keep one"
