"""Motion by wheel odometry, turning by the gyro where there is one."""

from __future__ import annotations

import cmath

from nlos_localization.core.state import GYRO_BIAS, HEADING, WHEEL_TURN_BIAS, WHEEL_TURN_SCALE, State
from nlos_localization.motion import inertial
from nlos_localization.motion.heading import Heading, times
from nlos_localization.motion.step import Step

_SLIP = 0.05**2  # m² for each metre driven
_CREEP = 0.005**2  # m²/s
_CLIMB = 0.03**2  # m² of height for each metre driven
_SPEED_VARIANCE = 0.05**2
_TURN_SLIP = 0.03**2  # rad² for each radian turned
_VEER = 0.016**2  # rad² for each metre driven
_TURN_BIAS_DENSITY = 1e-4**2
_YAW_GYRO_BIAS = GYRO_BIAS.stop - 1


def roll(state: State, heading: Heading, dt: float, odometry: list[float], gyro: float | None, slip: float) -> Step:
    """A step by the mean (vx, vy, wz) over dt. `slip` is the learnt factor on the wheels' noise."""
    step = mean, transition, noise = Step.standstill(state)
    velocity, wheel_rate = complex(*odometry[:2]), odometry[2]
    distance = abs(velocity) * dt
    if gyro is None:
        moving = float(velocity != 0.0 or wheel_rate != 0.0)  # wheels that stand still do not drift
        errors = {WHEEL_TURN_BIAS: -moving * dt, WHEEL_TURN_SCALE: wheel_rate * dt}
        angle = wheel_rate * dt
        variance = slip * (_TURN_SLIP * abs(angle) + _VEER * distance) + 1e-8 * dt
        noise[WHEEL_TURN_BIAS, WHEEL_TURN_BIAS] = _TURN_BIAS_DENSITY * dt
    else:
        errors = {_YAW_GYRO_BIAS: -dt}
        angle = gyro * dt
        variance = slip * (inertial.GYRO_DENSITY + inertial.GYRO_SCALE_DENSITY * gyro * gyro) * dt
        noise[_YAW_GYRO_BIAS, _YAW_GYRO_BIAS] = inertial.GYRO_BIAS_DENSITY * dt
    angle += sum(gain * mean.item(variable) for variable, gain in errors.items())

    travel, final = velocity * dt * cmath.rect(1.0, 0.5 * angle), velocity * cmath.rect(1.0, angle)
    transition[0:2, HEADING] = times(travel.real, travel.imag)
    transition[3:6] = 0.0
    transition[3:5, HEADING] = times(final.real, final.imag)
    mean[:6] = transition[:6].dot(mean)
    noise[0, 0] = noise[1, 1] = slip * (_SLIP * distance + _CREEP * dt)
    noise[2, 2] = _CLIMB * distance + _CREEP * dt
    noise[3, 3] = noise[4, 4] = noise[5, 5] = _SPEED_VARIANCE

    by_angle = heading.turn(step, state, dt, angle, variance)
    for variable, gain in errors.items():
        transition[HEADING, variable] = by_angle[0] * gain, by_angle[1] * gain
    return step
