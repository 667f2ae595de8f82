"""The track: start-up, prediction, the filter's updates and recovery."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np

from nlos_localization.core import rotations
from nlos_localization.core.arrays import Array
from nlos_localization.core.blocks import HEADING, POSITION, VELOCITY, VX, VY, VZ, XY, X, Y, Z
from nlos_localization.core.constants import constants_of
from nlos_localization.core.gaussian import Gaussian
from nlos_localization.core.kinematics import CONSTANT_VELOCITY, INERTIAL, TILTING
from nlos_localization.core.observation import Observation
from nlos_localization.core.results import Estimate, LinkReport
from nlos_localization.core.state import State
from nlos_localization.engine.agreement import AgreementMonitor
from nlos_localization.engine.divergence import DivergenceMonitor
from nlos_localization.engine.hypotheses.context import JUMP
from nlos_localization.engine.hypotheses.hypothesis import POSE, Assumptions, Hypothesis
from nlos_localization.engine.hypotheses.manager import HypothesisManager
from nlos_localization.engine.initializer import OLDEST, REVIEW_PERIOD, Initializer
from nlos_localization.engine.integrity import Integrity, agree_on_heading, largest_level_variance, protection_level
from nlos_localization.engine.pose import Margin, estimate, held_yaw, widen
from nlos_localization.filters import RangeErrors, StateFilter
from nlos_localization.filters.epoch_adapter import EpochAdapter
from nlos_localization.filters.registry import instantiate, load_filter
from nlos_localization.geolocation.multilateration import Fix, Multilateration
from nlos_localization.measurements import Sensor
from nlos_localization.measurements.map_pose import GATE, CompletePose, MapPoseSensor
from nlos_localization.measurements.range import RangeSensor
from nlos_localization.motion import heading
from nlos_localization.motion.inputs import Controls, MotionInputs
from nlos_localization.motion.predictor import INERTIAL_STEP, LONGEST_STEP, STEP, Predictor
from nlos_localization.site.anchors import Site
from nlos_localization.smoothing.rts import BackwardKernel, smooth
from nlos_localization.smoothing.track import poses_at

Yaw: TypeAlias = tuple[float, float]  # rad, and its variance

_LOST = 20.0  # range_stddev: a blind track that is less sure than this waits for a new fix
_LONGEST_HOLD = 1.0  # s for which a filter may hold an observation back
_LONE_FIX_ERROR = 1.5  # range_stddev that a fix allows a clear link, for a filter that cannot go back on it
_UNAMBIGUOUS = 0.25  # m², of the rivals' spread
_POSE_HOLDS = 2.0  # s after a map pose for which no rival at another place is kept
_OFF_THE_PLANE = 0.3  # m: on a plane of anchors, ranges could never move the height


class Tracker:
    """Takes checked measurements in the order of their stamps."""

    def __init__(
        self, settings: Mapping[str, Any], site: Site, keep_history: bool = False, initial_yaw: Yaw | None = None
    ) -> None:
        self.restarts = 0
        self.first_fix = math.inf  # s
        self.backwards = False  # it is given a run in reverse
        self.initial_yaw = initial_yaw  # until it has been used: the robot may turn from then on
        self.log: list[tuple[Any, ...]] | None = [] if keep_history else None  # the calls that `replay` repeats
        self.reports: list[LinkReport] = []  # of the ranges in the log
        self._site, self._flat, self._timeout = site, settings["two_d_mode"], settings["sensor_timeout"]
        self._constants = constants_of(settings)
        kind = load_filter(settings["filter"])
        self._filter = (
            instantiate(kind, settings) if issubclass(kind, StateFilter) else EpochAdapter(kind, settings, site)
        )
        self._inputs = MotionInputs(settings)
        self._predictor = Predictor(settings, self._filter.adapts_process_noise)
        self.has_rivals = self._filter.hypotheses > 1
        spread = self._constants.bank.fix_error if self.has_rivals else _LONE_FIX_ERROR
        self._initializer = Initializer(site, settings, self._predictor.tags, spread)
        self.triangulator = self._initializer.triangulator
        self.agreement = AgreementMonitor(self._initializer)
        self._manager = HypothesisManager(settings, site, self._filter, self._predictor, self._initializer)
        self._bank, self.findings = self._manager.bank, self._manager.findings
        # Rivals find the way back by themselves, for as long as the ranges' history serves them.
        self._longest_blind = max(OLDEST, self._timeout) if self.has_rivals else self._timeout
        self._monitor: DivergenceMonitor | None = None
        self._given_pose: tuple[Gaussian, Yaw | None] | None = None
        self._given_assumptions = Assumptions()
        self._recalled: RangeErrors | None = None
        self._held_yaw = 0.0  # rad: given out while the heading is unknown
        self._doubts: list[tuple[float, Margin, Array]] = []  # with the history: at each review, and the rivals' spread
        self._searching = True
        self._lost_variance = (_LOST * settings["range_stddev"]) ** 2
        self._last_observed = self._last_check = -math.inf
        self._followed = -math.inf  # s: when a map pose was last used that rules out other places

    @property
    def state(self) -> State | None:
        return self._bank.hypotheses[0].state if self._bank.hypotheses else None

    @property
    def _direction(self) -> float:
        """The direction of time; or 0 for a filter with one hypothesis, which may have learnt a false delay."""
        if not self.has_rivals:
            return 0.0
        return -1.0 if self.backwards else 1.0

    @property
    def origin(self) -> Array:
        """Where the state's frame is in the map frame."""
        return self._site.origin

    @property
    def _latency(self) -> float:
        """By how much the state's time is late, by the site map. With a motion sensor, the state holds that delay."""
        site_map = self._site.priors.site_map
        return site_map.latency * self._direction if site_map and self.motion_model == CONSTANT_VELOCITY else 0.0

    @property
    def motion_model(self) -> str:
        return self.state.kinematics.model if self.state else ""

    @property
    def reviewed_errors(self) -> RangeErrors:
        """As `range_errors`, but as of the last review, which costs nothing."""
        return self._bank.leader.errors

    @property
    def heading_known(self) -> bool:
        return self.state is not None and self.state.kinematics.heading_known

    @property
    def height_unobservable(self) -> bool:
        if self._flat or not self._site.flat or not self._initializer.positions.is_silent:
            return False
        t = self._last_observed
        return not (self._initializer.has_height(t) or self.triangulator.has_elevation(t))

    def offsets(self) -> Callable[[str], float]:
        """How much too long an anchor reads when clear, beyond its calibration, as far as the filter has learnt."""
        errors, assumes = self.range_errors(), self.assumptions()
        return lambda anchor: errors.offset + errors.anchor_offsets.get(assumes.place_of(anchor), 0.0)

    def add(self, sensor: Sensor, measurement: Any, report: LinkReport | None = None) -> None:
        """Fills the report in: at once, or when the filter has used the measurement."""
        t = measurement.t
        if self.log is not None:
            self.log.append((Tracker.add, sensor, measurement))
        if sensor.is_control:
            # The sample that ends a gap says nothing about it, unless it is a pose.
            if self.state and t - self.state.t > self._timeout and sensor.name != POSE:
                self._advance(t)
            self._inputs.streams[sensor.name].add(t, sensor.control(measurement), self.state.t if self.state else t)
            self._advance(t)
            return
        self._advance(t)
        report = report or _blank_report(measurement)
        if report.reference and isinstance(self._filter, EpochAdapter):
            report.status = "unsupported"
            return
        if isinstance(sensor, RangeSensor):
            if self.log is not None:
                self.reports.append(report)
        elif isinstance(sensor, MapPoseSensor):
            measurement = measurement._replace(t=t + self._latency)
            self._follow(sensor, measurement)
        elif state := self.state:
            self.agreement.note(sensor, measurement, state, has_links=report.reference is not None)
            if self.agreement.withholds(sensor.name):
                report.status = "withheld"
                return
        sensor.tell(measurement, self._initializer)
        if sensor.locates:
            self._last_observed = t
            if self._searching:
                yaw = self._yaw() or self.initial_yaw
                if fixes := self._initializer.first_fixes(t, self.range_errors(), self.assumptions(), yaw):
                    self._start_at(t, fixes)
        if not self._bank.hypotheses:
            report.status = "starting"
            return
        leader, *rivals = self._bank.hypotheses
        likelihood, observation = self._update(leader, sensor, measurement, report)
        if observation is None or (likelihood is None and not rivals):
            return
        source = sensor.name, report.tag, report.anchor, report.reference and report.reference.anchor
        share = self._manager.novelty.share(source, observation) if likelihood is not None else 0.0
        if rivals:
            likelihoods = [self._update(rival, sensor, measurement, _unread(report))[0] for rival in rivals]
            self._bank.weigh([likelihood, *likelihoods], share)

    def _follow(self, sensor: MapPoseSensor, pose: CompletePose) -> None:
        """The cross-check has passed this pose. So hypotheses that do not fit it go, or the leader gives way to it."""
        if not self.state:
            return
        leader, self._searching = self._bank.leader, False
        self._last_observed = pose.t
        if pose.level_stddev * GATE < JUMP:
            self._followed = pose.t
        fitting = [each for each in self._bank if sensor.fits(pose, each.state)]
        self._bank.hypotheses = fitting or [leader]
        if not fitting:
            self._filter.flush(leader.state, math.inf)
            leader.end_history()
            if sensor.make_room(pose, leader.state) > JUMP:
                self._filter.start(leader.state)
                self.restarts += 1

    def take_over(self, other: Tracker, since: float) -> None:
        """Go on with another tracker's hypotheses, as the map poses after this time have misled this one."""
        if not (self.state and other.state):
            return
        leader = self._bank.leader
        for each in (self, other):
            each._filter.flush(each._bank.leader.state, math.inf)
        leader.end_history()
        self._followed = -math.inf
        if math.dist(leader.position, other._bank.leader.position) > JUMP:
            self.restarts += 1
        self._bank.hypotheses = [replace(each, state=each.state.copy(), history=leader.history) for each in other._bank]
        if self.log is not None:
            self.log = [call for call in self.log if not (isinstance(call[-1], CompletePose) and call[-1].t > since)]

    def snapshots(self, t: float, anchors: list[str]) -> tuple[list[str], list[Multilateration]]:
        """Those of these anchors that are in view, and their latest ranges: as read, and less the learnt errors."""
        names = [name for name in self._initializer.in_view(t) if name in anchors]
        if not self.state or not names:
            return [], []
        velocity, assumes, learnt = self.state.mean[VELOCITY], self.assumptions(), self.range_errors()
        calibrations = RangeErrors(scale_stddev=0.0, noise=learnt.noise), learnt
        as_read, as_learnt = (
            self._initializer.multilateration(t, names, velocity, each, assumes) for each in calibrations
        )
        return names, [replace(as_read, site=None), as_learnt]

    def _update(
        self, hypothesis: Hypothesis, sensor: Sensor, measurement: Any, report: LinkReport
    ) -> tuple[float | None, Observation | None]:
        """Run the filter on one hypothesis. Returns the log-likelihood, if it gives one, and the last observation."""
        if hypothesis.assumes.swapped:
            measurement = sensor.renamed(measurement, hypothesis.assumes.place_of)
        total = observation = None
        for observation in sensor.observations(measurement, hypothesis.state):
            if report.reference and observation.ends:
                report.mapped_bias, report.reference.mapped_bias = (end.mapped_bias or 0.0 for end in observation.ends)
            elif observation.mapped_bias:
                report.mapped_bias = observation.mapped_bias
            if (likelihood := self._filter.update(hypothesis.state, observation, report)) is not None:
                total = likelihood + (total or 0.0)
        return total, observation

    def replay(self, log: Iterable[tuple[Any, ...]]) -> None:
        """Go through another tracker's run."""
        for method, *arguments in log:
            method(self, *arguments)

    def flush(self) -> None:
        if self.log is not None:
            self.log.append((Tracker.flush,))
        if self.state:
            self._filter.flush(self.state, math.inf)

    def estimate(self, t: float) -> Estimate | None:
        return assessed[0] if (assessed := self.assess(t)) else None

    def assess(self, t: float) -> tuple[Estimate, Integrity] | None:
        """The pose at t, and how far off it may be."""
        if self.state is None:
            return None
        margin = self._manager.margin
        stamp, t = t, t + self._latency
        leading = estimate(self.state, t, self._site.origin, self._flat, margin, self._direction, self._held_yaw)
        spread = self._initializer.positions.spread + self.triangulator.spread
        variance = largest_level_variance(leading.pose_covariance[POSITION, POSITION] + spread)
        integrity = Integrity(protection_level(variance, ()), leading.heading_known)
        if rivals := self._bank.rivals:
            probabilities, states = self._bank.weights()[1:], [rival.state for rival in rivals]
            weights = self._bank.weights(self._constants.bank.covariance_power)[1:]
            apart = widen(leading, zip(probabilities, weights, states), self._site.origin, margin)
            weighted = list(zip(probabilities, apart))
            has_heading = leading.heading_known and agree_on_heading(weighted)
            integrity = Integrity(protection_level(variance, weighted), has_heading)
        leading.pose_covariance[POSITION, POSITION] += spread
        return (replace(leading, t=stamp) if t != stamp else leading), integrity

    def smoothed(self, times: Iterable[float]) -> list[Estimate]:
        """The poses at these times given all input so far; times before the first fix are left out."""
        return self.poses_at(times, self.smoothed_states())

    def poses_at(self, times: Iterable[float], states: list[State]) -> list[Estimate]:
        def pose(state: State, t: float) -> Estimate:
            return estimate(state, t, self._site.origin, self._flat, self._doubt(t)[0], self._direction)

        if not self._latency or not states:
            return poses_at(times, states, pose, self._flat)
        stamps = [t for t in times if t + self._latency >= states[0].t]
        poses = poses_at([t + self._latency for t in stamps], states, pose, self._flat)
        return [replace(each, t=t) for each, t in zip(poses, stamps)]

    def ambiguity(self, t: float) -> Array:
        """What the rivals added to the position's covariance at a past time."""
        return self._doubt(t)[1]

    def _doubt(self, t: float) -> tuple[Margin, Array]:
        index = max(bisect_right(self._doubts, t, key=itemgetter(0)) - 1, 0)
        return self._doubts[index][1:] if self._doubts else (Margin(), np.zeros((3, 3)))

    def turn_round(self, other: Tracker) -> None:
        """Prepare to go through its run the other way: from where it ended, unless it is in doubt of that."""
        self.backwards, leader = not other.backwards, other._bank.leader
        self._given_assumptions = leader.assumes._replace(variant=0)
        if other.ambiguity(math.inf).trace() < _UNAMBIGUOUS:
            tags = self._predictor.at_rest(leader.position, self._constants.bank.fix_inflation * leader.covariance)
            tags.mean[VELOCITY] = -leader.state.mean[VELOCITY]
            self._given_pose = tags, other._yaw()

    def _yaw(self) -> Yaw | None:
        """The leader's, for a new start."""
        if not (state := self.state) or not self.heading_known:
            return None
        cos, sin = state.mean[HEADING]
        variance = heading.yaw_variance(state.mean, state.covariance)
        return math.atan2(sin, cos), variance + self._constants.motion.jump_heading**2

    def smoothed_states(self) -> list[State]:
        """Along the leader's own past, which need not have led at the time."""
        states = smooth(BackwardKernel.last(self.state, self._bank.leader.history)) if self.state else []
        for state in states:
            if heading.is_found(state):
                state.kinematics = state.kinematics._replace(heading_known=True)
        return states

    def set_pose(self, position: Sequence[float], yaw: float, covariance: Array) -> None:
        """Start again from this pose of the body, now or with the first measurement."""
        if self.log is not None:
            self.log.append((Tracker.set_pose, tuple(position), yaw, np.array(covariance)))
        centre = np.mean(list(self._predictor.tags.values()), axis=0)
        centre[XY] = rotations.planar(math.cos(yaw), math.sin(yaw)) @ centre[XY]
        spread = np.array(covariance, dtype=float)[POSITION, POSITION] + 1e-4 * np.eye(3)
        place, state = np.asarray(position) - self._site.origin + centre, self.state
        if covariance[Z][Z] <= 0.0 and not self._flat:  # RViz gives a pose on the floor, and no height
            place[Z] = state.kinematics.centre(state.mean)[Z] if state else self._site.height
            spread[Z, Z] = self._site.height_stddev**2
        self._given_pose = self._predictor.at_rest(place, spread), (yaw, float(covariance[-1][-1]))
        if state:
            self._start(state.t, *self._given_pose)

    def recall(self, errors: RangeErrors, variant: int) -> None:
        """Before the first fix: start from what an earlier run had learnt of the radios."""
        if self.log is not None:
            self.log.append((Tracker.recall, errors, variant))
        if self.state is None and variant < max(len(self._filter.variants), 1):
            self._recalled, self._given_assumptions = errors, Assumptions(variant=variant)

    def skip_to(self, t: float) -> None:
        """Predict to t without a measurement."""
        if self.log is not None:
            self.log.append((Tracker.skip_to, t))
        self._advance(t)

    def start(self, t: float, belief: Gaussian) -> None:
        """Start from a known position and velocity of the tag: 4 numbers in two_d_mode, else 6."""
        if self.log is not None:
            self.log.append((Tracker.start, t, belief))
        axes = [X, Y, VX, VY] if self._flat else [X, Y, Z, VX, VY, VZ]
        mean, covariance = np.zeros(6), np.zeros((6, 6))
        mean[axes], covariance[np.ix_(axes, axes)] = belief
        mean[POSITION] -= self._site.origin
        self._start(t, Gaussian(mean, covariance), None)

    def _start_at(self, t: float, fixes: list[Fix]) -> None:
        yaw = (self._searching and self._yaw()) or self.initial_yaw  # when only blind, it was not carried away
        if self.state:
            self.restarts += 1
        position, site = fixes[0].position.copy(), self._site
        if self.height_unobservable:
            position[Z] = site.plane + site.side * max(abs(position[Z] - site.plane), _OFF_THE_PLANE)
        if self.has_rivals:
            spread = self._initializer.start_covariance(fixes[0])
        else:
            spread = self._constants.bank.fix_inflation * fixes[0].covariance
        if self._searching and (blind := self.state):  # so that the smoother leads the blind stretch here
            for axis in (X, Y) if self._flat else (X, Y, Z):
                residual = position[axis] - blind.kinematics.centre(blind.mean)[axis]
                blind.update(np.eye(len(blind.mean))[axis], residual, spread[axis, axis])
        self._start(t, self._predictor.at_rest(position, spread), yaw, fixes)

    def _start(self, t: float, tags: Gaussian, yaw: Yaw | None, fixes: Sequence[Fix] = ()) -> None:
        if self.state:
            leader = self._bank.leader
            self._filter.flush(leader.state, math.inf)
            self._keep(leader)
        else:
            self._inputs.take(t, 1.0, 0.0)
            leader = Hypothesis(self._predictor.new_state(t), None, self._given_assumptions)
            self.first_fix = t
        self._bank.hypotheses = [leader]
        self._predictor.place(leader.state, tags, yaw)
        self._filter.start(leader.state)
        if self._recalled:
            if leader.assumes.variant:
                self._filter.assume(leader.state, self._filter.variants[leader.assumes.variant])
            self._filter.recall(leader.state, self._recalled)
        self._recalled, self._held_yaw = None, yaw[0] if yaw else self._held_yaw
        self._searching, self._given_pose, self.initial_yaw = False, None, None
        self._last_observed = self._last_check = t
        self._initializer.restart()
        if self.has_rivals:
            self._manager.start(t, list(fixes), heading_given=yaw is not None)
        else:
            self._monitor = DivergenceMonitor(self._initializer, self._filter.rejects, t)

    def _advance(self, t: float) -> None:
        state = self.state
        if state is None:
            if self._given_pose:
                self._start(t, *self._given_pose)
        elif t - state.t >= (INERTIAL_STEP if self.has_rivals or state.kinematics.model == INERTIAL else STEP):
            self._filter.flush(state, t - _LONGEST_HOLD)
            blind_for = t - self._last_observed
            controls = self._inputs.take(t, min(t - state.t, LONGEST_STEP), blind_for)
            self._manager.turns.add(controls)
            unreviewed = self._last_observed - self._last_check
            # A turn that two sensors read differently cannot wait: the heading would be wrong by then.
            is_urgent = self.has_rivals and unreviewed > 0.0 and self._manager.turns.disagree
            if not self._searching and (unreviewed >= REVIEW_PERIOD or is_urgent):
                self._review(state, controls)
            for each in self._bank.hypotheses:
                self._stay_on_side(each)
                self._predict(each, controls)
            self._held_yaw = held_yaw(self._held_yaw, self._bank.leader.state, controls.dt)
            if blind_for > self._longest_blind and state.covariance[XY, XY].trace() > self._lost_variance:
                self._searching = True

    def _review(self, state: State, controls: Controls) -> None:
        dt, self._last_check = self._last_observed - self._last_check, self._last_observed
        if by_ranges := self.agreement.review(state):
            self._forget_misleading_input(state)
            self._start_at(state.t, [by_ranges])
        elif fix := self._fix_if_diverged(state):
            self._start_at(state.t, [fix])
        elif self._monitor is None:
            if self._manager.review(self._last_observed, dt, controls):
                self.restarts += 1
            if state.t - self._followed < _POSE_HOLDS:
                place = self._bank.leader.position[XY]
                self._bank.hypotheses = [each for each in self._bank if math.dist(each.position[XY], place) < JUMP]
            if self.log is not None:
                self._doubts.append((state.t, self._manager.margin, self._bank.spread()))
        elif fix := self._monitor.relocalize_if_diverged(state, self.range_errors()):
            self._start_at(state.t, [fix])

    def _fix_if_diverged(self, state: State) -> Fix | None:
        """Where a sensor other than the fixed anchors' ranges has kept putting the tags, if that is off the track."""
        if (fix := self._initializer.positions.fix_if_diverged(state)) and not self._initializer.in_view(state.t):
            return fix
        if not self.triangulator.is_in_use:
            return None
        return self.triangulator.fix_if_diverged(state, len(self._initializer.in_view(state.t)) >= 3)

    def _forget_misleading_input(self, state: State) -> None:
        """A sensor has led the track astray, and the ranges' learnt offsets have taken up the difference."""
        self._initializer.forget_height()
        if self._filter.variants:
            self._filter.assume(state, self._filter.variants[self.assumptions().variant])

    def _predict(self, hypothesis: Hypothesis, controls: Controls) -> None:
        predictor, state, assumes = self._predictor, hypothesis.state, hypothesis.assumes
        controls = controls.without(assumes.ignored) if assumes.ignored else controls
        if controls.increment and controls.increment.halt and not self.has_rivals:
            # Without a rival nothing can show whether that is a stall, so only the turn is followed.
            controls = controls.without({POSE})._replace(turn=controls.increment.turn)
        controls = controls.mirrored() if assumes.mirrored else controls
        predictor.learn(state, controls.t)
        if (model := predictor.best_model(controls)) != state.kinematics.model:
            self._keep(hypothesis)  # each model tracks another point of the body, so to the smoother a switch is a step
            self._continue(hypothesis, predictor.switch(state, model, controls).jacobian)
        predictor.review_attitude(state, controls)
        self._keep(hypothesis)
        self._continue(hypothesis, predictor.advance(state, controls).jacobian)
        self._filter.predict(state, controls.dt)

    def _keep(self, hypothesis: Hypothesis) -> None:
        if self.log is not None:
            hypothesis.history = BackwardKernel.last(hypothesis.state, hypothesis.history)

    def _continue(self, hypothesis: Hypothesis, jacobian: Array) -> None:
        if hypothesis.history:
            hypothesis.history = hypothesis.history.continued(hypothesis.state, jacobian)

    def range_errors(self) -> RangeErrors:
        return self._filter.range_errors(self.state) if self.state else RangeErrors()

    def assumptions(self) -> Assumptions:
        return self._bank.leader.assumes if self.state else self._given_assumptions

    def _stay_on_side(self, hypothesis: Hypothesis) -> None:
        """Ranges cannot tell a tag from its mirror image in the anchors' plane. An IMU or a rival can."""
        state = hypothesis.state
        can_tell = self.has_rivals or state.kinematics.model in TILTING
        if not self.height_unobservable or (self._site.side_is_a_guess and can_tell):
            return
        above = state.kinematics.centre(state.mean)[Z] - self._site.plane
        if above * self._site.side < 0.0:
            mirror = state.mean[Z] - above
            state.reflect(np.array([0.0, 0.0, 1.0]), mirror)
            hypothesis.history = hypothesis.history and hypothesis.history.reflected(mirror)


def _blank_report(measurement: Any) -> LinkReport:
    """For a kind that has none of its own. Its ids tell the measurement's source from the input's others."""
    return LinkReport(measurement.t, getattr(measurement, "anchor", ""), math.nan, getattr(measurement, "tag", None))


def _unread(report: LinkReport) -> LinkReport:
    """An empty report of the same kind, for a rival to fill in."""
    return LinkReport(report.t, report.anchor, report.range, reference=report.reference and _unread(report.reference))
