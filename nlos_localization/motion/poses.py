"""Motion by the increments of an odometry's poses, in 3D."""

from __future__ import annotations

import math

from nlos_localization.core.blocks import (
    DELAY,
    HEADING,
    ODOMETRY_SCALE,
    POSITION,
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
from nlos_localization.core.constants import PoseConstants
from nlos_localization.core.rotations import planar
from nlos_localization.core.state import State
from nlos_localization.motion import heading
from nlos_localization.motion.increments import Increment
from nlos_localization.motion.transition import Transition

_SPEED_VARIANCE = 0.02**2  # m²/s², of a speed from two poses
# The heading's vector also turns the lever arms, whose errors must not pass for a scale. So its length is held at 1.
_LENGTH_STDDEV, _LENGTH_TIME = 0.005, 2.0  # relative; s


def transition(state: State, dt: float, increment: Increment, factor: float, constants: PoseConstants) -> Transition:
    """A step by one increment. `factor` is the learnt one on the odometry's drift.

    The heading's vector turns the increment into the map. The step is linear in that vector, so the yaw of the
    odometry's frame needs no guess. The state is at the ranges' time: poses that are late by the delay have yet to
    show the velocity times that delay, so a change of the velocity adds to the travel.
    """
    step = mean, jacobian, noise = Transition.identity(state)
    scale = 1.0 + mean.item(ODOMETRY_SCALE)
    to_map = complex(*mean[HEADING].tolist())
    delay, (speeding, lifting) = mean.item(DELAY), increment.velocity_change
    travel, climb = increment.travel + delay * speeding, increment.climb + delay * lifting
    # A velocity shares its noise with the position, which would bias the delay. So the delay's derivative is taken
    # from the low-passed velocity, as an instrumental variable.
    by_delay = scale * to_map * increment.steady_change[0]
    jacobian[POSITION, DELAY] = by_delay.real, by_delay.imag, scale * increment.steady_change[1]
    mean[VELOCITY] = jacobian[VELOCITY] = 0.0
    moves = (POSITION, XY, travel, climb), (VELOCITY, VXY, increment.velocity, increment.climb_rate)
    for block, level_axes, level, up in moves:
        turned = to_map * level
        jacobian[block, ODOMETRY_SCALE] = turned.real, turned.imag, up
        jacobian[level_axes, HEADING] = planar(scale * level.real, scale * level.imag)
        mean[block] += scale * jacobian[block, ODOMETRY_SCALE]

    distance = math.hypot(abs(increment.velocity), increment.climb_rate) * dt
    if not distance:
        jacobian[POSITION, ODOMETRY_SCALE] = 0.0
    drift = factor * (constants.drift * distance + constants.creep * dt) + increment.travel_variance
    noise[X, X] = noise[Y, Y] = noise[Z, Z] = drift
    noise[VX, VX] = noise[VY, VY] = noise[VZ, VZ] = _SPEED_VARIANCE
    # A wrong scale is the commonest cause of a large drift, so the scale is freed faster than the position.
    noise[ODOMETRY_SCALE, ODOMETRY_SCALE] = factor**2 * constants.scale_drift * distance
    noise[DELAY, DELAY] = constants.delay_drift * dt
    noise[TURN_BIAS, TURN_BIAS] = constants.turn_bias_density * dt

    angle = increment.turn - mean.item(TURN_BIAS) * dt
    variance = factor * (constants.yaw_drift * dt + constants.turn_drift * abs(increment.turn))
    variance += increment.turn_variance
    by_cos, by_sin = heading.turn(step, state, dt, angle, variance, _LENGTH_STDDEV, _LENGTH_TIME)
    jacobian[HEADING, TURN_BIAS] = -dt * by_cos, -dt * by_sin
    return step
