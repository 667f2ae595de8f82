"""Times as logs have them: dates, and numbers in a unit that may not be stated."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from datetime import datetime, timezone
from itertools import pairwise

from nlos_localization.core.columns import TIME

DATE = re.compile(
    r"(?:(\d{4})[-/](\d\d?)[-/](\d\d?)[T _/])?(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)(?:Z| ?([+-]\d\d):?(\d\d))?"
)
_UNITS = "s", "ms", "us", "ns"
_LATEST = 1e11  # s; a Unix time in a smaller unit is larger
_UNIX = 1e9, 4e9  # s: from 2001 to 2096
_LONGEST_PERIOD = 2.0  # s between two stamps of a radio


def date_seconds(text: str) -> float | None:
    """Since 1970; in UTC, unless the text has a zone. A time alone is of the first day."""
    if not (found := DATE.fullmatch(text.strip())):
        return None
    year, month, day, hour, minute, second, zone, zone_minutes = found.groups()
    try:
        date = datetime(int(year or 1970), int(month or 1), int(day or 1), int(hour), int(minute), tzinfo=timezone.utc)
    except ValueError:
        return None
    ahead = math.copysign(3600 * abs(int(zone)) + 60 * int(zone_minutes), float(zone + ".1")) if zone else 0.0
    return date.timestamp() - ahead + float(second.replace(",", "."))


def quantile(values: Sequence[float], share: float) -> float:
    """The quantile by linear interpolation. numpy's own would import numpy.ma, which slows each command's start."""
    ordered = sorted(values)
    rank = share * (len(ordered) - 1)
    below, above = ordered[math.floor(rank)], ordered[math.ceil(rank)]
    return below + (rank - math.floor(rank)) * (above - below)


def time_unit(stamps: Sequence[float], by_steps: bool = False) -> str:
    """By their size, if that is a Unix time's. `by_steps` also allows whole numbers to be a device's own count."""
    values = [t for t in stamps if math.isfinite(t)]
    usual = quantile(values, 0.5) if values else 0.0
    steps = [later - earlier for earlier, later in pairwise(sorted(set(values)))]
    step = quantile(steps, 0.9) if steps else 0.0
    by_size = next((unit for unit in _UNITS if _UNIX[0] <= usual * TIME[unit] < _UNIX[1]), "")
    if by_size and step * TIME[by_size] < 1e4:
        return by_size
    if step and (usual > _LATEST or (by_steps and all(t == round(t) for t in values))):
        return next((unit for unit in _UNITS if step * TIME[unit] <= _LONGEST_PERIOD), "ns")
    return "s"
