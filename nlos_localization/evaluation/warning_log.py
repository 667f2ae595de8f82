"""When each of a run's warnings began and ended."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from nlos_localization.diagnostics.status import Problem, Status
from nlos_localization.localizer import Localizer
from nlos_localization.measurements import Measurement

POLL_PERIOD = 0.25  # s between two readings of the Localizer's status
_FIRST_SEEN = re.compile(r"At t = (\S+) s: (.*)", re.DOTALL)  # a message of Localizer.problems_seen


class WarningSpan(NamedTuple):
    """One unbroken occurrence of a warning. An event, such as a restart, ends when it starts."""

    code: str
    subject: str  # an anchor or an input; empty for the filter
    start: float
    end: float
    message: str  # the latest, whose counts and durations cover the whole span


def filter_failure(localizer: Localizer) -> str:
    """Why the filter failed, if it ever did. Its track is then made of restarts, and no result of that filter."""
    return next((found.message for found in localizer.problems_seen() if found.code == "filter_error"), "")


class WarningLog:
    """Pass a replay's input through `watch`, and call `finish` when the replay is over."""

    def __init__(self, localizer: Localizer) -> None:
        self._localizer = localizer
        self._ended: list[WarningSpan] = []
        self._open: dict[tuple[str, str], WarningSpan] = {}  # by code and subject
        self._polled = -math.inf  # the time of the latest reading
        self._restarts = 0

    def watch(self, measurements: Iterable[Measurement]) -> Iterator[Measurement]:
        """Yield the measurements, and read the status between them: also before the first fix, and in gaps."""
        localizer, timeout = self._localizer, self._localizer.settings["sensor_timeout"]
        for measurement in measurements:
            now = localizer.time
            if now is None or abs(measurement.t - self._polled) < POLL_PERIOD:
                yield measurement
                continue
            if now != self._polled:
                self._note(localizer.status(), now)
            # A gap's warnings can be read only before the measurement that ends it.
            in_gap = localizer.status(measurement.t) if timeout < measurement.t - now < math.inf else None
            yield measurement
            # If the time has not followed, the stamp was wrong and there was no gap.
            if in_gap and localizer.time is not None and localizer.time > now + timeout:
                self._note(in_gap, now + timeout)
                self._note(localizer.status(), localizer.time)

    def finish(self) -> tuple[WarningSpan, ...]:
        """All spans, in order of their start."""
        if (now := self._localizer.time) is not None:
            self._note(self._localizer.status(), now)
        # Every run begins without a heading. That is worth a warning only if it lasts to the end.
        first_heading = next((span for span in self._ended if span.code == "heading_unknown"), None)
        spans = [span for span in self._ended if span is not first_heading] + list(self._open.values())
        spans += _missed_spans(self._localizer.problems_seen(), spans)
        return tuple(sorted(spans, key=lambda span: span.start))

    def _note(self, status: Status, t: float) -> None:
        if t < self._polled:  # the clock went back
            self._ended += self._open.values()
            self._open = {}
        before, self._open = self._open, {}
        for subject, found in _problems(status):
            key = found.code, subject
            if found.code == "restarted":
                # It stays in the status for many seconds, so only the counter tells one restart from the next.
                self._ended += [WarningSpan(*key, t, t, found.message)] * (status.restarts - self._restarts)
            else:
                start = before[key].start if key in before else t
                self._open[key] = WarningSpan(*key, start, t, found.message)
        self._ended += [span._replace(end=t) for key, span in before.items() if key not in self._open]
        self._polled, self._restarts = t, status.restarts


def _problems(status: Status) -> Iterator[tuple[str, Problem]]:
    """Each problem with its subject."""
    for found in status.problems:
        yield "", found
    for parts in (status.inputs, status.anchors):
        for name, part in parts.items():
            for found in part.problems:
                yield name, found


def _missed_spans(seen: Iterable[Problem], spans: list[WarningSpan]) -> list[WarningSpan]:
    """An event for each problem that the Localizer has seen, but that came and went between two readings."""
    codes = {span.code for span in spans}
    missed = []
    for found in seen:
        if found.code not in codes and (match := _FIRST_SEEN.fullmatch(found.message)):
            t = float(match[1])
            missed.append(WarningSpan(found.code, "", t, t, match[2]))
    return missed
