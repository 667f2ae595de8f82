"""The hypotheses and their posterior probabilities: multiple-hypothesis tracking (Reid 1979)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.constants import BankConstants
from nlos_localization.engine.hypotheses.hypothesis import Assumptions, Hypothesis

_LARGEST_EVIDENCE = 20.0  # nats from one measurement: a filter may give a likelihood of zero


class HypothesisBank:
    """The first hypothesis leads: it gives the pose and the links' reports."""

    def __init__(self, capacity: int, constants: BankConstants) -> None:
        self.hypotheses: list[Hypothesis] = []
        self._capacity, self._constants = capacity, constants

    def __iter__(self) -> Iterator[Hypothesis]:
        return iter(self.hypotheses)

    @property
    def leader(self) -> Hypothesis:
        return self.hypotheses[0]

    @property
    def rivals(self) -> list[Hypothesis]:
        return self.hypotheses[1:]

    def holds(self, assumes: Assumptions) -> bool:
        return any(each.assumes == assumes for each in self)

    def weigh(self, log_likelihoods: Sequence[float | None], share: float) -> None:
        """Bayes' rule for one measurement, which is this share of an independent one: equation (8).

        A hypothesis that gives no likelihood is taken to predict it as well as the best of the others.
        """
        best = max((each for each in log_likelihoods if each is not None), default=0.0)
        for hypothesis, likelihood in zip(self.hypotheses, log_likelihoods):
            if likelihood is not None:
                hypothesis.log_weight += share * max(likelihood - best, -_LARGEST_EVIDENCE)

    def reduce(self) -> None:
        """Prune the improbable, merge those that coincide, cap their number, and let the most probable lead."""
        constants, former = self._constants, self.leader
        # The pose would flicker between two that are about as probable, so the lead changes only by a margin.
        margin = math.log(constants.switch_odds)
        ranked = sorted(self, key=lambda each: each.log_posterior + (margin if each is former else 0.0), reverse=True)
        best = max(each.log_posterior for each in ranked)
        kept: list[Hypothesis] = []
        for each in ranked:
            if len(kept) == self._capacity or each.log_posterior < best + math.log(constants.least_weight):
                break
            if twin := next((other for other in kept if each.coincides_with(other, constants.same)), None):
                # Rivals come from the same ranges again and again, so their weights do not add up.
                twin.log_weight = max(twin.log_weight, each.log_weight)
            else:
                kept.append(each)
        self.hypotheses = kept
        for each in kept:
            each.log_weight -= best

    def weights(self, power: float = 1.0) -> list[float]:
        """The posterior probabilities. A power under 1 flattens them."""
        logs = [each.log_posterior for each in self]
        most = max(logs)
        weights = [math.exp(power * (log - most)) for log in logs]
        total = sum(weights)
        return [weight / total for weight in weights]

    def probability(self, holds: Callable[[Assumptions], bool]) -> float:
        """The posterior probability of a statement about the faults."""
        return sum(weight for weight, each in zip(self.weights(), self) if holds(each.assumes))

    def spread(self) -> Array:
        """The second moment of the hypotheses' positions about the leader's."""
        apart = np.array([each.position for each in self]) - self.leader.position
        return (apart.T * self.weights(self._constants.covariance_power)).dot(apart)
