"""Puts separate logs into the order in which a robot would have received their rows."""

from __future__ import annotations

import heapq
import math
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from operator import itemgetter
from statistics import median_low

from nlos_localization.core.measurements import Measurement

_JUMP = 1.0  # s: a step in one log's stamps that is worth a second look
_LOOK_AHEAD = 50  # rows: a jump that is undone within them was a fault of the stamps
_OTHER_CLOCK = 86_400.0  # s between the starts of two logs


def interleave(logs: Iterable[Iterator[Measurement]]) -> Iterator[Measurement]:
    """Merge by stamp, keeping each log's own order. No stamp is changed; at equal stamps, the last log is last.

    A plain merge would let one stamp from the future hold back the rest of its log.
    """
    timelines = []
    reference = math.nan
    for log in reversed(list(logs)):
        head = list(islice(log, _LOOK_AHEAD))
        stamps = [row.t for row in head if math.isfinite(row.t)]
        start = median_low(stamps[:5]) if stamps else 0.0
        reference = start if math.isnan(reference) else reference
        shift = reference - start if abs(reference - start) > _OTHER_CLOCK else 0.0
        first = min((t for t in stamps if t > start - _LOOK_AHEAD * _JUMP), default=start)
        timelines.append(_arrivals(chain(head, log), first, shift))
    return map(itemgetter(1), heapq.merge(*reversed(timelines), key=itemgetter(0)))


def _arrivals(log: Iterator[Measurement], last: float, shift: float) -> Iterator[tuple[float, Measurement]]:
    ahead: deque[Measurement] = deque()
    while (row := ahead.popleft() if ahead else next(log, None)) is not None:
        t = row.t
        if not abs(t - last) <= _JUMP:
            ahead.extend(islice(log, _LOOK_AHEAD - len(ahead)))
            if not math.isfinite(t) or any(_undoes(last, t, later.t) for later in ahead):
                t = last
            elif t < last:  # the clock was set back, as by a bag played in a loop
                shift += last - t
        last = t
        yield t + shift, row


def _undoes(before: float, jumped: float, later: float) -> bool:
    if jumped > before:
        return before - _JUMP <= later < jumped - _JUMP
    return later >= before
