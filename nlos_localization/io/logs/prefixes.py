"""Finds the time that a logger has put beside each of a radio's lines."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

from nlos_localization.io.stamps import DATE, are_whole, date_seconds, usual_step

_NUMBER = r"(?P<time>-?\d+(?:\.\d+)?(?:e\+?\d+)?)"
_UNIT = r"(?: ?(?P<unit>[mun]?s)\b)?"
_SEPARATOR = r"[\]\"']?(?:\s*(?:,|;|->|>|\||- )|:?\s|:(?!\d)|(?<=\]))\s*"
_TEXT = r"(?P<text>.*)"
_BACKWARDS = 0.2  # share of the steps that may go back, by damage or by a restart
_SMALL = 1e6  # a whole number below this that never changes is an id, not a time


class Prefix(NamedTuple):
    """Where a line has its time."""

    pattern: re.Pattern[str]
    is_date: bool = False

    def split(self, line: str) -> tuple[float, str]:
        """The stamp, or NaN if the line has none; and the radio's own text."""
        if not (found := self.pattern.match(line)):
            return math.nan, line
        stamp = date_seconds(found["time"]) if self.is_date else float(found["time"])
        return math.nan if stamp is None else stamp, found["text"]

    def unit(self, line: str) -> str:
        """The unit that the line states for its stamp, if any."""
        found = self.pattern.match(line)
        return (found.groupdict().get("unit") or "") if found else ""


_PREFIXES = (
    # A terminal program's, `ts`, syslog, or Python's logging
    Prefix(re.compile(rf".{{0,60}}?(?<![\d:])(?P<time>{DATE.pattern}){_SEPARATOR}{_TEXT}"), is_date=True),
    # A number in front
    Prefix(re.compile(rf"[\s\[\"'@]*{_NUMBER}{_UNIT}{_SEPARATOR}{_TEXT}")),
    # ROS: [INFO] [1700000000.25] [node]: text. ESP-IDF: I (1250) tag: text
    Prefix(re.compile(rf"[^{{]{{0,80}}?[\s\]][\[(]\s*{_NUMBER}(?:, [\d.]+)?[\])](?: \[[^\]]*\])?:?\s*{_TEXT}")),
    # After a row's number
    Prefix(re.compile(rf"\d+[,;\s]\s*\"?{_NUMBER}{_SEPARATOR}{_TEXT}")),
    # A member of a JSON object
    Prefix(re.compile(rf'(?=.*?"(?:t|ts|time|timestamp|stamp|millis)(?:_(?P<unit>[mun]?s))?": ?"?{_NUMBER}){_TEXT}')),
    # After the text
    Prefix(re.compile(rf"(?P<text>.*?)[,;\s]\s?(?P<time>{DATE.pattern})$"), is_date=True),
    Prefix(re.compile(r"(?P<text>.*?)[,;\s]\s?(?P<time>\d{10,}(?:\.\d+)?)$")),
)


def find_prefix(lines: Sequence[str], has_reading: Callable[[str], bool]) -> Prefix | None:
    """The place where most lines with a reading have a number that advances as a time does."""
    fitting = []
    for prefix in _PREFIXES:
        useful = [stamp for stamp, text in map(prefix.split, lines) if has_reading(text)]
        stamps = [stamp for stamp in useful if math.isfinite(stamp)]
        if 2 * len(stamps) > len(useful) and _advance(stamps, prefix.is_date):
            if not are_whole(stamps) or round(usual_step(stamps)) > 1:
                return prefix
            fitting.append(prefix)  # whole seconds or the lines' numbers: another place may have a finer time
    return fitting[0] if fitting else None


def _advance(stamps: list[float], is_date: bool) -> bool:
    if len(set(stamps)) == 1:
        return is_date or len(stamps) == 1 or stamps[0] >= _SMALL or stamps[0] != round(stamps[0])
    backwards = sum(1 for earlier, later in pairwise(stamps) if later < earlier)
    return is_date or backwards <= 1 + _BACKWARDS * len(stamps)
