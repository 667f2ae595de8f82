"""Where the anchors in view lie in a line or a plane, the tag may be on its other side."""

from __future__ import annotations

import math
from collections.abc import Iterator

from nlos_localization.core.blocks import POSITION
from nlos_localization.core.kinematics import POSE_ODOMETRY
from nlos_localization.engine.hypotheses.context import Context
from nlos_localization.engine.hypotheses.doubts.base import Doubt
from nlos_localization.engine.hypotheses.hypothesis import Hypothesis

NEAREST_IMAGE = 0.5  # m: a nearer mirror image is no rival


class MirrorDoubt(Doubt):
    def propose(self, context: Context) -> Iterator[Hypothesis]:
        """The leader's mirror images. It may have crossed a plane unseen, the likelier the nearer it is to it."""
        constants, leader, kinematics = context.constants, context.leader, context.leader.state.kinematics
        if not context.planes or not self._is_due(context.t, constants.search_period):
            return
        for plane in context.planes:
            normal, away = plane.normal, plane.distance(leader.position)
            if 2.0 * abs(away) < NEAREST_IMAGE:
                continue
            square = away * away / float(normal @ leader.covariance @ normal)
            log_odds = math.log(constants.mirror_rate * constants.search_period) - math.log1p(square)
            if plane.is_upright and kinematics.heading_known and kinematics.model == POSE_ODOMETRY:
                log_odds += math.log(constants.wrong_heading)  # the image drives another way than the poses have led
            rival = leader.branch(log_odds)
            arm = leader.position - leader.state.mean[POSITION]
            rival.state.reflect(normal, plane.offset - float(normal @ arm))
            rival.end_history()
            yield rival
