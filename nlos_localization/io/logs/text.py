"""A log of what a radio printed, with or without a time before each line."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from nlos_localization.core.columns import TIME
from nlos_localization.io.anchors import Anchors
from nlos_localization.io.radios.framing import Framer
from nlos_localization.io.radios.lines import LineParser
from nlos_localization.io.stamps import DATE, date_seconds, time_unit
from nlos_localization.io.text import encoding_of
from nlos_localization.measurements import Measurement
from nlos_localization.settings import Settings

USUAL_RATE = 10.0  # Hz
_BLOCK = 1 << 16  # bytes
_SAMPLE, _SAMPLE_BLOCKS = 2000, 128  # lines and blocks at the start, by which the format is told
_LEADING = re.compile(rf"[\s\[\"'@]*(?P<time>{DATE.pattern}|\d+(?:\.\d+)?)[\]\"']?(?:\s*(?:,|;|->)|:?\s)\s*")


class TextLog:
    """`format` is empty if the start of the file has no line that a radio prints."""

    def __init__(self, path: Path, settings: Settings, anchors: Anchors) -> None:
        self.path, self._settings, self._configured = path, settings, anchors
        self._parser = LineParser(settings, anchors)
        start = map(_split, islice(self._lines(Counter(), _SAMPLE_BLOCKS), _SAMPLE))
        useful = [stamp for stamp, text in start if self._parser.parse(text, 0.0)]
        self.format = self._parser.format
        self.is_stamped = 2 * sum(map(math.isfinite, useful)) > len(useful)
        unit = settings["driver.time_unit"] or time_unit(useful, by_steps=True)
        self._per_second, self._rate = round(1.0 / TIME[unit]), settings["driver.rate"] or USUAL_RATE
        times = (
            f"times in {unit} (driver.time_unit)"
            if self.is_stamped
            else f"no times, so {self._rate:g} Hz (driver.rate)"
        )
        self.notes = [f"{path.name} is read as {self.format} lines, with {times}"]

    @property
    def dropped(self) -> Counter[str]:
        return self._parser.dropped

    @property
    def anchors(self) -> Anchors:
        return self._parser.anchors

    @property
    def carries_anchors(self) -> bool:
        return self.format in ("dwm1001", "pattern")

    def measurements(self) -> Iterator[Measurement]:
        """Without times, a new round begins with a line that repeats a link."""
        self._parser = parser = LineParser(self._settings, self._configured)
        rounds = 0
        links: set[tuple[Any, ...]] = set()
        for line in self._lines(parser.dropped):
            stamp, text = _split(line) if self.is_stamped else (math.nan, line)
            readings = parser.parse(text, stamp / self._per_second)
            if self.is_stamped:
                yield from readings
            elif readings:
                these = {(getattr(each, "anchor", ""), getattr(each, "tag", "")) for each in readings}
                repeats = len(these) > 1 or bool(these & links)
                rounds, links = rounds + (repeats and bool(links)), these if repeats else links | these
                yield from (each._replace(t=rounds / self._rate) for each in readings)

    def _lines(self, dropped: Counter[str], most_blocks: int | None = None) -> Iterator[str]:
        framer, wide = Framer(dropped), encoding_of(self.path)
        with self.path.open(encoding=wide, errors="replace") if wide else self.path.open("rb") as file:
            for block in islice(iter(lambda: file.read(_BLOCK) or None, None), most_blocks):
                yield from framer.lines(
                    (block.encode() if isinstance(block, str) else block).removeprefix(b"\xef\xbb\xbf")
                )
        yield from framer.last_lines()


def _split(line: str) -> tuple[float, str]:
    """The time in front, if there is one, and the rest. A spreadsheet's doubled quotes are undone."""
    if not (found := _LEADING.match(line)):
        return math.nan, line.replace('""', '"')
    date = date_seconds(found["time"])
    stamp = date if date is not None else float(found["time"]) if ":" not in found["time"] else math.nan
    return stamp, line[found.end() :].replace('""', '"')
