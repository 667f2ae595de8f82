"""The wheels or the IMU may have gone wrong, or have come right again."""

from __future__ import annotations

import math
from collections.abc import Iterator

from nlos_localization.engine.hypotheses.context import Context
from nlos_localization.engine.hypotheses.doubts.base import Doubt
from nlos_localization.engine.hypotheses.hypothesis import IMU, ODOM, Hypothesis


class SensorDoubt(Doubt):
    def propose(self, context: Context) -> Iterator[Hypothesis]:
        """A rival without the sensor that drives the motion, at the likeliest other place."""
        constants, leader = context.constants, context.leader
        if not context.trusted:
            return
        sensor = ODOM if ODOM in context.trusted else IMU
        if context.is_confirmed or not self._is_due(context.t, constants.search_period) or not context.fixes:
            return
        rate = constants.wheel_fault_rate if sensor == ODOM else constants.imu_fault_rate
        log_odds = context.log_odds_of_fault(rate)
        assumes = leader.assumes._replace(ignored=leader.assumes.ignored | {sensor})
        fix = max(context.fixes, key=context.log_odds_of)
        rival = context.restarted_at(fix, log_odds + context.log_odds_of(fix), assumes)
        if context.filter.variants and assumes.variant == 0:  # the offsets have taken in some of the sensor's error
            context.filter.assume(rival.state, context.filter.variants[0])
        context.predictor.forget_slip(rival.state)
        context.predictor.doubt_velocity(rival.state)
        rival.failed_at = context.t
        yield rival


class RecoveryDoubt(Doubt):
    def propose(self, context: Context) -> Iterator[Hypothesis]:
        """Rivals that take an ignored sensor back. It may have seemed wrong because the heading was."""
        constants, leader = context.constants, context.leader
        ignored = context.sensors - context.trusted
        if not ignored or context.turns.disagree or not context.is_confirmed:
            return
        if not self._is_due(context.t, constants.search_period):
            return
        for sensor in sorted(ignored):
            log_odds = math.log(constants.recovered)
            assumes = leader.assumes._replace(ignored=leader.assumes.ignored - {sensor})
            rival = leader.branch(log_odds, assumes)
            context.predictor.forget_slip(rival.state)
            yield rival
            if ODOM not in context.trusted:
                yield context.without_heading(log_odds + math.log(constants.wrong_heading), assumes)
