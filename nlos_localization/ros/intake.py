"""Merges the inboxes in the order of arrival, and sheds what the filter has no time for."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator
from operator import attrgetter

from nlos_localization.ros.polling import Arrival, Inbox

_BUDGET = 0.1  # s of work on one batch; under overload a message waits for two
_ALWAYS_TAKEN = 100  # messages in a batch
_WARINESS = 5.0  # s for which batches stay limited after two in a row were long
_MEMORY = 2000  # messages over which the cost of one is averaged
_GOLDEN = 0.6180339887498949


class Intake:
    def __init__(self) -> None:
        self._work = self._count = self._phase = 0.0
        self._was_long = False
        self._limited_until = -math.inf
        self._early: list[Arrival] = []

    def batch(self, inboxes: Iterable[Inbox]) -> Iterator[Arrival]:
        """What has come since the last batch. The time that the caller spends on each sets how many it gets.

        One long batch, as after a stall or at the first fix, sheds nothing.
        """
        arrivals = self._collect(inboxes)
        if time.monotonic() < self._limited_until:
            affordable = max(_ALWAYS_TAKEN, _BUDGET * self._count / self._work)
            if len(arrivals) > affordable:
                arrivals = list(self._thin(arrivals, affordable / len(arrivals)))
        began = time.monotonic()
        yield from arrivals
        work, fading = time.monotonic() - began, max(0.0, 1.0 - len(arrivals) / _MEMORY)
        if arrivals:
            self._work, self._count = fading * self._work + work, fading * self._count + len(arrivals)
        is_long = work > 0.5 * _BUDGET and len(arrivals) > 0.5 * _ALWAYS_TAKEN
        if is_long and self._was_long:
            self._limited_until = time.monotonic() + _WARINESS
        self._was_long = is_long

    def _collect(self, inboxes: Iterable[Inbox]) -> list[Arrival]:
        """What comes while the inboxes are being emptied waits, or it would overtake what came to the first one."""
        cut = time.time()
        taken = [arrival for inbox in inboxes for arrival in inbox.take()]
        due = self._early + [arrival for arrival in taken if arrival.system_time <= cut]
        self._early = [arrival for arrival in taken if arrival.system_time > cut]
        return sorted(due, key=attrgetter("system_time"))

    def _thin(self, arrivals: list[Arrival], share: float) -> Iterator[Arrival]:
        """An irrational stride is even, yet never falls into step with the anchors' turns."""
        for arrival in arrivals:
            self._phase = (self._phase + _GOLDEN) % 1.0
            if self._phase < share:
                yield arrival
            else:
                arrival.inbox.dropped["shed"] += 1
