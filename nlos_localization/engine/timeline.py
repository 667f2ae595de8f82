"""Puts the inputs on one clock, in the order of their stamps.

The ranges' stamps are the clock. A stamp far ahead is believed only when later ones bear it out, so that a
blackout moves the time on and a wrong stamp does not. Ranges that keep coming from the past take the time back.
A long gap in all inputs at once is taken for a step of their clock.
"""

from __future__ import annotations

import heapq
import math
from collections import deque
from collections.abc import Callable
from typing import Any

from nlos_localization.core.results import LinkReport
from nlos_localization.measurements import Measurement, Sensor
from nlos_localization.settings import Settings

CAPACITY = 4096  # measurements in each queue
LARGEST_STAMP = 1e11  # s; beyond it are stamps in milliseconds and smaller units
_PROOF = 1.0  # s for which stamps must disagree with the time before the disagreement is believed
_PATIENCE = 2.0  # s of stamps that are skipped or waited out rather than disputed
_LIKELY_GAP = 60.0  # s; a gap up to this long is believed at the end of the input, where nothing can bear it out
_UNLIKELY_GAP = 3600.0  # s; a longer gap is a step of the clock even where there is only one input to show it
_MEMORY = 5.0  # s for which a lateness is remembered, at the least
_SLIGHT = 0.002  # s of lateness, which does less harm than waiting would
_MARGIN = 1.25  # on the lateness seen


class _Stray:
    """A run of one input's stamps off the timeline."""

    def __init__(self, t: float, now: float) -> None:
        self.first = self.last = t
        self.began = now
        self.late_beside = math.nan  # the newest range's stamp when it was last late

    def continues(self, t: float, now: float, window: float) -> bool:
        return self.first - window <= t <= self.last + _LIKELY_GAP and (t > now) == (self.first > self.began)


class Stream:
    """One input's place on the timeline. `deliver` takes its measurements, each with its report, in order."""

    def __init__(self, sensor: Sensor, deliver: Callable[[Sensor, Any, Any], None]) -> None:
        self.sensor, self.counter = sensor, sensor.counter
        self.deliver = deliver
        self.newest = -math.inf  # of its accepted stamps
        self.stray: _Stray | None = None
        self.offset: float | None = None  # s ahead of the ranges, while it is on another clock
        self.compared_at = -math.inf
        self.agrees_since = math.inf

    def set_apart(self, offset: float) -> None:
        self.offset, self.agrees_since = offset, math.inf


_Waiting = tuple[Measurement, LinkReport | None, Stream]


class Timeline:
    def __init__(
        self, settings: Settings, ranges: Stream, others: list[Stream], on_step: Callable[[float], None]
    ) -> None:
        """`on_step` is told by how much the clock has stepped, after all that came before has been delivered."""
        self.now = -math.inf
        self.hold = 0.0  # s for which measurements wait for later arrivals with earlier stamps
        self._ranges, self._others, self._on_step = ranges, others, on_step
        self._window: float = settings["reorder_window"]
        self._horizon: float = max(_PATIENCE, 2.0 * settings["sensor_timeout"], self._window)
        self._ordered: list[tuple[float, int, _Waiting]] = []  # a heap
        self._arrivals = 0
        self._ahead: deque[_Waiting] = deque()  # stamps far ahead, not yet believed
        self._lateness = 0.0  # the worst since _lateness_since
        self._lateness_since = -math.inf

    @property
    def waiting(self) -> int:
        return len(self._ordered) + len(self._ahead)

    def follow(self, stream: Stream) -> None:
        """Where there are no ranges, what stands in for them is the clock."""
        has_clock = self._ranges.counter.received and self._ranges.sensor.enabled
        if stream is not self._ranges and stream.sensor.enabled and not has_clock:
            self._others[self._others.index(stream)], self._ranges = self._ranges, stream

    def add(self, measurement: Measurement, report: LinkReport | None, stream: Stream) -> None:
        t = measurement.t
        step = t - self.now
        if not -self._window <= step <= self._horizon or stream.offset is not None:
            self._add_stray(measurement, report, stream)
            return
        if self._ahead:
            self._refute(stream)
        # Between slow ranges the time stands still, and an input that lags catches up with it: that proves nothing.
        if stream.stray and (stream is self._ranges or stream.stray.late_beside != self._ranges.newest):
            stream.stray = None
        if t > stream.newest:
            stream.newest = t
        if step >= 0.0:
            self.now = t
        elif -step > self._lateness and -step > _SLIGHT:
            self._lateness = -step
            self.hold = max(self.hold, min(_MARGIN * -step, self._window))
        if self.hold:
            self._reorder(measurement, report, stream)
        else:
            stream.deliver(stream.sensor, measurement, report)

    def flush(self) -> None:
        """Leave nothing waiting."""
        while self._ahead and (t := min(waiting[0].t for waiting in self._ahead)) - self.now <= _LIKELY_GAP:
            self._leap(t)
        self._refute(self._ranges)
        self._release(math.inf)

    def _reorder(self, measurement: Measurement, report: LinkReport | None, stream: Stream) -> None:
        self._arrivals += 1
        heapq.heappush(self._ordered, (measurement.t, self._arrivals, (measurement, report, stream)))
        if self.now - self._lateness_since > _MEMORY:
            if self._lateness_since > -math.inf:
                self.hold = min(_MARGIN * self._lateness, self._window)
                self._lateness = 0.0
            self._lateness_since = self.now if self.hold else -math.inf
        self._release(self.now - self.hold)

    def _release(self, until: float) -> None:
        ordered = self._ordered
        while ordered and (ordered[0][0] <= until or len(ordered) > CAPACITY):
            measurement, report, stream = heapq.heappop(ordered)[2]
            stream.deliver(stream.sensor, measurement, report)

    def _add_stray(self, measurement: Measurement, report: LinkReport | None, stream: Stream) -> None:
        t = measurement.t
        if not abs(t) < LARGEST_STAMP:
            stream.counter.drop("bad_stamp", report)
        elif self.now == -math.inf:
            self.now = t
            self.add(measurement, report, stream)
        elif stream.offset is not None:
            stream.counter.drop("other_clock", report)
            self._watch_other_clock(stream, t)
        else:
            if stream.stray is None or not stream.stray.continues(t, self.now, self._window):
                stream.stray = _Stray(t, self.now)
            stray = stream.stray
            stray.last = t
            if stream is not self._ranges and self._ranges.newest - stray.began >= _PROOF:
                stream.set_apart(t - self.now)
                stream.counter.drop("other_clock", report)
            elif t > self.now:
                self._add_ahead((measurement, report, stream), stray)
            elif stream is self._ranges and self._follow_ranges_back(stray):
                self.add(measurement, report, stream)
            else:
                stray.late_beside = self._ranges.newest
                stream.counter.drop("late", report)

    def _watch_other_clock(self, stream: Stream, t: float) -> None:
        """Take the stream back once its stamps have stayed near the ranges' for a while."""
        if stream.compared_at == self.now:  # between two ranges the time stands still, and any stamp draws ahead
            return
        stream.compared_at = self.now
        if abs(t - self.now) > self._window:
            stream.set_apart(t - self.now)
        elif self.now - stream.agrees_since >= _PROOF:
            stream.offset = stream.stray = None
        else:
            stream.agrees_since = min(stream.agrees_since, self.now)

    def _add_ahead(self, waiting: _Waiting, stray: _Stray) -> None:
        self._ahead.append(waiting)
        if len(self._ahead) > CAPACITY:
            _, report, stream = self._ahead.popleft()
            stream.counter.drop("overflow", report)
        # The longer the gap, the more proof it takes. Another input must also leave the ranges time to object.
        proof = min(_PROOF, 0.01 * (stray.first - self.now)) if waiting[2] is self._ranges else self._horizon
        if stray.last - stray.first >= proof:
            self._leap(stray.first)

    def _leap(self, t: float) -> None:
        """Believe in a gap that ends about t."""
        ahead = sorted(self._ahead, key=lambda waiting: waiting[0].t)
        self._ahead.clear()
        stamps = (waiting[0].t for waiting in ahead if waiting[0].t >= t - self._horizon)
        before, self.now = self.now, max(self.now, min(stamps, default=t))
        streams = self._ranges, *self._others
        for stream in streams:
            stream.stray = None
        alive = [stream for stream in streams if before - stream.newest <= self._horizon]
        if self.now - before > (_LIKELY_GAP if len(alive) > 1 else _UNLIKELY_GAP):
            self._release(math.inf)
            self._on_step(self.now - before)
        for waiting in ahead:
            self.add(*waiting)

    def _refute(self, witness: Stream) -> None:
        """A stamp at the present disproves a gap in its own input, and a range's in any."""
        ahead, self._ahead = self._ahead, deque()
        for waiting in ahead:
            _, report, stream = waiting
            if witness is stream or witness is self._ranges:
                stream.counter.drop("future", report)
            else:
                self._ahead.append(waiting)

    def _follow_ranges_back(self, stray: _Stray) -> bool:
        """Whether ranges from the past have now taken the time back. A backlog that catches up does not."""
        t, lag = stray.last, self.now - stray.last
        in_order = t >= self._ranges.newest - self._window
        if in_order and self.now - stray.began >= _PROOF:  # other inputs keep the time ahead of the ranges
            for stream in self._others:
                if stream.newest > t + self._window:
                    stream.set_apart(stream.newest - t)
        else:
            time_is_wrong = not in_order or lag > _LIKELY_GAP or any(stream.stray for stream in self._others)
            if t - stray.first < _PROOF or not time_is_wrong:
                return False
        if lag <= _PATIENCE:
            return False
        self._refute(self._ranges)
        self._release(math.inf)
        self.now, self._lateness_since = t, -math.inf
        for stream in (self._ranges, *self._others):
            stream.newest, stream.stray, stream.agrees_since = -math.inf, None, math.inf
        self._on_step(-lag)
        return True
