"""The leader may be at the wrong place: it was carried, or it has taken its own error for the links' biases."""

from __future__ import annotations

from collections.abc import Iterator

from nlos_localization.core.kinematics import INERTIAL, POSE_ODOMETRY, WHEEL_ODOMETRY
from nlos_localization.engine.hypotheses.context import Context
from nlos_localization.engine.hypotheses.doubts.base import Doubt
from nlos_localization.engine.hypotheses.hypothesis import Hypothesis

_NEW_PLACES = 2  # for each search
_MOVING = 0.12  # m between two reviews, from which the whole rate holds: about 0.5 m/s
_STANDING = 0.02  # share of the rate for a robot that stands, where nothing new happens to its track


class PositionDoubt(Doubt):
    def propose(self, context: Context) -> Iterator[Hypothesis]:
        """Rivals at the places that fit the latest ranges. It may have gone wrong since they last confirmed it."""
        if context.is_confirmed or not self._is_due(context.t, context.constants.search_period):
            return
        lost = context.log_odds_of_fault(_rate_of_getting_lost(context))
        ranked = sorted(((lost + context.log_odds_of(fix), fix) for fix in context.fixes), key=lambda each: -each[0])
        for log_odds, fix in ranked[:_NEW_PLACES]:
            yield context.restarted_at(fix, log_odds)


def _rate_of_getting_lost(context: Context) -> float:
    """In 1/s. A motion sensor holds the track once the heading is known."""
    constants, kinematics = context.constants, context.leader.state.kinematics
    if kinematics.heading_known and kinematics.model == WHEEL_ODOMETRY:
        return constants.carried_rate
    is_inertial = kinematics.heading_known and kinematics.model in (INERTIAL, POSE_ODOMETRY)
    rate = constants.inertial_lost_rate if is_inertial else constants.lost_rate
    return rate * min(max(context.travel / _MOVING, _STANDING), 1.0)
