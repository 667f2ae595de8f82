"""What comes out of the Localizer."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.rotations import to_matrix


@dataclass(frozen=True)
class Estimate:
    """The body's pose and velocity in the anchors' frame."""

    t: float
    position: Array
    orientation: Array  # quaternion x, y, z, w
    velocity: Array  # in the anchors' frame
    angular_velocity: Array  # in the body frame
    pose_covariance: Array  # 6 x 6: position, then rotation about the fixed axes
    twist_covariance: Array  # 6 x 6: velocity, then angular_velocity, each in its own frame
    heading_known: bool
    protection_level: float = math.inf  # m: a bound on the horizontal error
    trusted: bool = False  # that bound is under alert_limit, and the heading is known if any sensor can give it


def body_twist(estimate: Estimate) -> tuple[Array, Array]:
    """The velocity and the turn rate in the body frame, as nav_msgs/Odometry has them, and their covariance."""
    to_body = np.eye(6)
    to_body[:3, :3] = to_matrix(estimate.orientation.tolist()).T
    twist = np.concatenate([estimate.velocity, estimate.angular_velocity])
    return to_body @ twist, to_body @ estimate.twist_covariance @ to_body.T


@dataclass(slots=True)
class LinkReport:
    """What became of one range, or one difference."""

    t: float
    anchor: str
    range: float
    tag: str | None = None
    residual: float = math.nan  # m: the range less the one expected of a clear link
    p_nlos: float = math.nan
    bias: float = math.nan  # m: how much too long the link reads, by the filter's belief
    status: str = ""  # "used", "starting" (before the first fix), or why it was dropped; empty while pending
    mapped_bias: float = 0.0  # m: the part of the bias that the site map had
    reference: LinkReport | None = None  # of a difference, which `range` then is: the report on its other link

    def include_mapped_bias(self, notable: float) -> None:
        """The filter saw the range without it."""
        self.residual += self.mapped_bias
        self.bias = max(self.bias + self.mapped_bias, 0.0)
        self.p_nlos = max(self.p_nlos, 0.5 + 0.5 * math.tanh(3.0 * (self.mapped_bias / notable - 1.0)))
