"""Sums up the comparisons of another localizer with the reference track, until they prove that it is lost.

Its constants and those of the comparison were checked by benchmarks/other_localizer.py.
"""

from __future__ import annotations

import math

from nlos_localization.engine.comparison import Discrepancy

_LONGEST_STEP = 2.5  # s that one comparison stands for, where poses are rare
# A chance fit of blocked links ends when the robot moves, so the proof is quicker then.
_PROOF_TIME, _PROOF_TRAVEL, _PROOF_AT_REST = 3.0, 2.0, 10.0  # s and m of driving; s
_MOST_AT_ONCE = 0.25  # of that proof, from one comparison
_SUSPECTED = 0.3  # of that proof: from here on the fused track does without the poses
_WITNESS_TIME = 20.0  # s for which an anchor whose range was too short counts against the poses
_RECOVERY_TIME = 2.0  # s for which a lost localizer must be near the reference again


class LostDetector:
    def __init__(self) -> None:
        self.latest, self.compared = Discrepancy(), -math.inf  # the latest comparison, and its time
        self.is_refuted = False  # by that comparison
        self.refutation = Discrepancy()  # the latest that did
        self.is_suspected = self.is_lost = False
        self.last_near = -math.inf  # s
        self._too_short: dict[str, float] = {}  # when each anchor's range last was, since the pose was last near
        self._evidence = 0.0  # that it is lost: it is named from 1, and cleared at 0

    def add(self, t: float, found: Discrepancy, speed: float) -> None:
        dt = min(t - self.compared, _LONGEST_STEP)
        self.latest, self.compared = found, t
        self._too_short = {} if found.is_near else self._too_short | dict.fromkeys(found.too_short, t)
        # One anchor may have been moved, so it takes two. Where few are in view, they need not be so at once.
        witnesses = [name for name, when in self._too_short.items() if t - when < _WITNESS_TIME]
        self.is_refuted = bool(found.turn or found.confirms_track or (found.too_short and len(witnesses) >= 2))
        if self.is_refuted:
            self.refutation = found
            by_driving = min(dt / _PROOF_TIME, dt * speed / _PROOF_TRAVEL)
            self._add_evidence(min(max(by_driving, dt / _PROOF_AT_REST), _MOST_AT_ONCE))
        elif found.is_near:
            self.last_near = t
            self._add_evidence(-dt / _RECOVERY_TIME)
        elif not (found.too_short or self.is_lost):
            self._add_evidence(-dt / _PROOF_AT_REST)

    def _add_evidence(self, change: float) -> None:
        self._evidence = min(max(self._evidence + change, 0.0), 1.0)
        if self._evidence == 0.0:
            self.is_lost = self.is_suspected = False
        if self._evidence >= _SUSPECTED:
            self.is_suspected = True
        if self._evidence == 1.0:
            self.is_lost = True
