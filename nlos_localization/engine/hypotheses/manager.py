"""Keeps the bank up to date, four times a second: new rivals, the priors of their places, and the lead."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from nlos_localization.core.blocks import VELOCITY, Z
from nlos_localization.core.constants import CHECKING_A_PLAN, constants_of
from nlos_localization.engine.findings import Findings
from nlos_localization.engine.hypotheses.bank import HypothesisBank
from nlos_localization.engine.hypotheses.context import JUMP, Context
from nlos_localization.engine.hypotheses.doubts import DOUBTS
from nlos_localization.engine.hypotheses.hypothesis import IMU, ODOM, POSE, Hypothesis
from nlos_localization.engine.hypotheses.novelty import Novelty
from nlos_localization.engine.hypotheses.places import PlaceUpdate
from nlos_localization.engine.hypotheses.travel import Odometer
from nlos_localization.engine.hypotheses.turns import Turns
from nlos_localization.engine.initializer import Initializer
from nlos_localization.engine.pose import Margin
from nlos_localization.engine.reliability import unseen_dilution
from nlos_localization.filters import StateFilter
from nlos_localization.geolocation.height import HeightPrior
from nlos_localization.geolocation.multilateration import Fix
from nlos_localization.motion.inputs import Controls
from nlos_localization.motion.predictor import Predictor
from nlos_localization.noise.range_error import MEAN_BIAS
from nlos_localization.site.anchors import Site
from nlos_localization.site.symmetry import Plane, planes_of_symmetry

_FLATNESS = 0.15  # anchors whose spread across a plane is this share of their whole spread are in it
_SYMMETRY = 2.0  # range_stddev by which a mirror image's ranges may differ
_UNSURE_HEIGHT = 0.1  # of the prior's variance
_SMALL_BIAS = 2.0  # range_stddev: a bias that hides among a clear link's errors
_LEAST_PLANNED_ERROR = 1.1  # of the white noise; chosen by trial in the simulated workshop and aisles
_SETTLING_TIME = 5.0  # s after a first fix, in which a jump is still part of that start
_LONGEST_STEP = 1.0  # s
_LEVEL = np.diag([1.0, 1.0, 0.0])


class HypothesisManager:
    """A filter with one hypothesis gets no rivals, no margin and no findings."""

    def __init__(
        self,
        settings: Mapping[str, Any],
        site: Site,
        method: StateFilter,
        predictor: Predictor,
        initializer: Initializer,
    ) -> None:
        self._site, self._flat, self._stddev = site, settings["two_d_mode"], settings["range_stddev"]
        self._filter, self._predictor, self._initializer = method, predictor, initializer
        self._constants = constants_of(settings).bank
        self.bank, self.turns = HypothesisBank(method.hypotheses, self._constants), Turns()
        self.findings = Findings(self._stddev, 2 if self._flat else 3)
        self.margin, self.novelty = Margin(), Novelty(self._constants)
        self._confirmed = self._first_fix = -math.inf  # s
        self._places = PlaceUpdate(site.priors)
        self._odometer = Odometer(self._stddev)
        self._doubts = [kind() for kind in DOUBTS]

    def start(self, t: float, fixes: list[Fix], heading_given: bool) -> None:
        """The leader has been started alone: at the first of these fixes, if there are any."""
        leader, context = self.bank.leader, self._context(t, 0.0, frozenset())
        leader.wrong_heading = self._constants.wrong_heading if heading_given else 0.0
        if not fixes or not context.in_view:
            return
        self.findings.restart()
        self._first_fix, trust = t, context.trust_in(fixes[0])
        rivals = [context.restarted_at(fix, trust * (fixes[0].cost - fix.cost)) for fix in fixes[1:]]
        for rival in rivals:
            rival.wrong_heading = leader.wrong_heading
        self._admit(rivals, self._height_prior(context))

    def review(self, t: float, dt: float, controls: Controls) -> bool:
        """Returns whether the track has started again elsewhere."""
        bank, former, step = self.bank, self.bank.leader, min(dt, _LONGEST_STEP)
        travel = self._odometer.travel(t, former.position, math.hypot(*former.state.mean[VELOCITY].tolist()), step)
        inputs = {POSE: controls.increment, ODOM: controls.twist, IMU: controls.rate}
        context = self._context(t, travel, frozenset(name for name, value in inputs.items() if value is not None))
        context.halt = controls.increment.halt if controls.increment else None
        height, rivals = self._height_prior(context), []
        if len(context.in_view) >= (1 if self._site.priors.site_map else 2):
            rivals = [rival for doubt in self._doubts for rival in doubt.propose(context)]
            if context.is_confirmed:
                self._confirmed = t
        for each in bank:
            self._age_fault(each, t, step)
        if self._site.priors.knows_anything:
            self._places.by_floor([*bank, *rivals], self._initializer.reception(t), travel)
        self._admit(rivals, height)
        for each in bank:
            if not self._flat and not self._places.by_height(each, travel):
                self._hold_height(each, height, dt)
        if bank.rivals and context.in_view:
            self.novelty.correlation_time = context.correlation_time(self._least_blocked(context.in_view))
        self.margin = self._margin(context.in_view)
        self.findings.review(bank, context.in_view, context.planes, travel, self.turns)
        has_jumped = bank.leader is not former and math.dist(bank.leader.position, former.position) > JUMP
        return has_jumped and t - self._first_fix > _SETTLING_TIME

    def _least_blocked(self, in_view: list[str]) -> float:
        """The least share of blocked links that any hypothesis needs, as a mean over the filter's variants.

        A link that seems clear only by a large offset of its own checks the others less.
        """
        least: dict[int, float] = {}
        for each in self.bank:
            if each.errors.blocked_now:
                least[each.assumes.variant] = min(each.blocked_share(in_view), least.get(each.assumes.variant, 1.0))
        return sum(least.values()) / len(least) if least else 0.0

    def _age_fault(self, hypothesis: Hypothesis, t: float, dt: float) -> None:
        """Weigh a hypothesis by the probability that its sensor's fault has lasted this much longer: equation (11)."""
        if hypothesis.assumes.ignored and hypothesis.failed_at < t:
            hypothesis.log_weight -= self._constants.fault_decay * dt / (1.0 + t - hypothesis.failed_at)

    def _context(self, t: float, travel: float, sensors: frozenset[str]) -> Context:
        in_view = self._initializer.in_view(t)
        if self._site.priors.site_map:  # with few anchors, an old range would hold the search to the leader's road
            heard = self._initializer.reception(t)
            in_view = [name for name in in_view if heard.get(name, True)] or in_view
        for each in self.bank:
            each.errors = self._filter.range_errors(each.state)
        planes = self._planes(in_view) if len(in_view) > 1 else []
        tools = self._filter, self._predictor, self._initializer
        return Context(
            t, travel, self._confirmed, self.bank, in_view, planes, sensors, self.turns, self._constants, *tools
        )

    def _admit(self, rivals: Iterable[Hypothesis], height: HeightPrior | None) -> None:
        for rival in rivals:
            rival.errors = self._filter.range_errors(rival.state)
            self.bank.hypotheses.append(rival)
        if self.bank.rivals:
            for each in self.bank:
                each.log_prior = each.errors.log_prior + self._log_prior_of_place(each, height)
            self.bank.reduce()

    def _log_prior_of_place(self, hypothesis: Hypothesis, height: HeightPrior | None) -> float:
        """What is known of the site, apart from the ranges: on which side of the anchors a tag usually is."""
        if height is None or self._site.priors.knows_height:
            return 0.0
        return -float(height.barrier_cost(hypothesis.position.item(Z)))

    def _height_prior(self, context: Context) -> HeightPrior | None:
        return self._initializer.height(context.t, context.in_view) if context.in_view and not self._flat else None

    def _planes(self, in_view: list[str]) -> list[Plane]:
        leader = self.bank.leader
        anchors = tuple(sorted(self._site.anchors[leader.assumes.place_of(name)] for name in in_view))
        height_is_known = self._flat or self._site.priors.knows_height or self._initializer.has_height(leader.state.t)
        planes = planes_of_symmetry(anchors, leader.position, height_is_known, _FLATNESS, _SYMMETRY * self._stddev)
        rules_out = self._initializer.triangulator.rules_out_mirror
        return [plane for plane in planes if not rules_out(plane, leader.state.t)]

    def _margin(self, in_view: list[str]) -> Margin:
        """What widens the leader's own covariance: equation (12)."""
        constants, leader, priors = self._constants, self.bank.leader, self._site.priors
        unseen = priors.site_map.track_stddev**2 * _LEVEL if priors.site_map else 0.0
        if priors.uses_plan and not priors.site_map and len(in_view) >= CHECKING_A_PLAN:
            # The state holds the links' whole offsets, and no blockage goes unseen. But an offset changes with the
            # direction, so it does not average out: the position is taken to be no surer than one range.
            return Margin(1.0, unseen, least=(_LEAST_PLANNED_ERROR * leader.errors.noise) ** 2)
        blocked = leader.blocked_share(in_view)
        inflation = priors.constants.map_inflation if priors.site_map else constants.inflation
        inflation *= 1.0 + constants.blocked_inflation * blocked
        chances = leader.errors.blocked_now
        if places := [place for place in map(leader.assumes.place_of, in_view) if place in chances]:
            directions = leader.position - np.array([self._site.anchors[place] for place in places])
            directions /= np.sqrt((directions * directions).sum(axis=1, keepdims=True)) + 1e-9
            if self._flat:
                directions[:, Z] = 0.0
            clear = np.array([1.0 - chances[place] for place in places])
            variance = (constants.unseen_noise * leader.errors.noise) ** 2 + blocked * self._unseen_bias() ** 2
            if self._initializer.is_relative:  # the anchors' clocks err too
                variance *= 2.0
            unseen = unseen + variance * unseen_dilution(
                directions, clear, leader.on_wheels, self._initializer.is_relative, leader.on_poses
            )
        return Margin(inflation, unseen)

    def _unseen_bias(self) -> float:
        """How large a bias may be on a link that seems clear. The onset of one from before the start was not seen."""
        if self.findings.is_start_unconfirmed:
            return MEAN_BIAS * self.bank.leader.errors.bias
        return self._constants.unseen_bias if self.findings.has_travelled else _SMALL_BIAS * self._stddev

    def _hold_height(self, hypothesis: Hypothesis, prior: HeightPrior | None, dt: float) -> None:
        """Where ranges say little of the height, it would wander off and take x and y along."""
        state = hypothesis.state
        if prior and state.covariance.item(Z, Z) > _UNSURE_HEIGHT * prior.stddev**2:
            row, residual = np.zeros(len(state.mean)), prior.mean - hypothesis.position.item(Z)
            row[Z] = 1.0
            state.update(row, residual, (prior.stddev**2 + residual**2) * max(self._constants.height_time / dt, 1.0))
