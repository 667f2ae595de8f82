"""Simulated angles of arrival, and anchors that other robots carry."""

from __future__ import annotations

import numpy as np

from nlos_localization.core import rotations
from nlos_localization.core.arrays import Array, Vector3
from nlos_localization.geolocation.directions import AZIMUTH, ELEVATION, angles_of, wrapped
from nlos_localization.measurements import AnchorPosition, Angle, Range
from nlos_localization.simulation.propagation import Walls
from nlos_localization.simulation.random_field import RandomField
from nlos_localization.simulation.robots import GroundTour, Trajectory
from nlos_localization.simulation.site import SimulatedSite

ANGLE_TOPIC, CARRIER_TOPIC = "uwb/angle", "carriers/{anchor}/pose"
ANGLE_JITTER, ANGLE_MULTIPATH, MOUNTING_ERROR = 0.025, 0.02, 0.035  # rad
REFLECTION, DETOUR = 0.6, 0.5  # rad by which a reflection is off; m by which its range is then too long
CARRIED_HEIGHT = 1.0  # m
POSE_ERROR, POSE_ERROR_TIME = 0.1, 10.0  # m on each axis of a carrier's own pose, which it states; s for which it lasts
RANGE_NOISE = 0.05  # m
_MOST_LOSS = 20.0  # dB of walls through which a carrier is still heard


class SimulatedAngles:
    """Each range comes with its angles. The anchors are aimed at the site's centre, but a few degrees off.

    An angle is a reflection's where its link is blocked and its range has come by a detour.
    """

    def __init__(self, site: SimulatedSite, on_robot: bool, rng: np.random.Generator) -> None:
        self._on_robot, self._rng = on_robot, rng
        self._anchors = np.array(list(site.anchors.values()), dtype=float)
        self._index = {name: index for index, name in enumerate(site.anchors)}
        x, y = (np.mean(site.route, axis=0) - self._anchors[:, :2]).T
        self._yaws = np.arctan2(y, x).round(3).tolist()
        errors = rng.normal(0.0, MOUNTING_ERROR, (len(self._anchors), 3))
        true_rpy = [errors[0]] * len(errors) if on_robot else errors + np.outer(self._yaws, (0.0, 0.0, 1.0))
        self._antennas = np.array([rotations.to_matrix(rotations.from_rpy(*rpy)) for rpy in true_rpy])
        self._multipath = RandomField(2 * len(errors), (1.0, 1.0, 1.0, 30.0), rng)
        self._reflections = RandomField(len(errors), (2.0, 2.0, 2.0, 30.0), rng)

    @property
    def settings(self) -> dict[str, object]:
        if self._on_robot:
            return {"angle.topic": ANGLE_TOPIC, "angle.on_robot": True}
        aims = {f"anchors.{name}.rpy": [0.0, 0.0, yaw] for name, yaw in zip(self._index, self._yaws)}
        return {"angle.topic": ANGLE_TOPIC, **aims}

    def measure(self, ranges: list[Range], blocked: Array, tags: Array, body: Array) -> list[Angle]:
        """For each range: whether its link is blocked, the tag's position and the body's rotation."""
        if not ranges:
            return []
        t, anchor = np.array([each.t for each in ranges]), np.array([self._index[each.anchor] for each in ranges])
        rays, place = tags - self._anchors[anchor], np.column_stack([tags, t])
        is_reflected = blocked & ([each.range for each in ranges] > np.linalg.norm(rays, axis=1) + DETOUR)
        if self._on_robot:
            rays = -np.einsum("ni,nij->nj", rays, body)
        angles = angles_of(np.einsum("ni,nij->nj", rays, self._antennas[anchor]))
        azimuth, elevation = (angles[:, [AZIMUTH, ELEVATION]] + self._rng.normal(0.0, ANGLE_JITTER, (len(t), 2))).T
        azimuth += ANGLE_MULTIPATH * self._multipath(2 * anchor, place)
        azimuth += REFLECTION * is_reflected * self._reflections(anchor, place)
        elevation += ANGLE_MULTIPATH * self._multipath(2 * anchor + 1, place)
        pairs = zip(wrapped(azimuth).round(4).tolist(), elevation.clip(-1.57, 1.57).round(4).tolist())
        return [Angle(each.t, each.anchor, *pair, each.tag, self._on_robot) for each, pair in zip(ranges, pairs)]


class SimulatedCarriers:
    """Other robots on the site's route, each with one anchor. Walls lengthen their ranges; people do not."""

    def __init__(self, site: SimulatedSite, count: int, rng: np.random.Generator) -> None:
        self.names = [f"M{number + 1}" for number in range(count)]
        self._walls, self._rng = Walls(site.walls), rng
        self._tours = [GroundTour(site.route[::-1], rng) for _ in self.names]
        self._pose_errors = RandomField(3 * count, (1e6, 1e6, 1e6, POSE_ERROR_TIME), rng)

    def measure(self, motion: Trajectory, tag: str, arm: Vector3) -> tuple[list[AnchorPosition | Range], list[bool]]:
        """At each of the robot's times, each carrier's pose and a range to it; and whether each link is blocked."""
        if not len(motion.t):
            return [], []
        t, tags = motion.t, motion.position + motion.rotation.dot(arm)
        noise, place = self._rng.normal(0.0, RANGE_NOISE, (len(t), len(self.names))), np.column_stack([0.0 * tags, t])
        rows = []
        for index, (name, tour) in enumerate(zip(self.names, self._tours)):
            true = tour.motion(t).position + (0.0, 0.0, CARRIED_HEIGHT)
            errors = [self._pose_errors(np.full(len(t), 3 * index + axis), place) for axis in range(3)]
            stated, path = (true + POSE_ERROR * np.transpose(errors)).round(3), self._walls.direct(tags, true)
            ranges = (path.length + noise[:, index]).round(3)
            for stamp, (x, y, z), value, loss in zip(t.tolist(), stated.tolist(), ranges.tolist(), path.loss.tolist()):
                rows.append((AnchorPosition(stamp, name, x, y, z, POSE_ERROR), Range(stamp, name, value, tag), loss))
        rows.sort(key=lambda row: row[0].t)
        heard = [(reading, loss > 0.0) for _, reading, loss in rows if loss < _MOST_LOSS and reading.range > 0.0]
        return [*(row[0] for row in rows), *(reading for reading, _ in heard)], [blocked for _, blocked in heard]
