"""Tells the jumps of an odometry's frame from the body's motion, by what a robot can do between two poses."""

from __future__ import annotations

import math
from typing import NamedTuple

from nlos_localization.motion.level_pose import ORIGIN, RATE_WINDOW, LevelPose

_ACCELERATION, _TURN_ACCELERATION = 10.0, 10.0  # m/s² and rad/s²: a drone at full thrust
_SPEED_CHANGE, _TURN_RATE_CHANGE = 2.0, 2.0  # m/s and rad/s: the most that these add up to between two poses
_SWERVE = 0.5  # rad/s at which the direction of travel may change besides
_LEAST_JUMP, _LEAST_TURN = 0.1, 0.25  # m and rad: smaller corrections are part of any odometry's work
_AT_ORIGIN = 0.02  # m and rad: an odometry's first pose is this near its origin

_USUAL_SAMPLES = 50  # over which the period and the jitter are taken
_UNUSUAL = 6.0  # times the jitter
_GAP = 3.0  # periods
_LARGEST_STAMP_ERROR = 0.25  # s

_JUMP_TRAVEL, _JUMP_TURN = 0.05, 0.03  # m and rad by which the body may move unseen during a jump
_GLITCH_TIME = 0.3  # s within which a yaw that was wrong comes back
_ERRATIC_JUMPS = 6  # in a row, from which the poses are no use
_ERRATIC_SPEED = 10.0  # m/s of noise on the velocity, likewise


class Jump(NamedTuple):
    """How far a pose was from where the motion so far would have led."""

    distance: float  # m
    angle: float  # rad
    is_restart: bool  # it jumped to the origin of its frame
    has_turned: bool  # further than the body can


class JumpDetector:
    def __init__(self) -> None:
        self.period = 0.0  # s between two poses, as a mean
        self.jitter = 0.0  # m: the root mean square by which poses miss their extrapolation
        self.in_a_row = 0  # jumps
        self._samples = 0
        self._stamp_error = 0.0  # s: the longest interval of late, as poses may be stamped in bunches on receipt
        self._refused: LevelPose | None = None  # the rate of the last step, if that was taken for a jump
        self._travel_variance = self._turn_variance = 0.0
        self._doubtful_turn, self._doubted_for = 0.0, 0.0  # rad and s

    @property
    def is_erratic(self) -> bool:
        """Whether the poses keep jumping, as when a topic has two publishers."""
        return self.in_a_row >= _ERRATIC_JUMPS or self.jitter > _ERRATIC_SPEED * max(self.period, RATE_WINDOW)

    def take_variances(self) -> tuple[float, float]:
        """What jumps have added since the last call: in m² on each axis, and in rad² to the yaw."""
        variances = self._travel_variance, self._turn_variance
        self._travel_variance = self._turn_variance = 0.0
        return variances

    def note_interval(self, dt: float) -> None:
        """Call it for each pose, before `check`."""
        self._stamp_error = max(min(dt, _LARGEST_STAMP_ERROR), self._stamp_error * (1.0 - 1.0 / _USUAL_SAMPLES))
        self._settle_doubtful_turn(dt)

    def check(self, step: LevelPose, rate: LevelPose, dt: float, read: LevelPose) -> Jump | None:
        """The jump, unless a body with this rate can make this step in dt. `read` is the new pose as it came."""
        miss, (farthest, widest) = step.moved(rate, -dt), self._reach(rate, dt)
        can_travel, can_turn = miss.length < farthest, abs(miss.yaw) < widest
        # After a pause much is within reach, but a robot does not come to its very origin by chance.
        is_sure_restart = _is_near_origin(read, _AT_ORIGIN) and not self._is_small(miss)
        refused, self._refused = self._refused, None
        if can_travel and can_turn and not is_sure_restart:
            self._learn(miss.length, dt)
        elif refused is None or not self._keeps_up(step, refused, dt):
            self._refused, self.in_a_row = step.rate_since(ORIGIN, dt), self.in_a_row + 1
            is_restart = _is_near_origin(read, _LEAST_JUMP)
            self._note_jump(miss.yaw if can_travel and not is_restart else 0.0)
            return Jump(miss.length, abs(math.remainder(miss.yaw, math.tau)), is_restart, not can_turn)
        self.in_a_row = 0
        return None

    def _reach(self, rate: LevelPose, dt: float) -> tuple[float, float]:
        """How far a body with this rate can get from its extrapolation in dt: in m, and in rad."""
        square_time = 0.5 * dt * (dt + max(self.period or dt, RATE_WINDOW))  # s²: the rate is from before the step
        by_acceleration = min(_ACCELERATION * square_time, _SPEED_CHANGE * dt)
        by_speed = rate.length * (self._stamp_error + min(_SWERVE * square_time, dt))
        by_turn_acceleration = min(_TURN_ACCELERATION * square_time, _TURN_RATE_CHANGE * dt)
        by_turn_rate = abs(rate.yaw) * max(self._stamp_error, dt)
        return self._least_jump + by_acceleration + by_speed, _LEAST_TURN + by_turn_acceleration + by_turn_rate

    @property
    def _least_jump(self) -> float:
        return _LEAST_JUMP + _UNUSUAL * self.jitter

    def _is_small(self, miss: LevelPose) -> bool:
        return miss.length <= self._least_jump and abs(math.remainder(miss.yaw, math.tau)) <= _LEAST_TURN

    def _keeps_up(self, step: LevelPose, rate: LevelPose, dt: float) -> bool:
        """Whether the step is at about the rate of one that was refused. Then it was the older rate that was wrong."""
        miss = step.moved(rate, -dt)
        keeps_speed = miss.length < self._least_jump + 0.5 * rate.length * dt
        return keeps_speed and abs(miss.yaw) < _LEAST_TURN + 0.5 * abs(rate.yaw) * dt

    def _learn(self, miss: float, dt: float) -> None:
        """Learn the jitter and the period. An unusual miss may be a small jump, so it counts as noise."""
        is_settled = self._samples == _USUAL_SAMPLES
        if is_settled and dt > _GAP * self.period:
            self.period += self.period / _USUAL_SAMPLES  # in case it has slowed down for good
            return
        if is_settled and miss > _UNUSUAL * self.jitter:
            self._travel_variance += miss**2
        self._samples = min(self._samples + 1, _USUAL_SAMPLES)
        self.jitter = math.sqrt(self.jitter**2 + (miss**2 - self.jitter**2) / self._samples)
        self.period += (dt - self.period) / self._samples

    def _note_jump(self, turn_alone: float) -> None:
        self._travel_variance += _JUMP_TRAVEL**2
        self._turn_variance += _JUMP_TURN**2
        if turn_alone:
            self._doubtful_turn, self._doubted_for = self._doubtful_turn + turn_alone, 0.0

    def _settle_doubtful_turn(self, dt: float) -> None:
        """A jump of the yaw alone need not have turned the frame. Unless it is soon undone, the heading is in doubt."""
        self._doubted_for += dt
        if self._doubtful_turn and self._doubted_for > _GLITCH_TIME:
            self._turn_variance += math.remainder(self._doubtful_turn, math.tau) ** 2
            self._doubtful_turn = 0.0


def _is_near_origin(pose: LevelPose, bound: float) -> bool:
    """`bound` is in m and in rad."""
    return max(pose.length, abs(math.remainder(pose.yaw, math.tau))) < bound
