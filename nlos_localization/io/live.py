"""A Localizer in the present tense: it follows the caller's clock, and takes on anchors and mountings as they come."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from nlos_localization.core.arrays import Array, Vector3
from nlos_localization.core.results import Estimate, LinkReport
from nlos_localization.core.rotations import split_turn
from nlos_localization.diagnostics.status import InputStatus, Status
from nlos_localization.engine.checkpoint import Checkpoint
from nlos_localization.io.anchors import Anchors
from nlos_localization.io.site_files import floor_plan_from_settings, site_map_from_settings
from nlos_localization.localizer import Localizer
from nlos_localization.measurements import Measurement
from nlos_localization.measurements.moving_anchor import expects_moving_anchors
from nlos_localization.measurements.registry import kind_of
from nlos_localization.settings import Settings
from nlos_localization.site.floor_plan import FloorPlan

SAME_CLOCK = 2.0  # s within which two stamps are taken to be of one clock
_MOVED = 0.02  # m or rad: a smaller change is not worth starting again for


class LiveLocalizer:
    def __init__(self, settings: Settings, anchors: Anchors) -> None:
        self._given, self.anchors = settings, anchors
        self._settings = settings
        self.floor_plan, self.site_map = floor_plan_from_settings(settings), site_map_from_settings(settings)
        self.localizer = self._new_localizer(anchors, settings) if anchors or expects_moving_anchors(settings) else None
        self.follower: Callable[[Localizer, list[LinkReport]], None] | None = None  # is shown each measurement's result
        self._pose: tuple[Vector3, float, Array] | None = None  # given, and not yet made a fix of
        self._checkpoint: Checkpoint | None = None  # likewise
        self._former: Localizer | None = None  # it gives the status until its successor has heard a range
        self._ranged = -math.inf  # s, on the caller's clock: when a usable range or position last came
        self._located = False  # at any time: the robot may have turned since initial_pose.yaw held
        self._newest: float | None = None
        self._receipt = 0.0  # of the newest stamp, on the caller's clock
        self.went_back = False  # the stamps did; for the caller to clear

    @property
    def started(self) -> bool:
        return self.localizer is not None

    @property
    def time(self) -> float | None:
        """The newest stamp."""
        return self._newest

    @property
    def lag(self) -> float:
        """Of the stamps behind the caller's clock."""
        return 0.0 if self._newest is None else self._receipt - self._newest

    def add(self, measurement: Measurement, now: float) -> None:
        if self.localizer is None and (kind := kind_of(measurement.__class__)).needs_no_anchors():
            self._given = Settings({f"{kind.name}.enabled": True, **self._given})
            self._settings = Settings({**self._given, **self._settings})
            self.localizer = self._new_localizer({}, self._settings)
            self._repeat_given_pose()
        if self.localizer is None:
            return
        last_used = self.localizer.last_used
        reports = self.localizer.add(measurement)
        if self.localizer.last_used > last_used or (reports and reports[-1].status in ("used", "starting")):
            self._former, self._ranged = None, now
        if self.follower:
            self.follower(self.localizer, reports)
        newest = self.localizer.time
        if newest is not None and newest != self._newest:
            self.went_back |= self._newest is not None and newest < self._newest
            self._newest, self._receipt = newest, now

    def present(self, now: float) -> float | None:
        """The newest stamp, plus the time since it came: so the outputs are on the sensors' own clock."""
        return None if self._newest is None else self._newest + max(now - self._receipt, 0.0)

    def is_paused(self, now: float) -> bool:
        """Whether a bag played without its clock has stopped. Its stamps will go on from where they were."""
        return abs(self.lag) > SAME_CLOCK and now - self._receipt > self._given["sensor_timeout"]

    def has_ranges(self, now: float) -> bool:
        """Whether usable ranges are coming, or what stands in for them."""
        return bool(now - self._ranged <= self._given["sensor_timeout"])

    def estimate(self, t: float) -> Estimate | None:
        estimate = self.localizer.estimate(t) if self.localizer else None
        if estimate is not None:
            self._pose = self._checkpoint = None
            self._located = True
        return estimate

    def checkpoint(self, t: float) -> Checkpoint | None:
        return self.localizer.checkpoint(t) if self.localizer else None

    def resume(self, checkpoint: Checkpoint, may_have_moved: bool = True) -> None:
        self._pose, self._checkpoint = None, checkpoint
        if self.localizer is not None:
            self.localizer.resume(checkpoint, may_have_moved=may_have_moved)

    def status(self, now: float) -> Status:
        if self._former is not None and self.has_ranges(now):
            return self._former.status()
        if self.localizer is not None:
            return self.localizer.status(self.present(now))
        inputs = dict.fromkeys(("range", "imu", "odom"), InputStatus(0, {}, 0.0))
        return Status({}, inputs, "", False, 0)

    def set_pose(self, position: Vector3, yaw: float, covariance: Array) -> None:
        self._pose = (position, yaw, covariance)
        if self.localizer is not None:
            self.localizer.set_pose(*self._pose)

    def set_floor_plan(self, plan: FloorPlan) -> None:
        self.floor_plan = plan
        if self.localizer is not None:
            self.localizer.set_floor_plan(plan)

    def reset(self) -> None:
        self._pose = self._checkpoint = self._newest = self._former = None
        self._ranged = -math.inf
        if self.localizer is not None:
            self.localizer.reset()

    def start_over(self) -> None:
        """Reset, but keep a pose that is still waiting for its first range."""
        pose = self._pose
        self.reset()
        if pose is not None:
            self.set_pose(*pose)

    def follow_clock(self, now: float) -> None:
        """The caller's clock has only just started: no time has passed."""
        self._receipt = now

    def adopt(self, anchors: Anchors, mountings: Mapping[str, Any]) -> None:
        """Start again if these differ from the ones in use. A known pose carries over."""
        same_anchors = anchors is self.anchors or _agree(anchors, self.anchors)
        if not (anchors or self.started) or (same_anchors and _agree(mountings, self._settings)):
            return
        is_unconfirmed = self._checkpoint is not None
        last = None if self._newest is None or is_unconfirmed else self.estimate(self._newest)
        settings = Settings({**self._given, **mountings, **({"initial_pose.yaw_stddev": 0.0} if self._located else {})})
        localizer = self._new_localizer(anchors, settings)
        self._former = self._former or self.localizer
        self.localizer, self._settings, self.anchors, self._newest = localizer, settings, anchors, None
        if last is not None and last.heading_known:
            x, y, z = last.position.tolist()
            self.set_pose((x, y, z), split_turn(last.orientation.tolist())[0], last.pose_covariance + 0.01 * np.eye(6))
        else:
            self._repeat_given_pose()

    def _repeat_given_pose(self) -> None:
        """For a Localizer that has only just been made."""
        pose = self._pose
        if self._checkpoint is not None:
            self.resume(self._checkpoint)
        if pose is not None:
            self.set_pose(*pose)

    def _new_localizer(self, anchors: Anchors, settings: Settings) -> Localizer:
        return Localizer(anchors, settings, floor_plan=self.floor_plan, site_map=self.site_map)


def _agree(new: Mapping[str, Any], old: Mapping[str, Any]) -> bool:
    return all(old.get(name) is not None and math.dist(value, old[name]) < _MOVED for name, value in new.items())
