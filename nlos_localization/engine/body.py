"""Where the tags and the body's origin are, given the state of the point that the motion model tracks."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nlos_localization.core import rotations
from nlos_localization.core.arrays import Array, Vector3
from nlos_localization.core.results import Estimate
from nlos_localization.core.state import DELAY, HEADING, TILT, State
from nlos_localization.motion import heading
from nlos_localization.motion.motion import CONSTANT_VELOCITY, INERTIAL, Motion

_LEAST_VARIANCE = 1e-6
_UNMEASURED_TILT_VARIANCE = 0.3**2
_LONGEST_COAST = 2.0  # s: an estimate is carried no further than this past the state
_LONGEST_PUSH = 0.2  # s: nor is an acceleration kept up for longer


class Posture(NamedTuple):
    """What a motion step leaves outside the state."""

    model: str
    reference: Array
    lean: rotations.Quaternion
    rate: Array
    acceleration: Vector3
    density: float
    heading_known: bool


class Body:
    """The robot's geometry between two motion steps."""

    def __init__(self, motion: Motion, tags: Mapping[str | None, Array]) -> None:
        self.posture = Posture(
            motion.model,
            motion.reference,
            motion.lean,
            motion.rate,
            motion.acceleration,
            motion.density,
            motion.heading.known,
        )
        self._delayed = float(motion.model != CONSTANT_VELOCITY)
        self._turn_rate = motion.rate.item(2)
        self._acceleration = self.posture.acceleration
        if motion.lean is rotations.LEVEL:
            self._arms = {tag: (place - motion.reference).tolist() for tag, place in tags.items()}
        else:
            lean = rotations.to_matrix(motion.lean)
            self._arms = {tag: lean.dot(place - motion.reference).tolist() for tag, place in tags.items()}

    def sight(self, state: State, tag: str | None, t: float, anchor: Vector3) -> tuple[float, list[float]]:
        """The distance from a tag to an anchor at t, and its derivative by SEEN_BY_RANGE."""
        x, y, z, vx, vy, vz, cos, sin, delay = state.mean[:9].tolist()
        ahead = t - state.t + delay * self._delayed
        ax, ay, az = self._acceleration
        half = 0.5 * ahead
        vx, vy, vz = vx + half * ax, vy + half * ay, vz + half * az
        forward, left, up = self._arms[tag]
        turn = ahead * self._turn_rate
        forward, left = forward - turn * left, left + turn * forward
        x += vx * ahead + cos * forward - sin * left - anchor[0]
        y += vy * ahead + sin * forward + cos * left - anchor[1]
        z += vz * ahead + up - anchor[2]
        distance = math.sqrt(x * x + y * y + z * z + 1e-12)
        x, y, z = x / distance, y / distance, z / distance
        by_cos, by_sin = x * forward + y * left, y * forward - x * left
        by_delay = (x * vx + y * vy + z * vz) * self._delayed
        return distance, [x, y, z, x * ahead, y * ahead, z * ahead, by_cos, by_sin, by_delay]

    def centre(self, state: State) -> Array:
        """The middle of the tags."""
        x, y, z, _, _, _, cos, sin = state.mean[:8].tolist()
        forward, left, up = (sum(axis) / len(axis) for axis in zip(*self._arms.values()))
        return np.array([x + cos * forward - sin * left, y + sin * forward + cos * left, z + up])

    def rise(self) -> float:
        """How far the middle of the tags is above the tracked point."""
        return sum(arm[2] for arm in self._arms.values()) / len(self._arms)

    def tag(self, state: State, tag: str | None, t: float) -> tuple[Array, Array]:
        """A tag's position and velocity at t, and their derivative by the state."""
        return _point(state.mean, self.posture, self._arms[tag], t - state.t)


def _point(mean: Array, posture: Posture, arm: list[float], ahead: float) -> tuple[Array, Array]:
    delayed = posture.model != CONSTANT_VELOCITY
    ahead += mean.item(DELAY) * delayed
    forward, left, up = arm
    rate = posture.rate.item(2)
    jacobian = np.eye(6, len(mean))
    jacobian[0, 3] = jacobian[1, 4] = jacobian[2, 5] = ahead
    if forward or left:
        jacobian[3:5, HEADING] = heading.times(-rate * left, rate * forward)
        jacobian[0:2, HEADING] = heading.times(forward - ahead * rate * left, left + ahead * rate * forward)
    point = jacobian.dot(mean)
    point[2] += up
    if delayed:
        lasting = max(min(ahead, _LONGEST_PUSH), -_LONGEST_PUSH)
        travel = lasting * (ahead - 0.5 * lasting)
        point += [gain * push for gain in (travel, lasting) for push in posture.acceleration]
        jacobian[:3, DELAY] = point[3:]
    return point, jacobian


def estimate(state: State, posture: Posture, t: float, origin: Array, flat: bool, caution: float) -> Estimate:
    """The pose of the body's origin at t."""
    mean, covariance = state.mean, state.covariance
    elapsed = abs(t - state.t)
    ahead = math.copysign(min(elapsed, _LONGEST_COAST), t - state.t)
    arm = -posture.reference
    if posture.lean is not rotations.LEVEL:
        arm = rotations.to_matrix(posture.lean).dot(arm)
    point, jacobian = _point(mean, posture, arm.tolist(), ahead)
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
