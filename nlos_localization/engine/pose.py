"""The state as the pose that is given out."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from nlos_localization.core import rotations
from nlos_localization.core.arrays import Array
from nlos_localization.core.blocks import COS, DELAY, HEADING, KINEMATIC, POSITION, SIN, TILT, VELOCITY, XY
from nlos_localization.core.kinematics import CONSTANT_VELOCITY, INERTIAL, POSE_ODOMETRY
from nlos_localization.core.results import Estimate
from nlos_localization.core.state import State
from nlos_localization.engine.integrity import Rival, largest_level_variance
from nlos_localization.motion import heading
from nlos_localization.motion.predictor import STEP

_LEAST_VARIANCE = 1e-6  # on each axis, so that the covariances can be inverted
_UNMEASURED_TILT_VARIANCE = 0.3**2  # rad²
_ODOMETRY_TILT_VARIANCE = 0.02**2  # rad², of a tilt that an odometry's pose gives
_MEASURED_TURN_VARIANCE, _UNMEASURED_TURN_VARIANCE = 0.02**2, 1.0  # rad²/s², of the turn rate
_TURN_RATE_CHANGE = 0.1  # rad²/s², past the state
_TURN_ACCELERATION = 1.0  # rad/s²: a measured rate is a mean over the last step
_SAME_HEADING = 0.5  # rad: a robot that is steered with a smaller error still gets nearer to its goal
_LONGEST_COAST = 2.0  # s: an estimate is carried no further than this past the state


class Margin(NamedTuple):
    """The position's covariance is given out times `inflation`, plus `unseen`."""

    inflation: float = 1.0
    unseen: Array | float = 0.0  # m²
    least: float = 0.0  # m²: the mean of the two level variances is raised to this


def held_yaw(before: float, state: State, dt: float) -> float:
    """The yaw after a motion step of dt: the state's if that is known, and else the one before, turned as measured.

    The direction of an unknown heading's vector is noise, and nav2 would turn its costmap with it.
    """
    if state.kinematics.heading_known:
        return math.atan2(state.mean.item(SIN), state.mean.item(COS))
    return before + state.kinematics.rate[2] * dt


def estimate(
    state: State, t: float, origin: Array, flat: bool, margin: Margin, direction: float, held: float | None = None
) -> Estimate:
    """The pose of the body's origin at t.

    `direction` is that of time, or 0 to go by the ranges' stamps always. `held` stands in for an unknown yaw.
    """
    mean, covariance, kinematics = state.mean, state.covariance, state.kinematics
    elapsed = abs(t - state.t)
    ahead = math.copysign(min(elapsed, _LONGEST_COAST), t - state.t)
    # Stamps can only be late, so of the ranges' and the motion sensor's the earlier are right.
    by_ranges = mean.item(DELAY) * direction >= 0.0
    point, jacobian = kinematics.point(mean, kinematics.origin, ahead, by_ranges)
    moments = jacobian.dot(covariance).dot(jacobian.T)
    moments = 0.5 * (moments + moments.T)

    cos, sin = mean[HEADING].tolist()
    yaw = math.atan2(sin, cos)
    yaw_variance = heading.yaw_variance(mean, covariance) + _TURN_RATE_CHANGE * elapsed * elapsed
    if held is not None and not kinematics.heading_known:
        yaw_variance += math.remainder(held - yaw, math.tau) ** 2
        yaw = math.remainder(held, math.tau)
    rate, tilt = ((0.0, 0.0, kinematics.rate[2]), rotations.LEVEL) if flat else (kinematics.rate, kinematics.tilt)
    turning_for = ahead + mean.item(DELAY) if by_ranges and kinematics.model == POSE_ODOMETRY else ahead
    spin = rotations.from_rotation_vector(turning_for * rate[0], turning_for * rate[1], turning_for * rate[2])
    orientation = rotations.multiply(rotations.multiply(rotations.from_yaw(yaw), tilt), spin)
    if flat:
        tilt_variance = 0.0
    elif kinematics.model == INERTIAL:
        tilt_variance = max(covariance.diagonal()[TILT].tolist())
    elif kinematics.model == POSE_ODOMETRY:
        tilt_variance = _ODOMETRY_TILT_VARIANCE
    else:
        tilt_variance = _UNMEASURED_TILT_VARIANCE

    # The mean stops coasting but the robot may not have.
    unseen = (
        kinematics.density * elapsed**3 / 3.0
        + float(point[VELOCITY].dot(point[VELOCITY])) * (elapsed - abs(ahead)) ** 2
    )
    faster = kinematics.density * elapsed
    turning = _UNMEASURED_TURN_VARIANCE if kinematics.model == CONSTANT_VELOCITY else _MEASURED_TURN_VARIANCE
    turning += (_TURN_ACCELERATION * (min(elapsed, 1.0) + STEP)) ** 2
    upright = 0.0 if flat else 1.0
    pose = [unseen, unseen, upright * unseen, tilt_variance, tilt_variance, min(yaw_variance, heading.UNKNOWN_VARIANCE)]
    twist = [faster, faster, upright * faster, upright * turning, upright * turning, turning]
    covariances = np.zeros((2, 36))
    covariances[:, ::7] = pose, twist
    covariances[:, ::7] += _LEAST_VARIANCE
    pose_covariance, twist_covariance = covariances.reshape(2, 6, 6)
    pose_covariance[:3, :3] += margin.inflation * moments[POSITION, POSITION] + margin.unseen
    if margin.least:
        pose_covariance[XY, XY] += max(margin.least - pose_covariance[XY, XY].trace() / 2.0, 0.0) * np.eye(2)
    twist_covariance[:3, :3] += moments[VELOCITY, VELOCITY]
    position, known = point[POSITION] + origin, kinematics.heading_known
    return Estimate(
        t, position, np.array(orientation), point[VELOCITY], np.array(rate), pose_covariance, twist_covariance, known
    )


def widen(
    leading: Estimate, rivals: Iterable[tuple[float, float, State]], origin: Array, margin: Margin
) -> list[Rival]:
    """Make the pose's covariance the mixture's second moment about it: equation (12) of docs/link-state.md.

    Each rival comes with its probability, for the yaw, and its flattened weight, for the position.
    Returns how each of them differs from the pose.
    """
    separations = []
    covariance = leading.pose_covariance
    own, own_yaw = covariance[POSITION, POSITION].copy(), covariance[-1, -1]
    yaw = rotations.split_turn(leading.orientation.tolist())[0]
    for probability, weight, state in rivals:
        x, y, z, vx, vy, vz, cos, sin, _ = state.mean[KINEMATIC].tolist()
        forward, left, up = state.kinematics.origin
        ahead = max(min(leading.t - state.t, _LONGEST_COAST), -_LONGEST_COAST)
        x, y, z = x + cos * forward - sin * left, y + sin * forward + cos * left, z + up
        apart = origin - leading.position + (x + vx * ahead, y + vy * ahead, z + vz * ahead)
        theirs = margin.inflation * state.covariance[POSITION, POSITION] + margin.unseen
        covariance[POSITION, POSITION] += weight * (apart[:, None] * apart + theirs - own)
        turned = math.remainder(math.atan2(sin, cos) - yaw, math.tau)
        variance = min(turned**2 + heading.yaw_variance(state.mean, state.covariance), heading.UNKNOWN_VARIANCE)
        covariance[-1, -1] += probability * (variance - own_yaw)
        has_same_heading = state.kinematics.heading_known and abs(turned) < _SAME_HEADING
        separations.append(Rival(math.hypot(*apart[:2].tolist()), largest_level_variance(theirs), has_same_heading))
    return separations
