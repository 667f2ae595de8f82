"""What a run needs in order to go on after an interruption: the pose, and what was learnt of the radios."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array, Vector3
from nlos_localization.core.results import Estimate
from nlos_localization.core.rotations import split_turn

_NUDGE = 0.2  # m by which a robot may have been pushed without anyone noticing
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
    def of(cls, estimate: Estimate, radios: Radios, yaw_variance: float) -> Checkpoint:
        x, y, z = estimate.position.tolist()
        xx, yy, zz = estimate.pose_covariance.diagonal()[:3].tolist()
        yaw = math.remainder(split_turn(estimate.orientation.tolist())[0], math.tau)
        yaw_stddev = math.sqrt(yaw_variance) if estimate.heading_known else None
        return cls((x, y, z), math.sqrt(max(xx, yy)), math.sqrt(zz), yaw, yaw_stddev, radios)

    def covariance(self) -> Array:
        """The 6 x 6 covariance to start from. The robot may have been nudged since."""
        level, height = self.position_stddev**2 + _NUDGE**2, self.height_stddev**2 + _NUDGE**2
        yaw = _NO_HEADING if self.yaw_stddev is None else self.yaw_stddev**2
        return np.diag([level, level, height, 0.0, 0.0, yaw])
