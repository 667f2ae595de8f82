"""What a doubt can see at one review, and how it makes a rival."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nlos_localization.core.blocks import VELOCITY
from nlos_localization.core.constants import BankConstants
from nlos_localization.engine.hypotheses.bank import HypothesisBank
from nlos_localization.engine.hypotheses.hypothesis import Assumptions, Hypothesis
from nlos_localization.engine.hypotheses.turns import Turns
from nlos_localization.engine.initializer import Initializer
from nlos_localization.filters import RangeErrors, StateFilter
from nlos_localization.geolocation.multilateration import Fix, Multilateration
from nlos_localization.motion.increments import Halt
from nlos_localization.motion.predictor import Predictor
from nlos_localization.site.priors import SitePriors
from nlos_localization.site.symmetry import Plane

JUMP = 1.0  # m: a larger change of the position is no correction, but a new start
_LONGEST_UNCONFIRMED = 20.0  # s: an older fault would have shown by now
_LEAST_LOG_PRIOR = -10.0  # of a place, however far: a track that is lost may be anywhere
_CHECKING_A_ROAD = 3  # anchors: the ranges of fewer fit on several roads of a site map
_FITTING_SHARE = 0.6  # of the ranges, which confirm a position if they are also two more than it has axes


@dataclass
class Context:
    t: float
    travel: float  # m since the last review
    confirmed: float  # s: when the ranges last confirmed the leader
    bank: HypothesisBank
    in_view: list[str]
    planes: list[Plane]  # across which the leader's mirror image has the same ranges
    sensors: frozenset[str]  # the motion sensors that are heard
    turns: Turns
    constants: BankConstants
    filter: StateFilter
    predictor: Predictor
    initializer: Initializer
    halt: Halt | None = None  # of an odometry's poses

    @property
    def leader(self) -> Hypothesis:
        return self.bank.leader

    @property
    def trusted(self) -> frozenset[str]:
        return self.sensors - self.leader.assumes.ignored

    def snapshot_under(self, errors: RangeErrors, assumes: Assumptions) -> Multilateration:
        """The latest range of each anchor in view, as a likelihood over places."""
        return self.initializer.multilateration(self.t, self.in_view, self.leader.state.mean[VELOCITY], errors, assumes)

    @cached_property
    def snapshot(self) -> Multilateration:
        return self.snapshot_under(self.leader.errors, self.leader.assumes)

    @cached_property
    def residuals(self) -> list[float]:
        """Of the snapshot at the leader's position, in standard deviations."""
        return self.snapshot.normalized_residuals(self.leader.position).tolist()

    @cached_property
    def fitting(self) -> list[str]:
        """The anchors whose ranges fit the leader."""
        return [name for name, residual in zip(self.in_view, self.residuals) if abs(residual) < self.constants.fits]

    @cached_property
    def is_confirmed(self) -> bool:
        """Whether too many ranges fit the leader for chance, and none is too short, which no blockage explains."""
        count = len(self.residuals)
        if self._mapped_site and count < _CHECKING_A_ROAD:
            return False
        enough = min(max(self.snapshot.axes + 2, _FITTING_SHARE * count), count)
        return len(self.fitting) >= enough and min(self.residuals) > -self.constants.fits

    @cached_property
    def fixes(self) -> list[Fix]:
        """The places that fit the snapshot, other than the leader's."""
        leader, gate = self.leader, self.constants.fits**2
        return [fix for fix in self.snapshot.solve() if leader.square_distance(fix.position, fix.covariance) > gate]

    def correlation_time(self, blocked: float) -> float:
        """How long errors that look alike last, where this share of the links is blocked: equation (8).

        Links that are missing, of the two more than there are axes, count as blocked.
        """
        missing = max(self.snapshot.axes + 2 - len(self.in_view), 0) / len(self.in_view)
        return self.constants.correlation_time + self.constants.unchecked_time * min(blocked + missing, 1.0)

    def trust_in(self, fix: Fix, snapshot: Multilateration | None = None) -> float:
        """The exponent on a fix's likelihood ratio: 1 if clear links check it, and less the fewer do."""
        residuals = (snapshot or self.snapshot).normalized_residuals(fix.position)
        blocked = float(np.mean(np.abs(residuals) > self.constants.fits))
        return math.sqrt(self.constants.correlation_time / self.correlation_time(blocked))

    def log_odds_of_fault(self, rate: float) -> float:
        """The prior odds that a fault of this rate (1/s) has come since the ranges last confirmed the leader."""
        return math.log(rate * min(max(self.t - self.confirmed, self.constants.search_period), _LONGEST_UNCONFIRMED))

    def log_odds_of(self, fix: Fix) -> float:
        """The odds of a fix against the leader's place, given that the leader has gone wrong: equation (10).

        They are the snapshot's likelihood ratio, times the prior probability of ending up within the fix's
        covariance. That prior is a Cauchy density about the leader, since small errors are commoner than large ones.
        """
        leader, axes = self.leader, 3 if self.snapshot.height.stddev else 2
        scale = leader.covariance[:axes, :axes] + self.snapshot.stddevs.min() ** 2 * np.eye(axes)
        apart = (fix.position - leader.position)[:axes]
        volume = 0.5 * float(np.linalg.slogdet(fix.covariance[:axes, :axes])[1] - np.linalg.slogdet(scale)[1])
        tail = 0.5 * (axes + 1) * math.log1p(apart.dot(np.linalg.solve(scale, apart)))
        prior = min(max(volume - tail, _LEAST_LOG_PRIOR), 0.0)
        if self.snapshot.site and self.snapshot.site.priors.has_wall_between(leader.position, fix.position):
            prior += math.log(self.snapshot.site.priors.constants.in_wall)  # the track has kept to the floor so far
        if site := self._mapped_site:
            prior = max(prior, self._log_prior_on_ground(site, fix))
        return prior + self.trust_in(fix) * (self._leader_cost - fix.cost)

    @cached_property
    def _leader_cost(self) -> float:
        return float(self.snapshot.cost(self.leader.position))

    @property
    def _mapped_site(self) -> SitePriors | None:
        site = self.snapshot.site
        return site.priors if site and site.priors.site_map else None

    def _log_prior_on_ground(self, site: SitePriors, fix: Fix) -> float:
        """On a mapped site, a lost robot is most likely on driven ground that it can have reached by now."""
        unconfirmed = min(self.t - self.confirmed, _LONGEST_UNCONFIRMED)
        reach = JUMP + math.sqrt(self.leader.state.mean_square_speed) * unconfirmed
        # Twice, as a fix off the driven ground is one of very many.
        on_ground = 2.0 * site.log_prior(fix.position[None], {}).item()
        distance = math.dist(fix.position, self.leader.position)
        return math.log(site.constants.lost_on_ground) + on_ground - 0.5 * (distance / reach) ** 2

    def restarted_at(self, fix: Fix, log_odds: float, assumes: Assumptions | None = None) -> Hypothesis:
        """A rival that starts again at a fix, with none of the leader's blockages.

        The fix was chosen for fitting the snapshot, so that alone makes it no likelier than the leader.
        """
        rival = self.leader.branch(min(log_odds, 0.0), assumes)
        if math.dist(fix.position, rival.position) > JUMP:
            rival.wrong_heading = self.constants.turned_while_moved
        self.predictor.relocate(rival.state, fix.position, self.initializer.start_covariance(fix))
        self.filter.start(rival.state)
        rival.end_history()
        return rival

    def without_heading(self, log_odds: float, assumes: Assumptions | None = None) -> Hypothesis:
        """A rival at the leader's place that finds its heading anew."""
        rival = self.leader.branch(log_odds, assumes)
        self.predictor.forget_heading(rival.state)
        rival.wrong_heading = 0.0
        rival.end_history()
        return rival
