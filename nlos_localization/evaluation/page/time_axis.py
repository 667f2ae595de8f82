"""The report's time axis, and numbers as its scripts take them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.evaluation.plots import time_origin
from nlos_localization.evaluation.recorder import Run, time_span

_SHORTEST_GAP = 2.0  # s
_GAP_FACTOR = 2.5  # times the wait that nine in ten are under


class TimeAxis:
    """Covers all poses, ranges and warnings. Times are shown after `origin`, as a Unix time is too long to read."""

    def __init__(self, runs: Iterable[Run]) -> None:
        runs = list(runs)
        times = [*time_span(runs), *(t for run in runs for each in run.warnings for t in (each.start, each.end))]
        self.span = np.array([min(times), max(times)])
        self.origin = time_origin(self.span)

    def shown(self, t: Any) -> Any:
        """A time, or an array of them, as the page has it."""
        return np.round(t - self.origin, 3)


def longest_usual_wait(series: Iterable[Array]) -> float:
    """The seconds between two samples of a typical one of these series of times, beyond which there is a gap."""
    waits = [np.percentile(np.diff(t), 90) for t in series if len(t) > 1]
    return max(_SHORTEST_GAP, _GAP_FACTOR * float(np.median(waits))) if waits else _SHORTEST_GAP


def rounded(values: Array, digits: int = 3) -> list[float | None]:
    """For JSON, which has no NaN or infinity: those become None."""
    return [value if math.isfinite(value) else None for value in values.astype(float).round(digits).tolist()]
