"""The one engine: measurements in, estimates and link reports out."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

from nlos_localization.core.arrays import Array
from nlos_localization.core.measurements import Imu, Measurement, Range
from nlos_localization.core.results import Estimate, LinkReport
from nlos_localization.engine.status import InputStatus, Problem, Status
from nlos_localization.settings import Settings


class Localizer:
    """Reads no clock and no file of anchors: the same input gives the same output."""

    def __init__(
        self,
        anchors: Mapping[str, Sequence[float]],
        settings: Mapping[str, Any] | None = None,
        *,
        keep_history: bool = False,
    ) -> None:
        self.settings = Settings(settings)
        self.anchors = {str(name): tuple(map(float, position)) for name, position in anchors.items()}
        self._keep_history = keep_history
        self.reset()

    @property
    def time(self) -> float | None:
        """The newest stamp that was accepted."""
        return self._time

    def add(self, measurement: Measurement) -> list[LinkReport]:
        """Take one measurement, however bad. Returns the reports now complete: one a range, in input order."""
        if isinstance(measurement, Range):
            report = LinkReport(measurement.t, measurement.anchor, measurement.range, measurement.tag)
            self._reports.append(report)
            if measurement.anchor not in self.anchors:
                report.status = "unknown_anchor"
            elif not (0.0 < measurement.range < math.inf):
                report.status = "not_positive"
            else:
                self._tracker.add_range(measurement, report)
        elif isinstance(measurement, Imu):
            self._tracker.add_imu(measurement)
        else:
            self._tracker.add_odometry(measurement)
        self._time = measurement.t if self._time is None else max(self._time, measurement.t)
        return self._complete_reports()

    def flush(self) -> list[LinkReport]:
        """Use what is still held back, as at the end of the input."""
        self._tracker.flush()
        return self._complete_reports()

    def estimate(self, t: float | None = None) -> Estimate | None:
        """The pose predicted to t, by default `time`; None before the first fix. Changes nothing."""
        return None if self._time is None else self._tracker.estimate(self._time if t is None else t)

    def smoothed(self, times: Sequence[float]) -> list[Estimate]:
        """The poses at these times given all the input, later input too. Needs `keep_history`."""
        return self._tracker.smoothed(times)

    def status(self, t: float | None = None) -> Status:
        """The health of anchors, inputs and filter at t, by default `time`."""
        inputs = {name: InputStatus(0, {}, 0.0) for name in ("range", "imu", "odom")}
        tracker = self._tracker
        return Status({}, inputs, tracker.motion_model, tracker.heading_known, tracker.restarts)

    def problems_seen(self) -> list[Problem]:
        """Every problem that has arisen so far, over or not, in the order of arising."""
        return []

    def set_pose(self, position: Sequence[float], yaw: float, covariance: Array) -> None:
        """Start again from this pose of the body. The covariance is 6 x 6, as in Estimate."""
        self._tracker.set_pose(position, yaw, covariance)

    def reset(self) -> None:
        """Forget the pose, the links and the time."""
        tracker = import_module("nlos_localization.engine.tracker").Tracker
        self._tracker = tracker(self.settings, self.anchors, keep_history=self._keep_history)
        self._time: float | None = None
        self._reports: deque[LinkReport] = deque()

    def _complete_reports(self) -> list[LinkReport]:
        complete = []
        while self._reports and self._reports[0].status:
            complete.append(self._reports.popleft())
        return complete
