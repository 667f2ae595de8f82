"""Starts for an anchor that is blocked most of the time: random sample consensus (Fischler and Bolles 1981)."""

from __future__ import annotations

import numpy as np

from nlos_localization.calibration.ranges_at_poses import PLACE
from nlos_localization.calibration.robust_fit import stated_errors
from nlos_localization.core.arrays import Array

_SAMPLES = 300  # with a fifth of the ranges clear, about 12 pairs or 2 triples are
_KEPT = 5
_BLOCKED = 0.6  # share of ranges, as among racks
_WIDENING = 2.0  # stated range errors: a position from so few ranges is that rough


def sampled_positions(
    points: Array, ranges: Array, shares: Array, range_stddev: float, height: float | None = None
) -> list[Array]:
    """Of the positions that a few ranges give, those that explain all ranges best; no two of them close together."""
    # The shorter a range is, the likelier it is to be clear.
    odds = shares / np.maximum(ranges, PLACE)
    rows = np.random.default_rng(0).choice(len(ranges), (3, _SAMPLES), p=odds / odds.sum())
    if height is None:
        candidates = _from_spheres(points[rows], ranges[rows])
    else:
        level = np.sqrt(np.maximum(ranges**2 - (points[:, 2] - height) ** 2, 0.0))
        candidates = _from_circles(points[rows[:2]], level[rows[:2]], height)
    errors = stated_errors(_WIDENING * range_stddev, 1)._replace(blocked=np.array(_BLOCKED))
    residuals = ranges - np.linalg.norm(candidates[:, None] - points, axis=2)
    candidates = candidates[np.argsort(-np.log(errors.densities(residuals)[2]) @ shares)]
    kept: list[Array] = []
    while len(candidates) and len(kept) < _KEPT:
        kept.append(candidates[0])
        candidates = candidates[np.linalg.norm(candidates - candidates[0], axis=1) > PLACE]
    return kept


def _from_circles(points: Array, radii: Array, height: float) -> Array:
    """Both intersections of each pair of level circles, or the place where they come closest."""
    first, second = points[..., 0] + 1j * points[..., 1]
    base = np.abs(second - first) + 1e-6
    along = np.clip((radii[0] ** 2 - radii[1] ** 2 + base**2) / (2.0 * base), -radii[0], radii[0])
    across = np.sqrt(radii[0] ** 2 - along**2)
    found = np.concatenate([first + (along + side * across) * (second - first) / base for side in (1j, -1j)])
    return np.column_stack([found.real, found.imag, np.full(len(found), height)])


def _from_spheres(points: Array, radii: Array) -> Array:
    """Both intersections of each three spheres, or the point of their centres' plane that is nearest to being one."""
    sides = (points[1:] - points[0]).transpose(1, 0, 2)
    projections = 0.5 * ((sides**2).sum(axis=2) + (radii[0] ** 2 - radii[1:] ** 2).T)
    foot = np.einsum("nij,nj->ni", np.linalg.pinv(sides), projections)
    normal = np.cross(sides[:, 0], sides[:, 1])
    normal /= np.linalg.norm(normal, axis=1, keepdims=True) + 1e-12
    rise = np.sqrt(np.maximum(radii[0] ** 2 - (foot**2).sum(axis=1), 1e-2))[:, None]
    return np.vstack([points[0] + foot + rise * normal, points[0] + foot - rise * normal])
