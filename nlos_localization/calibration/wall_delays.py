"""What the floor plan says about each range: which obstacles it crosses, and so by how much it may read long.

Each obstacle on a ray adds a fixed delay, and one for each metre of its depth. A plan does not say what things are
made of, so both are unknowns of the fit: a usual value for the site, and a departure from it for each tile of the plan.
Rays from all anchors share them, as in tomography. Low furniture comes out with no delay.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nlos_localization.calibration.robust_fit import FitProblem
from nlos_localization.core.arrays import Array
from nlos_localization.site.floor_plan import UNKNOWN, WALL, FloorPlan

IN_SIGHT, GRAZING = 0, 1  # classes of rays; those that cross obstacles follow, by depth
_DEPTHS = (0.0, 0.35, 0.7, 1.5, 3.0)  # m of obstacles on a ray, from which each further class begins
CLASSES = 2 + len(_DEPTHS)
_USUAL_STDDEV = (0.3, 1.0)  # m for each obstacle, and m for each metre: concrete adds about 1.5
_TILE_STDDEV = (0.1, 0.4)  # likewise
_SHARE_BEHIND = 0.3  # of a clear range's worth: what an obstacle adds stays alike for longer than multipath does
_TILE = 2.0  # m, at least
_MOST_TILES = 150
_DEEPEST = 2.0  # m: a signal goes round an obstacle that is deeper
_MOUNT = 0.3  # m around an anchor in which a wall is taken to be the one that it hangs on
_BEHIND = 1.0  # m from the floor, up to which an anchor is taken to look onto it
_BLUR = 0.08  # m to each side of a ray: the plan's own error, and the positions'
_STEP = 0.7  # cells, so that a ray meets a wall of one cell at any angle
_FREE, _UNSEEN, _WALL = range(3)
_SAMPLES = 100_000  # along rays, in memory at a time


class Crossings(NamedTuple):
    """A row for each obstacle on each ray."""

    ray: Array
    depth: Array  # m
    middle: Array  # x + iy


def crossings(plan: FloorPlan, anchors: Array, tags: Array) -> Crossings:
    """Of the rays between these points, each x + iy. An obstacle is a wall, with any unknown cells that adjoin it."""
    grid, step = _obstacles(plan), _STEP * plan.resolution
    lengths = np.abs(tags - anchors)
    steps = step * (tags - anchors) / (lengths + 1e-9)
    starts = anchors + steps * (_MOUNT / step)
    # In cells of the grid, which has a border.
    origins = np.array(plan.to_grid(starts.real, starts.imag)) + 1.0
    strides = np.array(plan.to_grid((starts + steps).real, (starts + steps).imag)) + 1.0 - origins
    origins, strides = origins.astype(np.float32), strides.astype(np.float32)
    counts = np.ceil(np.clip((lengths - _MOUNT) / step, 1.0, 2.0 * sum(grid.shape))).astype(int)
    found = []
    for rays in np.array_split(np.arange(len(tags)), min(counts.sum() // _SAMPLES + 1, len(tags))):
        count = counts[rays]
        firsts = np.cumsum(count) - count
        along = np.arange(count.sum(), dtype=np.float32) - np.repeat(firsts.astype(np.float32), count)
        column, row = (
            np.clip(np.repeat(origin, count) + along * np.repeat(stride, count), 0, size - 1).astype(np.int32)
            for origin, stride, size in zip(origins[:, rays], strides[:, rays], grid.shape[::-1])
        )
        cells = grid.take(row * grid.shape[1] + column)
        cells[firsts] = _FREE  # which ends the last ray's run
        solid = np.append(cells != _FREE, False)
        begins, ends = (np.flatnonzero(solid[1:] != solid[:-1]) + 1).reshape(-1, 2).T
        walls = np.flatnonzero(cells == _WALL)
        has_wall = np.searchsorted(walls, ends) > np.searchsorted(walls, begins)
        begins, ends = begins[has_wall], ends[has_wall]
        ray = rays[np.searchsorted(firsts, begins, side="right") - 1]
        found.append((ray, step * (ends - begins), starts[ray] + steps[ray] * along[(begins + ends - 1) // 2]))
    return Crossings(*map(np.concatenate, zip(*found)))


def is_hidden(plan: FloorPlan, anchors: Array, tags: Array) -> Array:
    """Whether any obstacle is between each two, which may have any shapes that broadcast."""
    anchors, tags = np.broadcast_arrays(anchors, tags)
    rays = crossings(plan, anchors.ravel(), tags.ravel()).ray if tags.size else np.zeros(0, int)
    return (np.bincount(rays, minlength=tags.size) > 0).reshape(tags.shape)


@lru_cache(maxsize=1)
def _obstacles(plan: FloorPlan) -> Array:
    grid = np.full(np.add(plan.cells.shape, 2), _UNSEEN, np.int8)
    grid[1:-1, 1:-1][plan.cells != UNKNOWN] = _FREE
    grid[1:-1, 1:-1][plan.cells >= WALL] = _WALL
    return grid


def in_the_plane(positions: Array) -> Array:
    """Rows that begin with x and y, as x + iy."""
    return positions[..., 0] + 1j * positions[..., 1]


def viewpoints(plan: FloorPlan, anchors: Array) -> Array:
    """The nearest floor, for anchors that are estimated to be in the wall that they hang on, or just behind it."""
    distinct, number = np.unique(anchors, return_inverse=True)
    around = np.outer(np.linspace(0.0, _BEHIND, 21), np.exp(2j * np.pi * np.arange(16) / 16)).ravel()
    places = distinct[:, None] + around
    return (distinct + around[plan.is_floor(places.real, places.imag).argmax(axis=1)])[number]


class WallsOnRays:
    """The obstacles between anchors and tags, which have a row for each range."""

    def __init__(self, plan: FloorPlan, anchors: Array, tags: Array) -> None:
        ends = viewpoints(plan, in_the_plane(anchors)), in_the_plane(tags)
        aside = 1j * _BLUR * np.exp(1j * np.angle(ends[1] - ends[0]))
        sides = [crossings(plan, ends[0] + side, ends[1] + side) for side in (aside, -aside)]
        self._count = len(tags)
        self._crossed = Crossings(*map(np.concatenate, zip(*sides)))
        self._amounts = np.column_stack([np.ones(len(self._crossed.ray)), np.minimum(self._crossed.depth, _DEEPEST)])
        self._amounts /= len(sides)
        depths = np.array([np.bincount(side.ray, side.depth, self._count) for side in sides])
        self.classes = GRAZING + np.searchsorted(_DEPTHS, depths.max(axis=0))
        self.classes[depths.min(axis=0) == 0.0] = GRAZING
        self.classes[depths.max(axis=0) == 0.0] = IN_SIGHT
        # For each ray: how many obstacles it crosses, and their depth in all.
        self.totals = np.column_stack([np.bincount(self._crossed.ray, each, self._count) for each in self._amounts.T])

    def added_to(self, problem: FitProblem, by_tile: bool = True) -> FitProblem:
        """The problem with the delays as its last parameters: the two usual ones, then the tiles'."""
        design, stddevs = sparse.csr_matrix(self.totals), np.array(_USUAL_STDDEV)
        if by_tile and len(self._crossed.ray):
            tile = self._tiles()
            blocks = [
                sparse.csr_matrix((amount, (self._crossed.ray, tile)), (self._count, tile.max() + 1))
                for amount in self._amounts.T
            ]
            design = sparse.hstack([design, *blocks], "csr")
            stddevs = np.append(stddevs, np.repeat(_TILE_STDDEV, tile.max() + 1))
        problem = problem.with_terms(design, np.zeros(len(stddevs)), stddevs)
        shares = problem.shares * np.where(self.classes == IN_SIGHT, 1.0, _SHARE_BEHIND)
        return replace(problem, shares=shares, noise_class=self.classes, group=problem.group * CLASSES + self.classes)

    def _tiles(self) -> Array:
        """The number of each crossing's tile."""
        size = _TILE
        while True:
            tiles, tile = np.unique(np.round(self._crossed.middle / size), return_inverse=True)
            if len(tiles) <= _MOST_TILES:
                return tile
            size *= 1.25
