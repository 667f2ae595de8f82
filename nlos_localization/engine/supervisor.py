"""Starts the track again: when the filter fails, and after an interruption. Says whether it can be trusted."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.errors import describe
from nlos_localization.core.kinematics import CONSTANT_VELOCITY
from nlos_localization.core.results import Estimate, LinkReport
from nlos_localization.engine.calibration_history import CalibrationHistory
from nlos_localization.engine.checkpoint import Checkpoint, MoveDetector, Radios
from nlos_localization.engine.integrity import Integrity, TrustMonitor, largest_level_variance, protection_level
from nlos_localization.engine.tracker import Tracker, Yaw
from nlos_localization.filters import RangeErrors
from nlos_localization.measurements import Measurement, Sensor
from nlos_localization.settings import Settings
from nlos_localization.site.anchors import Site
from nlos_localization.smoothing.labels import NOTABLE

_REVIEW_PERIOD, _CALM_PERIOD = 0.25, 1.0  # s between reviews; the second while the pose is trusted with a margin


class Supervisor:
    """Holds the Tracker, and replaces it when it raises or yields what is not finite."""

    def __init__(self, settings: Settings, site: Site, keep_history: bool, yaw: Yaw | None) -> None:
        self.on_report: Callable[[LinkReport], None] = lambda _: None  # is given each report once it is complete
        self._new_tracker = partial(Tracker, settings, site, keep_history)
        self._keep_history, self._stddev = keep_history, settings["range_stddev"]
        self.tracker = self._new_tracker(yaw)
        self._calibrations = CalibrationHistory()  # of this tracker, for smoothing
        self.failures = 0
        self.error = ""  # the latest failure
        self._earlier_restarts = 0
        self._retired: list[tuple[float, Tracker]] = []  # for smoothing: each with the time at which it ended
        self._pending: deque[LinkReport] = deque()
        self._time = -math.inf
        self._unsound = ""  # found by `estimate`, which must change nothing, and acted on at the next range
        self._reviewed, self.next_review = math.inf, -math.inf  # s
        self.reviewed_pose: Estimate | None = None  # at the last review
        self.times_moved = 0  # how often the robot was not where a checkpoint had it
        self._timeout: float = settings["sensor_timeout"]
        self._radios = Radios()  # of the last checkpoint, for the anchors that are out of view
        self._move_detector: MoveDetector | None = None  # while a resumed pose is being checked
        self._trust, self._restarts_reviewed = TrustMonitor(settings["alert_limit"]), 0
        self._trust.needs_heading = len({settings[f"tags.{tag}.position"][:2] for tag in settings["tags.ids"]}) > 1

    @property
    def restarts(self) -> int:
        return self._earlier_restarts + self.tracker.restarts

    def add(self, sensor: Sensor, measurement: Measurement, report: LinkReport | None) -> None:
        if sensor.locates or sensor.is_localizer:
            if self._unsound:
                self._fail(self._unsound)
            self._time = measurement.t
        if report:
            self._pending.append(report)
        try:  # as in `call`, which would cost more than all the rest of this method
            self.tracker.add(sensor, measurement, report)
            if self._keep_history:
                self._calibrations.note(self.tracker, measurement.t)
        except Exception as error:
            self._fail(describe(error))
        if self._pending:
            self._check_reports()

    def call(self, method: Callable[..., None], *arguments: Any) -> None:
        """Call one of the tracker's methods that may run the filter."""
        try:
            method(*arguments)
        except Exception as error:
            self._fail(describe(error))
        if self._pending:
            self._check_reports()

    def estimate(self, t: float) -> Estimate | None:
        if (assessed := self._assess(t)) is None:
            return None
        estimate, integrity = assessed
        has_jumped = self.restarts > self._restarts_reviewed
        return _with_trust(estimate, integrity, self._trust.trusts(integrity) and not has_jumped)

    def _assess(self, t: float) -> tuple[Estimate, Integrity] | None:
        try:
            assessed = self.tracker.assess(t)
        except Exception as error:
            self._unsound = describe(error)
            return None
        if assessed is None or _is_sound(assessed[0]):
            return assessed
        self._unsound = "a belief that is not finite, or a negative variance"
        return None

    def review(self, t: float) -> None:
        """Check a resumed pose, and bring the trust up to date."""
        has_ranges, self._reviewed = self._time >= self._reviewed, t
        if self.restarts > self._restarts_reviewed:
            self._restarts_reviewed = self.restarts
            self._trust.restart()
        if self.tracker.motion_model not in ("", CONSTANT_VELOCITY):
            self._trust.needs_heading = True
        self.reviewed_pose, integrity = self._assess(t) or (None, None)
        self._trust.review(t, integrity, has_ranges)
        if self._move_detector and self.reviewed_pose:
            if self._move_detector.was_moved(self.reviewed_pose, has_ranges):
                self._start_afresh()
            elif self._move_detector.is_done:
                self._move_detector = None
        is_calm = self._trust.has_margin and not self._move_detector
        self.next_review = t + (_CALM_PERIOD if is_calm else _REVIEW_PERIOD)

    def _start_afresh(self) -> None:
        """A robot that was moved has most likely been turned too, so only the radios' errors are kept."""
        self.times_moved += 1
        self.call(self.tracker.flush)
        self._retire()
        self._recall(self._radios)

    def _recall(self, radios: Radios) -> None:
        self._radios = radios
        errors = RangeErrors(radios.offset, radios.scale, anchor_offsets=radios.anchor_offsets)
        self.tracker.recall(errors, radios.variant)

    def checkpoint(self, t: float | None = None) -> Checkpoint | None:
        """The pose at t, by default at the last motion step, and what has been learnt of the radios."""
        tracker, state = self.tracker, self.tracker.state
        if state is None or (estimate := self.estimate(state.t if t is None else t)) is None:
            return None
        errors = tracker.range_errors()
        offsets = {**self._radios.anchor_offsets, **errors.anchor_offsets}
        radios = Radios(errors.offset, errors.scale, offsets, tracker.assumptions().variant)
        return Checkpoint.of(estimate, state, radios)

    def resume(self, checkpoint: Checkpoint, t: float) -> None:
        """Go on from a checkpoint, which holds at t."""
        yaw, self._radios = checkpoint.yaw, checkpoint.radios
        if state := self.tracker.state:  # it starts at its last motion step, which is a little earlier
            yaw -= state.kinematics.rate[2] * min(t - state.t, self._timeout)
        else:
            self._recall(checkpoint.radios)
        self.set_pose(checkpoint.position, yaw, checkpoint.covariance())
        self._move_detector = MoveDetector(checkpoint)

    def set_pose(self, position: Sequence[float], yaw: float, covariance: Array) -> None:
        self._move_detector = None
        self._trust.restart()
        self.call(self.tracker.set_pose, position, yaw, covariance)

    def step_forward(self, t: float) -> None:
        """Keep the pose and its heading, as the clock has stepped forward to t."""
        if self.tracker.heading_known and (checkpoint := self.checkpoint()):
            self.call(self.tracker.skip_to, t)
            self.resume(checkpoint.doubted(), t)

    def smoothed(self, times: Sequence[float], revise_reports: bool) -> list[Estimate]:
        from nlos_localization.engine.two_pass import TwoPassSmoother  # a live run does not pay for this import

        estimates: list[Estimate] = []
        start = -math.inf
        for end, tracker in (*self._retired, (math.inf, self.tracker)):
            within = [t for t in times if start <= t < end]
            if tracker.has_rivals and tracker.motion_model and tracker.reports and tracker is self.tracker:
                smoother = TwoPassSmoother(tracker, self._calibrations, self._new_tracker, self._stddev, within)
                estimates += smoother.poses()
                if revise_reports:
                    smoother.revise(tracker.reports)
            else:
                estimates += tracker.smoothed(within)
            start = end
        return self._with_smoothed_trust(filter(_is_sound, estimates))

    def _with_smoothed_trust(self, estimates: Iterable[Estimate]) -> list[Estimate]:
        """A smoothed pose's covariance already covers its rivals."""
        trust, judged = copy(self._trust), []
        trust.restart()
        for estimate in estimates:
            level = protection_level(largest_level_variance(estimate.pose_covariance), ())
            integrity = Integrity(level, estimate.heading_known)
            trust.review(estimate.t, integrity, has_ranges=True)
            judged.append(_with_trust(estimate, integrity, trust.trusts(integrity)))
        return judged

    def start_over(self) -> None:
        """Forget the track and its history, as the time is about to go back."""
        self.call(self.tracker.flush)
        self._replace()
        self._retired.clear()
        self._reviewed, self.next_review = math.inf, -math.inf

    def _check_reports(self) -> None:
        pending = self._pending
        while pending and (report := pending[0]).status:
            if report.status == "used" and not math.isfinite(report.residual + report.p_nlos):
                self._fail("a residual or probability that is not finite")
            else:
                if report.mapped_bias:
                    self._include_mapped_bias(report)
                if report.reference:
                    report.reference.status = report.status
                    self._include_mapped_bias(report.reference)
                self.on_report(pending.popleft())

    def _include_mapped_bias(self, link: LinkReport) -> None:
        if link.mapped_bias and link.status == "used":
            link.include_mapped_bias(NOTABLE * self._stddev)

    def _fail(self, error: str) -> None:
        self.failures += 1
        self.error = error
        self._retire()

    def _retire(self) -> None:
        if self._keep_history:
            self._retired.append((self._time, self.tracker))
        self._replace()

    def _replace(self) -> None:
        for report in self._pending:
            report.status = "filter_failed"
            report.residual = report.p_nlos = report.bias = math.nan
            self.on_report(report)
        self._pending.clear()
        self._earlier_restarts = self.restarts + 1
        self._unsound, self._move_detector = "", None
        self._trust.restart()
        self.tracker = self._new_tracker(self.tracker.initial_yaw)
        self._calibrations = CalibrationHistory()


def _with_trust(estimate: Estimate, integrity: Integrity, trusted: bool) -> Estimate:
    return replace(estimate, protection_level=integrity.protection_level, trusted=trusted)


def _is_sound(estimate: Estimate) -> bool:
    """Whether all its numbers are finite, and no variance of the pose is negative."""
    vectors = estimate.position, estimate.orientation, estimate.velocity, estimate.angular_velocity
    numbers = np.concatenate((*vectors, estimate.pose_covariance.ravel(), estimate.twist_covariance.ravel()))
    return math.isfinite(sum(numbers.tolist())) and min(estimate.pose_covariance.diagonal().tolist()) >= 0.0
