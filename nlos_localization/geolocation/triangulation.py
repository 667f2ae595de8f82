"""A position from angles and ranges together, some of them reflections, with no guess to start from.

A pose here is x, y, z and the yaw. The yaw matters only to angles that were measured on the robot.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array, Vector3
from nlos_localization.geolocation.directions import ELEVATION, angles_of, direction_of, wrapped
from nlos_localization.geolocation.height import HeightPrior

_CAUCHY_WIDTH = 2.4  # standard deviations: the loss is then 95 % efficient on normal errors
_START_DISTANCES = 1.0, 3.0, 10.0, 30.0, 100.0  # m from an anchor that has no range
_START_BEARINGS = 12  # around an anchor that does not measure the direction
_START_ANCHORS = 6
_REFINED, _ITERATIONS = 16, 12  # starts, and Gauss-Newton steps for each
_DIFFERENCE = 1e-5  # m or rad, for the derivatives
_LEAST_INFORMATION = 1e-6  # 1/m² or 1/rad², on each axis
_LONGEST_STEP = 0.5  # of the distance to the nearest anchor, beyond which the angles are far from linear


class Sighting(NamedTuple):
    """One angle between the tag and an anchor."""

    place: Vector3  # of the anchor
    kind: int  # AZIMUTH, ELEVATION or CONE
    value: float
    stddev: float
    antenna: Array  # the rotation from the antenna's frame to the map's, or to the body's if it is on the robot
    on_robot: bool


class Distance(NamedTuple):
    place: Vector3  # of the anchor
    value: float
    stddev: float
    shared: float = 0.0  # m of that which come from a moving anchor's place, and which other ranges may have too


class Solution(NamedTuple):
    pose: Array
    covariance: Array  # of the position
    cost: float


class Triangulation:
    """Readings taken at one place. `yaw` is a known heading of the level body, with its variance."""

    def __init__(
        self,
        sightings: Sequence[Sighting],
        distances: Sequence[Distance],
        height: HeightPrior,
        yaw: tuple[float, float] | None = None,
    ) -> None:
        self._sightings, self._distances, self._height, self._yaw = sightings, distances, height, yaw
        readings: list[Sighting | Distance] = [*sightings, *distances]
        self._places = np.array([each.place for each in readings])
        self._values = np.array([each.value for each in readings])
        self.stddevs = np.array([each.stddev for each in readings])
        self.angle_count = len(sightings)
        self._antennas = np.array([each.antenna for each in sightings]).reshape(-1, 3, 3)
        self._on_robot = np.array([each.on_robot for each in sightings], dtype=bool)
        self._kinds = np.array([each.kind for each in sightings], dtype=int)

    def residuals(self, poses: Array) -> Array:
        """Each reading less its value at each pose: first the angles, then the ranges."""
        count = self.angle_count
        offsets = poses[:, None, :3] - self._places
        x, y, z = np.moveaxis(offsets[:, :count], -1, 0)
        cos, sin = np.cos(poses[:, 3:]), np.sin(poses[:, 3:])
        from_robot = -np.stack([cos * x + sin * y, cos * y - sin * x, z], axis=-1)
        directions = np.where(self._on_robot[:, None], from_robot, offsets[:, :count])
        angles = angles_of(np.einsum("pni,nij->pnj", directions, self._antennas))[:, np.arange(count), self._kinds]
        lengths = np.linalg.norm(offsets[:, count:], axis=-1)
        return np.hstack([wrapped(self._values[:count] - angles), self._values[count:] - lengths])

    def cost(self, poses: Array) -> Array:
        """The negative log-likelihood of each pose, by the Cauchy loss."""
        scaled = self.residuals(poses) / (_CAUCHY_WIDTH * self.stddevs)
        cost = 0.5 * _CAUCHY_WIDTH**2 * np.log1p(scaled**2).sum(axis=1) + self._height.cost(poses[:, 2])
        if self._yaw:
            cost += 0.5 * wrapped(poses[:, 3] - self._yaw[0]) ** 2 / self._yaw[1]
        return cost

    def solve(self) -> list[Solution]:
        """Local optima, the best first. Several may be the same."""
        poses = self._starts()
        poses = poses[np.argsort(self.cost(poses), kind="stable")[:_REFINED]]
        for _ in range(_ITERATIONS):
            information, gradient = self._normal_equations(poses)
            steps = np.linalg.solve(information, gradient[..., None])[..., 0]
            longest = _LONGEST_STEP * np.linalg.norm(poses[:, None, :3] - self._places, axis=-1).min(axis=1)
            lengths = np.linalg.norm(steps[:, :3], axis=1) + _DIFFERENCE
            poses = poses + steps * np.minimum(longest / lengths, 1.0)[:, None]
        costs, covariances = self.cost(poses), np.linalg.inv(self._normal_equations(poses)[0])
        covariances += min((each.shared for each in self._distances if each.shared), default=0.0) ** 2 * np.eye(4)
        if not self._height.stddev:
            covariances[:, 2] = covariances[:, :, 2] = 0.0
        return [Solution(poses[row], covariances[row, :3, :3], costs.item(row)) for row in np.argsort(costs)]

    def _normal_equations(self, poses: Array) -> tuple[Array, Array]:
        """Of one step of iteratively reweighted least squares, for each pose."""
        count = self.angle_count
        nudged = poses[:, None] + _DIFFERENCE * np.eye(5, 4, -1)
        all_residuals = self.residuals(nudged.reshape(-1, 4)).reshape(len(poses), 5, -1)
        residuals, changes = all_residuals[:, 0], all_residuals[:, :1] - all_residuals[:, 1:]
        changes[..., :count] = wrapped(changes[..., :count])
        jacobians = changes / _DIFFERENCE
        if not self._height.stddev:
            jacobians[:, 2] = 0.0
        weighted = jacobians / (self.stddevs**2 + (residuals / _CAUCHY_WIDTH) ** 2)[:, None]
        information = weighted @ jacobians.transpose(0, 2, 1) + _LEAST_INFORMATION * np.eye(4)
        gradient = np.einsum("pin,pn->pi", weighted, residuals)
        if self._height.stddev:
            below = self._height.mean - poses[:, 2]
            weight = 1.0 / (self._height.stddev**2 + (below / _CAUCHY_WIDTH) ** 2)
            information[:, 2, 2] += weight
            gradient[:, 2] += weight * below
        if self._yaw:
            information[:, 3, 3] += 1.0 / self._yaw[1]
            gradient[:, 3] += wrapped(self._yaw[0] - poses[:, 3]) / self._yaw[1]
        return information, gradient

    def _starts(self) -> Array:
        """Places on each anchor's ray, or else around it; at its range, or else at several distances."""
        lengths = {each.place: (each.value,) for each in self._distances}
        around = [direction_of(math.tau * step / _START_BEARINGS, 0.0) for step in range(_START_BEARINGS)]
        rays = {place: [ray] for place, ray in self._rays(on_robot=False).items()}
        places = list(dict.fromkeys([*rays, *lengths, *(each.place for each in self._sightings)]))
        points = np.array(
            [
                np.add(place, length * ray)
                for place in places[:_START_ANCHORS]
                for ray in rays.get(place, around)
                for length in lengths.get(place, _START_DISTANCES)
            ]
        )
        at_usual_height = points.copy()
        at_usual_height[:, 2] = self._height.mean
        points = np.vstack([points, at_usual_height]) if self._height.stddev else at_usual_height
        return np.column_stack([points, self._likely_yaws(points)])

    def _likely_yaws(self, points: Array) -> Array:
        """At each point, the circular mean of the headings that the robot's angles give."""
        total = np.zeros(len(points), dtype=complex)
        for place, ray in self._rays(on_robot=True).items():
            bearings = np.arctan2(place[1] - points[:, 1], place[0] - points[:, 0])
            total += np.exp(1j * (bearings - math.atan2(ray[1], ray[0])))
        return np.angle(total)

    def _rays(self, on_robot: bool) -> dict[Vector3, Array]:
        """For each anchor, the measured direction in the frame that the antenna is mounted in."""
        chosen = [each for each in self._sightings if each.on_robot == on_robot]
        elevations = {each.place: each.value for each in chosen if each.kind == ELEVATION}
        return {
            each.place: each.antenna.dot(direction_of(each.value, elevations.get(each.place, 0.0)))
            for each in chosen
            if each.kind != ELEVATION
        }
