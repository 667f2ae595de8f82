"""Reads PGM images. The Pillow of Ubuntu 22.04 refuses the ASCII kind, and does not scale by the file's maximum."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.site.floor_plan import check_size

_FIELD = rb"(?:\s|#[^\r\n]*[\r\n])+(\d{1,9})"
_HEADER = re.compile(rb"P([25])" + 3 * _FIELD + rb"\s")
_LONGEST_HEADER = 65_536  # bytes, with its comments
_WHITE, _LARGEST_MAXIMUM = 255, 65_535


def is_pgm(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) in (b"P2", b"P5")


def read_pgm(path: Path) -> Array:
    """Its shades from 0 to 255, from the top row down. Raises ValueError if the file is damaged."""
    with path.open("rb") as file:
        if not (header := _HEADER.match(file.read(_LONGEST_HEADER))):
            raise ValueError("its header has no width, height and maximum")
        width, height, maximum = map(int, header.groups()[1:])
        check_size(height, width)
        if not 0 < maximum <= _LARGEST_MAXIMUM:
            raise ValueError(f"its maximum is {maximum}")
        file.seek(header.end())
        if header[1] == b"5":
            values = np.fromfile(file, np.uint8 if maximum <= _WHITE else ">u2", width * height)
        else:
            words = (int(word) for line in file for word in line.partition(b"#")[0].split())
            values = np.fromiter(words, np.int32, width * height)
    if len(values) < width * height:
        raise ValueError("it is cut short")
    if values.min() < 0 or values.max() > maximum:
        raise ValueError(f"it has a value that is not between 0 and its maximum of {maximum}")
    shades = np.rint(np.arange(maximum + 1) * (_WHITE / maximum)).astype(np.uint8)
    return (values if maximum == _WHITE else shades[values]).astype(np.uint8, copy=False).reshape(height, width)
