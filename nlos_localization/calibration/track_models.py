"""The track as a survey sees it: given, or to be fitted along with the anchors. Points in the plane are complex."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.spatial.transform import Rotation

from nlos_localization.calibration.pose_graph import WHEEL_ERRORS, PoseGraph
from nlos_localization.calibration.range_model import RangeModel, range_problem
from nlos_localization.calibration.ranges_at_poses import MAX_GAP, RangesAtPoses
from nlos_localization.calibration.robust_fit import FitProblem
from nlos_localization.core.arrays import Array
from nlos_localization.io.tracks import Track

RANGES_EACH = 1000  # of one anchor, that are fitted
_HEIGHT_DRIFT = 0.02  # m/√m, of a visual or lidar odometry


class LevelMotion(NamedTuple):
    """A turn about the origin's vertical, and then a shift."""

    shift: complex = 0.0
    turn: float = 0.0  # rad

    @staticmethod
    def between(pose: Array, target: Array) -> LevelMotion:
        """The motion that takes the one x, y and yaw to the other."""
        turn = float(target[2] - pose[2])
        return LevelMotion(complex(*target[:2]) - np.exp(1j * turn) * complex(*pose[:2]), turn)

    def of(self, points: Array) -> Array:
        return self.shift + np.exp(1j * self.turn) * points

    def of_points(self, points: Array) -> Array:
        """Rows that begin with x and y."""
        moved = self.of(points[:, 0] + 1j * points[:, 1])
        return np.column_stack([moved.real, moved.imag, points[:, 2:]])

    def of_track(self, track: Track) -> Track:
        if track.orientation is None:
            return Track(track.t, self.of_points(track.position))
        turned = Rotation.from_rotvec([0.0, 0.0, self.turn]) * Rotation.from_quat(track.orientation)
        return Track(track.t, self.of_points(track.position), turned.as_quat())


@dataclass(frozen=True)
class GivenTrack:
    """A known track; or with `stddev` (x, y, z) an estimated one, which may be off by that much at each place."""

    every: RangesAtPoses
    stddev: Array | None = None
    estimate: Track | None = None
    height_stddev = 0.0  # m, that no fit allows for

    @property
    def is_estimated(self) -> bool:
        return self.stddev is not None

    @cached_property
    def seen(self) -> RangesAtPoses:
        return self.every.thinned(RANGES_EACH)

    def located(self) -> RangesAtPoses:
        """The ranges that are fitted."""
        return self.seen

    def all_located(self) -> RangesAtPoses:
        return self.every

    def of(self, ids: Iterable[str]) -> GivenTrack:
        return replace(self, every=self.every.of(ids))

    def problem(self, prior: RangeModel, spread: RangeModel, range_stddev: float) -> tuple[FitProblem, Array]:
        """The fit, and the start of the parameters that follow the RangeModel's."""
        problem = range_problem(self.seen, prior, spread, range_stddev, self.stddev)
        return problem, problem.prior_mean[len(prior.vector()) :]

    def fitted(self, parameters: Array) -> GivenTrack:
        return self

    def moved(self, motion: LevelMotion) -> GivenTrack:
        every = replace(self.every, tag_position=motion.of_points(self.every.tag_position))
        return replace(self, every=every, estimate=self.estimate and motion.of_track(self.estimate))

    def track(self) -> Track | None:
        """The body's, if it was not known."""
        return self.estimate


@dataclass(frozen=True)
class DrivenTrack:
    """Poses that the wheels or an odometry tie together. The methods are those of GivenTrack."""

    graph: PoseGraph
    poses: Array  # rows of x, y and yaw
    wheels: Array = field(default_factory=lambda: np.zeros_like(WHEEL_ERRORS))
    first_pose_stddev: Array = field(default_factory=lambda: np.zeros(3))
    every: RangesAtPoses | None = None  # if the graph has only some of the ranges
    is_estimated = True

    def located(self) -> RangesAtPoses:
        return self.graph.located(self.poses)

    def all_located(self) -> RangesAtPoses:
        return replace(self.graph, seen=(self.every or self.graph.seen).of(self.graph.seen.ids)).located(self.poses)

    def of(self, ids: Iterable[str]) -> DrivenTrack:
        return replace(self, graph=replace(self.graph, seen=self.graph.seen.of(ids)))

    def problem(self, prior: RangeModel, spread: RangeModel, range_stddev: float) -> tuple[FitProblem, Array]:
        problem = self.graph.problem(prior, spread, self.poses, self.first_pose_stddev, range_stddev)
        return problem, np.append(self.wheels, self.poses)

    def fitted(self, parameters: Array) -> DrivenTrack:
        wheels, poses = np.split(parameters, [len(self.wheels)])
        poses = poses.reshape(-1, 3)
        return replace(self, graph=self.graph.with_veer_of(poses, wheels), poses=poses, wheels=wheels)

    def moved(self, motion: LevelMotion) -> DrivenTrack:
        return replace(self, poses=motion.of_points(self.poses) + (0.0, 0.0, motion.turn))

    def track(self) -> Track:
        assert self.graph.path
        path, times = self.graph.path, self.graph.seen.t
        within = (path.t >= times[0] - MAX_GAP) & (path.t <= times[-1] + MAX_GAP)
        level = self.graph.track(self.poses, path.t[within])
        return replace(level, position=level.position + np.outer(path.height[within], (0.0, 0.0, 1.0)))

    @property
    def height_stddev(self) -> float:
        """An odometry's height is not fitted, and drifts."""
        path = self.graph.path
        return _HEIGHT_DRIFT * float(np.sqrt(path.travel[-1])) if path and path.height.any() else 0.0


TrackModel: TypeAlias = GivenTrack | DrivenTrack
