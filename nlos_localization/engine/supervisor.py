"""A filter that fails costs the track, not the process."""

from __future__ import annotations

import math
import traceback
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np

from nlos_localization.core.results import Estimate, LinkReport
from nlos_localization.engine.calibration_history import CalibrationHistory
from nlos_localization.engine.tracker import Tracker, Yaw
from nlos_localization.measurements import Measurement, Sensor
from nlos_localization.settings import Settings
from nlos_localization.site.anchors import Site
from nlos_localization.smoothing.labels import NOTABLE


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

    @property
    def restarts(self) -> int:
        return self._earlier_restarts + self.tracker.restarts

    def add(self, sensor: Sensor, measurement: Measurement, report: LinkReport | None) -> None:
        if sensor.locates:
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
            self._fail(_describe(error))
        if self._pending:
            self._check_reports()

    def call(self, method: Callable[..., None], *arguments: Any) -> None:
        """Call one of the tracker's methods that may run the filter."""
        try:
            method(*arguments)
        except Exception as error:
            self._fail(_describe(error))
        if self._pending:
            self._check_reports()

    def estimate(self, t: float) -> Estimate | None:
        try:
            estimate = self.tracker.estimate(t)
        except Exception as error:
            self._unsound = _describe(error)
            return None
        if estimate is None or _is_sound(estimate):
            return estimate
        self._unsound = "a belief that is not finite, or a negative variance"
        return None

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
        return [estimate for estimate in estimates if _is_sound(estimate)]

    def start_over(self) -> None:
        """Forget the track and its history, as the time is about to go back."""
        self.call(self.tracker.flush)
        self._replace()
        self._retired.clear()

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
        self._unsound = ""
        self.tracker = self._new_tracker(self.tracker.initial_yaw)
        self._calibrations = CalibrationHistory()


def _is_sound(estimate: Estimate) -> bool:
    """Whether all its numbers are finite, and no variance of the pose is negative."""
    vectors = estimate.position, estimate.orientation, estimate.velocity, estimate.angular_velocity
    numbers = np.concatenate((*vectors, estimate.pose_covariance.ravel(), estimate.twist_covariance.ravel()))
    return math.isfinite(sum(numbers.tolist())) and min(estimate.pose_covariance.diagonal().tolist()) >= 0.0


def _describe(error: Exception) -> str:
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__} at {PurePath(place.filename).name}:{place.lineno} ({str(error)[:200]})"
