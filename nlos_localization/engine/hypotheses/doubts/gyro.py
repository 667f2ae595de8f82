"""The gyro and the wheels disagree on a turn, so one of them is wrong."""

from __future__ import annotations

import math
from collections.abc import Iterator

from nlos_localization.engine.hypotheses.context import Context
from nlos_localization.engine.hypotheses.doubts.base import Doubt
from nlos_localization.engine.hypotheses.hypothesis import IMU, ODOM, Hypothesis


class GyroDoubt(Doubt):
    def __init__(self) -> None:
        super().__init__()
        self._has_disagreed = False

    def propose(self, context: Context) -> Iterator[Hypothesis]:
        """The leader turns by the gyro, so the rival turns by the wheels.

        Wheels skid often, and gyros seldom fail. But a first turn that the two read with opposite signs is likelier
        a gyro that was mounted upside down. On the spot no range can tell, so the odds decide until the robot drives.
        """
        constants, leader, turns = context.constants, context.leader, context.turns
        if not turns.disagree or context.trusted != {IMU, ODOM}:
            return
        turns.disagreed = context.t
        assumes = leader.assumes._replace(ignored=frozenset({IMU}))
        if context.bank.holds(assumes):
            return
        is_sign_error = turns.are_opposite and not self._has_disagreed
        self._has_disagreed = True
        rival = leader.branch(
            math.log(constants.gyro_sign_odds if is_sign_error else constants.gyro_fault_odds), assumes
        )
        rival.failed_at = math.inf
        context.predictor.forget_slip(rival.state)
        context.predictor.turn(rival.state, -turns.mismatch)
        yield rival
