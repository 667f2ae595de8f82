"""The anchors may be given in a left-handed frame, as when y is measured down a floor plan."""

from __future__ import annotations

import math
from collections.abc import Iterator

from nlos_localization.engine.hypotheses.context import Context
from nlos_localization.engine.hypotheses.doubts.base import Doubt
from nlos_localization.engine.hypotheses.hypothesis import ODOM, Hypothesis

_FIRST_TURN = 0.05  # rad
_PERIOD = 5.0  # s


class HandednessDoubt(Doubt):
    def __init__(self) -> None:
        super().__init__()
        self._has_turned = False

    def propose(self, context: Context) -> Iterator[Hypothesis]:
        """A rival that turns the other way: at the first turn, and whenever the leader blames the motion sensors."""
        constants, leader = context.constants, context.leader
        odds = 1.0 / constants.left_handed if leader.assumes.mirrored else constants.left_handed
        assumes = leader.assumes._replace(mirrored=not leader.assumes.mirrored, ignored=frozenset())
        if not context.sensors or context.bank.holds(assumes):
            return
        if not self._has_turned and context.trusted and abs(context.turns.recent) > _FIRST_TURN:
            self._has_turned = True
            yield leader.branch(math.log(odds), assumes)
        elif context.sensors - context.trusted and ODOM not in context.trusted and self._is_due(context.t, _PERIOD):
            yield context.without_heading(math.log(constants.left_handed * constants.wrong_heading), assumes)
