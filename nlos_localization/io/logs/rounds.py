"""Times a log's readings: by its stamps, and by the rounds of ranging where those are missing or whole seconds."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from itertools import groupby, islice, pairwise
from statistics import median_low
from typing import NamedTuple

from nlos_localization.measurements import Measurement

USUAL_RATE = 10.0  # Hz
_LOOK_AHEAD = 200  # rows in which a tag's next round is looked for
_MOST_TAGS = 1000  # that are followed at a time
_SMALLEST_WRAP = 256  # at which a counter starts again
_LONGEST_WRAPPED = 256  # rounds that are believed lost while a counter starts again; more mean a reset
_MOST_IN_A_SECOND = 20_000  # rows
_NEIGHBOURS = 8  # rows by which the first and the last stamp are judged
_JUMP = 1.0  # s


class LogRow(NamedTuple):
    """A line of a log, with its readings."""

    t: float
    readings: Sequence[Measurement]
    tag: str | None
    links: Collection[Hashable]  # a row that repeats one of its tag's links begins a new round
    counter: int | None = None  # the radio's own: of its rounds, or of milliseconds


def counter_step(rows: Sequence[LogRow]) -> int:
    """By how much the counter usually goes up in a round; 0 if it does not follow the rounds."""
    rounds = sum(1 for _, begins in _marked(row._replace(counter=None) for row in rows) if begins)
    counters: dict[str | None, list[int]] = {}
    for row in rows:
        if row.counter is not None:
            counters.setdefault(row.tag, []).append(row.counter)
    steps = [later - earlier for each in counters.values() for earlier, later in pairwise(each) if later != earlier]
    follows_rounds = steps and 0.5 * rounds <= len(steps) + len(counters) <= 1.5 * rounds
    return max(median_low(steps), 0) if follows_rounds else 0


def timed_by_rounds(
    rows: Iterable[LogRow], per_second: float, step: int, tags: Collection[str]
) -> Iterator[Measurement]:
    """The readings, timed from 0 by a count that goes up by `step` in a round and by `per_second` in a second.

    The radio's own counter shows the rounds that were lost. Tags that are not among `tags` do not move the time.
    """
    marked = _marked(rows)
    ahead = deque(islice(marked, _LOOK_AHEAD))
    latest: dict[str | None, tuple[int, int | None]] = {}  # each tag's count, and its counter then
    now = 0
    while ahead:
        row, begins = ahead.popleft()
        ahead.extend(islice(marked, 1))
        if begins and (not tags or row.tag is None or row.tag in tags):
            count, counter = now, row.counter
            if row.tag in latest:
                count, before = latest.pop(row.tag)
                after = (each.counter for each, is_first in ahead if is_first and each.tag == row.tag)
                advance, counter = _advance(before, row.counter, next(after, None), step)
                count += advance
            now = max(now, count)
            if len(latest) < _MOST_TAGS:
                latest[row.tag] = now, counter
        yield from (reading._replace(t=now / per_second) for reading in row.readings)


def timed_by_stamps(rows: Iterable[LogRow], is_coarse: bool) -> Iterator[Measurement]:
    """The readings at their rows' stamps. `is_coarse`: those are whole seconds."""
    rows = _without_stray_ends(iter(rows))
    if is_coarse:
        return _spread_over_seconds(rows)
    return (reading for row in rows for reading in row.readings)


def _without_stray_ends(rows: Iterator[LogRow]) -> Iterator[LogRow]:
    """The rows, with NaN for a first or last stamp that lies far from all others.

    The Timeline tells a damaged stamp by those on both sides of it, which these two lack.
    """
    held = deque(islice(rows, _NEIGHBOURS + 1))
    if len(held) <= _NEIGHBOURS:
        yield from held
        return
    held[0] = _judged(held[0], list(held)[1:])
    for row in rows:
        yield held.popleft()
        held.append(row)
    last = held.pop()
    yield from held
    yield _judged(last, list(reversed(held)))


def _judged(row: LogRow, nearest_first: list[LogRow]) -> LogRow:
    span = abs(nearest_first[-1].t - nearest_first[0].t)
    limit = max(_JUMP, span)
    if not all(abs(row.t - other.t) > limit for other in nearest_first):
        return row
    return row._replace(t=math.nan, readings=[reading._replace(t=math.nan) for reading in row.readings])


def _spread_over_seconds(rows: Iterable[LogRow]) -> Iterator[Measurement]:
    """The readings of a log with whole seconds, with the rounds of each second spread evenly over it."""
    for t, group in groupby(rows, key=lambda row: row.t):
        while marked := list(_marked(islice(group, _MOST_IN_A_SECOND))):  # noqa: B031
            rounds = Counter(row.tag for row, begins in marked if begins)
            begun: Counter[str | None] = Counter()
            offset = 0.0
            for row, begins in marked:
                if begins:
                    offset = max(offset, begun[row.tag] / rounds[row.tag])
                    begun[row.tag] += 1
                yield from (reading._replace(t=t + offset) for reading in row.readings)


def _marked(rows: Iterable[LogRow]) -> Iterator[tuple[LogRow, bool]]:
    """Each row, and whether it begins a round of its tag."""
    rounds: dict[str | None, tuple[set[Hashable], int | None]] = {}  # each tag's links so far, and its counter
    for row in rows:
        links, counter = rounds.get(row.tag, (None, None))
        if links is not None and counter == row.counter and links.isdisjoint(row.links):
            links.update(row.links)
            yield row, False
            continue
        if len(rounds) >= _MOST_TAGS:
            rounds.clear()
        rounds[row.tag] = set(row.links), row.counter
        yield row, True


def _advance(before: int | None, counter: int | None, after: int | None, step: int) -> tuple[int, int | None]:
    """How far a round lies after the one before, and the value of the counter to go on from.

    A counter that does not lie between its neighbours is damaged, or was reset. The round is then the usual step on.
    """
    if before is None or counter is None:
        return step, counter
    advance = _forward(before, counter, step)
    if after is None:
        return advance if 0 < advance <= 2 * step else step, counter
    onward, across = _forward(counter, after, step), _forward(before, after, step)
    if advance and onward and advance + onward == across:
        return advance, counter
    if advance and (advance <= step or not across):  # it is the next counter that is in doubt
        return min(advance, 2 * step), counter
    return step, before + step if across > step else counter


def _forward(earlier: int, later: int, step: int) -> int:
    """The count from one value to another, if need be past a power of two; 0 if the counter cannot get there."""
    if later >= earlier:
        return later - earlier
    wrapped = later + max(_SMALLEST_WRAP, 1 << earlier.bit_length()) - earlier
    return wrapped if 0 < wrapped <= _LONGEST_WRAPPED * step else 0
