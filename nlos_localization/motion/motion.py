"""Moves the state on, by whichever sensors are alive."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from nlos_localization.core import rotations
from nlos_localization.core.arrays import Array, Vector3
from nlos_localization.core.gaussian import Gaussian
from nlos_localization.core.measurements import Imu, Odometry
from nlos_localization.core.state import DELAY, GYRO_BIAS, HEADING, MOTION_SIZE, POSITION, VELOCITY, State
from nlos_localization.motion import heading, inertial, wheels
from nlos_localization.motion.agility import Agility
from nlos_localization.motion.signal import Signal
from nlos_localization.motion.step import Step

CONSTANT_VELOCITY, INERTIAL, WHEEL_ODOMETRY = "constant_velocity", "inertial", "wheel_odometry"
_STEP = 0.045  # s: in between, the state is carried on at its velocity
_INERTIAL_STEP = 0.09  # s: and at its acceleration, which allows a longer step
_DELAY_STDDEV = 0.04
# Before any data: delay, tilt, accelerometer bias, gyro bias, and the bias and scale error of the wheels' turn rate
_SENSOR_STDDEVS = (_DELAY_STDDEV, 0.1, 0.1, 0.1, 0.1, 0.3, 0.01, 0.01, 0.01, 0.01, 0.05)
# The heading vector, then the same errors at their worst. A filter that follows blocked ranges blames the sensors,
# and without these bounds runs away.
_BOUNDS = np.array([1.5, 1.5, 0.15, 0.3, 0.3, 1.0, 1.0, 1.5, 0.2, 0.2, 0.2, 0.2, 0.5])
_FREE_TURN_DENSITY = 0.5  # rad²/s, when nothing measures the turn rate
_FADE_TIME = 2.0  # s, of the velocity while no range arrives
_TOLERANCE = 0.27
_CLIMB_TIME = 2.0  # s: nothing climbs for long
_LONGEST_INERTIAL = 10.0  # s without a range: by then an IMU alone is worse than standing still
_PARKED = 2.0  # s of wheels that read exactly zero
_PARKED_TURN = 0.05  # rad/s: a parked robot's gyro reads less, unless the robot is being turned


class Motion:
    def __init__(self, settings: Mapping[str, Any], tags: Mapping[str | None, Array], learns: bool) -> None:
        self.model = CONSTANT_VELOCITY
        self.step_time = _STEP
        self.heading = heading.Heading()
        self.rate = np.zeros(3)  # of turn, in the body frame
        self._flat = settings["two_d_mode"]
        self._density = settings["acceleration_density"] ** 2
        self._learns = learns
        self._inertial = inertial.Inertial()
        self._imu, self._odometry = Signal(6, settings["sensor_timeout"]), Signal(3, settings["sensor_timeout"])
        mounting = rotations.to_matrix(rotations.from_rpy(*settings["imu.rpy"]))
        scales = np.diag([settings["imu.acceleration_scale"], settings["imu.angular_velocity_scale"]])
        self._imu_to_body = np.kron(scales, mounting)
        # Each model tracks the point whose motion it describes without knowing the heading.
        self._references = {
            CONSTANT_VELOCITY: np.mean(list(tags.values()), axis=0),
            INERTIAL: np.array(settings["imu.position"]),
            WHEEL_ODOMETRY: np.zeros(3),
        }
        # UWB's errors drift by centimetres, which matters less the larger the white noise is.
        tolerance = _TOLERANCE * min(0.1 / settings["range_stddev"], 1.0) ** 2
        self._free = Agility((3, 4), 0.38, 100.0, tolerance), Agility((5,), 1e-3, 100.0, tolerance)
        self._aided = Agility((3, 4), 0.25, 1e4, tolerance), Agility((5,), 0.25, 1e4, tolerance)
        self._slip = Agility((0, 1), 0.1, 1e3, tolerance)
        self._parked_for = 0.0
        self._in_use: tuple[Agility, ...] = ()
        self._predicted: tuple[list[float], list[float]] = [], []

    @property
    def lean(self) -> rotations.Quaternion:
        return self._inertial.lean if self.model == INERTIAL and not self._flat else rotations.LEVEL

    @property
    def reference(self) -> Array:
        """The point that the state tracks, in the body frame."""
        return self._references[self.model]

    @property
    def density(self) -> float:
        """Of the acceleration that a prediction at constant velocity misses, in m²/s³."""
        return self._density * self._free[0].factor

    @property
    def acceleration(self) -> Vector3:
        """In the map frame, as far as it is measured."""
        x, y, z = self._inertial.acceleration.tolist() if self.model == INERTIAL else (0.0, 0.0, 0.0)
        return x, y, 0.0 if self._flat else z

    def add_imu(self, imu: Imu, state_time: float) -> None:
        self._imu.add(imu.t, (*imu.acceleration, *imu.angular_velocity), state_time)

    def add_odometry(self, odometry: Odometry, state_time: float) -> None:
        self._odometry.add(odometry.t, (odometry.vx, odometry.vy, odometry.wz), state_time)

    def new_state(self, t: float) -> State:
        for signal in (self._imu, self._odometry):
            if signal.alive(t):
                signal.take(t, 1.0)
        return State(t, np.zeros(MOTION_SIZE), np.diag([0.0] * DELAY + [s * s for s in _SENSOR_STDDEVS]))

    def place(self, state: State, tags: Gaussian, yaw: tuple[float, float] | None) -> None:
        """Set the position and velocity of the tags' centre, and the yaw with its variance. Biases stay."""
        state.replace(slice(0, 6), *tags)
        state.replace(HEADING, *(heading.moments(*yaw) if yaw else (0.0, 0.5 * np.eye(2))))
        self._choose(CONSTANT_VELOCITY)
        self._in_use = ()
        self.heading = heading.Heading()
        self.heading.review(state)
        if self._flat:
            state.replace(slice(2, 3), self.reference[2], 0.0)
            state.replace(slice(5, 6), 0.0, 0.0)

    def learn(self, state: State, t: float) -> None:
        """Learn the process noise from the updates since the last step."""
        for agility in self._in_use:
            agility.learn(state, *self._predicted, t - state.t)

    def best_model(self, t: float, blind_for: float) -> str:
        if self._odometry.alive(t):
            return WHEEL_ODOMETRY
        return INERTIAL if self._imu.alive(t) and blind_for < _LONGEST_INERTIAL else CONSTANT_VELOCITY

    def switch(self, state: State, model: str) -> Step:
        """Move the state over to the point that this model tracks."""
        step = Step.standstill(state)
        old = rotations.to_matrix(self.lean).dot(self.reference)
        self._choose(model)
        if model == INERTIAL:
            self._inertial.align(step, self._latest_force())
        x, y, z = (rotations.to_matrix(self.lean).dot(self.reference) - old).tolist()
        step.transition[0:2, HEADING] = heading.times(x, y)
        step.mean[POSITION] = step.transition[POSITION].dot(step.mean) + (0.0, 0.0, z)
        step.noise[VELOCITY, VELOCITY] = np.diag([0.01, 0.01, 0.0])
        state.propagate(*step)
        return step

    def review_attitude(self, state: State, t: float) -> None:
        bounded = state.mean[HEADING.start : MOTION_SIZE]
        np.minimum(np.maximum(bounded, -_BOUNDS), _BOUNDS, out=bounded)
        self.heading.review(state)
        if self.model == INERTIAL and not self.heading.known:
            self._inertial.level(state, self._latest_force(), t - state.t)

    def advance(self, state: State, t: float, blind: bool) -> Step:
        dt = t - state.t
        imu = self._imu_to_body.dot(self._imu.take(t, dt)) if self._imu.alive(t) else None
        if self.model == WHEEL_ODOMETRY:
            odometry = self._odometry.take(t, dt)
            self._parked_for = 0.0 if any(odometry) else self._parked_for + dt
            gyro = None if imu is None or self._only_drifts(state, imu.item(5)) else imu.item(5)
            step = wheels.roll(state, self.heading, dt, odometry, gyro, self._slip.factor)
            self.rate = np.array([0.0, 0.0, odometry[2] if gyro is None else gyro - state.mean[GYRO_BIAS][2]])
            in_use: tuple[Agility, ...] = (self._slip,)
        elif self.model == INERTIAL and imu is not None:
            step = Step.standstill(state)
            in_use = (self._aided if self.heading.known else self._free)[0], self._aided[1]
            level = inertial.ACCELERATION_DENSITY if self.heading.known else self._density
            step.coast(dt, level * in_use[0].factor, inertial.ACCELERATION_DENSITY * in_use[1].factor)
            self._inertial.step(step, state, self.heading, dt, imu[:3], imu[3:])
            self.rate = imu[3:] - state.mean[GYRO_BIAS]
        else:
            step, in_use = Step.standstill(state), self._free
            level, vertical = (self._density * agility.factor for agility in in_use)
            step.coast(dt, level, vertical, (_FADE_TIME if blind else math.inf, _CLIMB_TIME))
            self.heading.turn(step, state, dt, 0.0, _FREE_TURN_DENSITY * dt)
            step.transition[DELAY, DELAY] = step.mean[DELAY] = 0.0
            step.noise[DELAY, DELAY] = _DELAY_STDDEV**2
        if self._flat:
            step.mean[2], step.mean[5] = self.reference[2], 0.0
            step.transition[2:6:3] = step.noise[2:6:3] = step.noise[:, 2:6:3] = 0.0
        state.propagate(*step)
        state.t = t
        if self._learns:
            for agility in in_use:
                agility.pace(state, step.noise, dt)
            self._in_use, self._predicted = in_use, (step.mean.tolist(), state.covariance.diagonal()[:6].tolist())
        return step

    def _choose(self, model: str) -> None:
        self.model, self.rate = model, np.zeros(3)
        self.step_time = _INERTIAL_STEP if model == INERTIAL else _STEP

    def _latest_force(self) -> Array:
        return self._imu_to_body[:3].dot(self._imu.latest)

    def _only_drifts(self, state: State, gyro: float) -> bool:
        """Ranges cannot show a parked robot's gyro bias, which would turn the heading away within a minute."""
        return self._parked_for > _PARKED and abs(gyro - state.mean[GYRO_BIAS][2]) < _PARKED_TURN
