"""Names what is wrong, from what the other parts have seen."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from nlos_localization.core.blocks import XY
from nlos_localization.core.results import LinkReport
from nlos_localization.diagnostics.anchors import AnchorMonitor
from nlos_localization.diagnostics.catalogue import drop_problem, problem, some_ids
from nlos_localization.diagnostics.counters import NOTICE
from nlos_localization.diagnostics.reception import Place
from nlos_localization.diagnostics.slope import SlopeMonitor
from nlos_localization.diagnostics.status import InputStatus, Problem, Status
from nlos_localization.engine.initializer import OLDEST
from nlos_localization.engine.site_fit import SiteFit
from nlos_localization.engine.supervisor import Supervisor
from nlos_localization.engine.timeline import Stream
from nlos_localization.measurements import Sensor
from nlos_localization.measurements.angle import has_orientations
from nlos_localization.measurements.imu import ImuSensor
from nlos_localization.measurements.moving_anchor import MovingAnchorSensor
from nlos_localization.measurements.range import RangeSensor
from nlos_localization.settings import Settings
from nlos_localization.site.anchors import Site

_REVIEW_PERIOD = 1.0  # s
_GRACE = 3.0  # sensor timeouts for which a start may take, or an input to begin
_SURE_TRACK = 1.0  # m: a less sure track may be catching up with the robot, so its speed says little
_SHADOW_EDGE = 0.5  # m by which the tag may be from the place at which an anchor's silence is judged
# Reasons that are as configured, or that another problem explains better.
_UNREMARKABLE = ("other_tag", "disabled", "withheld", "other_clock", "frozen", "filter_failed", "unreadable")


class Health:
    """Reads the supervisor and its tracker, and changes neither."""

    def __init__(self, settings: Settings, site: Site, streams: Sequence[Stream], supervisor: Supervisor) -> None:
        self._supervisor = supervisor
        self.next_review = -math.inf
        self._settings, self._site = settings, site
        self._streams = {stream.sensor.name: stream for stream in streams}
        self._ranges = next(stream.sensor for stream in streams if isinstance(stream.sensor, RangeSensor))
        self._imu = next(stream.sensor for stream in streams if isinstance(stream.sensor, ImuSensor))
        self._slope = SlopeMonitor(math.hypot(*settings["imu.position"][:2]))
        self._flat: bool = settings["two_d_mode"]
        self._timeout: float = settings["sensor_timeout"]
        self._grace = _GRACE * self._timeout
        self._monitor = AnchorMonitor(settings, site.positions, self._is_walled_off)
        self._moving = next(each.sensor for each in streams if isinstance(each.sensor, MovingAnchorSensor)).tracks
        self._moving_monitor = AnchorMonitor(settings, {})  # it is shown no pose, and so asks for no position
        self.site_fit = SiteFit(site, settings["range_stddev"])
        self.site_fit.follow_plan()
        self._expected = {"range"} | {name.partition(".")[0] for name in settings}  # inputs that the user has set up
        self._expected -= {stream.sensor.name for stream in streams if not stream.sensor.enabled}
        self._expects_angles = has_orientations(settings)
        self._began = math.inf
        self.used = -math.inf  # the stamp of the last range that was used, or of what stands in for one
        self._flow_start = self._flow_end = -math.inf  # of the latest unbroken run of ranges through the tracker
        self._restarts = self._failures = self._times_moved = 0
        self._events: dict[str, tuple[float, Problem]] = {}  # by code
        self._seen: dict[tuple[str, str], Problem] = {}  # by code and subject

    def note(self, report: LinkReport) -> None:
        """Take a report that the tracker has completed."""
        t, is_moving = report.t, report.anchor in self._moving
        if report.status == "used":
            self.used = t
            priors, tracker = self._site.priors, self._supervisor.tracker
            if (priors.site_map or priors.floor_plan) and not is_moving and (state := tracker.state):
                for link in filter(None, (report, report.reference)):
                    # An error that comes on slowly hides in the offset that the filter learns for the link.
                    offset = tracker.reviewed_errors.anchor_offsets.get(link.anchor, 0.0) if priors.site_map else 0.0
                    self.site_fit.note(link.anchor, *self._ranges.locate(state, link.tag, t), link.residual + offset)
        elif report.status != "starting":
            self._streams["tdoa" if report.reference else "range"].counter.drop(report.status)
        if abs(t - self._flow_end) > self._grace:
            self._flow_start = t
        self._flow_end = t
        (self._moving_monitor if is_moving else self._monitor).note(report)
        if report.reference:
            self._monitor.note(report.reference)

    def note_unreported(self, sensor: Sensor, t: float) -> None:
        """Take a measurement that the tracker has been given, of a kind without reports."""
        if self._supervisor.tracker.agreement.withholds(sensor.name):
            sensor.counter.drop("withheld")
        elif sensor.locates or sensor.is_localizer:
            self.used = t

    def clock_went_back(self, t: float, jump: float) -> None:
        self._monitor.forget()
        self._moving_monitor.forget()
        self.next_review, self._began, self.used = -math.inf, t, -math.inf
        self._restarts = self._supervisor.restarts
        self._events = {"clock_jump": (t, problem("clock_jump", jump=jump))}
        for stream in self._streams.values():
            stream.sensor.restart()
            stream.sensor.repeats.restart()
            stream.counter.heard = min(stream.counter.heard, t)

    def clock_went_forward(self, t: float, step: float) -> None:
        """No time has passed for the inputs, so none of them has been silent."""
        self._monitor.forget()
        self._began, self.used = self._began + step, self.used + step
        self._events = {"clock_stepped": (t, problem("clock_stepped", step=step))}
        for stream in self._streams.values():
            stream.counter.heard += step

    def review(self, t: float) -> None:
        """The judgements that take more than one measurement: once a second, by the stamps."""
        self.next_review = t + _REVIEW_PERIOD
        self._began = min(self._began, t)
        driven = self._ranges.odometer()
        for stream in self._streams.values():
            stream.counter.review(t)
            if stream.sensor.repeats.channels:
                stream.sensor.repeats.review(t, driven)
            stream.sensor.review(t, driven)
        tracker = self._supervisor.tracker
        if self._flat:
            self._slope.review(t, self._speed(), self._imu.take_means())
        unexplained = None if tracker.findings.uncalibrated else tracker.offsets()
        self._monitor.review(t, self._supervisor.reviewed_pose, unexplained)
        self._moving_monitor.review(t, None)
        for found in self._new_events():
            self._events[found.code] = (t, found)
        self._restarts, self._failures = self._supervisor.restarts, self._supervisor.failures
        self._times_moved = self._supervisor.times_moved
        self._seen = self._seen_until(t)

    def status(self, t: float) -> Status:
        tracker = self._supervisor.tracker
        found, offsets = self._anchor_problems(), tracker.offsets()
        anchors = {name: self._monitor.status(name, t, offsets, found.get(name)) for name in self._site.anchors}
        anchors |= {name: self._moving_monitor.status(name, t, offsets, found.get(name)) for name in self._moving}
        inputs = {}
        for name, stream in self._streams.items():
            counter = stream.counter
            if not (stream.sensor.is_usual or counter.received or f"{name}.topic" in self._settings):
                continue
            rate = counter.rate if t - counter.heard <= self._timeout else 0.0
            inputs[name] = InputStatus(counter.received, dict(counter.dropped), rate, (*self._input_problems(name, t),))
        problems = (*self._filter_problems(t), *self._heading_problems())
        restarts, priors = self._supervisor.restarts, self._site.priors
        in_use = priors.uses_plan, priors.site_map is not None
        return Status(anchors, inputs, tracker.motion_model, tracker.heading_known, restarts, problems, *in_use)

    def problems_seen(self, t: float) -> list[Problem]:
        # Every run begins without a heading: that is worth a word only if it also ends so.
        return [*self._seen_until(t).values(), *self._heading_problems()]

    def _is_walled_off(self, anchor: str, place: Place) -> bool | None:
        """Whether the floor plan may have a wall between the two; None where it cannot tell."""
        x, y, z = (place - self._site.origin).tolist()
        shadow = self._site.priors.shadow(anchor, (x, y, z), _SHADOW_EDGE) if self._site.priors.uses_plan else None
        return None if shadow is None else shadow.share > 0.0

    def _speed(self) -> float | None:
        """The robot's level speed. None without a sure track, or if that was lost since the last review."""
        pose = self._supervisor.reviewed_pose
        if pose is None or self._supervisor.restarts > self._restarts:
            return None
        is_sure = pose.pose_covariance[XY, XY].trace() < _SURE_TRACK**2
        return math.hypot(*pose.velocity[XY]) if is_sure else None

    def _seen_until(self, t: float) -> dict[tuple[str, str], Problem]:
        current = [*self._anchor_problems().items(), *(("", found) for found in self._filter_problems(t))]
        current += [(name, found) for name in self._streams for found in self._input_problems(name, t)]
        if not current:
            return self._seen
        when = f"At t = {t:.1f} s: " if math.isfinite(t) else ""
        new = {
            (found.code, subject): replace(found, message=when + found.message)
            for subject, found in current
            if (found.code, subject) not in self._seen
        }
        return self._seen | new if new else self._seen

    def _anchor_problems(self) -> dict[str, Problem]:
        sensors = [stream.sensor for stream in self._streams.values() if stream.sensor.repeats.channels]
        frozen = [each for sensor in sensors for each in sensor.frozen_anchors().items()]
        found = self._monitor.problems() | self._supervisor.tracker.findings.of_anchors() | self.site_fit.of_anchors()
        found = self._supervisor.tracker.triangulator.problems() | found
        return found | {name: problem("anchor_frozen", anchor=name, value=at) for name, at in frozen}

    def _input_problems(self, name: str, t: float) -> Iterator[Problem]:
        stream = self._streams[name]
        counter = stream.counter
        if stream.sensor.is_localizer and not counter.received:
            yield from stream.sensor.problems()
            return
        if not counter.received:
            nothing_came = name == "range" and self._began == math.inf
            stood_in_for = stream.sensor.locates and any(
                s.sensor.locates and s.counter.received for s in self._streams.values()
            )
            if nothing_came or (name in self._expected and not stood_in_for and t - self._began > self._grace):
                yield problem("input_silent", input=name, since="yet")
            return
        if t - counter.heard > self._timeout and counter.heard > -math.inf and not stream.sensor.is_localizer:
            yield problem("input_silent", input=name, since=f"for {t - counter.heard:.1f} s")
        elif stream.offset is not None:
            side = "ahead of" if stream.offset > 0.0 else "behind"
            yield problem("clock_offset", input=name, offset=abs(stream.offset), side=side)
        particular = [*stream.sensor.shared_problems(t), *stream.sensor.problems()]
        yield from particular
        yield from self._supervisor.tracker.findings.of_input(name)
        yield from self._supervisor.tracker.agreement.problems(name)
        if stream.sensor is self._imu:
            yield from self._slope.problems(t)
        for reason in counter.notable_reasons(t):
            if reason not in _UNREMARKABLE and not any(found.severe for found in particular):
                yield drop_problem(reason, name, counter.dropped[reason], self._whose(stream.sensor, reason))

    def _whose(self, sensor: Sensor, reason: str) -> str:
        if reason == "unknown_anchor":
            return f" (ids {some_ids(sensor.ids.unknown_anchors)})"
        anchor = sensor.counter.latest_anchor.get(reason)
        return "" if anchor is None else f" (the latest of anchor {some_ids([anchor])})"

    def _filter_problems(self, t: float) -> Iterator[Problem]:
        tracker = self._supervisor.tracker
        if t - self._flow_end <= self._timeout and self._flow_end - self._flow_start > self._grace:
            in_view = len(self._monitor.in_view(t - self._grace))
            if in_view + tracker.triangulator.stands_for_anchors(t) < 3:
                yield problem("too_few_anchors", count=in_view)
            elif self._monitor.ranges_disagree and not self._ranges.misfit:
                yield problem("ranges_disagree")
        if not tracker.motion_model and t - self._began > OLDEST and (heard := self._monitor.in_view(-math.inf))[2:]:
            yield problem("no_fix", count=len(heard))
        if tracker.motion_model and self._timeout < t - self.used < math.inf:
            yield problem("blind", quiet=t - self.used)
        in_line = self._site.in_line and not tracker.triangulator.stands_for_anchors(t)
        awaits_angles = self._expects_angles and not tracker.motion_model
        of_site = {"flat_geometry": tracker.height_unobservable and not awaits_angles, "line_geometry": in_line}
        yield from (problem(code) for code, holds in of_site.items() if holds)
        if not self._ranges.misfit:
            explained = of_site | {"uncalibrated": self._slope.ever_sloped}
            explained["ambiguous_position"] = tracker.triangulator.confirms_track
            yield from (found for found in tracker.findings.of_filter() if not explained.get(found.code))
        yield from self.site_fit.problems()
        if self._site.coincident:
            yield problem("anchors_coincide", anchors=some_ids(self._site.coincident))
        if unused := self._site.unused_offsets:
            yield problem("unused_offset", seen=some_ids(unused), configured=some_ids(self._site.anchors))
        recent = {code: found for code, (when, found) in self._events.items() if t - when < NOTICE}
        yield from (recent | {found.code: found for found in self._new_events()}).values()

    def _heading_problems(self) -> list[Problem]:
        tracker = self._supervisor.tracker
        return [problem("heading_unknown")] if tracker.motion_model and not tracker.heading_known else []

    def _new_events(self) -> Iterator[Problem]:
        supervisor = self._supervisor
        if supervisor.failures > self._failures:
            yield problem(
                "filter_error", filter=self._settings["filter"], error=supervisor.error, count=supervisor.failures
            )
        elif supervisor.restarts > self._restarts:
            yield problem("restarted")
        if supervisor.times_moved > self._times_moved:
            yield problem("robot_moved")
