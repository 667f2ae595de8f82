"""Two anchors may be in each other's place."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator

from nlos_localization.engine.hypotheses.context import JUMP, Context
from nlos_localization.engine.hypotheses.doubts.base import REFUTED, Doubt
from nlos_localization.engine.hypotheses.hypothesis import Assumptions, Hypothesis
from nlos_localization.filters import RangeErrors

_LEAST_ANCHORS = 4  # any three ranges fit somewhere
_SPARE_AT_REST = 4  # anchors beyond the axes: with fewer, some swap fits one place by chance
_STANDING = 0.05  # m between two reviews
_LEAST_GAIN = 1.0  # nats by which an exchange must fit better than none
_MOST_TRIES = 3  # that count against a pair
_REFUTING_TRAVEL = 1.0  # m on which both anchors have fitted the track, for each nat against their swap
_PERIOD = 4.0  # s


class SwapDoubt(Doubt):
    def __init__(self) -> None:
        super().__init__()
        self._tries: Counter[tuple[str, ...]] = Counter()
        self._fitted: defaultdict[str, float] = defaultdict(float)  # m of travel on which each anchor has fitted

    def propose(self, context: Context) -> Iterator[Hypothesis]:
        """A rival with the pair whose exchange fits best, or with none.

        It goes by the ranges as they come: what the leader has learnt, it learnt under its own idea of the anchors.
        """
        leader, count = context.leader, len(context.in_view)
        if not leader.assumes.swapped and len(context.fitting) >= _LEAST_ANCHORS:
            for name in context.fitting:
                self._fitted[name] += context.travel
        needed = _LEAST_ANCHORS if context.travel > _STANDING else context.snapshot.axes + _SPARE_AT_REST
        if count < needed or context.is_confirmed or not self._is_due(context.t, _PERIOD):
            return
        gain, pair = context.snapshot_under(RangeErrors(), Assumptions()).best_swap()
        swapped = tuple(sorted(context.in_view[k] for k in pair)) if gain > _LEAST_GAIN else ()
        assumes = Assumptions(swapped=swapped)
        if swapped == leader.assumes.swapped or context.bank.holds(assumes):
            return
        snapshot = context.snapshot_under(RangeErrors(), assumes)
        fix = snapshot.solve()[0]
        gain = context.trust_in(fix, snapshot) * (float(context.snapshot.cost(leader.position)) - fix.cost)
        rival = context.restarted_at(fix, self._log_prior(context, swapped) + gain, assumes)
        self._tries[swapped] += 1
        context.predictor.forget_slip(rival.state)
        for usual in context.filter.variants[:1]:
            context.filter.assume(rival.state, usual)
        if math.dist(fix.position, leader.position) > JUMP:
            context.predictor.forget_heading(rival.state)
        yield rival

    def _log_prior(self, context: Context, swapped: tuple[str, ...]) -> float:
        """The odds of this pair's swap. Anchors stay where they are, so what has spoken against it still does."""
        if not swapped:
            return 0.0
        odds = context.constants.swapped / math.comb(len(context.in_view), 2)
        tries = min(self._tries[swapped], _MOST_TRIES)
        fitted = min(self._fitted[name] for name in swapped)
        return math.log(odds * REFUTED**tries) - fitted / _REFUTING_TRAVEL
