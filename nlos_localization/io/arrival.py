"""Puts separate logs into the order in which a robot would have received their rows."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from statistics import median_low

from nlos_localization.measurements import Measurement

_JUMP = 1.0  # s: a step in one log's stamps that is worth a second look
_LOOK_AHEAD = 50  # rows: a jump that is undone within them was a fault of the stamps
_WAIT = 2.0  # s for the other logs to end their lap, when one is set back
_LONGEST_RUN = 1024  # rows of one log that are taken at a time
OTHER_CLOCK = 86_400.0  # s between the starts of two logs


def interleave(sources: Iterable[Iterator[Measurement]]) -> Iterator[Measurement]:
    """Merge by stamp, keeping each log's own order. No stamp is changed; at equal stamps, the first log is first.

    A plain merge would let one stamp from the future hold back the rest of its log, and would tear apart the laps of
    a bag that was played in a loop.
    """
    logs = [log for source in sources if (log := _Log(source)).row is not None]
    for log in logs:
        if abs(logs[-1].last - log.last) > OTHER_CLOCK:
            log.shift = logs[-1].last - log.last
            log.release()
    while len(logs) > 1:
        first, next_due = logs[0], math.inf  # the log that is due first, and when the next of the others is
        for log in logs[1:]:
            if log.due < first.due:
                first, next_due = log, first.due
            elif log.due < next_due:
                next_due = log.due
        if first.waiting:
            for log in logs:
                log.release()
        elif first.row is None:
            logs.remove(first)
        else:
            yield from first.take(next_due)
    if logs and (log := logs[0]).row is not None:
        yield from chain([log.row], log.rows())


class _Log:
    """Its next row, and when that is due."""

    def __init__(self, source: Iterator[Measurement]) -> None:
        self._source = source
        self._ahead = deque(islice(source, _LOOK_AHEAD))
        stamps = [row.t for row in self._ahead if math.isfinite(row.t)]
        usual = median_low(stamps) if stamps else 0.0
        self.last = next((t for t in stamps if abs(t - usual) < _LOOK_AHEAD * _JUMP), usual)
        self.shift = self.due = 0.0
        self.waiting = False
        self._move_to(self._ahead.popleft() if self._ahead else None)

    def rows(self) -> Iterator[Measurement]:
        """The rows after the next one."""
        return chain(self._ahead, self._source)

    def take(self, until: float) -> list[Measurement]:
        """The next row, and those after it that are due before this time and follow without a jump."""
        taken, last, shift = [self.row], self.last, self.shift
        ahead = self._ahead
        row = ahead.popleft() if ahead else next(self._source, None)
        while row is not None and -_JUMP <= (t := row.t) - last <= _JUMP and t + shift < until:
            if len(taken) == _LONGEST_RUN:
                break
            taken.append(row)
            last = t
            row = ahead.popleft() if ahead else next(self._source, None)
        self.last = last
        self._move_to(row)
        return taken

    def _move_to(self, row: Measurement | None) -> None:
        self.row = row
        if row is None:
            return
        t, last = row.t, self.last
        if not -_JUMP <= t - last <= _JUMP:
            self._ahead.extend(islice(self._source, _LOOK_AHEAD - len(self._ahead)))
            if not math.isfinite(t) or any(_undoes(last, t, later.t) for later in self._ahead):
                t = last
            elif t < last:
                self.last, self.due, self.waiting = t, last + self.shift + _WAIT, True
                return
        self.last, self.due = t, t + self.shift

    def release(self) -> None:
        self.due, self.waiting = self.last + self.shift, False


def _undoes(before: float, jumped: float, later: float) -> bool:
    if jumped > before:
        return before - _JUMP <= later < jumped - _JUMP
    return later >= before
