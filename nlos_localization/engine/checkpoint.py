"""What a run needs in order to go on after an interruption: the pose, and what was learnt of the radios."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array, Vector3
from nlos_localization.core.blocks import Z
from nlos_localization.core.results import Estimate
from nlos_localization.core.rotations import split_turn
from nlos_localization.core.state import State
from nlos_localization.engine.integrity import largest_level_variance
from nlos_localization.motion.heading import yaw_variance

_LEAST_STDDEV = 0.01  # m: a height without any variance would mean that none is given
# m: twice a clear link's error. From a surer start, the filter would take a move for the links' biases.
_NUDGE = 0.2
_CHECKING_TIME = 10.0  # s of ranges after a checkpoint in which they can show that the robot was moved
_MOVED = 0.5  # m: a shift beyond this and the checkpoint's own error is no correction of a sound pose
_NO_HEADING = 100.0  # rad²: a normal angle of this variance is uniform on the circle


class Radios(NamedTuple):
    """The errors of clear links, beyond the configured calibration."""

    offset: float = 0.0  # m, common to all anchors
    scale: float = 0.0  # relative error
    anchor_offsets: Mapping[str, float] = {}  # m, beyond the common one
    variant: int = 0  # the index of the filter's model under which they were learnt


class Checkpoint(NamedTuple):
    position: Vector3  # m, of the body in the anchors' frame
    position_stddev: float  # m, on each level axis
    height_stddev: float  # m
    yaw: float  # rad
    yaw_stddev: float | None  # rad; None if the heading is unknown
    radios: Radios = Radios()

    @classmethod
    def of(cls, estimate: Estimate, state: State, radios: Radios) -> Checkpoint:
        """From an estimate, and the leading hypothesis's state.

        An estimate's covariance has margins that the filter will add again, so the state's is taken. Where the pose is
        not trusted, the estimate's also stands for the rivals, which are not kept.
        """
        x, y, z = estimate.position.tolist()
        covariance = state.covariance if estimate.trusted else estimate.pose_covariance
        level, height = math.sqrt(largest_level_variance(covariance)), math.sqrt(abs(covariance.item(Z, Z)))
        yaw = math.remainder(split_turn(estimate.orientation.tolist())[0], math.tau)
        yaw_stddev = math.sqrt(yaw_variance(state.mean, state.covariance)) if estimate.heading_known else None
        return cls((x, y, z), level, height, yaw, yaw_stddev, radios)

    def doubted(self) -> Checkpoint:
        """For a robot that may have been moved since."""
        level, height = (math.hypot(each, _NUDGE) for each in (self.position_stddev, self.height_stddev))
        return self._replace(position_stddev=level, height_stddev=height)

    def covariance(self) -> Array:
        """The 6 x 6 covariance to start from."""
        level, height = self.position_stddev**2, max(self.height_stddev, _LEAST_STDDEV) ** 2
        yaw = _NO_HEADING if self.yaw_stddev is None else self.yaw_stddev**2
        return np.diag([level, level, height, 0.0, 0.0, yaw])


class MoveDetector:
    """Tells whether the ranges take the track further from a checkpoint than the robot has driven since."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        self._place = checkpoint.position[:2]
        self._allowed = _MOVED + 2.0 * checkpoint.position_stddev  # m
        self._checked_for = 0.0  # s
        self._last: Estimate | None = None

    @property
    def is_done(self) -> bool:
        return self._checked_for > _CHECKING_TIME

    def was_moved(self, estimate: Estimate, has_ranges: bool) -> bool:
        """Take the next estimate, and whether ranges have come since the last."""
        last, self._last = self._last or estimate, estimate
        dt = estimate.t - last.t
        self._checked_for += dt if has_ranges else 0.0
        speed = max(math.hypot(*each.velocity[:2].tolist()) for each in (last, estimate))
        self._allowed += speed * dt
        return math.dist(estimate.position[:2].tolist(), self._place) > self._allowed
