"""An odometry's poses as one continuous path: the jumps of its frame are found, and taken out."""

from __future__ import annotations

import cmath
import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from nlos_localization.core import rotations

_WINDOW = 0.09  # s: a rate is taken over at least this long, so that a fast odometry's jitter stays small in it
_MOST_SAMPLES = 256  # in that window
_LONGEST_GAP = 5.0  # s: after a longer one, no motion could be told from a jump
_GAP = 3.0  # periods
_LARGEST_STAMP_ERROR = 0.25  # s
_USUAL_SAMPLES = 50  # over which the period and the jitter are taken
_UNUSUAL = 6.0  # times the jitter, which is the root mean square by which poses miss their extrapolation

_ACCELERATION = 10.0  # m/s²: a drone at full thrust
_TURN_ACCELERATION = 10.0  # rad/s², likewise
_SPEED_CHANGE, _TURN_RATE_CHANGE = 2.0, 2.0  # m/s and rad/s: the most that these add up to between two poses
_SWERVE = 0.5  # rad/s at which the direction of travel may change besides
_AT_ORIGIN = 0.02  # m and rad: an odometry's first pose is this near its origin
_LEAST_JUMP, _LEAST_TURN = 0.1, 0.25  # m and rad: smaller corrections are part of any odometry's work
_JUMP_TRAVEL, _JUMP_TURN = 0.05, 0.03  # m and rad by which the body may move unseen during a jump
_GLITCH_TIME = 0.3  # s within which a yaw that was wrong comes back

_STILL_TIME = 1.0  # s for which a body must stay at one pose to stand still
_STILL_JITTER, _STILL_TURN = 3.0, 0.02  # how far it may stray from that pose: times the jitter, and rad
_STILL_DISTANCE = 0.01  # m that it may stray in any case
_LEAST_SPEED = 0.3  # m/s: a stop from less is lost in the jitter
_STOPPED = 0.3  # share of the speed that is left after a sudden stop
_HARD_BRAKING = 2.5  # m/s²: robots brake less hard, except in an emergency


class LevelPose(NamedTuple):
    """A pose without its tilt; or its rate of change, for each second."""

    level: complex  # m: x + iy
    z: float  # m
    yaw: float  # rad

    def moved(self, rate: LevelPose, dt: float) -> LevelPose:
        return LevelPose(self.level + rate.level * dt, self.z + rate.z * dt, self.yaw + rate.yaw * dt)

    def rate_since(self, earlier: LevelPose, dt: float) -> LevelPose:
        return LevelPose((self.level - earlier.level) / dt, (self.z - earlier.z) / dt, (self.yaw - earlier.yaw) / dt)

    def distance(self, other: LevelPose) -> float:
        return math.hypot(abs(self.level - other.level), self.z - other.z)

    @property
    def length(self) -> float:
        return math.hypot(abs(self.level), self.z)


ORIGIN = LevelPose(0j, 0.0, 0.0)


class Sample(NamedTuple):
    t: float
    pose: LevelPose
    rate: LevelPose


class Jump(NamedTuple):
    """How far a pose was from where the motion so far would have led."""

    distance: float  # m
    angle: float  # rad
    is_restart: bool  # it jumped to the origin of its frame


class ContinuousPath:
    """Chains the increments between successive poses. One that no motion explains is replaced by an extrapolation."""

    def __init__(self, timeout: float) -> None:
        self.stamp = -math.inf
        self.pose = ORIGIN  # in a frame that never jumps; the yaw is not wrapped
        self.rate: LevelPose | None = None  # None until poses have come for long enough
        self.tilt = rotations.LEVEL
        self.sudden_stop: Sample | None = None  # when and where it stopped, and from what rate; until it moves on
        self.longest_gap = max(timeout, _LONGEST_GAP)  # s between two poses that are still chained
        self._read = ORIGIN  # the last pose, in the odometry's own frame
        self._recent: deque[Sample] = deque(maxlen=_MOST_SAMPLES)
        self._refused: LevelPose | None = None  # the rate of the last increment, if that was taken for a jump
        self._samples, self.period, self._square_jitter = 0, 0.0, 0.0  # their count, s and m²
        self._stamp_error = 0.0  # s: the longest interval of late, as poses may be stamped in bunches on receipt
        self._travel_variance = self._turn_variance = 0.0
        self._doubtful_turn, self._doubted_at = 0.0, -math.inf  # rad and s
        self._stay = Sample(-math.inf, ORIGIN, ORIGIN)  # since when it has been near which pose
        self._turned_at = -math.inf  # s: when the yaw last changed at all

    @property
    def is_still(self) -> bool:
        """Whether all its recent motion is jitter."""
        return self.stamp - self._stay.t > _STILL_TIME

    @property
    def is_yaw_frozen(self) -> bool:
        return self.stamp - self._turned_at > _GLITCH_TIME

    def take_variances(self) -> tuple[float, float]:
        """What jumps have added since the last call: in m² on each axis, and in rad² to the yaw."""
        variances = self._travel_variance, self._turn_variance
        self._travel_variance = self._turn_variance = 0.0
        return variances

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
            self.rate = self._refused = self.sudden_stop = None
            self._stay = Sample(t, self.pose, ORIGIN)
            self._recent = deque([self._stay], _MOST_SAMPLES)
            return None
        self._stamp_error = max(min(dt, _LARGEST_STAMP_ERROR), self._stamp_error * (1.0 - 1.0 / _USUAL_SAMPLES))
        travel = (self._read.level - before.level) * cmath.rect(1.0, self.pose.yaw - before.yaw)
        turn = math.remainder(yaw - before.yaw, math.tau)
        pose = LevelPose(self.pose.level + travel, self.pose.z + self._read.z - before.z, self.pose.yaw + turn)
        self.pose, jump = (pose, None) if self.rate is None else self._checked(pose, self.rate, dt)
        self._settle_doubtful_turn()
        self._update_rate()
        self._note_rest()
        return jump

    def _checked(self, pose: LevelPose, rate: LevelPose, dt: float) -> tuple[LevelPose, Jump | None]:
        """The pose to go on from, and the jump if this one cannot be it."""
        expected, refused, self._refused = self.pose.moved(rate, dt), self._refused, None
        can_travel, can_turn = self._is_reachable(pose, rate, dt)
        angle = abs(math.remainder(pose.yaw - expected.yaw, math.tau))
        jump = Jump(pose.distance(expected), angle, self._is_near_origin(_LEAST_JUMP))
        # After a pause much is within reach, but a robot does not come to its very origin by chance.
        is_sure_restart = self._is_near_origin(_AT_ORIGIN) and (jump.distance > _LEAST_JUMP or jump.angle > _LEAST_TURN)
        if can_travel and can_turn and not is_sure_restart:
            self._note_miss(jump.distance, dt)
            return pose, None
        if refused is not None and all(self._is_reachable(pose, refused, dt)):  # so it was the rate that was wrong
            self._recent = deque([Sample(self.stamp - dt, self.pose, rate)], _MOST_SAMPLES)
            self.rate = pose.rate_since(self.pose, dt)
            return pose, None
        self._refused = pose.rate_since(self.pose, dt)
        self._travel_variance += _JUMP_TRAVEL**2
        self._turn_variance += _JUMP_TURN**2
        if can_travel and not jump.is_restart:
            self._doubtful_turn += pose.yaw - expected.yaw
            self._doubted_at = self.stamp
        ends_a_stall = self.sudden_stop is not None and can_turn and not jump.is_restart
        return expected, None if ends_a_stall else jump

    def _is_near_origin(self, bound: float) -> bool:
        """Whether the last pose is this near the origin of its frame, in m and in rad."""
        return max(self._read.length, abs(math.remainder(self._read.yaw, math.tau))) < bound

    def _is_reachable(self, pose: LevelPose, rate: LevelPose, dt: float) -> tuple[bool, bool]:
        """Whether a body that had this rate can have got to this position, and to this yaw."""
        expected, period = self.pose.moved(rate, dt), self.period or dt
        by_acceleration = 0.5 * dt * (dt + max(period, _WINDOW))  # s²
        by_jitter = _UNUSUAL * math.sqrt(self._square_jitter)
        by_speed = rate.length * (self._stamp_error + min(_SWERVE * by_acceleration, dt))
        farthest = _LEAST_JUMP + min(_ACCELERATION * by_acceleration, _SPEED_CHANGE * dt) + by_speed + by_jitter
        by_turning = abs(rate.yaw) * max(self._stamp_error, dt)
        widest = _LEAST_TURN + min(_TURN_ACCELERATION * by_acceleration, _TURN_RATE_CHANGE * dt) + by_turning
        return pose.distance(expected) < farthest, abs(pose.yaw - expected.yaw) < widest

    def _note_miss(self, distance: float, dt: float) -> None:
        """Learn the jitter and the period. An unusual miss may be a small jump, so it counts as noise."""
        if self._samples == _USUAL_SAMPLES and dt > _GAP * self.period:
            self.period += self.period / _USUAL_SAMPLES  # in case it has slowed down for good
            return
        if self._samples == _USUAL_SAMPLES and distance**2 > _UNUSUAL**2 * self._square_jitter:
            self._travel_variance += distance**2
        self._samples = min(self._samples + 1, _USUAL_SAMPLES)
        self._square_jitter += (distance**2 - self._square_jitter) / self._samples
        self.period += (dt - self.period) / self._samples

    def _settle_doubtful_turn(self) -> None:
        """A jump of the yaw alone need not have turned the frame. Unless it is soon undone, the heading is in doubt."""
        if self._doubtful_turn and self.stamp - self._doubted_at > _GLITCH_TIME:
            self._turn_variance += math.remainder(self._doubtful_turn, math.tau) ** 2
            self._doubtful_turn = 0.0

    def _update_rate(self) -> None:
        recent, t = self._recent, self.stamp
        while len(recent) > 1 and t - recent[1].t >= _WINDOW:
            recent.popleft()
        earlier = recent[0]
        if t - earlier.t >= _WINDOW or len(recent) == _MOST_SAMPLES:
            self.rate = self.pose.rate_since(earlier.pose, t - earlier.t)
            before, after = earlier.rate.length, self.rate.length
            has_stopped = before > _LEAST_SPEED and after < _STOPPED * before
            if has_stopped and before - after > _HARD_BRAKING * (t - earlier.t) and not self.sudden_stop:
                self.sudden_stop = earlier._replace(pose=self.pose)
        recent.append(Sample(t, self.pose, self.rate or ORIGIN))

    def _note_rest(self) -> None:
        pose, place = self.pose, self._stay.pose
        near = max(_STILL_JITTER * math.sqrt(self._square_jitter), _STILL_DISTANCE)
        if pose.distance(place) > near or abs(pose.yaw - place.yaw) > _STILL_TURN:
            self._stay = Sample(self.stamp, pose, ORIGIN)
        if self.sudden_stop and pose.distance(self.sudden_stop.pose) > max(near, _LEAST_JUMP):
            self.sudden_stop = None
