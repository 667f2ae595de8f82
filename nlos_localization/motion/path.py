"""An odometry's poses as one continuous path, with its rate and its stops."""

from __future__ import annotations

import cmath
import math
from collections import deque
from collections.abc import Sequence

from nlos_localization.core import rotations
from nlos_localization.motion.jumps import Jump, JumpDetector
from nlos_localization.motion.level_pose import ORIGIN, RATE_WINDOW, LevelPose, Sample

_MOST_SAMPLES = 256  # within RATE_WINDOW
_LONGEST_GAP = 5.0  # s: after a longer one, no motion could be told from a jump
_FROZEN_AFTER = 0.3  # s of one yaw, to the last digit

_STILL_TIME = 1.0  # s for which a body must stay at one pose to stand still
_STILL_JITTER = 3.0  # times the jitter by which it may stray from that pose
_STILL_DISTANCE, _STILL_TURN = 0.01, 0.02  # m and rad by which it may stray in any case

_HARD_BRAKING = 2.5  # m/s²: robots brake less hard, except in an emergency
_STOPPED = 0.3  # share of the speed that is left after a sudden stop
_LEAST_SPEED = 0.3  # m/s: a stop from less is not noticed
_STOP_JITTER = 2.0  # nor is one from less than this times the speed's jitter
_MOVED_ON = 0.1  # m from a stop


class ContinuousPath:
    """Chains the steps between successive poses. One that is a jump is replaced by an extrapolation."""

    def __init__(self, timeout: float) -> None:
        self.stamp = -math.inf
        self.pose = ORIGIN  # in a frame that never jumps; the yaw is not wrapped
        self.rate: LevelPose | None = None  # None until poses have come for long enough
        self.tilt = rotations.LEVEL
        self.sudden_stop: Sample | None = None  # when and where it stopped, and from what rate; until it moves on
        self.longest_gap = max(timeout, _LONGEST_GAP)  # s between two poses that are still chained
        self.jumps = JumpDetector()
        self._read = ORIGIN  # the last pose, in the odometry's own frame
        self._recent: deque[Sample] = deque(maxlen=_MOST_SAMPLES)
        self._stay = Sample(-math.inf, ORIGIN, ORIGIN)  # since when it has been near which pose
        self._turned_at = -math.inf  # s: when the yaw last changed at all

    @property
    def is_still(self) -> bool:
        """Whether all its recent motion is jitter."""
        return self.stamp - self._stay.t > _STILL_TIME

    @property
    def is_yaw_frozen(self) -> bool:
        return self.stamp - self._turned_at > _FROZEN_AFTER

    def add(self, t: float, position: Sequence[float], orientation: Sequence[float]) -> Jump | None:
        """Take the body's next pose. Returns the jump, if it has made one."""
        if t <= self.stamp:
            return None
        yaw, self.tilt = rotations.split_turn(orientation)
        before, self._read = self._read, LevelPose(complex(position[0], position[1]), position[2], yaw)
        dt, self.stamp = t - self.stamp, t
        if yaw != before.yaw:
            self._turned_at = t
        if dt > self.longest_gap:
            self.rate = self.sudden_stop = None
            self._stay = Sample(t, self.pose, ORIGIN)
            self._recent = deque([self._stay], _MOST_SAMPLES)
            return None
        travel = (self._read.level - before.level) * cmath.rect(1.0, self.pose.yaw - before.yaw)
        jump = self._step(LevelPose(travel, self._read.z - before.z, math.remainder(yaw - before.yaw, math.tau)), dt)
        # A stalled odometry takes up its speed again at once, and that is no jump of its frame.
        ends_a_stall = jump and self.sudden_stop and not jump.has_turned and not jump.is_restart
        self._update_rate()
        self._note_rest()
        return None if ends_a_stall else jump

    def _step(self, step: LevelPose, dt: float) -> Jump | None:
        self.jumps.note_interval(dt)
        if self.rate is not None:
            follows_a_jump = self.jumps.in_a_row > 0
            if jump := self.jumps.check(step, self.rate, dt, self._read):
                self.pose = self.pose.moved(self.rate, dt)
                return jump
            if follows_a_jump:  # the rate from before it may be wrong
                self._recent = deque([Sample(self.stamp - dt, self.pose, self.rate)], _MOST_SAMPLES)
                self.rate = step.rate_since(ORIGIN, max(dt, self.jumps.period))
        self.pose = self.pose.moved(step, 1.0)
        return None

    def _update_rate(self) -> None:
        recent, t = self._recent, self.stamp
        while len(recent) > 1 and t - recent[1].t >= RATE_WINDOW:
            recent.popleft()
        earlier = recent[0]
        if t - earlier.t >= RATE_WINDOW or len(recent) == _MOST_SAMPLES:
            self.rate = self.pose.rate_since(earlier.pose, t - earlier.t)
            if not self.sudden_stop and self._is_sudden_stop(earlier.rate.length, self.rate.length, t - earlier.t):
                self.sudden_stop = earlier._replace(pose=self.pose)
        recent.append(Sample(t, self.pose, self.rate or ORIGIN))

    def _is_sudden_stop(self, before: float, after: float, dt: float) -> bool:
        """By the speeds before and after dt."""
        was_moving = before > max(_LEAST_SPEED, _STOP_JITTER * self.jumps.jitter / dt)
        return was_moving and after < _STOPPED * before and before - after > _HARD_BRAKING * dt

    def _note_rest(self) -> None:
        pose, place, near = self.pose, self._stay.pose, max(_STILL_JITTER * self.jumps.jitter, _STILL_DISTANCE)
        if pose.distance(place) > near or abs(pose.yaw - place.yaw) > _STILL_TURN:
            self._stay = Sample(self.stamp, pose, ORIGIN)
        if self.sudden_stop and pose.distance(self.sudden_stop.pose) > max(near, _MOVED_ON):
            self.sudden_stop = None
