"""Motion by wheel odometry, turning by the gyro where there is one."""

from __future__ import annotations

import cmath
from collections.abc import Sequence

from nlos_localization.core.blocks import (
    HEADING,
    ODOMETRY_SCALE,
    TRANSLATION,
    TURN_BIAS,
    VELOCITY,
    VX,
    VXY,
    VY,
    VZ,
    XY,
    X,
    Y,
    Z,
)
from nlos_localization.core.constants import MotionConstants
from nlos_localization.core.rotations import planar
from nlos_localization.core.state import State
from nlos_localization.motion import heading, inertial
from nlos_localization.motion.transition import Transition

_SPEED_VARIANCE = 0.05**2  # m²/s², of a measured speed


def transition(
    state: State, dt: float, twist: Sequence[float], gyro: float | None, slip: float, constants: MotionConstants
) -> Transition:
    """A step by the mean (vx, vy, wz) over dt. `slip` is the learnt factor on the wheels' noise."""
    step = mean, jacobian, noise = Transition.identity(state)
    velocity, wheel_rate = complex(*twist[:2]), twist[2]
    distance = abs(velocity) * dt
    rolling_time = dt if velocity or wheel_rate else 0.0  # wheels that stand still do not drift
    if gyro is None:
        bias, scale = mean.item(TURN_BIAS), mean.item(ODOMETRY_SCALE)
        angle = wheel_rate * (1.0 + scale) * dt - bias * rolling_time
        variance = (
            slip * (constants.turn_slip * abs(wheel_rate * dt) + constants.veer * distance)
            + constants.turn_bias_density * dt
        )
        by_angle = heading.turn(step, state, dt, angle, variance)
        for variable, gain in ((TURN_BIAS, -rolling_time), (ODOMETRY_SCALE, wheel_rate * dt)):
            jacobian[HEADING, variable] = by_angle[0] * gain, by_angle[1] * gain
        noise[TURN_BIAS, TURN_BIAS] = constants.turn_bias_density * dt
    else:
        angle = inertial.turn_by_gyro(step, state, dt, gyro, constants, slip)

    travel, final = velocity * dt * cmath.rect(1.0, 0.5 * angle), velocity * cmath.rect(1.0, angle)
    jacobian[XY, HEADING] = planar(travel.real, travel.imag)
    jacobian[VELOCITY] = 0.0
    jacobian[VXY, HEADING] = planar(final.real, final.imag)
    mean[TRANSLATION] = jacobian[TRANSLATION].dot(state.mean[: len(mean)])
    noise[X, X] = noise[Y, Y] = slip * (constants.slip * distance + constants.creep * rolling_time)
    noise[Z, Z] = constants.climb * distance + constants.creep * rolling_time
    noise[VX, VX] = noise[VY, VY] = noise[VZ, VZ] = _SPEED_VARIANCE
    return step
