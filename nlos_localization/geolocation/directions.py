"""The azimuth and the elevation of a direction in an antenna's frame, whose x axis is the boresight and z is up."""

from __future__ import annotations

import math

import numpy as np

from nlos_localization.core.arrays import Array

AZIMUTH, ELEVATION, CONE = range(3)  # CONE is what two antennas side by side measure: the angle from the x-z plane
_TINY = 1e-12


def angles_of(directions: Array) -> Array:
    """All three kinds of angle, along the last axis. The directions may have any length."""
    x, y, z = directions[..., 0], directions[..., 1], directions[..., 2]
    return np.stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y)), np.arctan2(y, np.hypot(x, z))], axis=-1)


def angle_and_gradient(direction: Array, kind: int) -> tuple[float, Array]:
    """One kind of angle, and its derivative by the direction."""
    x, y, z = direction.tolist()
    if kind == AZIMUTH:
        return math.atan2(y, x), np.array([-y, x, 0.0]) / (x * x + y * y + _TINY)
    axis, out_of_plane, in_plane = (2, z, math.hypot(x, y)) if kind == ELEVATION else (1, y, math.hypot(x, z))
    gradient = direction * (-out_of_plane / (in_plane + _TINY))
    gradient[axis] = in_plane
    return math.atan2(out_of_plane, in_plane), gradient / (x * x + y * y + z * z + _TINY)


def direction_of(azimuth: float, elevation: float) -> Array:
    level = math.cos(elevation)
    return np.array([level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation)])


def wrapped(angles: Array) -> Array:
    return (angles + math.pi) % math.tau - math.pi
