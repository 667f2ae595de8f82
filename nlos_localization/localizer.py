"""The one engine: measurements in, estimates and link reports out.

A measurement is put in order (Timeline), checked (its Sensor), and given to the Tracker; Health looks on.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

from nlos_localization.core.arrays import Array
from nlos_localization.core.errors import InputError, describe
from nlos_localization.core.results import Estimate, LinkReport
from nlos_localization.diagnostics.status import Problem, Status
from nlos_localization.engine.checkpoint import Checkpoint
from nlos_localization.engine.checks import check_pose, checked_anchors, needs_no_anchors
from nlos_localization.engine.cross_check import CrossCheck
from nlos_localization.engine.health import Health
from nlos_localization.engine.supervisor import Supervisor
from nlos_localization.engine.timeline import CAPACITY, LARGEST_STAMP, Stream, Timeline
from nlos_localization.engine.tracker import Yaw
from nlos_localization.measurements import Measurement, Range, Sensor
from nlos_localization.measurements.map_pose import MapPoseSensor
from nlos_localization.measurements.moving_anchor import MovingAnchorSensor
from nlos_localization.measurements.registry import kind_of, sensor_kinds
from nlos_localization.settings import Settings
from nlos_localization.site.anchors import Site
from nlos_localization.site.floor_plan import FloorPlan
from nlos_localization.site.site_map import SiteMap


class Localizer:
    """Reads no clock: the same input gives the same output. Without `anchors`, it takes those of the settings.

    `keep_history` makes `smoothed` possible, at the price of memory that grows with the input. `floor_plan` and
    `site_map` stand in for the files that the settings name.
    """

    def __init__(
        self,
        anchors: Mapping[str, Sequence[float]],
        settings: Mapping[str, Any] | None = None,
        *,
        keep_history: bool = False,
        floor_plan: FloorPlan | None = None,
        site_map: SiteMap | None = None,
    ) -> None:
        self.settings = Settings(settings)
        if not anchors:
            from nlos_localization.io.anchors import anchors_from_settings, with_orientations

            anchors, self.settings = anchors_from_settings(self.settings), with_orientations(self.settings)
        self.anchors = checked_anchors(anchors) if anchors or not needs_no_anchors(self.settings) else {}
        if self.settings["floor_plan_file"] or self.settings["site_map_file"]:
            from nlos_localization.io.site_files import floor_plan_from_settings, site_map_from_settings

            floor_plan = floor_plan or floor_plan_from_settings(self.settings)
            site_map = site_map or site_map_from_settings(self.settings)
        if site_map:
            site_map.check(self.anchors, self.settings["map_frame"])
        self._site = Site(self.anchors, self.settings, site_map)
        self._site.priors.set_floor_plan(floor_plan)
        self._keep_history = keep_history
        stddev = self.settings["initial_pose.yaw_stddev"]
        self._begin((self.settings["initial_pose.yaw"], stddev**2) if stddev else None)

    @property
    def time(self) -> float | None:
        """The newest stamp that was accepted. It goes back when the ranges' clock does."""
        return self._timeline.now if self._timeline.now > -math.inf else None

    @property
    def last_used(self) -> float:
        """The stamp of the latest range, position or the like that was not dropped; -inf before any."""
        return self._health.used

    def add(self, measurement: Measurement) -> list[LinkReport]:
        """Take one measurement, however bad. Returns the reports now complete: one a range or
        difference, in input order."""
        stream = self._streams.get(type(measurement)) or self._streams[kind_of(measurement.__class__).record]
        counter, timeline, reports = stream.counter, self._timeline, self._reports
        measurement, report, refusal = stream.sensor.receive(measurement)
        if not counter.received and stream.sensor.locates:
            timeline.follow(stream)
        counter.received += 1
        if report:
            reports.append(report)
        elif stream.sensor.is_localizer and counter.received == 1 and self.time is None:
            refusal = refusal or "late"  # a bag begins with AMCL's latched pose, whose old stamp must not set the time
        if refusal:
            counter.drop(refusal, report)
        else:
            timeline.add(measurement, report, stream)
            counter.heard = timeline.now
        if not reports:
            return []
        if len(reports) == 1 and reports[0].status:  # the usual case
            return [reports.pop()]
        if len(reports) > CAPACITY:  # all behind one that is waiting for input which does not come
            return self.flush()
        return self._complete_reports()

    def flush(self) -> list[LinkReport]:
        """Use what is still held back, as at the end of the input."""
        self._timeline.flush()
        self._supervisor.call(self._supervisor.tracker.flush)
        return self._complete_reports()

    def estimate(self, t: float | None = None) -> Estimate | None:
        """The pose predicted to t, by default `time`; None before the first fix. Changes nothing."""
        t = self._timeline.now if t is None else t
        return self._supervisor.estimate(t) if abs(t) < LARGEST_STAMP else None

    def smoothed(self, times: Sequence[float], *, revise_reports: bool = False) -> list[Estimate]:
        """The poses at these increasing times, given the later input too. Call `flush` first.

        `revise_reports` also corrects the reports that `add` has returned, if the filter keeps several hypotheses.
        """
        if not self._keep_history:
            raise InputError("smoothing needs the history: make the Localizer with keep_history=True")
        return self._supervisor.smoothed(times, revise_reports)

    def status(self, t: float | None = None) -> Status:
        """The health of anchors, inputs and filter at t, by default `time`."""
        return self._health.status(self._timeline.now if t is None else t)

    def problems_seen(self) -> list[Problem]:
        """Every problem that has arisen so far, over or not: once each, with the time at which it was first seen."""
        return self._health.problems_seen(self._timeline.now)

    def set_pose(self, position: Sequence[float], yaw: float, covariance: Array) -> None:
        """Start again from this pose of the body. The covariance is 6 x 6, as in Estimate."""
        check_pose(position, yaw, covariance)
        for supervisor in self.cross_check.supervisors:
            supervisor.set_pose(position, yaw, covariance)
        self._next_review = -math.inf

    def checkpoint(self, t: float | None = None) -> Checkpoint | None:
        """The pose at t, by default `time`, and what has been learnt of the radios; None before the first fix."""
        t = self._timeline.now if t is None else t
        return self._supervisor.checkpoint(t) if abs(t) < LARGEST_STAMP else None

    def resume(self, checkpoint: Checkpoint, *, may_have_moved: bool = True) -> None:
        """Go on from a checkpoint. If the ranges then show that the robot was moved, it starts from them alone.

        With `may_have_moved`, the position is less sure than it was. The radios' errors are taken only before the
        first fix.
        """
        check_pose(checkpoint.position, checkpoint.yaw, checkpoint.covariance())
        self.cross_check.interrupt()
        for supervisor in self.cross_check.supervisors:
            supervisor.resume(checkpoint.doubted() if may_have_moved else checkpoint, self._timeline.now)
        self._next_review = -math.inf

    def set_floor_plan(self, plan: FloorPlan | None) -> None:
        self._site.priors.set_floor_plan(plan)
        self._health.site_fit.follow_plan()

    def reset(self) -> None:
        """Forget the pose, the links, the time and the counts. initial_pose.yaw holds for the first start alone."""
        self._begin(self._supervisor.tracker.initial_yaw)

    def _begin(self, yaw: Yaw | None) -> None:
        self._reports: deque[LinkReport] = deque()
        self._streams: dict[type, Stream] = {
            kind.record: Stream(self._new_sensor(kind), self._use) for kind in sensor_kinds()
        }
        clock, *others = streams = list(self._streams.values())
        self._moving = next(each.sensor for each in streams if isinstance(each.sensor, MovingAnchorSensor))
        self._timeline = Timeline(self.settings, clock, others, self._follow_clock_step)
        self._supervisor = Supervisor(self.settings, self._site, self._keep_history, yaw)
        self._health = Health(self.settings, self._site, streams, self._supervisor)
        self._supervisor.on_report = self._health.note
        other_localizer = next(stream.sensor for stream in streams if isinstance(stream.sensor, MapPoseSensor))
        self.cross_check = CrossCheck(self.settings, other_localizer, self._supervisor)
        self.cross_check.on_used = self._health.note_unreported
        self._next_review = -math.inf

    def _new_sensor(self, kind: type[Sensor]) -> Sensor:
        try:
            sensor = kind(self.settings, self._site)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"sensor '{kind.name}' cannot be made: {describe(error)}") from error
        sensor.odometer = self._driven
        return sensor

    def _driven(self) -> float:
        return max(stream.sensor.driven for stream in self._streams.values())

    def _use(self, sensor: Sensor, measurement: Measurement, report: LinkReport | None) -> None:
        if measurement.t >= self._next_review:
            self._review(measurement.t)
        if self._moving.tracks and isinstance(measurement, Range) and measurement.anchor in self._moving.tracks:
            measurement = self._moving.attach(measurement)
        if reason := sensor.check(measurement):
            sensor.counter.drop(reason, report)
        elif sensor.is_localizer:
            self.cross_check.add(measurement)
        elif sensor is not self._moving:
            if self.cross_check.is_active:
                self.cross_check.add_other(sensor, measurement, report)
            self._supervisor.add(sensor, measurement, report)
            if not (report or sensor.is_control):
                self._health.note_unreported(sensor, measurement.t)

    def _review(self, t: float) -> None:
        self._supervisor.review(t)
        self.cross_check.review(t)
        if t >= self._health.next_review:
            self._health.review(t)
        self._next_review = min(self._supervisor.next_review, self._health.next_review)

    def _follow_clock_step(self, step: float) -> None:
        now, self._next_review = self._timeline.now, -math.inf
        if step < 0.0:
            self._supervisor.start_over()
            self.cross_check.restart()
            self._health.clock_went_back(now, -step)
        else:
            for supervisor in self.cross_check.supervisors:
                supervisor.step_forward(now)
            self._health.clock_went_forward(now, step)

    def _complete_reports(self) -> list[LinkReport]:
        reports, complete = self._reports, []
        while reports and reports[0].status:
            complete.append(reports.popleft())
        return complete
