"""The default filter: it remembers which links are blocked, and by how much."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from nlos_localization.core.arrays import Array
from nlos_localization.core.blocks import KINEMATIC, POSITION, X, Y, Z
from nlos_localization.core.constants import constants_of
from nlos_localization.core.results import LinkReport
from nlos_localization.filters import Observation, RangeErrors, State, StateFilter
from nlos_localization.filters.evidence import gated_update
from nlos_localization.filters.link_state.chain import LinkChain
from nlos_localization.filters.link_state.differences import update_by_difference
from nlos_localization.filters.link_state.links import Links
from nlos_localization.filters.link_state.mixture import RangeInnovation
from nlos_localization.filters.state_filter import LONGEST_SCALED

_GATE = 4.0  # standard deviations, for an observation of no link: it passes all but 1 in 16,000
_MOST_CURVATURE = 0.1  # of the position's variance across a link
_REPEAT_CHANGE = 2.0  # range_stddev by which a range must differ from its link's last to be news at any time


class LinkState(StateFilter):
    """range = distance + the radio's errors + the link's offset and multipath + its bias if blocked + white noise

    That is equation (1) of docs/link-state.md. All but the white noise are in the state, and each link is clear or
    blocked by a Markov chain.
    """

    adapts_process_noise = True
    hypotheses = 6
    variants = ("calibrated", "uncalibrated")

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._stddev, self._constants = settings["range_stddev"], constants_of(settings).errors
        self._chain = LinkChain(self._constants, self._stddev)

    def start(self, state: State) -> None:
        state.memory = state.memory or Links(state, self._constants, self._stddev)
        state.memory.forget_blockages()

    def assume(self, state: State, variant: str) -> None:
        state.memory.recalled = RangeErrors()
        state.memory.forget_offsets(state, calibrated=variant == "calibrated")

    def recall(self, state: State, errors: RangeErrors) -> None:
        state.memory.recalled = errors
        state.memory.forget_offsets(state, state.memory.calibrated)

    def predict(self, state: State, dt: float) -> None:
        state.memory.predict(state, dt)

    def range_errors(self, state: State) -> RangeErrors:
        links: Links = state.memory
        offsets, blocked = links.by_anchor(state)
        return RangeErrors(
            offset=state.mean.item(links.offset),
            scale=state.mean.item(links.scale),
            scale_stddev=math.sqrt(abs(state.covariance.item(links.scale, links.scale))),
            noise=self._stddev * math.sqrt(links.site.noise),
            blocked=links.site.blocked_share,
            bias=links.site.bias,
            anchor_offsets=offsets,
            blocked_now=blocked,
            outliers=links.site.outlier_share,
        )

    def update(self, state: State, observation: Observation, report: LinkReport) -> float | None:
        if observation.ends:
            return update_by_difference(state, observation, report, self._chain)
        if observation.link is None:
            return gated_update(state, observation, report, _GATE)
        return self._update_by_range(state, observation, report)

    def _update_by_range(self, state: State, observation: Observation, report: LinkReport) -> float | None:
        """Returns its log-likelihood, or None where that should not count."""
        links: Links = state.memory
        link, t, chain = links.find(state, observation), observation.t, self._chain
        excess, report.status = observation.value - observation.expected, "used"
        is_alike = abs(excess - link.excess) < _REPEAT_CHANGE * self._stddev
        if is_alike and t - link.judged < self._constants.repeat_time:
            link.repeats.append(excess)
            errors, report.p_nlos, report.bias = link.last_report
            report.residual = excess - errors
            return None
        # A restart forgets the blockages. The next range finds them again, and the fix has paid for them already.
        is_paid_for = link.judged == -math.inf and link.heard > -math.inf
        averaged = [excess]
        if is_alike and t - link.judged < 2.0 * self._constants.repeat_time:
            averaged += link.repeats
        link.heard, link.excess, link.repeats = t, excess, []
        link.distance = min(observation.expected, LONGEST_SCALED)

        row, mean = link.rows[0], state.mean.item
        row[KINEMATIC], row[links.scale] = observation.jacobian, link.distance
        errors = mean(links.offset) + mean(links.scale) * link.distance + mean(links.drift)
        errors += mean(link.offset) + mean(link.multipath)
        report.residual = excess - errors
        residual = sum(averaged) / len(averaged) - errors
        odds = chain.odds(links, link, observation)
        noise = links.white_noise(observation) + link.shadow * self._constants.shadow_noise**2
        noise += self._curvature_variance(state, row, link.distance)

        cross = state.covariance.dot(row)
        variance = float(cross.dot(row)) + noise
        if density := chain.stays_clear(links, link, t, odds, residual, variance):
            state.correct(cross, residual, variance)
            report.p_nlos = report.bias = 0.0
            evidence = math.log(density)
        else:
            innovation = RangeInnovation.of(state, link.rows, residual, noise, link.bias)
            explanation = chain.explain(links, link, t, odds, innovation)
            chain.update(state, explanation)
            chain.doubt_position(state, explanation)
            report.p_nlos, report.bias = chain.reported(state, link)
            if residual > 0.0:
                report.p_nlos = min(report.p_nlos + link.outlier * (1.0 - link.blocked), 1.0)
            evidence = chain.log_evidence(state, explanation)
        link.last_report = errors, report.p_nlos, report.bias
        return None if is_paid_for else evidence

    def _curvature_variance(self, state: State, row: Array, distance: float) -> float:
        """What linearizing the distance misses, when the position is very unsure across the line of sight.

        It is bounded: with anchors in one plane the height stays unsure, and every range would be ignored.
        """
        covariance, least = state.covariance, (self._constants.curvature * distance) ** 2
        spread = covariance.item(X, X) + covariance.item(Y, Y) + covariance.item(Z, Z)
        if spread <= least:
            return 0.0
        across = spread - float(row[POSITION].dot(covariance[POSITION, POSITION]).dot(row[POSITION]))
        return min(0.5 * (across / distance) ** 2, _MOST_CURVATURE * across) if across > least else 0.0
