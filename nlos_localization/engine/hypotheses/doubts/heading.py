"""A heading that was given, or that was kept over a jump, may be wrong, whatever its variance says."""

from __future__ import annotations

import math
from collections.abc import Iterator

from nlos_localization.engine.hypotheses.context import Context
from nlos_localization.engine.hypotheses.doubts.base import Doubt
from nlos_localization.engine.hypotheses.hypothesis import Hypothesis


class HeadingDoubt(Doubt):
    def propose(self, context: Context) -> Iterator[Hypothesis]:
        """One rival that finds the heading anew. Only driving can tell the two apart."""
        leader = context.leader
        odds, leader.wrong_heading = leader.wrong_heading, 0.0
        if odds and leader.state.kinematics.heading_known:
            yield context.without_heading(math.log(odds))
