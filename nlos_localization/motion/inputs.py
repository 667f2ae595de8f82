"""The motion sensors' samples, averaged over each step of the motion model."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from nlos_localization.core import rotations
from nlos_localization.core.arrays import Array
from nlos_localization.motion.increments import Increment, PoseIncrements

_PARKED_AFTER = 2.0  # s of wheels that read exactly zero
_VIBRATION_TIME = 1.0  # s over which the accelerometer's scatter is taken
_MOST_WEIGHT = 0.1  # of one step
# Shares of the motion's own density: above the first the accelerometer is left out, until it is under the second.
_SHAKING, _CALM = 0.4, 0.1


class Controls(NamedTuple):
    """Means over the step that ends at t, in the body frame; None for what is not measured."""

    t: float
    dt: float
    blind_for: float  # s since the last observation
    force: Array | None = None  # m/s²
    latest_force: Array | None = None
    rate: Array | None = None  # rad/s
    twist: Sequence[float] | None = None  # vx, vy and wz, by the wheels
    parked: bool = False
    left: float = 1.0  # -1 if the anchors' frame is left-handed
    increment: Increment | None = None  # by an odometry's poses
    turn: float | None = None  # rad, by those poses while their position has stalled

    def without(self, sensors: Collection[str]) -> Controls:
        controls = self._replace(twist=None) if "odom" in sensors else self
        if "pose" in sensors and (increment := self.increment):
            # A lidar in a corridor cannot see how far it goes, but still sees how it turns.
            still_turns = increment.halt is not None and increment.halt.still_turns
            controls = controls._replace(increment=None, turn=increment.turn if still_turns else None)
        return controls._replace(force=None, latest_force=None, rate=None) if "imu" in sensors else controls

    def mirrored(self) -> Controls:
        """As they would read with left and right exchanged."""
        force, latest = (None if each is None else each * (1.0, -1.0, 1.0) for each in (self.force, self.latest_force))
        rate = None if self.rate is None else self.rate * (-1.0, 1.0, -1.0)
        twist = self.twist and (self.twist[0], -self.twist[1], -self.twist[2])
        mirrored = self._replace(force=force, latest_force=latest, rate=rate, twist=twist, left=-self.left)
        return mirrored._replace(increment=self.increment and self.increment.mirrored(), turn=self.turn and -self.turn)


class InputIntegrator:
    """Integrates by the trapezoid rule. Past the newest sample it holds that, and the next sample makes up for it."""

    def __init__(self, timeout: float) -> None:
        self.latest: Sequence[float] = ()
        self.stamp = -math.inf
        self.period = 0.0  # s between the last two samples
        self._timeout = timeout
        self._integral: list[float] = []  # from the last `take` to `stamp`

    def add(self, t: float, values: Sequence[float], taken_until: float) -> None:
        if t < self.stamp:
            return
        if t - self.stamp <= self._timeout and len(values) == len(self.latest):
            self.period = t - self.stamp
            half = 0.5 * self.period
            self._integral = [i + half * (a + b) for i, a, b in zip(self._integral, self.latest, values)]
        else:
            self._integral = [(t - taken_until) * value for value in values]
        self.latest, self.stamp = values, t

    def take(self, t: float, dt: float) -> list[float] | None:
        """The mean over the dt that ends at t, unless the sensor is silent."""
        held = t - self.stamp
        if held > self._timeout:
            return None
        mean = [(integral + held * value) / dt for integral, value in zip(self._integral, self.latest)]
        self._integral = [-held * value for value in self.latest]
        return mean


class MotionInputs:
    """Holds no estimate: each step's controls are taken once, and serve any number of states."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        timeout, self._motion_density = settings["sensor_timeout"], settings["acceleration_density"] ** 2
        self._imu, self._wheels = InputIntegrator(timeout), InputIntegrator(timeout)
        self._poses = PoseIncrements(timeout, self._motion_density)
        self.streams: dict[str, InputIntegrator | PoseIncrements] = {
            "imu": self._imu,
            "odom": self._wheels,
            "pose": self._poses,
        }
        mounting = rotations.to_matrix(rotations.from_rpy(*settings["imu.rpy"]))
        self._force_to_body = settings["imu.acceleration_scale"] * mounting
        self._rate_to_body = settings["imu.angular_velocity_scale"] * mounting
        self._parked_for = 0.0
        self._vibration, self._is_shaking = 0.0, False  # m²/s³

    def take(self, t: float, dt: float, blind_for: float) -> Controls:
        force = latest = rate = None
        if imu := self._imu.take(t, dt):
            rate = self._rate_to_body.dot(imu[:3])
            if imu[3:]:
                force = self._force_to_body.dot(imu[3:])
                latest = self._force_to_body.dot(self._imu.latest[3:])
                if self._shakes(force - latest, dt):
                    force = latest = None
        if twist := self._wheels.take(t, dt):
            self._parked_for = 0.0 if any(twist) else self._parked_for + dt
        increment = self._poses.take(t, dt, blind_for)
        if increment and twist and t > self._poses.due:  # the wheels know better than an extrapolation
            increment = None
        is_parked = self._parked_for > _PARKED_AFTER
        return Controls(t, dt, blind_for, force, latest, rate, twist, is_parked, increment=increment)

    def _shakes(self, scatter: Array, dt: float) -> bool:
        """Whether the accelerometer's noise rivals the motion itself, as on a legged robot. It would then do harm."""
        density = float(scatter.dot(scatter)) * min(self._imu.period, dt)
        # One knock is no vibration.
        self._vibration += min(dt / _VIBRATION_TIME, _MOST_WEIGHT) * (
            min(density, self._motion_density) - self._vibration
        )
        self._is_shaking = self._vibration > (_CALM if self._is_shaking else _SHAKING) * self._motion_density
        return self._is_shaking
