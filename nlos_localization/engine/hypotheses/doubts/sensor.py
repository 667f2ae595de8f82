"""A motion sensor may have gone wrong, or have come right again."""

from __future__ import annotations

import math
from collections.abc import Iterator

from nlos_localization.core.blocks import XY
from nlos_localization.engine.hypotheses.context import Context
from nlos_localization.engine.hypotheses.doubts.base import Doubt
from nlos_localization.engine.hypotheses.hypothesis import IMU, ODOM, POSE, Hypothesis

_LASTING_HALT = 0.2  # s: a shorter one is a late or a repeated pose
_LEAST_DRIFT = 1.0  # m on the level, by which poses must have led the track astray


class SensorDoubt(Doubt):
    def __init__(self) -> None:
        super().__init__()
        self._doubted_halt = -math.inf  # s: when it began

    def propose(self, context: Context) -> Iterator[Hypothesis]:
        """Rivals without the sensor that drives the motion."""
        if sensor := next((each for each in (POSE, ODOM, IMU) if each in context.trusted), None):
            if sensor == POSE:
                yield from self._moving_on(context)
            yield from self._elsewhere(context, sensor)

    def _moving_on(self, context: Context) -> Iterator[Hypothesis]:
        """Where an odometry's poses halt: a rival that keeps its velocity. It needs no fix, and so no spare anchor."""
        halt, leader = context.halt, context.leader
        if halt is None or halt.t == self._doubted_halt or context.t - halt.t < _LASTING_HALT:
            return
        self._doubted_halt = halt.t
        assumes = leader.assumes._replace(ignored=leader.assumes.ignored | {POSE})
        rival = leader.branch(math.log(context.constants.stall_odds), assumes)
        context.predictor.move_on(rival.state, halt, leader.assumes.mirrored)
        rival.end_history()
        rival.failed_at = context.t
        yield rival

    def _elsewhere(self, context: Context, sensor: str) -> Iterator[Hypothesis]:
        """Where the ranges do not confirm the leader: a rival at the likeliest other place."""
        constants, leader = context.constants, context.leader
        if context.is_confirmed or not self._is_due(context.t, constants.search_period):
            return
        fixes = context.fixes
        if sensor == POSE:  # a free height explains away many a blocked link, and is no reason to blame an odometry
            fixes = [fix for fix in fixes if math.dist(fix.position[XY], leader.position[XY]) > _LEAST_DRIFT]
        if not fixes:
            return
        rates = {POSE: constants.pose_fault_rate, ODOM: constants.wheel_fault_rate, IMU: constants.imu_fault_rate}
        log_odds = context.log_odds_of_fault(rates[sensor])
        assumes = leader.assumes._replace(ignored=leader.assumes.ignored | {sensor})
        fix = max(fixes, key=context.log_odds_of)
        rival = context.restarted_at(fix, log_odds + context.log_odds_of(fix), assumes)
        if context.filter.variants and assumes.variant == 0:  # the offsets have taken in some of the sensor's error
            context.filter.assume(rival.state, context.filter.variants[0])
        context.predictor.forget_slip(rival.state)
        context.predictor.doubt_velocity(rival.state)
        rival.failed_at = context.t
        yield rival


class RecoveryDoubt(Doubt):
    def __init__(self) -> None:
        super().__init__()
        self._was_halted = False

    def propose(self, context: Context) -> Iterator[Hypothesis]:
        """Rivals that take an ignored sensor back."""
        constants, ignored = context.constants, context.sensors - context.trusted
        was_halted, self._was_halted = self._was_halted, context.halt is not None
        if POSE in ignored and was_halted and context.halt is None:
            yield from _taking_back(context, POSE, constants.resumed_odds)
            return
        if not ignored or context.turns.disagree or not context.is_confirmed:
            return
        if not self._is_due(context.t, constants.search_period):
            return
        for sensor in sorted(ignored):
            if sensor != POSE or context.halt is None:  # a stalled odometry is right whenever the robot slows down
                yield from _taking_back(context, sensor, constants.recovered)


def _taking_back(context: Context, sensor: str, odds: float) -> Iterator[Hypothesis]:
    """One rival with the leader's heading, and one without: the sensor may have seemed wrong because that was."""
    leader, log_odds = context.leader, math.log(odds)
    assumes = leader.assumes._replace(ignored=leader.assumes.ignored - {sensor})
    rival = leader.branch(log_odds, assumes)
    context.predictor.forget_slip(rival.state)
    yield rival
    if not context.trusted & {POSE, ODOM}:
        yield context.without_heading(log_odds + math.log(context.constants.wrong_heading), assumes)
