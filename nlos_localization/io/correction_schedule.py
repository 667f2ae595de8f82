"""When to send a lost localizer the right pose."""

from __future__ import annotations

import math

MOST_TRIES = 3  # in a row: if it then still comes back to its own place, that place may be right
_PAUSE = 10.0  # s between two of them, in which its particles gather and its next poses are judged
_CURED = 60.0  # s for which it must not be lost for the count to begin anew


class CorrectionSchedule:
    def __init__(self) -> None:
        self.sent = 0  # corrections in all
        self.has_given_up = False
        self._tries = 0
        self._last_sent = self._last_lost = -math.inf  # s

    def is_due(self, t: float, is_lost: bool, has_pose: bool) -> bool:
        """Whether to send one now. `has_pose`: there is a trusted pose to send."""
        if not is_lost:
            self.has_given_up = False
            return False
        if abs(t - self._last_lost) > _CURED:
            self._tries = 0
        self._last_lost = t
        if not has_pose or abs(t - self._last_sent) < _PAUSE:
            return False
        self.has_given_up = self._tries == MOST_TRIES
        if self.has_given_up:
            return False
        self._last_sent, self._tries, self.sent = t, self._tries + 1, self.sent + 1
        return True
