"""A range to a moving anchor, with the place that the anchor had at the time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nlos_localization.core.arrays import Vector3
from nlos_localization.core.blocks import KINEMATIC, Z
from nlos_localization.core.intersection import limit_update
from nlos_localization.core.observation import Observation
from nlos_localization.core.state import State


class AnchorPlace(NamedTuple):
    position: Vector3  # from the site's origin
    level_variance: float  # m², on each level axis, as the anchor's own localizer states it
    vertical_variance: float
    extrapolation_variance: float  # m² more, since the anchor's last pose


class MovingRange(NamedTuple):
    """The fields of a Range, and the place; None if the anchor's last pose is too old."""

    t: float
    anchor: str
    range: float
    tag: str | None
    rx_power: float | None
    fp_power: float | None
    nlos_flag: bool | None
    place: AnchorPlace | None


def intersected(observation: Observation, place: AnchorPlace, state: State) -> Iterator[Observation]:
    """Yield the range with the anchor's errors added. When the filter has used it, limit what it has concluded."""
    upward = observation.jacobian[Z] ** 2
    shared = (1.0 - upward) * place.level_variance + upward * place.vertical_variance
    independent = observation.variance + place.extrapolation_variance
    observation.anchor_variance = shared + place.extrapolation_variance
    observation.variance = shared + independent
    row = np.array(observation.jacobian)
    own = float(row.dot(state.covariance[KINEMATIC, KINEMATIC]).dot(row))
    mean, covariance = state.mean.copy(), state.covariance.copy()
    yield observation
    limit_update(state, mean, covariance, own, shared, independent)
