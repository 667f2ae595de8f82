"""Refuses anchors and poses that the Localizer cannot work with."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nlos_localization.core.arrays import Array, Vector3
from nlos_localization.core.errors import InputError
from nlos_localization.measurements.moving_anchor import expects_moving_anchors
from nlos_localization.measurements.registry import sensor_kinds
from nlos_localization.settings import declaration

_POSITION = declaration("anchors.<id>.position")
_DEGREES = 0.02  # a site that is smaller than this across
_LARGEST_VARIANCE = 1e12


def needs_no_anchors(settings: Mapping[str, Any]) -> bool:
    """Whether a sensor that locates without them has been asked for: switched on by name, or given a topic."""
    names = [f"{kind.name}.{key}" for kind in sensor_kinds() if kind.needs_no_anchors() for key in ("enabled", "topic")]
    return any(name in settings and settings[name] for name in names) or expects_moving_anchors(settings)


def checked_anchors(anchors: Mapping[str, Sequence[float]]) -> dict[str, Vector3]:
    """The anchors with text ids and finite positions, or an InputError."""
    if not anchors:
        raise InputError(
            "there are no anchors: set anchors_file, or anchors.ids and anchors.<id>.position. "
            "For a radio's own positions alone, set position.enabled"
        )
    checked = {}
    for name, given in anchors.items():
        if str(name) in checked:
            raise InputError(f"anchor '{name}' is given twice: remove one")
        checked[str(name)] = _POSITION.check(given, f"the position of anchor '{name}'")
        if not checked[str(name)]:
            raise InputError(f"anchor '{name}' has no position: give its x, y and z")
    if len(checked) > 1 and len(set(checked.values())) == 1:
        raise InputError("all anchors have the same position: give each its own, or run nlos-localization survey")
    level = np.array(list(checked.values()))[:, :2]
    if (
        len(checked) > 2
        and np.ptp(level, axis=0).min() > 0.0
        and np.ptp(level, axis=0).max() < _DEGREES < abs(level).max() <= 180.0
    ):
        raise InputError(
            "the anchors' x and y seem to be degrees of longitude and latitude: give them in metres, east and north of "
            "a point on the site, or as UTM"
        )
    return checked


def check_pose(position: Sequence[float], yaw: float, covariance: Array) -> None:
    if not _POSITION.check(position, "the pose's position"):
        raise InputError("the pose has no position: give its x, y and z")
    if not np.isfinite(yaw):
        raise InputError(f"the pose's yaw must be a finite number, not {yaw}")
    matrix = np.asarray(covariance, dtype=float)
    if matrix.shape != (6, 6) or not (np.abs(matrix) <= _LARGEST_VARIANCE).all():
        raise InputError(f"the pose's covariance must be 6 x 6 numbers, none larger than {_LARGEST_VARIANCE:g}")
    slack = 1e-9 * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > 1e3 * slack or np.linalg.eigvalsh(matrix)[0] < -slack:
        raise InputError("the pose's covariance must be symmetric, with no negative variance in any direction")
