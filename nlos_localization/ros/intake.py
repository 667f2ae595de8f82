"""Merges the inboxes in the order of arrival, and sheds what the filter has no time for."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator
from operator import attrgetter

from nlos_localization.ros.polling import Arrival, Inbox

_BUDGET = 0.1  # s of work on one batch; a message waits for two batches at the most
_ALWAYS_TAKEN = 100  # messages: so that one slow step, such as a start, sheds nothing
_MEMORY = 2000  # messages over which the cost of one is averaged
_GOLDEN = 0.6180339887498949


class Intake:
    def __init__(self) -> None:
        self._work = self._count = 0.0
        self._phase = 0.0

    def batch(self, inboxes: Iterable[Inbox]) -> Iterator[Arrival]:
        """What has come since the last batch. The time that the caller spends on each sets how many it gets."""
        arrivals = sorted((each for inbox in inboxes for each in inbox.take()), key=attrgetter("system_time"))
        affordable = max(_ALWAYS_TAKEN, _BUDGET * self._count / self._work) if self._work else len(arrivals)
        if len(arrivals) > affordable:
            arrivals = list(self._thin(arrivals, affordable / len(arrivals)))
        began = time.perf_counter()
        yield from arrivals
        fading = max(0.0, 1.0 - len(arrivals) / _MEMORY)
        if arrivals:
            self._work = fading * self._work + time.perf_counter() - began
            self._count = fading * self._count + len(arrivals)

    def _thin(self, arrivals: list[Arrival], share: float) -> Iterator[Arrival]:
        """An irrational stride is even, yet never falls into step with the anchors' turns."""
        for arrival in arrivals:
            self._phase = (self._phase + _GOLDEN) % 1.0
            if self._phase < share:
                yield arrival
            else:
                arrival.inbox.dropped["shed"] += 1
