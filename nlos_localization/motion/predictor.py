"""Moves a state on, by the best model that the controls allow."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from nlos_localization.core import rotations
from nlos_localization.core.adaptive_noise import AdaptiveProcessNoise
from nlos_localization.core.arrays import Array, Vector3
from nlos_localization.core.blocks import (
    DELAY,
    GYRO_BIAS,
    HEADING,
    MOTION_BLOCKS,
    MOTION_SIZE,
    ODOMETRY_SCALE,
    POSITION,
    TRANSLATION,
    TURN_BIAS,
    VELOCITY,
    VERTICAL,
    VX,
    VXY,
    VY,
    VZ,
    XY,
    YAW_GYRO_BIAS,
    X,
    Y,
    Z,
)
from nlos_localization.core.constants import constants_of
from nlos_localization.core.gaussian import Gaussian
from nlos_localization.core.kinematics import (
    CONSTANT_VELOCITY,
    INERTIAL,
    ODOMETRIES,
    POSE_ODOMETRY,
    TILTING,
    WHEEL_ODOMETRY,
    Kinematics,
)
from nlos_localization.core.state import State
from nlos_localization.motion import heading, inertial, poses, wheels
from nlos_localization.motion.increments import Halt
from nlos_localization.motion.inputs import Controls
from nlos_localization.motion.transition import Transition

STEP = 0.045  # s: in between, the state is carried on at its velocity
INERTIAL_STEP = 0.09  # s: and at its acceleration, which allows a longer step
LONGEST_STEP = 60.0  # s: by then all is forgotten, and a longer step would only cost precision

_STILL = (0.0, 0.0, 0.0)
# Each block's standard deviations before any data, as of a low-cost sensor, and its values at their worst.
# A filter that follows blocked ranges blames the sensors, and without these bounds runs away.
_SENSOR_BLOCKS: dict[str, tuple[float | Vector3, float | Vector3]] = {
    "heading": (0.0, 1.5),
    "delay": (0.0, 0.15),  # s
    "tilt": (inertial.TILT_STDDEV, 0.3),  # rad
    "accelerometer_bias": ((0.1, 0.1, 0.3), (1.0, 1.0, 1.5)),  # m/s²
    "gyro_bias": (0.01, 0.2),  # rad/s
    "turn_bias": (0.01, 0.2),  # rad/s
    "odometry_scale": (0.05, 0.5),  # relative
}
_LONGEST_LAG = 1.0  # s: the bound of the delay, for a filter that learns its noise
_MOST_FREE, _MOST_INERTIAL, _MOST_SLIP = 100.0, 1e4, 300.0  # the greatest learnt factor on each process noise
_UWB_STDDEV = 0.1  # m
_NEAR_FIX = 5.0  # m: a hypothesis that starts nearer than this to another takes its velocity
_LONGEST_INERTIAL = 10.0  # s without a range: by then an IMU alone is worse than standing still
_SWITCH_SPEED_VARIANCE = 0.1**2  # m²/s², between two points of a turning body
_PARKED_TURN = 0.05  # rad/s: a parked robot's gyro reads less, unless the robot is being turned


class Predictor:
    """Holds the robot's description, and no estimate."""

    def __init__(self, settings: Mapping[str, Any], adapts: bool) -> None:
        self._flat, self._adapts = settings["two_d_mode"], adapts
        self._constants = constants = constants_of(settings).motion
        self._pose_constants = constants_of(settings).pose
        self._density = settings["acceleration_density"] ** 2
        self._blind_after = 2.0 * settings["sensor_timeout"]
        self._speed = max(constants.start_speed, 2.0 * settings["acceleration_density"], settings["range_stddev"] / 5.0)
        # UWB's errors drift by centimetres, which matters less the larger the white noise is.
        self._drift = min(_UWB_STDDEV / settings["range_stddev"], 1.0) ** 2
        self._stddevs, self._bounds = np.zeros(MOTION_SIZE), np.full(MOTION_SIZE, math.inf)
        for name, (stddevs, bounds) in _SENSOR_BLOCKS.items():
            self._stddevs[MOTION_BLOCKS[name]], self._bounds[MOTION_BLOCKS[name]] = stddevs, bounds
        self._stddevs[DELAY] = constants.delay
        if adapts:
            self._bounds[DELAY] = _LONGEST_LAG
        self.tags = {tag: settings[f"tags.{tag}.position"] for tag in settings["tags.ids"]} or {None: _STILL}
        places = np.array([*self.tags.values(), _STILL])
        # Each model tracks the point whose motion it describes without knowing the heading.
        self._references = {
            CONSTANT_VELOCITY: places[:-1].mean(axis=0),
            INERTIAL: np.array(settings["imu.position"]),
            WHEEL_ODOMETRY: np.zeros(3),
            POSE_ODOMETRY: np.zeros(3),
        }
        self._arms = {
            (model, left): (places - reference) * (1.0, left, 1.0)
            for model, reference in self._references.items()
            for left in (1.0, -1.0)
        }

    def new_state(self, t: float) -> State:
        state = State(t, np.zeros(MOTION_SIZE), np.diag(self._stddevs**2), Kinematics())
        constants = self._constants
        free = self._drift * constants.correlation_tolerance
        state.process_noise = {
            "level": AdaptiveProcessNoise((VX, VY), (constants.least_level_noise, _MOST_FREE), free),
            "climb": AdaptiveProcessNoise((VZ,), (constants.least_climb_noise, _MOST_FREE), free),
            "inertial_level": AdaptiveProcessNoise((VX, VY), (constants.least_inertial_noise, _MOST_INERTIAL), free),
            "inertial_climb": AdaptiveProcessNoise((VZ,), (constants.least_inertial_noise, _MOST_INERTIAL), free),
            "slip": self._slip((constants.least_slip, _MOST_SLIP)),
        }
        return state

    def at_rest(self, position: Array, spread: Array) -> Gaussian:
        """A position, with the velocity that is assumed where none is known."""
        covariance = np.diag([0.0, 0.0, 0.0, self._speed**2, self._speed**2, 0.1 * self._speed**2])
        covariance[POSITION, POSITION] = spread
        return Gaussian(np.concatenate([position, _STILL]), covariance)

    def place(self, state: State, tags: Gaussian, yaw: tuple[float, float] | None) -> None:
        """Set the position and velocity of the tags' centre, and the yaw with its variance. Biases stay."""
        state.replace(TRANSLATION, *tags)
        state.replace(HEADING, *(heading.moments(*yaw) if yaw else (0.0, 0.5 * np.eye(2))))
        state.kinematics = Kinematics()
        self._describe(state, CONSTANT_VELOCITY)
        for noise in state.process_noise.values():
            noise.predicted = []
        heading.review(state)
        if self._flat:
            state.replace(VERTICAL, np.array([self._references[CONSTANT_VELOCITY][Z], 0.0]), 0.0)

    def relocate(self, state: State, position: Array, spread: Array) -> None:
        """Move the tags' centre. The attitude stays, and the velocity as far as the move is small."""
        shift = position - state.kinematics.centre(state.mean)
        moved = self.at_rest(state.mean[POSITION] + shift, spread)
        if shift.dot(shift) < _NEAR_FIX**2:
            moved.mean[VELOCITY] = state.mean[VELOCITY]
        moved.covariance[VXY, VXY] = max(state.mean_square_speed, 0.1 * self._speed**2) * np.eye(2)
        state.replace(TRANSLATION, *moved)
        state.covariance[HEADING, HEADING] += self._constants.jump_heading**2 * np.eye(2)
        for noise in state.process_noise.values():
            noise.predicted = []
        if self._flat:
            state.replace(VERTICAL, np.array([self._references[state.kinematics.model][Z], 0.0]), 0.0)

    def forget_heading(self, state: State) -> None:
        state.replace(HEADING, 0.0, 0.5 * np.eye(2))
        state.process_noise["slip"].factor = state.process_noise["inertial_level"].factor = 1.0
        heading.review(state)

    def turn(self, state: State, angle: float) -> None:
        """Turn the heading by an angle that is itself a rough estimate."""
        step = Transition.identity(state)
        heading.turn(step, state, 0.0, angle, (0.5 * angle) ** 2)
        state.propagate(*step)

    def forget_slip(self, state: State) -> None:
        state.process_noise["slip"].factor = 1.0

    def doubt_velocity(self, state: State) -> None:
        for axis in (VX, VY) if self._flat else (VX, VY, VZ):
            state.covariance[axis, axis] += (0.5 * self._speed) ** 2

    def move_on(self, state: State, halt: Halt, mirrored: bool) -> None:
        """Undo the halt of an odometry's poses: the robot has kept its velocity since."""
        level = complex(*state.mean[HEADING].tolist()) * (halt.velocity.conjugate() if mirrored else halt.velocity)
        velocity = np.array([level.real, level.imag, 0.0 if self._flat else halt.climb_rate])
        state.mean[POSITION] += velocity * max(state.t - halt.t, 0.0)
        state.mean[VELOCITY] = velocity
        self.doubt_velocity(state)

    def best_model(self, controls: Controls) -> str:
        if controls.increment:
            return POSE_ODOMETRY
        if controls.twist:
            return WHEEL_ODOMETRY
        return INERTIAL if controls.force is not None and controls.blind_for < _LONGEST_INERTIAL else CONSTANT_VELOCITY

    def learn(self, state: State, t: float) -> None:
        """Learn the process noise from the updates since the last step."""
        for noise in state.process_noise.values():
            if noise.predicted:
                noise.learn(state.mean, state.covariance, t - state.t)

    def switch(self, state: State, model: str, controls: Controls) -> Transition:
        """Move the state over to the point that this model tracks."""
        step, old = Transition.identity(state), state.kinematics.origin
        if POSE_ODOMETRY in (model, state.kinematics.model):
            self._change_odometry(state, step, model)
        force = controls.latest_force if model == INERTIAL else None
        tilt = rotations.LEVEL if force is None else inertial.align(step, force)
        self._describe(state, model, controls.left, controls.increment.tilt if controls.increment else tilt)
        x, y, z = np.subtract(old, state.kinematics.origin).tolist()
        step.jacobian[XY, HEADING] = rotations.planar(x, y)
        step.mean[POSITION] = step.jacobian[POSITION].dot(step.mean) + (0.0, 0.0, z)
        step.noise[VX, VX] = step.noise[VY, VY] = _SWITCH_SPEED_VARIANCE
        if self._adapts:  # the delay that was learnt is another sensor's
            step.jacobian[DELAY, DELAY] = step.mean[DELAY] = 0.0
            step.noise[DELAY, DELAY] = (self._constants.lag if model in ODOMETRIES else self._constants.delay) ** 2
            if model == POSE_ODOMETRY and state.pose_delay:
                step.mean[DELAY], step.noise[DELAY, DELAY] = state.pose_delay
        state.propagate(*step)
        return step

    def _change_odometry(self, state: State, step: Transition, model: str) -> None:
        """The wheels and the poses take turns in the variables of the turn's errors, and in the learnt noise."""
        if model == POSE_ODOMETRY:
            own = self._pose_constants
            stddevs, limits = (own.turn_bias, own.scale), (own.least_drift, own.most_drift)
        else:
            stddevs = self._stddevs[TURN_BIAS], self._stddevs[ODOMETRY_SCALE]
            limits = self._constants.least_slip, _MOST_SLIP
            state.pose_delay = state.mean.item(DELAY), state.covariance.item(DELAY, DELAY)
        for variable, stddev in zip((TURN_BIAS, ODOMETRY_SCALE), stddevs):
            step.jacobian[variable, variable] = step.mean[variable] = 0.0
            step.noise[variable, variable] = stddev**2
        state.process_noise["slip"] = self._slip(limits)

    def _slip(self, limits: tuple[float, float]) -> AdaptiveProcessNoise:
        return AdaptiveProcessNoise((X, Y), limits, self._drift * self._constants.slip_tolerance)

    def review_attitude(self, state: State, controls: Controls) -> None:
        motion = state.mean[:MOTION_SIZE]
        np.minimum(np.maximum(motion, -self._bounds), self._bounds, out=motion)
        heading.review(state)
        if state.kinematics.model == INERTIAL and not state.kinematics.heading_known:
            assert controls.latest_force is not None
            inertial.level(state, controls.latest_force, controls.t - state.t, self._constants)
        if state.kinematics.model == INERTIAL and self._adapts:
            inertial.bound_velocity(state, controls.dt, self._constants)

    def advance(self, state: State, controls: Controls) -> Transition:
        dt, model, noises, constants = controls.dt, state.kinematics.model, state.process_noise, self._constants
        tilt, acceleration, rate = rotations.LEVEL, _STILL, _STILL
        gyro, lagging = self._yaw_rate(state, controls), state.mean[VXY] + state.kinematics.lag
        if gyro is not None:
            rate = 0.0, 0.0, gyro - state.mean.item(YAW_GYRO_BIAS)
        if increment := controls.increment:
            in_use = [noises["slip"]]
            step = poses.transition(state, dt, increment, in_use[0].factor, self._pose_constants)
            tilt, rate = increment.tilt, (0.0, 0.0, increment.turn_rate)
        elif controls.twist:
            in_use = [noises["slip"]]
            step = wheels.transition(state, dt, controls.twist, gyro, in_use[0].factor, constants)
            rate = (0.0, 0.0, controls.twist[2]) if gyro is None else rate
        elif model == INERTIAL and controls.force is not None and controls.rate is not None:
            step, known = Transition.identity(state), state.kinematics.heading_known
            in_use = [noises["inertial_level" if known else "level"], noises["inertial_climb"]]
            density = constants.acceleration_density
            step.coast(dt, (density if known else self._density) * in_use[0].factor, density * in_use[1].factor)
            tilt, (x, y, z) = inertial.integrate(step, state, dt, controls.force, controls.rate, constants)
            acceleration = x, y, 0.0 if self._flat else z
            rate = tuple((controls.rate - state.mean[GYRO_BIAS]).tolist())
        else:
            step, in_use = Transition.identity(state), [noises["level"], noises["climb"]]
            fade = constants.fade_time if controls.blind_for > self._blind_after else math.inf
            if self._adapts:  # as fast as keeps the speed at its usual size
                square_speed = state.mean_square_speed + state.covariance.item(VX, VX) + state.covariance.item(VY, VY)
                fade = max(square_speed / (self._density * in_use[0].factor), constants.course_time)
            climb_time = constants.climb_time if self._adapts else constants.fade_time
            step.coast(dt, self._density * in_use[0].factor, self._density * in_use[1].factor, fade, climb_time)
            if gyro is not None:
                inertial.turn_by_gyro(step, state, dt, gyro, constants)
            elif controls.turn is not None:
                heading.turn(step, state, dt, controls.turn, self._pose_constants.stalled_yaw_drift * dt)
                rate = 0.0, 0.0, controls.turn / dt
            else:
                heading.turn(step, state, dt, 0.0, constants.free_turn_density * dt)
            step.jacobian[DELAY, DELAY] = step.mean[DELAY] = 0.0
            step.noise[DELAY, DELAY] = self._stddevs[DELAY] ** 2
        if self._flat:
            step.mean[VERTICAL] = self._references[model][Z], 0.0
            step.jacobian[VERTICAL] = step.noise[VERTICAL] = step.noise[:, VERTICAL] = 0.0
        state.propagate(*step)
        state.advance_processes(dt)
        state.t = controls.t
        self._describe(state, model, controls.left, tilt, rate, acceleration)
        if model == WHEEL_ODOMETRY and (lag := -state.mean.item(DELAY)) > 0.0:
            x, y = (math.exp(-dt / lag) * (lagging - step.mean[VXY])).tolist()
            state.kinematics = state.kinematics._replace(lag=(x, y))
        vx, vy = step.mean[VXY].tolist()
        state.mean_square_speed += min(dt / constants.speed_time, 1.0) * (vx * vx + vy * vy - state.mean_square_speed)
        for noise in in_use if self._adapts else ():
            noise.note_prediction(state.mean, state.covariance, step.noise, dt)
        return step

    def _describe(
        self,
        state: State,
        model: str,
        left: float = 1.0,
        tilt: rotations.Quaternion = rotations.LEVEL,
        rate: Vector3 = _STILL,
        acceleration: Vector3 = _STILL,
    ) -> None:
        arms = self._arms[model, left]
        *tags, origin = (arms if self._flat or model not in TILTING else arms.dot(rotations.to_matrix(tilt).T)).tolist()
        density, known = self._density * state.process_noise["level"].factor, state.kinematics.heading_known
        state.kinematics = Kinematics(
            model, dict(zip(self.tags, tags)), origin, tilt, rate, acceleration, density, known
        )

    def _yaw_rate(self, state: State, controls: Controls) -> float | None:
        """By the gyro. Ranges cannot show a parked robot's gyro bias, which would turn the heading within a minute."""
        if controls.rate is None:
            return None
        rate = controls.rate.item(Z)
        only_drifts = controls.twist and controls.parked and abs(rate - state.mean.item(YAW_GYRO_BIAS)) < _PARKED_TURN
        return None if only_drifts else rate
