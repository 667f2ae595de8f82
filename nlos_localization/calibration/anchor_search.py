"""The places that one anchor's ranges allow, given all else that a survey has found."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nlos_localization.calibration.adjustment import Adjustment
from nlos_localization.calibration.range_model import UNKNOWN, RangeModel, likely_positions, range_problem
from nlos_localization.calibration.ranges_at_poses import RangesAtPoses
from nlos_localization.calibration.relaxation import NEAR_PLANE, thinnest_axis
from nlos_localization.calibration.robust_fit import FitProblem, fit_robustly, stated_errors
from nlos_localization.calibration.track_models import GivenTrack
from nlos_localization.calibration.wall_delays import CLASSES, WallsOnRays
from nlos_localization.core.arrays import Array
from nlos_localization.settings import Settings
from nlos_localization.site.anchors import anchor_offsets

_RANGES = 400  # of the anchor, that judge its places
_ANNEALING = 3.0, 1.0, 0.3  # m: the errors that differences are taken to have, in turn
_ABOVE = 1.5  # m over the tag, where an anchor is first put
_LEAST_OFFSET_STDDEV = 0.15  # m: so that an unusual antenna delay is not taken for another place


class Place(NamedTuple):
    position: Array
    cost: float  # the negative log posterior


def mirror_plane(points: Array, position: Array, height_is_known: bool) -> tuple[Array, float]:
    """The normal of the plane in which a track may mirror an anchor, and the anchor's distance from it."""
    normal = np.append(thinnest_axis(points[:, :2]), 0.0) if height_is_known else thinnest_axis(points)
    return normal, float((position - points.mean(axis=0)) @ normal)


def first_positions(
    seen: RangesAtPoses, settings: Settings, heights: Mapping[str, float], given: Mapping[str, Sequence[float]]
) -> Array:
    """A start for each anchor: the given position, or else the one that its ranges suggest."""
    if seen.round is not None:
        return _from_differences(seen, settings, heights, given)
    positions = []
    for name, offset in anchor_offsets(seen.ids, settings)[0].items():
        if name in given:
            positions.append(np.array(given[name], float))
            continue
        alone = seen.of([name])
        distances = (alone.range - offset) / settings["range_scale"]
        position = likely_positions(alone, distances, settings["range_stddev"], heights.get(name))[0]
        normal, rise = mirror_plane(alone.tag_position, position, name in heights)
        if np.ptp(alone.tag_position[:, 2]) < NEAR_PLANE and rise * normal[2] < 0.0:  # a level track's upper side
            position = position - 2.0 * rise * normal
        positions.append(position)
    return np.array(positions)


def _from_differences(
    seen: RangesAtPoses, settings: Settings, heights: Mapping[str, float], given: Mapping[str, Sequence[float]]
) -> Array:
    """No anchor can be placed alone. Each starts where it was nearest compared with the others; then all are fitted."""
    assert seen.round is not None
    number = np.unique(seen.round, return_inverse=True)[1]
    relative = seen.range - (np.bincount(number, seen.range) / np.bincount(number))[number]
    positions = []
    for anchor, name in enumerate(seen.ids):
        rows = seen.anchor == anchor
        x, y, z = np.median(seen.tag_position[rows & (relative <= np.quantile(relative[rows], 0.05))], axis=0)
        positions.append(given.get(name, (x, y, heights.get(name, z + _ABOVE))))
    adjustment = Adjustment(GivenTrack(seen), np.array(positions, float), settings, heights)
    adjustment.held = set(given)
    for stddev in _ANNEALING:
        adjustment.adjust(stated_errors(max(stddev, settings["range_stddev"]), len(seen.t)))
    return adjustment.model.positions


class AnchorSearch:
    """Walls count with the site's usual delays here: those of the tiles have been fitted to suit the present places."""

    def __init__(self, adjustment: Adjustment) -> None:
        self._adjustment, self._seen = adjustment, adjustment.ranges()
        self._errors, self._delays = adjustment.fit.errors, np.zeros(2)
        self._widening, self._blocked = np.ones(CLASSES), np.zeros(CLASSES)
        if adjustment.walls:
            self._learn_usual_delays(adjustment.walls)

    def places(self, name: str) -> list[Place]:
        """The best fit near the anchor's present position; then those near its mirror image and other starts."""
        adjustment, number = self._adjustment, self._seen.ids.index(name)
        model, alone, height = adjustment.model, self._alone(name), adjustment.heights.get(name)
        position = model.positions[number]
        normal, rise = mirror_plane(alone.tag_position, position, height is not None)
        foot, rise = position - rise * normal, np.copysign(max(abs(rise), NEAR_PLANE), rise)
        distances = (alone.range - np.median(model.offsets)) / model.scale
        others = likely_positions(alone, distances, adjustment.settings["range_stddev"], height)
        starts = [foot + rise * normal, foot - rise * normal]
        starts += [other for other in others if min(np.linalg.norm(starts - other, axis=1)) > NEAR_PLANE]
        free = np.array([UNKNOWN, UNKNOWN, UNKNOWN if height is None else 0.0])
        return [self._refined(name, alone, start, free) for start in starts]

    def present(self, name: str) -> Place:
        """The anchor exactly where it is."""
        position = self._adjustment.model.positions[self._seen.ids.index(name)]
        return self._refined(name, self._alone(name), position, np.zeros(3))

    def at_any_height(self, name: str, start: Array) -> Place:
        return self._refined(name, self._alone(name), start, np.full(3, UNKNOWN))

    def _alone(self, name: str) -> RangesAtPoses:
        return self._seen.of([name]).thinned(_RANGES)

    def _refined(self, name: str, alone: RangesAtPoses, start: Array, free: Array) -> Place:
        adjustment, number = self._adjustment, self._seen.ids.index(name)
        model, (mean, spread), row = adjustment.model, adjustment.prior(), slice(number, number + 1)
        prior = RangeModel(mean.positions[row], mean.own_offsets[row], model.common_offset, model.scale)
        spread = RangeModel(free[None], np.maximum(spread.own_offsets[row], _LEAST_OFFSET_STDDEV), 0.0, 0.0)
        problem = range_problem(alone, prior, spread, self._errors.stddev)
        x = prior._replace(positions=start[None]).vector()
        if adjustment.plan is None:
            blocked = self._errors.blocked[self._seen.anchor == number].mean()
            fit = fit_robustly(problem, x, self._errors._replace(blocked=np.array(blocked), widening=1.0))
            return Place(fit.x[:3], fit.cost)
        for _ in range(2):  # the obstacles on the rays change as the anchor moves
            walls = WallsOnRays(adjustment.plan, np.tile(x[:3], (len(alone.t), 1)), alone.tag_position)
            delayed = problem.with_terms(sparse.csr_matrix(walls.totals), self._delays, np.zeros(2))
            errors = self._errors._replace(blocked=self._blocked[walls.classes], widening=self._widening[walls.classes])
            fit = fit_robustly(delayed, np.append(x, self._delays), errors)
            x = fit.x[: len(x)]
        return Place(x[:3], fit.cost)

    def _learn_usual_delays(self, walls: WallsOnRays) -> None:
        """And for each class of rays, how they scatter about those and how often they read longer still."""
        excess, shares = self._adjustment.excess(self._seen), self._seen.shares()
        nothing, no_slopes = np.zeros(0), sparse.csr_matrix((len(excess), 0))
        stddev = self._adjustment.settings["range_stddev"]
        problem = FitProblem(lambda _: excess, lambda _: no_slopes, nothing, nothing, shares, walls.classes, stddev)
        problem = replace(walls.added_to(problem, by_tile=False), least_stddev=self._errors.stddev)
        fit = fit_robustly(problem, self._delays)
        self._errors, self._delays = fit.errors, fit.x
        # A class that no ray has yet is taken to be like the worst.
        self._widening[:], self._blocked[:] = np.max(fit.errors.widening), fit.errors.blocked.max()
        self._widening[walls.classes], self._blocked[walls.classes] = fit.errors.widening, fit.errors.blocked
