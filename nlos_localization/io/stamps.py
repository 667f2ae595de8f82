"""Reads the stamps that logs have: dates, and numbers in a unit that may not be stated."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from datetime import datetime, timezone
from itertools import pairwise

from nlos_localization.core.columns import TIME

DAY = 86_400.0  # s
_YEAR_FIRST = r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)"
_DAY_FIRST = r"(?P<dotted_day>\d\d?)\.(?P<dotted_month>\d\d?)\.(?P<dotted_year>\d{4})"
_ORDER_UNKNOWN = r"\d\d?[-/]\d\d?[-/]\d{2,4}"
_TIME_OF_DAY = r"(?P<hour>\d{1,3}):(?P<minute>[0-5]\d):(?P<second>[0-6]\d)(?:[.,](?P<fraction>\d+)|:(?P<ms>\d{3}))?"
_ZONE = r"(?:Z| ?(?P<zone_sign>[+-])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d))"
DATE = re.compile(
    rf"(?:(?:{_YEAR_FIRST}|{_DAY_FIRST}|{_ORDER_UNKNOWN})(?:[T _/-]|, ))?{_TIME_OF_DAY}(?: ?(?P<half>[AP]M))?{_ZONE}?"
)
_UNITS = "s", "ms", "us", "ns"
_LATEST = 1e11  # s; a Unix time in a smaller unit is larger
_UNIX = 1e9, 4e9  # s: from 2001 to 2096
_LONGEST_PERIOD = 2.0  # s between two stamps of a radio, as a rule
_LONGEST_UNIX_STEP = 1e4  # s between the stamps of a table that is no radio's log
_DAMAGED = 0.03  # share of the stamps
SLOWEST_RADIO = 8.0  # s: a radio's log whose stamps step by more is taken to be in a smaller unit


def date_seconds(text: str) -> float | None:
    """Seconds since 1970, in UTC unless the text has a zone; None if it is no date.

    A time of day alone counts from midnight. So does one after a date such as 01/02/2024, which may be read two ways.
    """
    if not (found := DATE.fullmatch(text.strip())):
        return None
    midnight = 0.0
    if year := found["year"] or found["dotted_year"]:
        month, day = found["month"] or found["dotted_month"], found["day"] or found["dotted_day"]
        try:
            midnight = datetime(int(year), int(month), int(day), tzinfo=timezone.utc).timestamp()
        except ValueError:
            return None
    hour = int(found["hour"])
    if found["half"]:
        hour = hour % 12 + (12 if found["half"] == "PM" else 0)
    minutes = 60 * hour + int(found["minute"])
    if found["zone_sign"]:
        ahead = 60 * int(found["zone_hours"]) + int(found["zone_minutes"])
        minutes -= ahead if found["zone_sign"] == "+" else -ahead
    return midnight + 60 * minutes + float(f"{found['second']}.{found['fraction'] or found['ms'] or 0}")


def quantile(values: Sequence[float], share: float) -> float:
    """The quantile by linear interpolation. numpy's own would import numpy.ma, which slows each command's start."""
    ordered = sorted(values)
    rank = share * (len(ordered) - 1)
    below, above = ordered[math.floor(rank)], ordered[math.ceil(rank)]
    return below + (rank - math.floor(rank)) * (above - below)


def steps_between(stamps: Sequence[float]) -> list[float]:
    """The steps from each distinct stamp to the next larger one."""
    return [later - earlier for earlier, later in pairwise(sorted(set(stamps)))]


def usual_step(stamps: Sequence[float]) -> float:
    """The mean step between distinct stamps, without the longest tenth; 0 if there is none."""
    steps = sorted(steps_between(stamps))
    kept = steps[: max(int(0.9 * len(steps)), 1)]
    return sum(kept) / len(kept) if kept else 0.0


def are_whole(stamps: Sequence[float]) -> bool:
    """Whether finite stamps are whole numbers, but for a few that may be damaged."""
    return sum(1 for t in stamps if t != round(t)) <= _DAMAGED * len(stamps)


def is_unix_time(seconds: float) -> bool:
    return _UNIX[0] <= seconds < _UNIX[1]


def time_unit(stamps: Sequence[float], is_log: bool = False) -> str:
    """The unit of finite stamps: by their size if that is a Unix time's, and else by their steps.

    Only in a radio's log may small whole numbers be a board's own count. After some weeks, that count is as large as a
    Unix time in a larger unit, and only the steps tell the two apart.
    """
    if not stamps:
        return "s"
    usual, step = quantile(stamps, 0.5), usual_step(stamps)
    may_be_count = is_log and are_whole(stamps)
    longest = SLOWEST_RADIO if may_be_count else _LONGEST_UNIX_STEP
    for unit in _UNITS:
        if is_unix_time(usual * TIME[unit]) and step * TIME[unit] < longest:
            return unit
    if step and (usual > _LATEST or may_be_count):
        return next((unit for unit in _UNITS if step * TIME[unit] <= _LONGEST_PERIOD), "ns")
    return "s"
