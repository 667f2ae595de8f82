"""A link's Markov chain between clear and blocked: its prior for one range, and its update by that range."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nlos_localization.core.blocks import POSITION, Z
from nlos_localization.core.constants import ErrorConstants
from nlos_localization.core.kinematics import ODOMETRIES, WHEEL_ODOMETRY
from nlos_localization.core.observation import Observation
from nlos_localization.core.state import State
from nlos_localization.filters.link_state import mixture
from nlos_localization.filters.link_state.learning import Rates, SiteStatistics, Transitions, time_to_event, transitions
from nlos_localization.filters.link_state.links import Link, Links
from nlos_localization.filters.link_state.mixture import ModeWeights, RangeInnovation
from nlos_localization.noise.range_error import normal_density

SURELY_CLEAR = 0.99  # probability beyond which the other explanations are left out
NOTABLE = 1.5  # range_stddev, or standard deviations of the learnt noise: a smaller bias is not reported
_SHORT = 6.6, 60.0  # squared standard deviations: too short for noise (chi-square at 99 %), and too near for an outlier
_LONGEST_SHORT_STEP = 0.2  # s that one such range stands for
_SMALL_BIAS = 2.0  # range_stddev: a bias of this size is as likely as a clear link's error
_MOVING, _LEAST_PACE = 0.5, 0.3  # m/s from which a bias pays its whole penalty; the least share of that
_WHEELED_PENALTY = 0.5  # share of a bias's penalty that a track on wheels pays; chosen by trial
_NEAR_OUTLIER = 6.0**2  # squared standard deviations
_SHORTEST_GAP = 1e-3  # s between two ranges of a link


class Explanation(NamedTuple):
    """One range, weighed. The state has not been changed yet."""

    link: Link
    t: float
    dt: float  # s since the link was last judged
    rates: Rates
    prior: Transitions
    innovation: RangeInnovation
    weights: ModeWeights


class LinkChain:
    """Holds the constants, and no estimate."""

    def __init__(self, constants: ErrorConstants, range_stddev: float) -> None:
        self._constants, self._stddev = constants, range_stddev
        self._outlier_width = constants.outlier_width * range_stddev

    def odds(self, links: Links, link: Link, observation: Observation) -> float:
        """The factor on the odds of a blockage, from the radio's hints, the floor plan and the smoother."""
        constants, dt = self._constants, max(observation.t - link.judged, _SHORTEST_GAP)
        odds = observation.nlos_odds * links.site.hint_odds(observation, link.blocked, dt)
        shadow, link.shadow, link.wall_bias = observation.shadow, 0.0, observation.wall_bias
        if shadow is None or math.isnan(shadow):
            return odds
        link.shadow = shadow
        evidence = (
            min(-constants.shadow_gain * math.log(1.0 - shadow + 1e-9), constants.shadow_evidence)
            - constants.sight_evidence
        )
        return odds * math.exp(evidence * min(dt / constants.plan_time, 1.0))

    def stays_clear(self, links: Links, link: Link, t: float, odds: float, residual: float, variance: float) -> float:
        """The residual's density if a clear link surely still is clear, and else 0.

        This is a short cut for most ranges: it bounds the other explanations by their densities' peaks.
        """
        dt, site, constants = t - link.judged, links.site, self._constants
        if link.blocked or link.outlier or dt > 1.0:
            return 0.0
        onset = dt * link.counts.onset.given(site.rates.onset, constants.prior_events / site.rates.onset)
        others = odds * onset / site.bias + site.outlier_share / (math.pi * self._outlier_width)
        clear = (1.0 - onset) * normal_density(residual, variance)
        if others >= (1.0 - SURELY_CLEAR) * clear:
            return 0.0
        link.judged = t
        link.counts.onset.count(0.0, dt, 1.0 - dt / constants.link_memory)
        site.chain.onset.exposure += dt
        site.outliers.exposure += 1.0
        site.learn_noise(residual, link.residual, variance)
        link.residual = residual
        return clear

    def explain(self, links: Links, link: Link, t: float, odds: float, innovation: RangeInnovation) -> Explanation:
        """Weigh the four explanations of a range: equation (5). `odds` is from the method of that name."""
        constants, site, dt = self._constants, links.site, max(t - link.judged, _SHORTEST_GAP)
        rates = link.counts.rates(site.rates, constants.prior_events)
        if dt == math.inf:
            prior = Transitions(1.0 - links.first_blocked, links.first_blocked, 0.0, 0.0, 0.0)
        else:
            prior = transitions(link.blocked, rates, dt)
        priors = (
            prior.stays_clear + prior.clears,
            odds * prior.keeps_bias,
            odds * (prior.begins + prior.changes_bias),
            site.outlier_share + constants.outlier_run * link.outlier,
        )
        # Where a wall is known, its bias need not be small to be believed.
        bias = site.bias + constants.wall_bias_margin * link.wall_bias
        return Explanation(
            link, t, dt, rates, prior, innovation, mixture.weigh(priors, innovation, bias, self._outlier_width)
        )

    def update(self, state: State, explanation: Explanation) -> None:
        """Bring the link and the state up to date: equation (6)."""
        link, t, dt, _, prior, innovation, weights = explanation
        if dt < math.inf:
            self._learn(state.memory, explanation)
        link.judged = t
        if weights.clear > SURELY_CLEAR:
            state.correct(innovation.cross[0], *innovation.if_clear)
            link.blocked = link.outlier = link.trend = 0.0
            return
        # An outlier shows nothing of the link, which stays as the chain expects it.
        old = weights.still_blocked + weights.outlier * (prior.keeps_bias + prior.changes_bias)
        blocked = old + weights.newly_blocked
        link.blocked, link.outlier = min(blocked, 1.0), weights.outlier
        residual, variance = innovation.if_still_blocked
        correction = weights.still_blocked * (innovation.yb + innovation.bb) * residual / variance
        trend_time = self._constants.trend_time
        link.trend = math.exp(-dt / trend_time) * link.trend + correction / trend_time
        mixture.update(state, innovation, weights, old / blocked if blocked > 1e-12 else 1.0, link.bias)
        if blocked > 0.5:
            mixture.keep_positive(state, link.bias)

    def doubt_position(self, state: State, explanation: Explanation) -> None:
        """Widen the position along a link whose range is a little too short, so that the next ranges can move it.

        Wheels do not drift that fast unless they have failed, and a rival stands for that.
        """
        residual, variance = explanation.innovation.if_clear
        by_odometry = state.kinematics.model in ODOMETRIES
        if residual < 0.0 and not by_odometry and _SHORT[0] < residual * residual / variance < _SHORT[1]:
            direction = explanation.link.rows[0, POSITION].copy()
            if not state.covariance[Z, Z]:  # two_d_mode
                direction[Z] = 0.0
            added = self._constants.short_range_density * min(explanation.dt, _LONGEST_SHORT_STEP)
            state.covariance[POSITION, POSITION] += added * np.outer(direction, direction)

    def log_evidence(self, state: State, explanation: Explanation) -> float:
        """The range's log-likelihood as evidence between hypotheses: equation (7).

        A lasting bias, or a run of outliers, predicts the ranges of a wrong track well too. So these pay a penalty.
        """
        weights = explanation.weights
        penalty = self.bias_penalty(state, weights.still_blocked, explanation.innovation.bias)
        return math.log(weights.density) - penalty - self._constants.outlier_penalty * weights.outlier

    def bias_penalty(self, state: State, blocked: float, bias: float) -> float:
        """The penalty for a link that still has this bias with this probability, in nats.

        A slow robot meets fewer new places, and pays less. So does one on wheels, whose track cannot bend to a bias.
        """
        pace = min(max(math.sqrt(state.mean_square_speed) / _MOVING, _LEAST_PACE), 1.0)
        if state.kinematics.model == WHEEL_ODOMETRY and not state.has_had_poses:  # or wheels would oust sound poses
            pace *= _WHEELED_PENALTY
        size = math.log1p(max(bias, 0.0) / (_SMALL_BIAS * self._stddev))
        return self._constants.bias_penalty * pace * blocked * size

    def reported(self, state: State, link: Link) -> tuple[float, float]:
        """The probability of a bias that is worth a report, and the bias to expect."""
        if not link.blocked:
            return 0.0, 0.0
        bias, variance = state.mean.item(link.bias), abs(state.covariance.item(link.bias, link.bias)) + 1e-12
        notable = NOTABLE * self._stddev * math.sqrt(max(state.memory.site.noise, 1.0))
        large = 0.5 * math.erfc((notable - bias) / math.sqrt(2.0 * variance))
        return link.blocked * large, link.blocked * max(bias, 0.0)

    def _learn(self, links: Links, explanation: Explanation) -> None:
        """Count what the link has done, by the posterior probabilities."""
        link, _, dt, rates, prior, innovation, weights = explanation
        site, dt = links.site, min(dt, 1.0)
        clear = weights.clear / (prior.stays_clear + prior.clears + 1e-12)
        new = weights.newly_blocked / (prior.begins + prior.changes_bias + 1e-12)
        done = Transitions(
            clear * prior.stays_clear,
            new * prior.begins,
            clear * prior.clears,
            weights.still_blocked,
            new * prior.changes_bias,
        )
        clear_time = done.stays_clear * dt + done.begins * time_to_event(rates.onset, dt)
        blocked_time = done.keeps_bias * dt + (done.clears + done.changes_bias) * time_to_event(rates.end, dt)
        link.counts.count(done, clear_time, blocked_time, math.exp(-dt / self._constants.link_memory))
        site.chain.count(done, clear_time, blocked_time, 1.0)
        site.outliers.count(weights.outlier * (1.0 - link.outlier), 1.0)
        site.biases.count(weights.newly_blocked * max(weights.new_bias.size, self._stddev), weights.newly_blocked)
        self._learn_noise(site, link, innovation, weights)

    def _learn_noise(self, site: SiteStatistics, link: Link, innovation: RangeInnovation, weights: ModeWeights) -> None:
        """By the likelier of clear and still blocked. A near outlier counts too: the noise may be far from learnt."""
        clear = weights.clear + weights.outlier * (1.0 - link.blocked)
        is_clear = clear > weights.still_blocked + weights.outlier * link.blocked
        residual, variance = innovation.if_clear if is_clear else innovation.if_still_blocked
        weight = max(weights.clear, weights.still_blocked)
        if residual * residual < _NEAR_OUTLIER * variance:
            weight += weights.outlier
        site.learn_noise(residual, link.residual, variance, weight)
        link.residual = residual if weight > 0.5 else 0.0
