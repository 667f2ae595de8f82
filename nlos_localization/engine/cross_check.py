"""Tells when another localizer is lost, and gives its poses to the track while it is not.

A track that takes those poses follows them when they drift, and blames the ranges. So they are judged against a
reference track that has all input but them, as in solution separation. In watch mode that is the only track.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nlos_localization.core.blocks import XY
from nlos_localization.core.kinematics import ODOMETRIES
from nlos_localization.core.results import Estimate, LinkReport
from nlos_localization.diagnostics.catalogue import problem
from nlos_localization.diagnostics.status import Problem
from nlos_localization.engine.comparison import Discrepancy, compare
from nlos_localization.engine.lost_detector import LostDetector
from nlos_localization.engine.supervisor import Supervisor
from nlos_localization.measurements import Measurement, Sensor
from nlos_localization.measurements.map_pose import CompletePose, MapPose, MapPoseSensor
from nlos_localization.settings import Settings

_PERIOD = 0.2  # s between two comparisons
_HELD_AFTER = 0.5  # s without a pose after which the last one is judged again
_FRESH = 2.0  # s for which a range is evidence
_PATIENCE = 3.0  # s after which the track goes over to poses that nothing speaks against
_UNUSED_TIME = 15.0  # s after which poses that are neither used nor refuted are reported
_HELD_TRAVEL = 0.5  # m by the wheels for which a pose stands: AMCL sends the next after 0.25 m
_AT_REST = 0.02  # m by the wheels, within which the robot is where it was
_SILENT_TRAVEL, _SILENT_TIME = 3.0, 5.0  # m and s without a new pose, after which a localizer has stopped
_START_STDDEV = 1.0  # m: so unsure that the pose is not counted twice
_NO_HEADING = 100.0  # rad²


class CrossCheck:
    def __init__(self, settings: Settings, sensor: MapPoseSensor, main: Supervisor) -> None:
        self.on_used: Callable[[Sensor, float], None] = lambda sensor, t: None
        self._settings, self._sensor, self._main = settings, sensor, main
        self._fuses = settings["map_pose.mode"] == "fuse"
        self._is_expected = sensor.enabled and bool(settings["map_pose.topic"])
        self.restart()

    def restart(self) -> None:
        """The time has gone back."""
        self.supervisors = [self._main]  # and from the first pose that is to be fused, the reference's
        self.is_active = False  # a pose has come
        self._pose: CompletePose | None = None  # the latest
        self._is_waiting = False  # it has yet to be used or dropped
        self._held_until = -math.inf  # s: it holds for as long as the wheels keep showing that the robot stands
        self._driven = 0.0  # m by the wheels, at that pose
        self._heard_at: tuple[float, list[float]] | None = None  # when and where the robot was, soon after that pose
        self._anchors: dict[str, float] = {}  # when each was last heard
        self._detector = LostDetector()
        self._has_followed = False  # a pose has been used
        self._unused_since = math.inf  # s: the stamp of the first pose after the last that was
        self._unfollowed_since = math.inf  # s: since then nothing has spoken against poses that do not fit the track
        self._sensor.found = []

    @property
    def is_lost(self) -> bool:
        return self._detector.is_lost

    def interrupt(self) -> None:
        """Input has been missed, so the latest pose may not be the other localizer's last."""
        self._held_until = -math.inf

    def correction(self, t: float) -> Estimate | None:
        """The pose to give a lost localizer: None unless the ranges still refute it, and the reference is trusted."""
        if not (self.is_lost and self._detector.is_refuted and t - self._detector.compared < _FRESH):
            return None
        estimate = self._reference.estimate(t)
        return estimate if estimate and estimate.trusted and estimate.heading_known else None

    def add_other(self, sensor: Sensor, measurement: Measurement, report: LinkReport | None) -> None:
        """Take a measurement of any other kind, before the main track does."""
        if report:
            self._anchors[report.anchor] = measurement.t
            if report.reference:
                self._anchors[report.reference.anchor] = measurement.t
        if self._fuses:
            own = report and replace(report, reference=report.reference and replace(report.reference))
            self._reference.add(sensor, measurement, own)

    def add(self, pose: MapPose) -> None:
        if self._fuses and not self.is_active:
            self._start_reference(pose.t)
        self.is_active = True
        if self._is_waiting:
            self._sensor.counter.drop("withheld")
        self._pose = self._sensor.completed(pose, has_ranges=len(self._heard(pose.t)) >= 3)
        self._driven, self._heard_at = self._sensor.odometer(), None
        self._is_waiting, self._held_until = self._fuses, pose.t + _FRESH
        if self._fuses:
            self._unused_since = min(self._unused_since, pose.t)
        self._take(self._pose, 0.0)

    def review(self, t: float) -> None:
        """A localizer may be silent while the robot stands. Its last pose then still holds, and is judged again."""
        if not (self._pose or self._is_expected):
            return
        if self._fuses and self._pose:
            self._reference.review(t)
        moved = self._sensor.odometer() - self._driven
        is_held = t < self._held_until and moved < _HELD_TRAVEL
        if self._pose and is_held and self._reference.tracker.motion_model in ("", *ODOMETRIES):
            self._held_until = t + _FRESH
            if t - self._pose.t > _HELD_AFTER:
                self._take(self._pose._replace(t=t), max(moved, _AT_REST))
        self._sensor.found = [*self._disagreement_problems(t), *self._silence_problems(t)]

    @property
    def _reference(self) -> Supervisor:
        return self.supervisors[-1]

    def _heard(self, t: float) -> list[str]:
        return [name for name, heard in self._anchors.items() if t - heard < _FRESH]

    def _start_reference(self, t: float) -> None:
        reference = Supervisor(self._settings, self._sensor.site, False, self._main.tracker.initial_yaw)
        if checkpoint := self._main.checkpoint(t):
            reference.resume(checkpoint, t)
        self.supervisors.append(reference)

    def _take(self, pose: CompletePose, slack: float) -> None:
        """`slack` is how far the robot may have moved since the pose was made."""
        is_due = pose.t - self._detector.compared >= _PERIOD
        if is_due or (self._is_waiting and self._detector.latest.is_near and not self._fits(pose)):
            self._judge(pose, slack)
        if self._is_waiting and slack <= _AT_REST and self._may_use(pose):
            self._is_waiting, self._has_followed, self._unused_since = False, True, math.inf
            if self._main.tracker.state is None:
                self._start_track(pose)
            elif self._detector.latest.is_near and not self._fits(pose):
                self._adopt_faults(pose.t)
            self._main.add(self._sensor, pose, None)
            self.on_used(self._sensor, pose.t)

    def _judge(self, pose: CompletePose, slack: float) -> None:
        detector, reference = self._detector, self._reference.tracker
        if (estimate := self._reference.estimate(pose.t)) is None:
            detector.add(pose.t, Discrepancy(), 0.0)
            return
        anchors = [] if reference.findings.doubts_the_layout else self._heard(pose.t)
        was_suspected, speed = detector.is_suspected, math.hypot(*estimate.velocity[XY].tolist())
        detector.add(pose.t, compare(pose, slack, estimate, reference, anchors), speed)
        if self._fuses and detector.is_suspected and not was_suspected:
            self._main.call(self._main.tracker.take_over, reference, detector.last_near)

    def _may_use(self, pose: CompletePose) -> bool:
        """A pose that does not fit the track is used once nothing has spoken against it for a while."""
        found, since = self._detector.latest, min(self._unfollowed_since, pose.t)
        self._unfollowed_since = math.inf
        if self._detector.is_suspected or self._detector.is_refuted:
            return False
        if found.is_near or self._fits(pose):
            return True
        # Blocked links may favour a wrong track. But one that followed the poses until they jumped is not wrong.
        if found.too_short or (found.favours_track and self._has_followed):
            return False
        self._unfollowed_since = since
        return pose.t - since >= _PATIENCE

    def _fits(self, pose: CompletePose) -> bool:
        state = self._main.tracker.state
        return state is not None and self._sensor.fits(pose, state)

    def _adopt_faults(self, t: float) -> None:
        """The track misses a sound pose. The reference may know why, such as that the wheels slip."""
        main, reference = self._main.tracker, self._reference.tracker
        if main.assumptions() != reference.assumptions():
            self._main.call(main.take_over, reference, t)

    def _start_track(self, pose: CompletePose) -> None:
        """Where no anchor is heard. The update by the same pose follows, so the covariance is generous."""
        variance = max(pose.stddevs[:3]) ** 2 + _START_STDDEV**2
        covariance = np.diag([variance, variance, 0.0 if pose.z is None else variance, 0.0, 0.0, _NO_HEADING])
        self._main.set_pose((pose.x, pose.y, pose.z or 0.0), pose.yaw or 0.0, covariance)

    def _disagreement_problems(self, t: float) -> list[Problem]:
        latest, found = self._detector.latest, self._detector.refutation
        if self.is_lost and found.turn:
            evidence = f"its heading is {math.degrees(found.turn):.0f}° from that by the wheels and the ranges"
            return [problem("map_pose_lost", evidence=evidence)]
        if self.is_lost:
            return [problem("map_pose_lost", evidence=f"the ranges put the robot {found.distance:.1f} m from its pose")]
        if t - self._unused_since > _UNUSED_TIME and t - self._detector.compared < _UNUSED_TIME and not latest.is_near:
            return [problem("map_pose_unused", distance=latest.distance)]
        return []

    def _silence_problems(self, t: float) -> list[Problem]:
        if (estimate := self._main.reviewed_pose) is None:
            return []
        place = estimate.position[XY].tolist()
        since, then = self._heard_at = self._heard_at or (t, place)
        has_odometry = self._main.tracker.motion_model in ODOMETRIES
        moved = self._sensor.odometer() - self._driven if has_odometry else math.dist(place, then)
        if moved < _SILENT_TRAVEL or t - since < _SILENT_TIME:
            return []
        if self._pose and t - self._sensor.counter.heard < _SILENT_TIME and self._sensor.is_repeating:
            return [problem("input_frozen", input=self._sensor.name, value=f"{self._pose.x:g}, {self._pose.y:g}")]
        return [problem("input_silent", input=self._sensor.name, since=f"while the robot has moved {moved:.0f} m")]
