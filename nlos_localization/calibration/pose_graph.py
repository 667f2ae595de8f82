"""A ground robot's track, fitted together with the radios' calibration and, if need be, the anchors.

Poses at intervals are tied to each other by the wheels, or else by a limit on the acceleration (Lu and Milios 1997).
Points in the plane are complex numbers.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from nlos_localization.calibration.dead_reckoning import Path
from nlos_localization.calibration.range_model import UNKNOWN, RangeModel
from nlos_localization.calibration.ranges_at_poses import RangesAtPoses
from nlos_localization.calibration.robust_fit import Fit, FitProblem, fit_robustly
from nlos_localization.core.arrays import Array
from nlos_localization.io.tracks import Track

_SPACING = 0.25  # m driven or rad turned between two poses
_PERIOD = 0.3  # s between them, without wheels
_MOST_POSES = 4000
_SHARE = 0.3  # of an independent measurement, that one anchor's ranges from one pose are
_SLIP, _TURN_SLIP, _VEER = 0.03, 0.02, 0.01  # m/√m, rad/√rad and rad/√m
_GYRO_SLIP, _GYRO_WALK = 0.005, 0.002  # rad/√rad and rad/√s: in their place, for a consumer gyro on a shaking robot
_LEAST_ERROR, _LEAST_TURN_ERROR = 0.002, 0.0005  # m and rad, between two poses
_STRETCH = 12  # poses
_HIDDEN_VEER, _MOST_VEER = 1.3, 0.08  # times what a fit shows, as that is drawn to the wheels; and rad/√m
_SKID = 3.0  # standard deviations, beyond which a step's error counts less and less
_ACCELERATION = 1.0  # m/s²
# The wheels' errors: of the speed and of the turns in proportion, and of the turns by the metre and by the second
WHEEL_ERRORS = np.array([0.02, 0.05, 0.02, 0.005])
_WITH_GYRO = np.array([0.02, 0.02, 0.0, 0.005])  # likewise


@dataclass(frozen=True)
class PoseGraph:
    """The parameters are a RangeModel's, the wheels' errors, and x, y and yaw of each pose."""

    seen: RangesAtPoses  # its positions are the tags' in the body frame
    t: Array  # of the poses
    path: Path | None
    veer: float = _VEER  # rad/√m, by which the wheels' heading wanders

    @staticmethod
    def of(seen: RangesAtPoses, path: Path | None, spacing: float = _SPACING) -> PoseGraph:
        start, end = seen.t[0], seen.t[-1]
        if path is None:
            return PoseGraph(seen, np.linspace(start, end, int(np.clip((end - start) / _PERIOD, 3, _MOST_POSES))), None)
        within = path.at(np.concatenate([[start], path.t[(path.t > start) & (path.t < end)], [end]]))
        turned = np.concatenate([[0.0], np.cumsum(np.abs(np.diff(within.yaw)))])
        progress = within.travel - within.travel[0] + turned
        marks = np.linspace(0.0, progress[-1], int(np.clip(progress[-1] / spacing, 3, _MOST_POSES)))
        return PoseGraph(seen, np.unique(within.t[np.searchsorted(progress, marks).clip(max=len(progress) - 1)]), path)

    def part(self, first: int, end: int, ids: Iterable[str]) -> PoseGraph:
        """These poses, with their ranges to these anchors."""
        seen = self.seen.of(ids)
        within = (seen.t >= self.t[first]) & (seen.t <= self.t[end - 1])
        return PoseGraph(seen.rows(within), self.t[first:end], self.path, self.veer)

    def located(self, poses: Array) -> RangesAtPoses:
        """The ranges with their tags' positions, given the poses as rows."""
        place = self._places(poses, *self._attachments())[0]
        positions = np.column_stack([place.real, place.imag, self.seen.tag_position[:, 2]])
        return replace(self.seen, tag_position=positions)

    def track(self, poses: Array, t: Array) -> Track:
        bare = PoseGraph(RangesAtPoses((), t, t, t, np.zeros((len(t), 3))), self.t, self.path)
        pose = bare._attachments()[0]
        turned = self.path.at(t).yaw - self.path.at(self.t).yaw[pose] if self.path else 0.0
        half = 0.5 * ((poses[pose, 2] + turned) if self.path else np.interp(t, self.t, poses[:, 2]))
        orientation = np.column_stack([0.0 * t, 0.0 * t, np.sin(half), np.cos(half)])
        return Track(t, bare.located(poses).tag_position, orientation)

    def fit(
        self, prior: RangeModel, spread: RangeModel, start: RangeModel, poses: Array, wheels: Array, stddev: float
    ) -> tuple[Fit, RangeModel, Array, Array]:
        """The fit, and from it the model, the poses and the wheels' errors. Where anchors are free, the first pose
        is held.
        """
        size = len(start.vector())
        problem = self.problem(prior, spread, poses, np.full(3, 0.0 if spread.positions.any() else UNKNOWN), stddev)
        fit = fit_robustly(problem, np.concatenate([start.vector(), wheels, poses.ravel()]))
        wheels, fitted = np.split(fit.x[size:], [len(wheels)])
        return fit, RangeModel.from_vector(fit.x, len(self.seen.ids)), fitted.reshape(-1, 3), wheels

    def problem(
        self, prior: RangeModel, spread: RangeModel, poses: Array, first_pose_stddev: Array, range_stddev: float
    ) -> FitProblem:
        free = np.full((len(poses), 3), UNKNOWN)
        free[0] = first_pose_stddev
        if self.path is None:
            wheels, free[:, 2] = np.zeros_like(WHEEL_ERRORS), 0.0
        else:
            wheels = _WITH_GYRO if self.path.by_gyro else WHEEL_ERRORS
        stddevs = np.concatenate([spread.vector(), wheels, free.ravel()])
        mean = np.concatenate([prior.vector(), np.zeros_like(WHEEL_ERRORS), poses.ravel()])
        return self._problem(len(prior.vector()), mean, stddevs, range_stddev)

    def steps(self, wheels: Array) -> tuple[Array, Array, Array]:
        """From each pose to the next, in its frame: the move, the turn, and the turn's derivative by the errors."""
        move, causes = self._measured_steps
        return move * (1.0 + wheels[0]), causes[:, 0] + causes.dot(wheels[1:]), causes

    def with_veer_of(self, poses: Array, wheels: Array) -> PoseGraph:
        """The graph with the wandering that these fitted poses show, over stretches long enough for ranges to tell."""
        if self.path is None or self.path.by_gyro or len(poses) < 3 * _STRETCH:
            return self
        _, turn, causes = self.steps(wheels)
        missed, travel = (np.cumsum(each) for each in (np.diff(poses[:, 2]) - turn, causes[:, 1]))
        missed, travel = (each[_STRETCH:] - each[:-_STRETCH] for each in (missed, travel))
        veer = _HIDDEN_VEER * np.sqrt(np.sum(missed**2) / (travel.sum() + 1.0))
        return replace(self, veer=float(np.clip(veer, _VEER, _MOST_VEER)))

    @cached_property
    def _measured_steps(self) -> tuple[Array, Array]:
        assert self.path
        at = self.path.at(self.t)
        causes = np.column_stack([np.diff(at.yaw), np.diff(at.travel), np.diff(at.rolling)])
        return np.diff(at.position) * np.exp(-1j * at.yaw[:-1]), causes

    def _attachments(self) -> tuple[Array, Array, Array]:
        """For each range: the pose before it, the tag in that pose's frame, and the next pose's weight."""
        t, (forward, left, _) = self.seen.t, self.seen.tag_position.T
        pose = np.clip(np.searchsorted(self.t, t, side="right") - 1, 0, len(self.t) - 2)
        if self.path is None:
            return pose, forward + 1j * left, (t - self.t[pose]) / np.diff(self.t)[pose]
        now, then = self.path.at(t), self.path.at(self.t[pose])
        arm = now.position - then.position + (forward + 1j * left) * np.exp(1j * now.yaw)
        return pose, arm * np.exp(-1j * then.yaw), np.zeros(len(t))

    @staticmethod
    def _places(poses: Array, pose: Array, arm: Array, onward: Array) -> tuple[Array, Array]:
        points, turned = poses[:, 0] + 1j * poses[:, 1], arm * np.exp(1j * poses[pose, 2])
        return (1.0 - onward) * points[pose] + onward * points[pose + 1] + turned, turned

    def _problem(self, size: int, mean: Array, stddevs: Array, range_stddev: float) -> FitProblem:
        seen, anchors, first = self.seen, len(self.seen.ids), size + len(WHEEL_ERRORS)
        pose, _, onward = attached = self._attachments()
        own = [3 * seen.anchor[:, None] + np.arange(3), 3 * anchors + seen.anchor]
        shared = np.full((len(pose), 2), [size - 2, size - 1])
        index = np.column_stack([*own, shared, first + 3 * pose[:, None] + np.arange(5)])

        def lines_of_sight(x: Array) -> tuple[Array, Array, Array]:
            place, turned = self._places(x[first:].reshape(-1, 3), *attached)
            lines = x[index[:, :3]] - np.column_stack([place.real, place.imag, seen.tag_position[:, 2]])
            return lines, np.sqrt((lines * lines).sum(axis=1) + 1e-12), turned

        def residuals(x: Array) -> Array:
            model = RangeModel.from_vector(x, anchors)
            return seen.range - model.scale * lines_of_sight(x)[1] - model.offsets[seen.anchor]

        def jacobian(x: Array) -> sparse.csr_matrix:
            lines, distances, turned = lines_of_sight(x)
            slopes = lines * (x[size - 1] / distances)[:, None]
            level, by_yaw = -slopes[:, :2], slopes[:, 0] * turned.imag - slopes[:, 1] * turned.real
            by_poses = level * (1.0 - onward[:, None]), by_yaw, level * onward[:, None]
            return _matrix(np.column_stack([slopes, np.ones((len(pose), 2)), distances, *by_poses]), index, len(x))

        _, group, counts = np.unique(pose * anchors + seen.anchor, return_inverse=True, return_counts=True)
        motion = self._driven if self.path else self._smooth
        return FitProblem(
            residuals,
            jacobian,
            mean,
            stddevs,
            _SHARE / counts[group],
            seen.anchor,
            range_stddev,
            lambda x: motion(x, first),
            np.arange(len(mean)) >= first,
        )

    def _driven(self, x: Array, first: int) -> tuple[Array, sparse.csr_matrix]:
        wheels, poses = x[first - len(WHEEL_ERRORS) : first], x[first:].reshape(-1, 3)
        move, turn, causes = self.steps(wheels)
        back = np.exp(-1j * poses[:-1, 2])
        moved = np.diff(poses[:, 0] + 1j * poses[:, 1]) * back
        slip = np.hypot(_SLIP * np.sqrt(causes[:, 1]), _LEAST_ERROR)
        assert self.path
        rates = (_GYRO_SLIP, 0.0, _GYRO_WALK) if self.path.by_gyro else (_TURN_SLIP, self.veer, 0.0)
        veer = np.sqrt(np.abs(causes) @ np.square(rates) + _LEAST_TURN_ERROR**2)
        # By the speed's error and the three of the turns, then by x, y and yaw of this pose and of the next.
        zero, one = np.zeros(len(move)), np.ones(len(move))
        of_move = [-move / (1.0 + wheels[0]), zero, zero, zero, -back, -1j * back, -1j * moved, back, 1j * back, zero]
        level = np.column_stack(of_move) / slip[:, None]
        of_turn = np.column_stack([zero, -causes, zero, zero, -one, zero, zero, one]) / veer[:, None]
        errors = np.tile(np.arange(first - len(WHEEL_ERRORS), first), (len(move), 1))
        index = np.column_stack([errors, first + 3 * np.arange(len(move))[:, None] + np.arange(6)])
        missed = (moved - move) / slip
        values = np.concatenate([missed.real, missed.imag, (np.diff(poses[:, 2]) - turn) / veer])
        slopes = np.vstack([level.real, level.imag, of_turn]) / np.hypot(1.0, values / _SKID)[:, None]
        return _SKID * np.arcsinh(values / _SKID), _matrix(slopes, np.tile(index, (3, 1)), len(x))

    def _smooth(self, x: Array, first: int) -> tuple[Array, sparse.csr_matrix]:
        starts = first + (3 * np.arange(len(self.t) - 2)[:, None] + np.arange(2)).ravel()
        weights = np.array([1.0, -2.0, 1.0]) / (_ACCELERATION * (self.t[1] - self.t[0]) ** 2)
        jacobian = _matrix(np.tile(weights, (len(starts), 1)), starts[:, None] + 3 * np.arange(3), len(x))
        return jacobian @ x, jacobian


def _matrix(values: Array, columns: Array, width: int) -> sparse.csr_matrix:
    starts = columns.shape[1] * np.arange(len(columns) + 1)
    return sparse.csr_matrix((values.ravel(), columns.ravel(), starts), shape=(len(columns), width))
