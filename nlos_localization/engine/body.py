"""Where the tags are, given the state of the point that the motion model tracks."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nlos_localization.core import rotations
from nlos_localization.core.arrays import Array, Vector3
from nlos_localization.core.state import DELAY, HEADING, State
from nlos_localization.motion import heading
from nlos_localization.motion.motion import CONSTANT_VELOCITY, Motion

_LONGEST_PUSH = 0.2  # s: an acceleration is kept up no longer than this past the state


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
        return point_on_body(state.mean, self.posture, self._arms[tag], t - state.t)


def point_on_body(mean: Array, posture: Posture, arm: list[float], ahead: float) -> tuple[Array, Array]:
    """The position and velocity at `arm` from the tracked point, `ahead` s on, and their derivative by the state."""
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
