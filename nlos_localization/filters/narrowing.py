"""Keeps sigma points close enough together for a range to be nearly linear between them."""

from __future__ import annotations

import math

from nlos_localization.core.gaussian import Gaussian
from nlos_localization.filters.interface import Epoch

_CURVATURE = 0.25  # of range_stddev: the most that a belief's width may add to an expected range


def narrowing(belief: Gaussian, epoch: Epoch, range_stddev: float) -> float:
    """The factor, at most 1, on the position's deviations when sigma points are drawn.

    A wide belief bends the expected range by about variance / (2 distance), and a sigma-point filter counts as much as
    noise. Where ranges cannot narrow one axis, as with anchors in a plane, it would soon ignore them on every axis.
    """
    nearest = max(float(epoch.distances(belief.mean).min()), range_stddev)
    widest = 2.0 * nearest * _CURVATURE * range_stddev
    return math.sqrt(widest / max(float(belief.covariance.diagonal()[: epoch.dimension].sum()), widest))


def narrowed(belief: Gaussian, epoch: Epoch, range_stddev: float) -> Gaussian:
    """The belief over which to linearize this epoch's ranges."""
    return Gaussian(belief.mean, belief.covariance * narrowing(belief, epoch, range_stddev) ** 2)
