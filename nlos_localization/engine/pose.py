"""The state as the pose that is given out."""

from __future__ import annotations

import math

import numpy as np

from nlos_localization.core import rotations
from nlos_localization.core.arrays import Array
from nlos_localization.core.results import Estimate
from nlos_localization.core.state import HEADING, TILT, State
from nlos_localization.engine.body import Posture, point_on_body
from nlos_localization.motion import heading
from nlos_localization.motion.motion import CONSTANT_VELOCITY, INERTIAL

_LEAST_VARIANCE = 1e-6
_UNMEASURED_TILT_VARIANCE = 0.3**2
_LONGEST_COAST = 2.0  # s: an estimate is carried no further than this past the state


def estimate(state: State, posture: Posture, t: float, origin: Array, flat: bool, caution: float) -> Estimate:
    """The pose of the body's origin at t."""
    mean, covariance = state.mean, state.covariance
    elapsed = abs(t - state.t)
    ahead = math.copysign(min(elapsed, _LONGEST_COAST), t - state.t)
    arm = -posture.reference
    if posture.lean is not rotations.LEVEL:
        arm = rotations.to_matrix(posture.lean).dot(arm)
    point, jacobian = point_on_body(mean, posture, arm.tolist(), ahead)
    moments = jacobian.dot(covariance).dot(jacobian.T)
    moments = 0.5 * (moments + moments.T)

    cos, sin = mean[HEADING].tolist()
    yaw = math.atan2(sin, cos)
    rate = posture.rate * (0.0, 0.0, 1.0) if flat else posture.rate
    spin = rotations.from_rotation_vector(*(ahead * rate).tolist())
    orientation = rotations.multiply(rotations.multiply(rotations.from_yaw(yaw), posture.lean), spin)
    yaw_variance = heading.yaw_variance(mean, covariance) + 0.1 * elapsed * elapsed
    if flat:
        tilt_variance = 0.0
    elif posture.model == INERTIAL:
        tilt_variance = max(covariance.diagonal()[TILT].tolist())
    else:
        tilt_variance = _UNMEASURED_TILT_VARIANCE

    # The mean stops coasting but the robot may not have.
    unseen = posture.density * elapsed**3 / 3.0 + float(point[3:].dot(point[3:])) * (elapsed - abs(ahead)) ** 2
    faster = posture.density * elapsed
    turning = 1.0 if posture.model == CONSTANT_VELOCITY else 0.02**2
    upright = 0.0 if flat else 1.0
    pose = [unseen, unseen, upright * unseen, tilt_variance, tilt_variance, min(yaw_variance, heading.UNKNOWN_VARIANCE)]
    twist = [faster, faster, upright * faster, upright * turning, upright * turning, turning]
    covariances = np.zeros((2, 36))
    covariances[:, ::7] = pose, twist
    covariances[:, ::7] += _LEAST_VARIANCE
    pose_covariance, twist_covariance = covariances.reshape(2, 6, 6)
    pose_covariance[:3, :3] += caution * moments[:3, :3]
    twist_covariance[:3, :3] += moments[3:, 3:]
    position, known = point[:3] + origin, posture.heading_known
    return Estimate(t, position, np.array(orientation), point[3:], rate, pose_covariance, twist_covariance, known)
