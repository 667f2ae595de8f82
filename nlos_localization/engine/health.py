"""Names what is wrong, from what the other parts have seen."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from nlos_localization.core.arrays import Vector3
from nlos_localization.core.results import LinkReport
from nlos_localization.engine.anchor_watch import AnchorWatch
from nlos_localization.engine.guard import GuardedTracker
from nlos_localization.engine.inputs import NOTICE, Input
from nlos_localization.engine.motion_screen import ImuScreen, OdometryScreen
from nlos_localization.engine.problems import drop_problem, problem
from nlos_localization.engine.range_screen import RangeScreen, some_ids
from nlos_localization.engine.status import InputStatus, Problem, Status
from nlos_localization.engine.timeline import Stream
from nlos_localization.settings import Settings

_REVIEW_PERIOD = 1.0  # s
_GRACE = 3.0  # sensor timeouts for which a start may take, or an input to begin
_ENOUGH = 10  # ranges from which to conclude that none is for us
_FOREIGN = ("unknown_anchor", "other_tag")
# Reasons that are as configured, or that another problem explains better.
_UNREMARKABLE = ("other_tag", "disabled", "withheld", "other_clock", "frozen", "filter_failed")


class Health:
    """Holds the screens and the guarded tracker, as each has something to tell."""

    def __init__(
        self, settings: Settings, anchors: Mapping[str, Vector3], streams: Sequence[Stream], keep_history: bool
    ) -> None:
        self.guard = GuardedTracker(settings, anchors, keep_history, self.note)
        self.ranges = RangeScreen(settings, anchors)
        self.imu = ImuScreen(settings)
        self.odometry = OdometryScreen()
        self.next_review = -math.inf
        self._settings, self._anchors = settings, anchors
        self._streams = {stream.account.name: stream for stream in streams}
        self._timeout: float = settings["sensor_timeout"]
        self._grace = _GRACE * self._timeout
        self._watch = AnchorWatch(settings, anchors)
        self._expected = {"range"} | {name.partition(".")[0] for name in settings}  # inputs that the user has set up
        self._expected -= {name for name in ("imu", "odom") if not settings[f"{name}.enabled"]}
        self._began = math.inf
        self._used = -math.inf  # the stamp of the last range that was used
        self._flow_start = self._flow_end = -math.inf  # of the latest unbroken run of ranges through the tracker
        self._restarts = self._failures = 0
        self._events: dict[str, tuple[float, Problem]] = {}  # by code
        self._seen: dict[tuple[str, str], Problem] = {}  # by code and subject

    def note(self, report: LinkReport) -> None:
        """Take a report that the tracker has completed."""
        t = report.t
        if report.status == "used":
            self._used = t
        elif report.status != "starting":
            self._streams["range"].account.drop(report.status)
        if abs(t - self._flow_end) > self._grace:
            self._flow_start = t
        self._flow_end = t
        self._watch.note(report)

    def clock_went_back(self, t: float, jump: float) -> None:
        self.ranges.forget_links()
        self._watch.forget()
        self.next_review, self._began, self._used = -math.inf, t, -math.inf
        self._restarts = self.guard.restarts
        self._events = {"clock_jump": (t, problem("clock_jump", jump=jump))}
        for stream in self._streams.values():
            stream.account.heard = min(stream.account.heard, t)

    def review(self, t: float) -> None:
        """The judgements that take more than one measurement: once a second, by the stamps."""
        self.next_review = t + _REVIEW_PERIOD
        self._began = min(self._began, t)
        for stream in self._streams.values():
            stream.account.review(t)
        self.imu.must_be_level |= self.odometry.driven > 0.0
        self.ranges.review(t, self.odometry.driven)
        self._watch.review(t, lambda: self.guard.estimate(t), self.guard.tracker.offset)
        for found in self._new_events():
            self._events[found.code] = (t, found)
        self._restarts, self._failures = self.guard.restarts, self.guard.failures
        self._seen = self._seen_until(t)

    def status(self, t: float) -> Status:
        tracker = self.guard.tracker
        found = self._anchor_problems()
        anchors = {name: self._watch.status(name, t, tracker.offset, found.get(name)) for name in self._anchors}
        inputs = {}
        for name, stream in self._streams.items():
            account = stream.account
            rate = account.rate if t - account.heard <= self._timeout else 0.0
            inputs[name] = InputStatus(account.received, dict(account.dropped), rate, (*self._input_problems(name, t),))
        problems = (*self._filter_problems(t), *self._heading_problems())
        return Status(anchors, inputs, tracker.motion_model, tracker.heading_known, self.guard.restarts, problems)

    def problems_seen(self, t: float) -> list[Problem]:
        # Every run begins without a heading: that is worth a word only if it also ends so.
        return [*self._seen_until(t).values(), *self._heading_problems()]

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
        frozen = self.ranges.frozen_anchors().items()
        return self._watch.problems() | {name: problem("anchor_frozen", anchor=name, value=at) for name, at in frozen}

    def _input_problems(self, name: str, t: float) -> Iterator[Problem]:
        stream = self._streams[name]
        account = stream.account
        if not account.received:
            nothing_came = name == "range" and self._began == math.inf
            if nothing_came or (name in self._expected and t - self._began > self._grace):
                yield problem("input_silent", input=name, since="yet")
            return
        if t - account.heard > self._timeout and account.heard > -math.inf:
            yield problem("input_silent", input=name, since=f"for {t - account.heard:.1f} s")
        elif stream.offset is not None:
            side = "ahead of" if stream.offset > 0.0 else "behind"
            yield problem("clock_offset", input=name, offset=abs(stream.offset), side=side)
        elif name == "imu":
            yield from self.imu.problems()
        particular = list(self._range_problems()) if name == "range" else []
        yield from particular
        for reason in account.notable_reasons(t):
            if reason not in _UNREMARKABLE and not any(found.severe for found in particular):
                yield drop_problem(reason, name, account.dropped[reason], self._whose(account, reason))

    def _whose(self, account: Input, reason: str) -> str:
        if reason == "unknown_anchor":
            return f" (ids {some_ids(self.ranges.unknown_anchors)})"
        anchor = account.latest_anchor.get(reason)
        return "" if anchor is None else f" (the latest of anchor {some_ids([anchor])})"

    def _range_problems(self) -> Iterator[Problem]:
        screen, dropped = self.ranges, self._streams["range"].account.dropped
        if self._flow_end == -math.inf and sum(dropped.get(reason, 0) for reason in _FOREIGN) >= _ENOUGH:
            if screen.unknown_anchors:
                seen, configured = screen.unknown_anchors, list(self._anchors)
                yield problem("no_known_anchor", seen=some_ids(seen), configured=some_ids(configured))
            else:
                yield problem("no_known_tag", seen=some_ids(screen.unlisted_tags), configured=some_ids(screen.tags))
        if not screen.tags and len(screen.unlisted_tags) > 1:
            yield problem("several_tags", seen=some_ids(screen.unlisted_tags))
        if screen.misfit == "floor":
            yield problem("wrong_floor")
        elif screen.misfit:
            yield problem("wrong_unit", size=screen.misfit)
        if screen.all_constant:
            yield problem("ranges_constant")

    def _filter_problems(self, t: float) -> Iterator[Problem]:
        tracker = self.guard.tracker
        if t - self._flow_end <= self._timeout and self._flow_end - self._flow_start > self._grace:
            in_view = len(self._watch.in_view(t - self._grace))
            if in_view < 3:
                yield problem("too_few_anchors", count=in_view)
            elif not tracker.motion_model:
                yield problem("no_fix", count=in_view)
            elif self._watch.in_discord and not self.ranges.misfit:
                yield problem("ranges_disagree")
        if tracker.motion_model and self._timeout < t - self._used < math.inf:
            yield problem("blind", quiet=t - self._used)
        if tracker.height_unobservable:
            yield problem("flat_geometry")
        if tracker.anchors_in_line:
            yield problem("line_geometry")
        recent = {code: found for code, (when, found) in self._events.items() if t - when < NOTICE}
        yield from (recent | {found.code: found for found in self._new_events()}).values()

    def _heading_problems(self) -> list[Problem]:
        tracker = self.guard.tracker
        return [problem("heading_unknown")] if tracker.motion_model and not tracker.heading_known else []

    def _new_events(self) -> Iterator[Problem]:
        guard = self.guard
        if guard.failures > self._failures:
            yield problem("filter_error", filter=self._settings["filter"], error=guard.error, count=guard.failures)
        elif guard.restarts > self._restarts:
            yield problem("restarted")
