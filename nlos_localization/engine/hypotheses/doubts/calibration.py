"""The radios may never have been calibrated. In general: another of the filter's `variants` may hold."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from nlos_localization.engine.hypotheses.context import Context
from nlos_localization.engine.hypotheses.doubts.base import REFUTED, Doubt
from nlos_localization.engine.hypotheses.hypothesis import Hypothesis
from nlos_localization.geolocation.multilateration import Fix

_MEMORY = 2.0  # m of travel over which misfits are counted
_MISFIT_SHARE = 0.8  # of that travel
_REFUTING_TRAVEL = 0.5  # m on which the ranges confirm the track, for each nat against another variant
_PERIOD = 10.0  # s
_SPREAD = 0.05 * np.eye(3)  # m²: the leader's place has depended on its model


class CalibrationDoubt(Doubt):
    def __init__(self) -> None:
        super().__init__()
        self._misfit = 0.0  # share of the way on which ranges did not fit
        self._refuted = 0.0  # nats: the radios do not change, so what has spoken against a variant still does

    def propose(self, context: Context) -> Iterator[Hypothesis]:
        """A rival for each other variant, where ranges keep missing as the robot drives.

        At rest an offset cannot be told from a blocked link or from another place, so only travel counts.
        """
        constants, leader = context.constants, context.leader
        spare = len(context.residuals) - context.snapshot.axes
        misfit = 1.0 if spare > 0 and not context.enough_fit else 0.0
        self._misfit += min(context.travel / _MEMORY, 1.0) * (misfit - self._misfit)
        if context.is_confirmed and spare > 1:
            self._refuted += context.travel / _REFUTING_TRAVEL
        others = set(range(len(context.filter.variants))) - {each.assumes.variant for each in context.bank}
        if self._misfit < _MISFIT_SHARE or not others or not self._is_due(context.t, _PERIOD):
            return
        here = Fix(leader.position, leader.covariance + _SPREAD, 0.0)
        for variant in sorted(others):
            log_odds = math.log(constants.uncalibrated) - (self._refuted if variant else 0.0)
            rival = context.restarted_at(here, log_odds, leader.assumes._replace(variant=variant))
            context.filter.assume(rival.state, context.filter.variants[variant])
            yield rival
        self._misfit, self._refuted = 0.0, self._refuted - math.log(REFUTED)
