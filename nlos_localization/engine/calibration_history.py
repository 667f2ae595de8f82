"""The ranges' offsets and scale as a tracker had learnt them, over its run."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Mapping
from operator import attrgetter
from typing import NamedTuple

from nlos_localization.engine.tracker import Tracker

_PERIOD = 1.0  # s between two entries


class _Learnt(NamedTuple):
    t: float
    scale: float  # relative error
    offset: Callable[[str], float]  # m, by anchor


class CalibrationHistory:
    """Smoothing revises the motion alone, so each part of a smoothed track fits the calibration of its own time."""

    def __init__(self, taken_off: Mapping[str, float] | None = None) -> None:
        """`taken_off` has the offsets, in m, that the ranges lose before the tracker sees them."""
        self._taken_off = taken_off or {}
        self._entries: list[_Learnt] = []
        self._due = -math.inf

    def note(self, tracker: Tracker, t: float) -> None:
        """Record the tracker's calibration, if that is due. It has had the input up to t."""
        if t >= self._due:
            self._entries.append(_Learnt(t, tracker.range_errors().scale, tracker.offsets()))
            self._due = t + _PERIOD

    def clear_range(self, t: float, anchor: str, distance: float) -> float:
        """What a clear link reads at this distance: by the first entry after t, or else by the last."""
        after = bisect_right(self._entries, t, key=attrgetter("t"))
        learnt = self._entries[min(after, len(self._entries) - 1)]
        return distance * (1.0 + learnt.scale) + learnt.offset(anchor) + self._taken_off.get(anchor, 0.0)
