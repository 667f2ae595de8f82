"""Carries the pose across an interruption of the input, by the odometry's own pose.

The filter integrates the wheels' speeds, and misses what they did during a pause, a stall, a restart or a step of the
clock. The base driver goes on integrating, so its poses before and after give the motion in between.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from nlos_localization.core.arrays import Array, Vector3
from nlos_localization.core.rotations import Quaternion, split_turn
from nlos_localization.engine.checkpoint import Checkpoint
from nlos_localization.io.live import SAME_CLOCK, LiveLocalizer

_RECORD_PERIOD = 0.25  # s between two checkpoints; the odometry covers the time since the last
_DISCOVERY_TIME = 10.0  # s of other input for which the odometry is waited for: DDS may be slow to find it
_PROOF_TIME = 3.0  # s within which the localizer believes in a gap, unless the odometry is on another clock
_ODOMETRY_ERROR = 0.05  # of a distance or a turn, as of uncalibrated wheels
_VEER = 0.01  # rad/m, likewise
_BRIEF = 30.0  # s: in a shorter interruption nobody comes to carry the robot off
_AT_ORIGIN = 1e-3  # m and rad
_LONGEST_STEP = 0.5  # m that a robot moves between two poses of its odometry
_SAME_PLACE, _SAME_YAW = 0.3, 0.05  # m and rad: a filter that is this near the carried pose has missed nothing


class OdomPose(NamedTuple):
    """The body in the odom frame."""

    t: float
    receipt: float  # on the node's clock
    position: Array
    orientation: Quaternion
    source: str = ""  # /tf and the topic may have different poses

    @property
    def yaw(self) -> float:
        return split_turn(self.orientation)[0]

    @property
    def is_at_origin(self) -> bool:
        return max(math.hypot(*self.position[:2]), abs(math.remainder(self.yaw, math.tau))) < _AT_ORIGIN


class Reference(NamedTuple):
    """The body's pose in the map frame and in the odom frame, at one moment."""

    checkpoint: Checkpoint
    odom: OdomPose | None


def moved(position: Vector3, yaw: float, before: OdomPose, after: OdomPose) -> tuple[Vector3, float]:
    """A position and yaw in the map frame, after the motion between two poses of the odometry."""
    east, north, up = (after.position - before.position).tolist()
    cos, sin = math.cos(yaw - before.yaw), math.sin(yaw - before.yaw)
    x, y, z = position
    place = x + cos * east - sin * north, y + sin * east + cos * north, z + up
    return place, math.remainder(yaw + after.yaw - before.yaw, math.tau)


def carried(checkpoint: Checkpoint, before: OdomPose, after: OdomPose) -> Checkpoint:
    """A checkpoint with a known heading after that motion, with the errors that the motion adds."""
    assert checkpoint.yaw_stddev is not None
    position, yaw = moved(checkpoint.position, checkpoint.yaw, before, after)
    distance, turn = math.dist(position, checkpoint.position), math.remainder(yaw - checkpoint.yaw, math.tau)
    yaw_stddev = math.hypot(checkpoint.yaw_stddev, _ODOMETRY_ERROR * turn, _VEER * distance)
    position_stddev = math.hypot(checkpoint.position_stddev, _ODOMETRY_ERROR * distance, yaw_stddev * distance)
    return checkpoint._replace(position=position, position_stddev=position_stddev, yaw=yaw, yaw_stddev=yaw_stddev)


class Bridge:
    """Keeps a recent Reference, and resumes the localizer from it after an interruption."""

    def __init__(self, live: LiveLocalizer, timeout: float) -> None:
        """A step of more than `timeout` in the stamps, from one batch to the next, is an interruption."""
        self.reference: Reference | None = None
        self.is_waiting = False  # there has been an interruption, and the filter's pose lacks the motion during it
        self._live, self._timeout = live, timeout
        self._time: float | None = None  # the localizer's, at the last call
        self._odom: OdomPose | None = None  # the newest, at the last call
        self._last_before: OdomPose | None = None  # the newest before the interruption
        self._waiting_since: float | None = None  # on the localizer's clock
        self._recorded = -math.inf  # likewise
        self._is_new_run = False  # the localizer has no pose of its own yet

    def start_from(self, reference: Reference) -> None:
        """Take on the pose of an earlier run: as it is, until the odometry tells of any motion since."""
        self.reference, self._odom, self._is_new_run = reference, reference.odom, True
        self._live.resume(reference.checkpoint)
        self.interrupt()

    def interrupt(self) -> None:
        """Input has been missed."""
        if self.reference and self.reference.odom and self.reference.checkpoint.yaw_stddev is not None:
            if not self.is_waiting:
                self._last_before = self._odom
            self.is_waiting, self._waiting_since = True, None

    def forget(self) -> None:
        self.reference, self._recorded = None, -math.inf
        self.is_waiting = self._is_new_run = False

    def follow(self, odom: OdomPose | None, now: float) -> None:
        """Call it after each batch of input, with the odometry's newest pose and the time on the node's clock."""
        t = self._live.time
        if self._is_gap(self._time, t) or (odom and self._odom and self._is_gap(self._odom.t, odom.t)):
            self.interrupt()
        self._time, self._odom = self._time if t is None else t, odom or self._odom
        if t is None:
            return
        if odom and now - odom.receipt > self._timeout:
            odom = None
        if self.is_waiting:
            self._try_to_resume(t, odom)
        elif abs(t - self._recorded) >= _RECORD_PERIOD and (checkpoint := self._live.checkpoint(_time_of(odom, t))):
            self.reference, self._recorded = Reference(checkpoint, odom), t

    def _is_gap(self, before: float | None, after: float | None) -> bool:
        return before is not None and after is not None and not 0.0 <= after - before <= self._timeout

    def _try_to_resume(self, t: float, odom: OdomPose | None) -> None:
        assert self.reference and self.reference.odom
        if self._waiting_since is None:
            self._waiting_since = t
        waited = t - self._waiting_since
        if odom is None or odom is self._last_before or odom.source != self.reference.odom.source:
            if waited > _DISCOVERY_TIME:
                self.forget()
        elif waited > _PROOF_TIME or abs(t - odom.t) <= self._timeout:
            checkpoint, before = self.reference
            assert before
            if self._is_continuous(odom):
                is_brief = 0.0 <= odom.t - before.t < _BRIEF
                self._resume(carried(checkpoint, before, odom), _time_of(odom, t), is_brief)
            self.forget()

    def _is_continuous(self, odom: OdomPose) -> bool:
        """Whether the odometry is still in its frame. Its driver may have restarted, or a bag may have looped."""
        last = self._last_before
        assert last
        if odom.is_at_origin and not last.is_at_origin:
            return False
        return odom.t >= last.t or math.dist(odom.position, last.position) < _LONGEST_STEP

    def _resume(self, checkpoint: Checkpoint, t: float, is_brief: bool) -> None:
        own = self._live.checkpoint(t)
        if own and own.yaw_stddev is not None and not self._is_new_run:
            turn = math.remainder(own.yaw - checkpoint.yaw, math.tau)
            if math.dist(own.position, checkpoint.position) < _SAME_PLACE and abs(turn) < _SAME_YAW:
                return
        self._live.resume(checkpoint, may_have_moved=not is_brief)


def _time_of(odom: OdomPose | None, t: float) -> float:
    """The odometry's stamp if it is on the localizer's clock, and else the localizer's time t."""
    return odom.t if odom and abs(odom.t - t) < SAME_CLOCK else t
