"""One explanation of the input: a whole state, what it assumes, and its weight."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.blocks import HEADING, POSITION
from nlos_localization.core.kinematics import POSE_ODOMETRY, WHEEL_ODOMETRY
from nlos_localization.core.state import State
from nlos_localization.filters import RangeErrors
from nlos_localization.smoothing.rts import BackwardKernel

POSE, ODOM, IMU = "pose", "odom", "imu"

_SAME_HEADING = 0.3  # rad
_RIDGE = 1e-6 * np.eye(3)  # m²: in two_d_mode the height has no variance


class Assumptions(NamedTuple):
    ignored: frozenset[str] = frozenset()  # the motion sensors that are wrong
    mirrored: bool = False  # the anchors' frame is left-handed
    swapped: tuple[str, ...] = ()  # two anchors that are in each other's place
    variant: int = 0  # of the filter's model

    def place_of(self, anchor: str) -> str:
        """The anchor at whose configured position this one is."""
        return self.swapped[1 - self.swapped.index(anchor)] if anchor in self.swapped else anchor


@dataclass(eq=False)
class Hypothesis:
    state: State
    history: BackwardKernel | None = None
    assumes: Assumptions = Assumptions()
    log_weight: float = 0.0  # of its faults' prior and of the input so far
    log_prior: float = 0.0  # of its present place, as of the last review
    errors: RangeErrors = RangeErrors()  # as of the last review
    failed_at: float = math.inf  # s: when the sensor that it ignores went wrong, unless it has been so all along
    wrong_heading: float = 0.0  # odds that its heading is wrong, while no rival stands for that

    @property
    def log_posterior(self) -> float:
        return self.log_weight + self.log_prior

    @property
    def position(self) -> Array:
        return self.state.kinematics.centre(self.state.mean)

    @property
    def covariance(self) -> Array:
        return self.state.covariance[POSITION, POSITION]

    @property
    def on_wheels(self) -> bool:
        return self.state.kinematics.model == WHEEL_ODOMETRY

    @property
    def on_poses(self) -> bool:
        return self.state.kinematics.model == POSE_ODOMETRY

    def branch(self, log_odds: float, assumes: Assumptions | None = None) -> Hypothesis:
        """A copy to which something has happened, with these odds: equation (9) of docs/link-state.md."""
        assumes = self.assumes if assumes is None else assumes
        return replace(self, state=self.state.copy(), assumes=assumes, log_weight=self.log_weight + log_odds)

    def end_history(self) -> None:
        """Its state no longer follows from its past."""
        self.history = self.history and self.history.ended()

    def blocked_share(self, anchors: list[str]) -> float:
        links = self.errors.blocked_now
        known = [links[place] for place in map(self.assumes.place_of, anchors) if place in links]
        return sum(known) / len(known) if known else 0.0

    def square_distance(self, position: Array, covariance: Array) -> float:
        """The squared Mahalanobis distance to a position with this covariance."""
        apart = position - self.position
        return float(apart.dot(np.linalg.solve(self.covariance + covariance + _RIDGE, apart)))

    def coincides_with(self, other: Hypothesis, gate: float) -> bool:
        """Whether the two assume the same, and have one pose. `gate` bounds the squared distance."""
        ours, theirs = self.state, other.state
        known = ours.kinematics.heading_known
        if self.assumes != other.assumes or known != theirs.kinematics.heading_known:
            return False
        if known and math.dist(ours.mean[HEADING], theirs.mean[HEADING]) > _SAME_HEADING:
            return False
        return self.square_distance(other.position, other.covariance) < gate
