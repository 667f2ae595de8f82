"""The one engine: measurements in, estimates and link reports out.

A measurement is put in order (Timeline), screened, and given to the Tracker; Health looks on.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

from nlos_localization.core.arrays import Array
from nlos_localization.core.errors import InputError
from nlos_localization.core.measurements import Imu, Measurement, Odometry, Range
from nlos_localization.core.results import Estimate, LinkReport
from nlos_localization.engine.checks import check_pose, checked_anchors
from nlos_localization.engine.health import Health
from nlos_localization.engine.inputs import Input
from nlos_localization.engine.range_screen import with_sound_powers
from nlos_localization.engine.status import Problem, Status
from nlos_localization.engine.timeline import CAPACITY, LARGEST_STAMP, Stream, Timeline
from nlos_localization.settings import Settings


class Localizer:
    """Reads no clock and no file of anchors: the same input gives the same output.

    `keep_history` makes `smoothed` possible, at the price of memory that grows with the input.
    """

    def __init__(
        self,
        anchors: Mapping[str, Sequence[float]],
        settings: Mapping[str, Any] | None = None,
        *,
        keep_history: bool = False,
    ) -> None:
        self.settings = Settings(settings)
        self.anchors = checked_anchors(anchors)
        self._keep_history = keep_history
        self._enabled = {name: self.settings[f"{name}.enabled"] for name in ("imu", "odom")}
        self.reset()

    @property
    def time(self) -> float | None:
        """The newest stamp that was accepted. It goes back when the ranges' clock does."""
        return self._timeline.now if self._timeline.now > -math.inf else None

    def add(self, measurement: Measurement) -> list[LinkReport]:
        """Take one measurement, however bad. Returns the reports now complete: one a range, in input order."""
        if isinstance(measurement, Range):
            report = LinkReport(measurement.t, measurement.anchor, measurement.range, measurement.tag)
            self._reports.append(report)
            stream = self._ranges
            # Another robot's stamps must not move this one's time.
            refusal = "" if self._health.ranges.is_ours(measurement.tag) else "other_tag"
        else:
            report, stream = None, self._imu if isinstance(measurement, Imu) else self._odometry
            refusal = "" if self._enabled[stream.account.name] else "disabled"
        stream.account.received += 1
        if refusal:
            stream.account.drop(refusal, report)
        else:
            self._timeline.add(measurement, report, stream)
            stream.account.heard = self._timeline.now
        if len(self._reports) > CAPACITY:  # all behind one that is waiting for input which does not come
            return self.flush()
        return self._complete_reports()

    def flush(self) -> list[LinkReport]:
        """Use what is still held back, as at the end of the input."""
        self._timeline.flush()
        self._guard.call(self._guard.tracker.flush)
        return self._complete_reports()

    def estimate(self, t: float | None = None) -> Estimate | None:
        """The pose predicted to t, by default `time`; None before the first fix. Changes nothing."""
        t = self._timeline.now if t is None else t
        return self._guard.estimate(t) if abs(t) < LARGEST_STAMP else None

    def smoothed(self, times: Sequence[float]) -> list[Estimate]:
        """The poses at these increasing times, given the later input too. Call `flush` first."""
        if not self._keep_history:
            raise InputError("smoothing needs the history: make the Localizer with keep_history=True")
        return self._guard.smoothed(times)

    def status(self, t: float | None = None) -> Status:
        """The health of anchors, inputs and filter at t, by default `time`."""
        return self._health.status(self._timeline.now if t is None else t)

    def problems_seen(self) -> list[Problem]:
        """Every problem that has arisen so far, over or not: once each, with the time at which it was first seen."""
        return self._health.problems_seen(self._timeline.now)

    def set_pose(self, position: Sequence[float], yaw: float, covariance: Array) -> None:
        """Start again from this pose of the body. The covariance is 6 x 6, as in Estimate."""
        check_pose(position, yaw, covariance)
        self._guard.call(self._guard.tracker.set_pose, position, yaw, covariance)

    def reset(self) -> None:
        """Forget the pose, the links, the time and the counts."""
        self._reports: deque[LinkReport] = deque()
        self._ranges = Stream(Input("range"), self._use_range)
        self._imu = Stream(Input("imu"), self._use_imu)
        self._odometry = Stream(Input("odom"), self._use_odometry)
        self._timeline = Timeline(self.settings, self._ranges, [self._imu, self._odometry], self._start_over)
        streams = [self._ranges, self._imu, self._odometry]
        self._health = Health(self.settings, self.anchors, streams, self._keep_history)
        self._guard = self._health.guard

    def _use_range(self, measurement: Range, report: LinkReport) -> None:
        if measurement.t >= self._health.next_review:
            self._health.review(measurement.t)
        if fault := self._health.ranges.fault(measurement):
            self._ranges.account.drop(fault, report)
        else:
            self._guard.add_range(with_sound_powers(measurement), report)

    def _use_imu(self, imu: Imu, _: None) -> None:
        if self._passes(imu.t, self._imu, self._health.imu.fault(imu)):
            self._guard.call(self._guard.tracker.add_imu, imu)

    def _use_odometry(self, odometry: Odometry, _: None) -> None:
        if self._passes(odometry.t, self._odometry, self._health.odometry.fault(odometry)):
            self._guard.call(self._guard.tracker.add_odometry, odometry)

    def _passes(self, t: float, stream: Stream, fault: str) -> bool:
        if t >= self._health.next_review:
            self._health.review(t)
        if fault:
            stream.account.drop(fault)
        return not fault

    def _start_over(self, jump: float) -> None:
        self._guard.start_over()
        self._health.clock_went_back(self._timeline.now, jump)

    def _complete_reports(self) -> list[LinkReport]:
        reports, complete = self._reports, []
        while reports and reports[0].status:
            complete.append(reports.popleft())
        return complete
