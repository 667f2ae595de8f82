"""Reads an initialpose message, as RViz and nav2's BasicNavigator send it."""

from __future__ import annotations

from typing import Any

import numpy as np

from nlos_localization.core.arrays import Array, Vector3
from nlos_localization.core.errors import InputError
from nlos_localization.core.rotations import split_turn
from nlos_localization.io.messages import xyz
from nlos_localization.ros.conversions import unit_quaternion

# What RViz sends. A zero variance, as BasicNavigator sends, means that none was given; in z, that no height was.
_DEFAULT_VARIANCES = (0.25, 0.25, 0.0, 0.0, 0.0, 0.0685)
_LARGEST_VARIANCE = 1e8


def read_initial_pose(message: Any, map_frame: str) -> tuple[Vector3, float, Array]:
    """Position, yaw and covariance."""
    if message.header.frame_id.lstrip("/") != map_frame:
        raise InputError(f"it is in the frame '{message.header.frame_id[:100]}'")
    orientation = unit_quaternion(message.pose.pose)
    if orientation is None:
        raise InputError("it is not finite, or its quaternion is not of unit length")
    covariance = np.array(message.pose.covariance).reshape(6, 6)
    if not (np.abs(covariance) <= _LARGEST_VARIANCE).all():
        raise InputError("its covariance is not finite")
    covariance = 0.5 * (covariance + covariance.T) + np.diag(np.where(covariance.diagonal(), 0.0, _DEFAULT_VARIANCES))
    if np.linalg.eigvalsh(covariance)[0] < -1e-9:
        raise InputError("its covariance has a negative variance")
    return xyz(message.pose.pose.position), split_turn(orientation)[0], covariance
