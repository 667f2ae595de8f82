"""The nearest point in an intersection of discs or balls, by the Mahalanobis distance.

This is the reduced QCQP (36) of Yousefi, Chang and Champagne. Both solvers take the points as rows, a square root of
the position's covariance, and the balls; they return None if the balls have no common point.
"""

from __future__ import annotations

import itertools
import math
import warnings
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from nlos_localization.core.arrays import Array

_Point: TypeAlias = tuple[float, ...]
_TOLERANCE = 1e-11  # of the problem's size
_CLARABEL = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10, "max_step_fraction": 0.8}
_THINNEST = 1e-7  # axis of the covariance's ellipsoid, against its longest


def project(points: Array, root: Array, centres: Array, radii: Array) -> Array | None:
    """An exact active-set method. It works on Python floats, which at this size are much faster than arrays."""
    dimension = points.shape[1]
    rotation, deviations, _ = np.linalg.svd(root)
    longest = float(deviations[0]) or 1.0
    weights = [1.0 / max(deviation / longest, _THINNEST) ** 2 for deviation in deviations.tolist()]
    # Along the covariance's axes the metric is diagonal. Discs become balls that are centred on the plane z = 0.
    frame = np.zeros((dimension, 3))
    frame[:, :dimension] = rotation
    region = _Region(((centres - points[0]) @ frame).tolist(), radii.tolist(), (*weights, 1.0)[:3], dimension)
    nearest = []
    for point in ((points - points[0]) @ frame).tolist():
        found = region.nearest(point)
        if found is None:
            return None
        nearest.append(found)
    return points[0] + np.array(nearest) @ frame.T


def project_with_cvxpy(points: Array, root: Array, centres: Array, radii: Array) -> Array | None:
    """The reference: (36) as printed, compiled once for each size and solved by Clarabel."""
    import cvxpy

    problem, shift, (factor, offsets, bounds) = _program(points.shape[1], len(radii))
    unit = float(np.linalg.norm(root)) or 1.0
    factor.value, bounds.value = root / unit, radii / unit
    nearest = points.astype(float)
    for point in nearest:
        if np.all(np.linalg.norm(point - centres, axis=1) <= radii):
            continue
        offsets.value = (point - centres) / unit
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # only by our very tight tolerances
            try:
                problem.solve(solver=cvxpy.CLARABEL, **_CLARABEL)
            except cvxpy.SolverError:
                return None
        if problem.status not in (cvxpy.OPTIMAL, cvxpy.OPTIMAL_INACCURATE):
            return None
        point -= root @ shift.value
    return nearest


@lru_cache(maxsize=64)
def _program(dimension: int, count: int) -> tuple[Any, Any, tuple[Any, Any, Any]]:
    import cvxpy

    shift = cvxpy.Variable(dimension)
    factor, offsets = cvxpy.Parameter((dimension, dimension)), cvxpy.Parameter((count, dimension))
    bounds = cvxpy.Parameter(count)
    inside: list[Any] = [cvxpy.SOC(bounds[ball], factor @ shift - offsets[ball]) for ball in range(count)]
    return cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(shift)), inside), shift, (factor, offsets, bounds)


class _Slice(NamedTuple):
    """The filled circle in which two spheres meet, or the chord between the two points in which three do."""

    centre: _Point
    radius: float
    axes: tuple[_Point, ...]  # orthonormal, and orthogonal in the metric too
    weights: tuple[float, ...]  # of the metric, along the axes


class _Region:
    def __init__(self, centres: list[_Point], radii: list[float], weights: _Point, dimension: int) -> None:
        self._centres, self._radii, self._weights, self._dimension = centres, radii, weights, dimension
        self._slices: dict[tuple[int, ...], _Slice | None] = {}

    def nearest(self, point: _Point) -> _Point | None:
        """Take in the most violated ball and solve again, until none is violated. The cost rises with each pass."""
        nearest: _Point | None = point
        active: tuple[int, ...] = ()
        for _ in range(10 * len(self._radii) + 10):
            if nearest is None:
                break
            excesses = [math.dist(nearest, centre) - radius for centre, radius in zip(self._centres, self._radii)]
            worst = excesses.index(max(excesses))
            if worst in active or excesses[worst] <= _TOLERANCE * self._radii[worst]:
                break
            nearest, active = self._solve_with(point, active, worst)
        return nearest

    def _solve_with(self, point: _Point, active: tuple[int, ...], new: int) -> tuple[_Point | None, tuple[int, ...]]:
        """The optimum for these balls lies on the new one's surface, and on at most `dimension` surfaces in all."""
        (x, y, z), (a, b, c) = point, self._centres[new]
        u, v, w = _shrink((x - a, y - b, z - c), self._weights, self._radii[new])
        candidate: _Point = (a + u, b + v, c + w)
        if self._inside(candidate, active):
            return candidate, (new,)
        best, lowest, support = None, math.inf, active
        for size in range(1, self._dimension):
            for others in itertools.combinations(active, size):
                balls = tuple(sorted((*others, new)))
                if balls not in self._slices:
                    self._slices[balls] = self._slice(balls)
                if (part := self._slices[balls]) is None:
                    continue
                candidate = self._nearest_in(part, point)
                offset = _minus(candidate, point)
                cost = self._inner(offset, offset)
                if cost < lowest and self._inside(candidate, tuple(ball for ball in active if ball not in others)):
                    best, lowest, support = candidate, cost, balls
        return best, support

    def _inside(self, point: _Point, balls: tuple[int, ...]) -> bool:
        return all(math.dist(point, self._centres[ball]) <= self._radii[ball] * (1 + _TOLERANCE) for ball in balls)

    def _inner(self, a: _Point, b: _Point) -> float:
        weights = self._weights
        return weights[0] * a[0] * b[0] + weights[1] * a[1] * b[1] + weights[2] * a[2] * b[2]

    def _nearest_in(self, part: _Slice, point: _Point) -> _Point:
        offset = _minus(point, part.centre)
        along = [self._inner(axis, offset) / weight for axis, weight in zip(part.axes, part.weights)]
        if len(along) == 1:
            return _moved(part.centre, part.axes[0], max(-part.radius, min(part.radius, along[0])))
        first, second, _ = _shrink((*along, 0.0), (*part.weights, 1.0), part.radius)
        return _moved(_moved(part.centre, part.axes[0], first), part.axes[1], second)

    def _slice(self, balls: tuple[int, ...]) -> _Slice | None:
        """Cut the first ball by the plane in which each other sphere meets it."""
        centre, squared_radius = self._centres[balls[0]], self._radii[balls[0]] ** 2
        normals: list[_Point] = []
        for ball in balls[1:]:
            normal = _minus(self._centres[ball], centre)
            squared_distance = _dot(normal, normal)
            if normals:
                normal = _moved(normal, normals[0], -_dot(normal, normals[0]))
            length = math.hypot(*normal)
            if length <= _TOLERANCE * self._radii[ball]:
                return None
            distance = (squared_distance + squared_radius - self._radii[ball] ** 2) / (2 * length)
            normals.append((normal[0] / length, normal[1] / length, normal[2] / length))
            centre, squared_radius = _moved(centre, normals[-1], distance), squared_radius - distance**2
            if squared_radius < 0.0:
                return None
        axes = self._axes_across(normals)
        return _Slice(centre, math.sqrt(squared_radius), axes, tuple(self._inner(axis, axis) for axis in axes))

    def _axes_across(self, normals: list[_Point]) -> tuple[_Point, ...]:
        if len(normals) + 1 == self._dimension:
            return (_cross(normals[0], normals[1] if self._dimension == 3 else (0.0, 0.0, 1.0)),)
        x, y, z = normals[0]
        across, length = ((-y, x, 0.0), math.hypot(x, y)) if abs(x) > abs(z) else ((0.0, -z, y), math.hypot(y, z))
        first = _moved((0.0, 0.0, 0.0), across, 1.0 / length)
        second = _cross(normals[0], first)
        angle = 0.5 * math.atan2(
            2 * self._inner(first, second), self._inner(first, first) - self._inner(second, second)
        )
        first = _moved(_moved((0.0, 0.0, 0.0), first, math.cos(angle)), second, math.sin(angle))
        return first, _cross(normals[0], first)


def _shrink(offset: _Point, weights: _Point, radius: float) -> _Point:
    """The nearest point of a ball around the origin: offset w / (w + multiplier), on each axis.

    One over its length is concave in the multiplier and nearly linear, so Newton's method converges from 0.
    """
    (x, y, z), (p, q, r) = offset, weights
    u, v, w, multiplier = x, y, z, 0.0
    if radius <= 0.0:
        return 0.0, 0.0, 0.0
    for _ in range(100):
        length = math.hypot(u, v, w)
        if length <= radius * (1 + 1e-14):
            break
        slope = u * u / (p + multiplier) + v * v / (q + multiplier) + w * w / (r + multiplier)
        multiplier += (length / radius - 1.0) * length * length / slope
        u, v, w = x * p / (p + multiplier), y * q / (q + multiplier), z * r / (r + multiplier)
    return u, v, w


def _minus(a: _Point, b: _Point) -> _Point:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


def _moved(start: _Point, direction: _Point, distance: float) -> _Point:
    return start[0] + distance * direction[0], start[1] + distance * direction[1], start[2] + distance * direction[2]


def _dot(a: _Point, b: _Point) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _cross(a: _Point, b: _Point) -> _Point:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
