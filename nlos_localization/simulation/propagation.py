"""The paths that a pulse takes through a floor plan. Arrays have a row for each range."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.simulation.site import Point, Wall

BODY_RADIUS = 0.25  # m
BODY_HEIGHT = 1.8  # m
BODY_DELAY = 0.35  # m, of a pulse that creeps around the middle of a body
BODY_LOSS = 10.0  # dB
_TOUCH = 1e-6  # share of a leg: a wall at its very end is the one that it bounces off


class Paths(NamedTuple):
    length: Array  # m, as the time of flight reads it
    loss: Array  # dB, beyond that of free space; infinite where there is no such path


def _planar(points: Array | Sequence[Point]) -> Array:
    """Floor positions as complex numbers, in which turning and mirroring are one product each."""
    points = np.asarray(points, dtype=float)
    return points[..., 0] + 1j * points[..., 1] if points.size else np.zeros(0, complex)


class Walls:
    def __init__(self, walls: Sequence[Wall]) -> None:
        self._start = _planar([wall.start for wall in walls])
        span = _planar([wall.end for wall in walls]) - self._start
        self._length = np.abs(span)
        self._turn = span.conj() / self._length
        materials = np.array([wall.material for wall in walls], dtype=float).reshape(-1, 4)
        self._thickness, self._permittivity, self._loss, self._reflection_loss = materials.T

    def direct(self, sources: Array, targets: Array) -> Paths:
        """The straight path, slowed and weakened by each wall in its way.

        A slab of thickness w adds w (sqrt(permittivity - sin²θ) - cos θ) at the angle θ from its normal.
        """
        distance = np.linalg.norm(targets - sources, axis=1)
        source, target = self._local(sources), self._local(targets)
        row, wall = np.nonzero(self._crossing(source, target)[0])
        cosine = np.abs(target.imag - source.imag)[row, wall] / distance[row]
        inside = np.sqrt(self._permittivity[wall] - 1 + cosine**2)
        delay = self._thickness[wall] * (inside - cosine)
        loss = self._loss[wall] * np.sqrt(self._permittivity[wall]) / inside + 6.0 * (1 - cosine) ** 2
        return Paths(distance + np.bincount(row, delay, len(distance)), np.bincount(row, loss, len(distance)) + 0.0)

    def reflected(self, sources: Array, targets: Array) -> Paths:
        """The path with one bounce off each wall, by the method of images: a column for each wall."""
        exists, share = self._crossing(self._local(sources), self._local(targets).conj())
        row, wall = np.nonzero(exists)
        share = share[row, wall]
        along = ((1 - share) * self._local(sources)[row, wall] + share * self._local(targets)[row, wall]).real
        point = self._start[wall] + along * self._turn[wall].conj()
        bounce = np.column_stack([point.real, point.imag, (1 - share) * sources[row, 2] + share * targets[row, 2]])
        first, second = self.direct(sources[row], bounce), self.direct(bounce, targets[row])
        paths = Paths(np.full(exists.shape, np.inf), np.full(exists.shape, np.inf))
        paths.length[row, wall] = first.length + second.length
        paths.loss[row, wall] = first.loss + second.loss + self._reflection_loss[wall]
        return paths

    def _local(self, points: Array) -> Array:
        """Each point in each wall's frame: along the wall, and (imaginary) away from it."""
        return (_planar(points)[:, None] - self._start) * self._turn

    def _crossing(self, source: Array, target: Array) -> tuple[Array, Array]:
        """Whether a segment meets the wall, and after which share of its length."""
        across = source.imag - target.imag
        share = source.imag / np.where(across == 0, np.inf, across)
        along = source.real + share * (target.real - source.real)
        return (share > _TOUCH) & (share < 1 - _TOUCH) & (along >= 0) & (along < self._length), share


class People:
    """Each paces one walkway at their own speed."""

    def __init__(self, walkways: Sequence[tuple[Point, Point]], count: int, rng: np.random.Generator) -> None:
        chosen = [walkways[index % len(walkways)] for index in range(count if walkways else 0)]
        self._start = _planar([start for start, _ in chosen])
        self._span = _planar([end for _, end in chosen]) - self._start
        self._pace = rng.uniform(0.6, 1.4, len(chosen)) / np.abs(self._span)
        self._phase = rng.uniform(0, 2, len(chosen))

    def positions(self, t: Array) -> Array:
        """Complex, with a column for each person."""
        return self._start + self._span * np.abs((t[:, None] * self._pace + self._phase) % 2 - 1)

    def shadow(self, t: Array, sources: Array, targets: Array) -> Array:
        """How many bodies are in the straight path; one that it only grazes counts for less."""
        source = _planar(sources)[:, None]
        span = _planar(targets)[:, None] - source
        span = np.where(span == 0, 1e-9, span)
        local = (self.positions(t) - source) / span
        height = sources[:, 2:] + local.real * (targets[:, 2:] - sources[:, 2:])
        depth = 1 - (local.imag * np.abs(span) / BODY_RADIUS) ** 2
        between = (local.real > 0) & (local.real < 1) & (height < BODY_HEIGHT)
        return np.sqrt(np.maximum(depth, 0) * between).sum(axis=1)
