"""The body's motion over each step of the motion model, by an odometry's poses."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

from nlos_localization.core import rotations
from nlos_localization.motion.level_pose import ORIGIN, LevelPose, Sample
from nlos_localization.motion.path import ContinuousPath

_SURE_AHEAD = 0.15  # s for which an extrapolation's error is too small to count
_PATIENCE = 0.3  # s for which a pose is waited for, at the least
_TURN_DENSITY = 1.0  # rad²/s³, of the changes of the turn rate
_STEADY_TIME = 0.7  # s: long against the jitter, and short against a manoeuvre


class Halt(NamedTuple):
    """The position has stopped faster than a robot brakes. The robot has hit something, or the odometry has stalled."""

    t: float  # s
    velocity: complex  # m/s, just before
    climb_rate: float  # m/s, likewise
    still_turns: bool  # the orientation is not frozen too


class Increment(NamedTuple):
    """Level vectors are complex numbers, forward + i left, along the body's axes at the start of the step."""

    travel: complex  # m
    climb: float  # m
    turn: float  # rad
    velocity: complex  # m/s, at the end of the step
    climb_rate: float  # m/s
    turn_rate: float  # rad/s
    velocity_change: tuple[complex, float] = (0j, 0.0)  # m/s over the step: level, and upwards
    steady_change: tuple[complex, float] = (0j, 0.0)  # the same, of the velocity after a low-pass filter
    tilt: rotations.Quaternion = rotations.LEVEL
    travel_variance: float = 0.0  # m² on each axis, from jumps and gaps
    turn_variance: float = 0.0  # rad², likewise
    halt: Halt | None = None  # until the position moves again

    def mirrored(self) -> Increment:
        x, y, z, w = self.tilt
        return self._replace(
            travel=self.travel.conjugate(),
            velocity=self.velocity.conjugate(),
            velocity_change=(self.velocity_change[0].conjugate(), self.velocity_change[1]),
            steady_change=(self.steady_change[0].conjugate(), self.steady_change[1]),
            turn=-self.turn,
            turn_rate=-self.turn_rate,
            tilt=(-x, y, -z, w),
            halt=self.halt and self.halt._replace(velocity=self.halt.velocity.conjugate()),
        )


class PoseIncrements:
    """Past the newest pose it extrapolates, and the next pose makes up for that."""

    def __init__(self, timeout: float, density: float) -> None:
        """`density` is that of the acceleration which an extrapolation misses, in m²/s³."""
        self._path, self._timeout, self._density = ContinuousPath(timeout), timeout, density
        self._taken: Sample | None = None  # the end of the last step
        self._steady_rate = ORIGIN

    def add(self, t: float, values: Sequence[float], taken_until: float) -> None:
        """`values` are the body's x, y and z, and its quaternion."""
        if t - self._path.stamp > self._path.longest_gap:
            self._taken = None
        self._path.add(t, values[:3], values[3:])

    def take(self, t: float, dt: float, blind_for: float) -> Increment | None:
        """The increment over the dt that ends at t, unless the odometry is silent.

        While the ranges are silent too, for `blind_for` seconds, it is waited for: its next pose will bridge the gap.
        """
        path = self._path
        is_silent = t - path.stamp > min(self._timeout + blind_for, path.longest_gap)
        if is_silent or path.rate is None or path.jumps.is_erratic:
            self._taken = None
            return None
        rate = ORIGIN if path.is_still else path.rate  # a speed that is only jitter would mislead the scale
        end = path.pose.moved(rate, t - path.stamp)
        start = self._taken or Sample(t - dt, end.moved(rate, -dt), rate)
        steady = self._follow_rate(rate, dt)
        self._taken = Sample(t, end, rate)
        travel_variance, turn_variance = path.jumps.take_variances()
        to_body, stop = cmath.rect(1.0, -start.pose.yaw), path.sudden_stop
        return Increment(
            travel=(end.level - start.pose.level) * to_body,
            climb=end.z - start.pose.z,
            turn=end.yaw - start.pose.yaw,
            velocity=rate.level * to_body,
            climb_rate=rate.z,
            turn_rate=rate.yaw,
            velocity_change=((rate.level - start.rate.level) * to_body, rate.z - start.rate.z),
            steady_change=(steady.level * to_body, steady.z),
            tilt=path.tilt,
            travel_variance=travel_variance + self._extrapolation_variance(t) - self._extrapolation_variance(start.t),
            turn_variance=turn_variance + self._overdue_turn_variance(t) - self._overdue_turn_variance(start.t),
            halt=stop and Halt(stop.t, stop.rate.level * to_body, stop.rate.z, not path.is_yaw_frozen),
        )

    @property
    def due(self) -> float:
        """The time by which the next pose should have come."""
        return self._path.stamp + max(_PATIENCE, 2.0 * self._path.jumps.period)

    def _overdue_turn_variance(self, t: float) -> float:
        """The next pose makes up for a turn that was missed, but it may never come."""
        return _TURN_DENSITY * max(t - self.due, 0.0) ** 3 / 3.0

    def _follow_rate(self, rate: LevelPose, dt: float) -> LevelPose:
        """Move the low-passed rate on, and return its change. That of a slow odometry comes too late to be of use."""
        before = self._steady_rate if self._taken else rate
        self._steady_rate = before.moved(rate.minus(before), -math.expm1(-dt / _STEADY_TIME))
        return self._steady_rate.minus(before) if self._path.jumps.period < _SURE_AHEAD else ORIGIN

    def _extrapolation_variance(self, t: float) -> float:
        ahead = max(t - self._path.stamp - _SURE_AHEAD, 0.0)
        return self._density * ahead**3 / 3.0
