"""The track: start-up, prediction, the filter's updates and recovery."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.gaussian import Gaussian
from nlos_localization.core.measurements import Imu, Odometry, Range
from nlos_localization.core.results import Estimate, LinkReport
from nlos_localization.core.state import HEADING, POSITION, VELOCITY, State
from nlos_localization.engine import lookout
from nlos_localization.engine.body import Body
from nlos_localization.engine.epochs import LONGEST_EPOCH, Epochs
from nlos_localization.engine.history import History
from nlos_localization.engine.pose import estimate
from nlos_localization.engine.site import Site
from nlos_localization.filters.joint import JointFilter, Radio
from nlos_localization.filters.registry import load_filter
from nlos_localization.geolocation.startup import Fix
from nlos_localization.motion import heading
from nlos_localization.motion.motion import INERTIAL, Motion

_LONGEST_STEP = 60.0  # s: by then all is forgotten, and a longer step would only cost precision
_FIX_INFLATION = 4.0  # the ranges of a fix are used again by the filter
_LOST = 20.0  # range_stddev: a blind track that is less sure than this waits for a new fix
_SPEED = 1.0  # m/s: how fast the robot may be going at a fix


class Tracker:
    """Takes screened measurements in the order of their stamps."""

    def __init__(
        self, settings: Mapping[str, Any], anchors: Mapping[str, Sequence[float]], keep_history: bool = False
    ) -> None:
        self.restarts = 0
        self._settings = settings
        self._flat, self._timeout, self._scale = (settings[n] for n in ("two_d_mode", "sensor_timeout", "range_scale"))
        self._site = Site(anchors, settings)
        self._tags = {tag: np.array(settings[f"tags.{tag}.position"]) for tag in settings["tags.ids"]}
        self._tags = self._tags or {None: np.zeros(3)}
        self._first_tag = next(iter(self._tags))
        self._kind = load_filter(settings["filter"])
        self._joint = self._kind(settings) if issubclass(self._kind, JointFilter) else None
        rejects = (self._joint or self._kind(settings)).rejects  # a filter checks its options when it is made
        caution = self._joint.caution if self._joint else 1.0
        self._estimate = partial(estimate, origin=self._site.origin, flat=self._flat, caution=caution)
        self._epochs: dict[str | None, Epochs] = {}
        self._motion = Motion(settings, self._tags, learns=bool(self._joint and self._joint.learns_motion))
        self._body = Body(self._motion, self._tags)
        self._lookout = lookout.Lookout(self._site, settings, self._tags, rejects)
        self._history = History() if keep_history else None
        self._state: State | None = None
        self._given_pose: tuple[Gaussian, tuple[float, float]] | None = None
        self._searching = True
        self._lost_variance = (_LOST * settings["range_stddev"]) ** 2
        self._last_range = self._last_check = -math.inf

    @property
    def motion_model(self) -> str:
        return self._motion.model if self._state else ""

    @property
    def heading_known(self) -> bool:
        return self._motion.heading.known

    @property
    def height_unobservable(self) -> bool:
        return self._site.flat and not self._flat

    @property
    def anchors_in_line(self) -> bool:
        return self._site.in_line

    def offset(self, anchor: str) -> float:
        """How much too long the anchor reads when clear, beyond its calibration, as far as the filter has learnt."""
        return self._joint.offset(self._state, anchor) if self._joint and self._state else 0.0

    def add_range(self, measured: Range, report: LinkReport) -> None:
        """Fills the report in: at once, or when the range's epoch is complete."""
        t, anchor, tag = measured.t, measured.anchor, measured.tag
        offset = self._site.offsets[anchor]
        if offset or self._scale != 1.0:
            measured = measured._replace(range=(measured.range - offset) / self._scale)
        if tag not in self._tags:
            tag = self._first_tag
        self._advance(t)
        self._last_range = t
        if not self._searching:
            self._lookout.hear(measured)
        elif fix := self._lookout.first_fix(measured, self._radio()):
            self._start_at(t, fix)
        state = self._state
        if state is None:
            report.status = "starting"
        elif self._joint:
            distance, gradient = self._body.sight(state, tag, t, self._site.anchors[anchor])
            self._joint.observe(state, measured, tag, distance, gradient, report)
            report.status = "used"
        else:
            self._epochs[tag].add(state, self._body, measured, report)

    def add_imu(self, imu: Imu) -> None:
        self._motion.add_imu(imu, self._caught_up(imu.t))
        self._advance(imu.t)

    def add_odometry(self, odometry: Odometry) -> None:
        self._motion.add_odometry(odometry, self._caught_up(odometry.t))
        self._advance(odometry.t)

    def flush(self) -> None:
        if self._state:
            for epochs in self._epochs.values():
                epochs.close(self._state, self._body)

    def estimate(self, t: float) -> Estimate | None:
        return self._estimate(self._state, self._body.posture, t) if self._state else None

    def smoothed(self, times: Iterable[float]) -> list[Estimate]:
        """The poses at these times given all input so far; times before the first fix are left out."""
        if self._history is None:
            raise ValueError("smoothing needs keep_history=True")
        if self._state is None:
            return []
        moments = self._history.smooth(self._state, self._body.posture, times)
        return [
            self._estimate(state, posture._replace(heading_known=posture.heading_known or heading.is_found(state)), t)
            for t, state, posture in moments
        ]

    def set_pose(self, position: Sequence[float], yaw: float, covariance: Array) -> None:
        """Start again from this pose of the body, now or with the first measurement."""
        centre = np.mean(list(self._tags.values()), axis=0)
        centre[:2] = heading.times(math.cos(yaw), math.sin(yaw)) @ centre[:2]
        spread = np.array(covariance, dtype=float)[:3, :3] + 1e-4 * np.eye(3)
        place = np.asarray(position) - self._site.origin + centre
        if covariance[2][2] <= 0.0 and not self._flat:  # RViz gives a pose on the floor, and no height
            place[2] = self._body.centre(self._state)[2] if self._state else self._site.height
            spread[2, 2] = self._site.height_stddev**2
        self._given_pose = self._at_rest(place, spread), (yaw, float(covariance[5][5]))
        if self._state:
            self._start(self._state.t, *self._given_pose)

    def start(self, t: float, belief: Gaussian) -> None:
        """Start from a known position and velocity of the tag: 4 numbers in two_d_mode, else 6."""
        axes = [0, 1, 3, 4] if self._flat else list(range(6))
        mean, covariance = np.zeros(6), np.zeros((6, 6))
        mean[axes], covariance[np.ix_(axes, axes)] = belief
        mean[POSITION] -= self._site.origin
        self._start(t, Gaussian(mean, covariance), None)

    def _at_rest(self, position: Array, spread: Array) -> Gaussian:
        speed = max(_SPEED, 2.0 * self._settings["acceleration_density"], self._settings["range_stddev"] / 5.0)
        covariance = np.diag([0.0, 0.0, 0.0, speed**2, speed**2, 0.1 * speed**2])
        covariance[POSITION, POSITION] = spread
        return Gaussian(np.concatenate([position, np.zeros(3)]), covariance)

    def _start_at(self, t: float, fix: Fix) -> None:
        yaw = None
        if self._state is None and self._settings["initial_pose.yaw_stddev"]:
            yaw = self._settings["initial_pose.yaw"], self._settings["initial_pose.yaw_stddev"] ** 2
        elif self._state and self._searching and self.heading_known:  # only blind, not carried away
            cos, sin = self._state.mean[HEADING]
            yaw = math.atan2(sin, cos), heading.yaw_variance(self._state.mean, self._state.covariance) + 0.01
        self.restarts += self._state is not None
        position = fix.position.copy()
        if self.height_unobservable:
            position[2] = self._site.plane + self._site.side * max(abs(position[2] - self._site.plane), 0.3)
        self._start(t, self._at_rest(position, _FIX_INFLATION * fix.covariance), yaw)

    def _start(self, t: float, tags: Gaussian, yaw: tuple[float, float] | None) -> None:
        self.flush()
        if self._state is None:
            self._state = self._motion.new_state(t)
            if self._joint:
                self._joint.begin(self._state)
        elif self._history is not None:
            self._history.end(self._state, self._body.posture)
        self._motion.place(self._state, tags, yaw)
        self._body = Body(self._motion, self._tags)
        self._searching, self._given_pose = False, None
        self._last_range = self._last_check = t
        self._lookout.track_started(t)
        if self._joint:
            self._joint.restart()
        elif not issubclass(self._kind, JointFilter):
            self._epochs = {tag: Epochs(self._kind, self._settings, self._site, tag) for tag in self._tags}

    def _caught_up(self, t: float) -> float:
        """The state's time, after crossing any gap: the sample that ends a gap says nothing about it."""
        if self._state and t - self._state.t > self._timeout:
            self._advance(t)
        return self._state.t if self._state else t

    def _advance(self, t: float) -> None:
        state = self._state
        if state is None:
            if self._given_pose:
                self._start(t, *self._given_pose)
        elif t - state.t >= self._motion.step_time:
            for epochs in self._epochs.values():
                if t - epochs.opened > LONGEST_EPOCH:
                    epochs.close(state, self._body)
            if not self._searching and self._last_range - self._last_check >= lookout.PERIOD:
                self._check(state)
            self._stay_on_side(state)
            self._predict(state, t)

    def _check(self, state: State) -> None:
        self._last_check = self._last_range
        if fix := self._lookout.challenge(state.t, self._body.centre(state), state.mean[VELOCITY], self._radio()):
            self._start_at(state.t, fix)

    def _predict(self, state: State, t: float) -> None:
        blind_for = t - self._last_range
        self._motion.learn(state, t)
        if (model := self._motion.best_model(t, blind_for)) != self._motion.model:
            self._switch(state, model)
        self._motion.review_attitude(state, t)
        if self._history is not None:
            self._history.end(state, Body(self._motion, self._tags).posture)
        state.t = max(state.t, t - _LONGEST_STEP)
        dt = t - state.t
        step = self._motion.advance(state, t, blind=blind_for > 2.0 * self._timeout)
        if self._history is not None:
            self._history.continued(state, step.transition)
        if self._joint:
            self._joint.elapse(state, dt)
        self._body = Body(self._motion, self._tags)
        if blind_for > self._timeout and state.covariance[0, 0] + state.covariance[1, 1] > self._lost_variance:
            self._searching = True

    def _switch(self, state: State, model: str) -> None:
        """Each model tracks another point of the body, so to the smoother a switch is a step."""
        if self._history is not None:
            self._history.end(state, self._body.posture)
        step = self._motion.switch(state, model)
        if self._history is not None:
            self._history.continued(state, step.transition)

    def _radio(self) -> Radio:
        return self._joint.radio(self._state) if self._joint and self._state else Radio()

    def _stay_on_side(self, state: State) -> None:
        """Ranges cannot tell a tag from its mirror image in the anchors' plane. An IMU can: it feels the crossing."""
        if not self.height_unobservable or (self._motion.model == INERTIAL and self._site.side_is_a_guess):
            return
        mirror = self._site.plane - self._body.rise()
        if (state.mean[2] - mirror) * self._site.side < 0.0:
            state.mean[2], state.mean[5] = 2.0 * mirror - state.mean[2], -state.mean[5]
            state.covariance[2:6:3] *= -1.0
            state.covariance[:, 2:6:3] *= -1.0
            if self._history is not None:
                self._history.mirrored(mirror)
