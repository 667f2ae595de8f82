"""Another localizer on the robot, such as AMCL: precise, with errors that last, and silent while the robot stands."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.measurements.map_pose import MapPose
from nlos_localization.simulation.random_field import RandomField

STDDEV, YAW_STDDEV = 0.03, 0.01  # m and rad, of the error that depends on the place: a map's cells are 5 cm
ERROR_LENGTH = 3.0  # m over which that error changes
WHITE_SHARE = 0.4  # of it: the noise from one pose to the next
UPDATE_DISTANCE, UPDATE_ANGLE = 0.25, 0.2  # m and rad: update_min_d and update_min_a in nav2's stock parameters
LOST_AT, LOST_BY = 20.0, (0.0, 4.5)  # s and m: when one that gets lost does so, and by how much, as by one aisle
MAP_POSE_TOPIC = "amcl_pose"


def wrong_aisle(t: float) -> tuple[float, float]:
    return LOST_BY if t >= LOST_AT else (0.0, 0.0)


class SimulatedLocalizer:
    """`fault` gives its gross error in x and y at a time. It states its true standard deviations, and knows of none."""

    def __init__(self, rng: np.random.Generator, fault: Callable[[float], tuple[float, float]] | None = None) -> None:
        self._field, self._rng = RandomField(3, (ERROR_LENGTH, ERROR_LENGTH), rng), rng
        self._fault = fault
        self._updated = math.inf, math.inf, 0.0  # the true x, y and yaw at the last pose

    def measure(self, times: Array, positions: Array, yaws: Array) -> list[MapPose]:
        """Its poses, given the true ones at the times of its scans."""
        poses = []
        for t, (x, y), yaw in zip(times.tolist(), positions[:, :2].tolist(), yaws.tolist()):
            has_moved = math.dist((x, y), self._updated[:2]) > UPDATE_DISTANCE
            if has_moved or abs(math.remainder(yaw - self._updated[2], math.tau)) > UPDATE_ANGLE:
                self._updated = x, y, yaw
                poses.append(self._pose(t, x, y, yaw))
        return poses

    def _pose(self, t: float, x: float, y: float, yaw: float) -> MapPose:
        errors = self._field(np.arange(3), np.array([x, y])) + WHITE_SHARE * self._rng.standard_normal(3)
        east, north, turn = (errors * (STDDEV, STDDEV, YAW_STDDEV)).tolist()
        gross_x, gross_y = self._fault(t) if self._fault else (0.0, 0.0)
        x, y, yaw = x + east + gross_x, y + north + gross_y, math.remainder(yaw + turn, math.tau)
        return MapPose(t, x, y, None, yaw, STDDEV, STDDEV, None, YAW_STDDEV)
