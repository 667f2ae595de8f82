"""The radios may never have been calibrated. In general: another of the filter's `variants` may hold."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from nlos_localization.engine.hypotheses.context import Context
from nlos_localization.engine.hypotheses.doubts.base import REFUTED, Doubt
from nlos_localization.engine.hypotheses.hypothesis import Hypothesis
from nlos_localization.filters import RangeErrors
from nlos_localization.geolocation.multilateration import Fix

_SPACING = 0.5  # m of travel between two looks at the ranges
_MISFITS = 12  # ranges that must miss, over looks in a row
_MOST_AT_ONCE = 3  # that count at one look
_PERIOD = 10.0  # s
_SPREAD = 0.05 * np.eye(3)  # m²: the leader's place has depended on its model


class CalibrationDoubt(Doubt):
    def __init__(self) -> None:
        super().__init__()
        self._travel = 0.0  # m since the last look
        self._misfits = 0
        self._refuted = 0.0  # nats: the radios do not change, so what has spoken against a variant still does

    def propose(self, context: Context) -> Iterator[Hypothesis]:
        """A rival for each other variant, where ranges keep missing as the robot drives.

        At rest an offset cannot be told from a blocked link or from another place, so only travel counts.
        """
        constants, leader = context.constants, context.leader
        self._travel += context.travel
        if self._travel > _SPACING:
            self._look(context)
        others = set(range(len(context.filter.variants))) - {each.assumes.variant for each in context.bank}
        if self._misfits < _MISFITS or not others or not self._is_due(context.t, _PERIOD):
            return
        here = Fix(leader.position, leader.covariance + _SPREAD, 0.0)
        for variant in sorted(others):
            log_odds = math.log(constants.uncalibrated) - (self._refuted if variant else 0.0)
            rival = context.restarted_at(here, log_odds, leader.assumes._replace(variant=variant))
            context.filter.assume(rival.state, context.filter.variants[variant])
            yield rival
        self._misfits, self._refuted = 0, self._refuted - math.log(REFUTED)

    def _look(self, context: Context) -> None:
        """Count whether the ranges miss as they come: the offsets that the leader has learnt would hide a delay."""
        self._travel = 0.0
        snapshot = context.snapshot_under(RangeErrors(), context.leader.assumes)
        residuals = snapshot.normalized_residuals(context.leader.position)
        missing = int(np.count_nonzero(np.abs(residuals) > context.constants.fits))
        spare = len(residuals) - snapshot.axes
        self._misfits = self._misfits + min(missing, _MOST_AT_ONCE) if spare > 0 and missing > 0 else 0
        if spare > 1 and missing == 0:
            self._refuted += 1.0
