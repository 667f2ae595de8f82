"""The site's occupancy grid, as nav2 has it, and the shadows that its walls cast from an anchor."""

from __future__ import annotations

import math
from array import array
from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.errors import InputError

UNKNOWN, FREE, OCCUPIED = -1, 0, 100  # as in nav_msgs/OccupancyGrid
WALL = 65  # the occupancy from which a cell is one
MAX_CELLS = 100_000_000
RESOLUTIONS = 0.005, 1.0  # m

_BEARINGS, _SECTOR = 2048, 16  # rays around an anchor, and how many of them are cast at once
_REACH = 100.0  # m
_MOUNT = 0.4  # m around an anchor in which a wall is taken to be the one that it hangs on
_MOST_SAMPLES = 200  # of a ray that is cast only once
_BLUR = np.array([-1.5, -0.7, 0.0, 0.7, 1.5]).tolist()  # standard deviations


@dataclass(frozen=True, eq=False)
class FloorPlan:
    cells: Array  # int8; a row for each y, upwards
    resolution: float  # m
    origin: tuple[float, float, float]  # x, y and yaw of the first cell's outer corner, in the map frame

    def __post_init__(self) -> None:
        check_size(*self.cells.shape)
        if not RESOLUTIONS[0] <= self.resolution <= RESOLUTIONS[1]:
            raise InputError(f"its resolution is {self.resolution:g}: give the metres of one cell, from 0.005 to 1")
        if not all(abs(value) < 1e8 for value in self.origin):
            raise InputError(f"its origin is {list(self.origin)}: give x and y in metres, and the yaw in radians")

    def to_grid(self, x: Array | float, y: Array | float) -> tuple[Array | float, Array | float]:
        """The column and the row, with their fractions."""
        left, bottom, yaw = self.origin
        cos, sin = math.cos(yaw) / self.resolution, math.sin(yaw) / self.resolution
        return cos * (x - left) + sin * (y - bottom), cos * (y - bottom) - sin * (x - left)

    def at(self, x: Array | float, y: Array | float) -> Array:
        """The occupancy; UNKNOWN beyond the edge."""
        return self._lookup(*self.to_grid(x, y))

    def covers(self, x: float, y: float) -> bool:
        column, row = self.to_grid(x, y)
        return bool(0.0 <= row < self.cells.shape[0] and 0.0 <= column < self.cells.shape[1])

    def is_floor(self, x: Array, y: Array) -> Array:
        occupancy = self.at(x, y)
        return (occupancy != UNKNOWN) & (occupancy < WALL)

    def to_map(self, columns: Array, rows: Array) -> Array:
        """Rows of x and y."""
        points = complex(*self.origin[:2]) + self.resolution * (columns + 1j * rows) * np.exp(1j * self.origin[2])
        return np.column_stack([points.real, points.imag])

    def floor_corners(self) -> Array:
        """Of the rectangle around what is known."""
        known = self.cells != UNKNOWN
        rows, columns = (np.flatnonzero(known.any(axis=axis) | ~known.any())[[0, -1]] + (0, 1) for axis in (1, 0))
        return self.to_map(np.repeat(columns, 2), np.tile(rows, 2))

    def in_sight(self, anchor: Sequence[float] | Array, places: Array) -> Array:
        """By rays a degree apart."""
        east, north = (places[:, :2] - anchor[:2]).T
        distances = np.hypot(east, north)
        lit = self.first_wall(anchor, np.radians(np.arange(360.0)), (_MOUNT, min(distances.max(initial=0.0), _REACH)))
        return distances <= lit[np.rint(np.degrees(np.arctan2(north, east))).astype(int) % 360]

    def first_wall(self, start: Sequence[float] | Array, bearings: Array, lengths: tuple[float, float]) -> Array:
        """How far each ray gets, looking only between these lengths; infinite if it meets no wall."""
        distances, walls = self.cast(start, bearings, lengths)
        return np.where(walls.any(axis=1), distances[walls.argmax(axis=1)], math.inf)

    def cast(
        self, start: Sequence[float] | Array, bearings: Array, lengths: tuple[float, float]
    ) -> tuple[Array, Array]:
        """Distances between these lengths, a cell apart, and for each ray whether it is in a wall there."""
        nearest, furthest = lengths[0], min(lengths[1], 2.0 * self.resolution * max(self.cells.shape))
        steps = np.arange(nearest, max(furthest, nearest + 1e-9), self.resolution) / self.resolution
        (column, row), turned = self.to_grid(*start[:2]), bearings[:, None] - self.origin[2]
        columns, rows = column + steps * np.cos(turned), row + steps * np.sin(turned)
        walls = self._lookup(columns, rows) >= WALL
        # A step to a diagonal neighbour could slip between two cells of a thin wall.
        slipped = self._lookup(columns[:, 1:], rows[:, :-1]) >= WALL
        walls[:, 1:] |= slipped & ~walls[:, :-1]
        return steps * self.resolution, walls

    def wall_depths(self, anchors: Array, places: Array) -> Array:
        """The metres of wall on the ray from each anchor (a column) to each place (a row), by sampling the rays."""
        apart = places[:, None, :2] - anchors[:, :2]
        lengths = np.hypot(apart[..., 0], apart[..., 1]) + 1e-9
        count = int(min(lengths.max() / self.resolution, _MOST_SAMPLES)) + 1
        beyond_mount = np.maximum(lengths - _MOUNT, 0.0)
        shares = 1.0 - (beyond_mount / lengths)[..., None] * np.linspace(0.0, 1.0, count)
        x, y = (anchors[:, axis, None] + shares * apart[..., axis, None] for axis in (0, 1))
        return (self.at(x, y) >= WALL).mean(axis=-1) * beyond_mount

    def is_barred(self, x: Array, y: Array, clearance: float) -> Array:
        """Whether each place is within this distance of a wall, or on no known floor."""
        reach = clearance * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])
        around = self.at(x[:, None] + reach[0], y[:, None] + reach[1])
        return (around >= WALL).any(axis=1) | (around == UNKNOWN).all(axis=1)

    def _lookup(self, column: Array | float, row: Array | float) -> Array:
        height, width = self.cells.shape
        inside = (row >= 0.0) & (row < height) & (column >= 0.0) & (column < width)
        return np.where(inside, self.cells[np.intp(row * inside), np.intp(column * inside)], UNKNOWN)


def check_size(height: int, width: int) -> None:
    if not 0 < height * width <= MAX_CELLS:
        raise InputError(f"it has {width:,} × {height:,} cells, and may have 1 to {MAX_CELLS:,}: crop or coarsen it")


class Shadows:
    """Of one anchor. Rays are cast when they are first asked for, so a new plan costs nothing to take on."""

    def __init__(self, plan: FloorPlan, anchor: Sequence[float]) -> None:
        self._plan, self._anchor = plan, anchor
        self._sectors: dict[int, list[Sequence[float]]] = {}  # for each ray, the distances at which it is in a wall

    def depths(self, east: float, north: float, blur: float) -> list[float]:
        """The metres of wall on rays to places around this one, which is given from the anchor."""
        distance = math.hypot(east, north) + 1e-9
        bearing, spread = math.atan2(north, east), min(blur / distance, 0.5)
        resolution = self._plan.resolution
        return [resolution * bisect(self._walls(bearing + part * spread), distance - blur) for part in _BLUR]

    def share(self, east: float, north: float, blur: float) -> float:
        """Of the places around this one, which is given from the anchor, that are behind a wall."""
        return 1.0 - self.depths(east, north, blur).count(0.0) / len(_BLUR)

    def _walls(self, bearing: float) -> Sequence[float]:
        sector, ray = divmod(round(bearing * _BEARINGS / math.tau) % _BEARINGS, _SECTOR)
        if sector not in self._sectors:
            bearings = (sector * _SECTOR + np.arange(_SECTOR)) * math.tau / _BEARINGS
            distances, walls = self._plan.cast(self._anchor, bearings, (_MOUNT, _REACH))
            self._sectors[sector] = [array("f", distances[row].tolist()) for row in walls]
        return self._sectors[sector][ray]
