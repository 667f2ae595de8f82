"""Puts a layout that is known only in itself into the user's frame: by taped anchors, or by the floor plan."""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np

from nlos_localization.calibration.adjustment import Adjustment
from nlos_localization.calibration.shadow_edges import Edges, edge_costs
from nlos_localization.calibration.track_models import DrivenTrack, LevelMotion
from nlos_localization.calibration.wall_delays import in_the_plane, is_hidden, viewpoints
from nlos_localization.core.arrays import Array
from nlos_localization.site.floor_plan import WALL, FloorPlan

START_STDDEV = np.array([0.1, 0.1, 0.02])  # m, m and rad: of a starting pose that was measured with care
_BLIND = 2.0  # m from the start, over which only the wheels carry its heading on
_START_DEGREES = 3  # of freedom, of that error's Student's t distribution: some are measured without care
_PLAN_STDDEV = np.array([0.03, 0.03, 0.002])  # likewise, of what a plan of 5 cm cells can show
_SEARCH = 3.0  # times START_STDDEV, over which the first poses are drawn
_ROUNDS, _DRAWS, _BEST = 6, 50, 10  # of the cross-entropy search
_RAYS, _EDGES = 800, 120  # that judge each pose
_LONG = 2.5  # errors of a clear link, from which a range reads long
_LOG_ODDS = (
    0.3  # for each place, that a range reads long if the plan has it behind an obstacle, and does not if it is in sight
)
_IN_A_WALL = 2.0  # log odds against each place of the track that is
_AGREED = 0.5  # m within which an anchor agrees with its taped position
_MOST_PAIRS = 30  # taped anchors, of which each pair is tried


def onto_taped(found: Array, taped: Array) -> LevelMotion:
    """The motion that takes the most of these positions close to their taped ones. One position gives only a shift."""
    ours, theirs = in_the_plane(found), in_the_plane(taped)

    def fitted(rows: Array | list[int]) -> LevelMotion:
        turn = float(np.angle(np.vdot(ours[rows] - ours[rows].mean(), theirs[rows] - theirs[rows].mean())))
        return LevelMotion(theirs[rows].mean() - np.exp(1j * turn) * ours[rows].mean(), turn)

    def misses(motion: LevelMotion) -> Array:
        return np.abs(in_the_plane(motion.of_points(found)) - theirs)

    pairs = [list(pair) for pair in combinations(range(min(len(ours), _MOST_PAIRS)), 2)] or [[0]]
    best = min(map(fitted, pairs), key=lambda motion: np.log1p((misses(motion) / _AGREED) ** 2).sum())
    agreed = misses(best) < _AGREED
    return fitted(agreed) if agreed.sum() > 2 else best


class PlanAlignment(NamedTuple):
    motion: LevelMotion
    covariance: Array  # of a shift in x and y and a turn, about the start


def onto_plan(
    adjustment: Adjustment, plan: FloorPlan, start: Array, present: Array, last: Array | None
) -> PlanAlignment:
    """The motion after which the ranges that read long are those behind obstacles, and the track is on the floor.

    `start` is the first pose as it was given, and `present` as the adjustment now has it: x, y and yaw. `last` is
    the covariance of an earlier such fit.
    """
    seen, start_stddev = adjustment.ranges(), START_STDDEV.copy()
    if isinstance(track := adjustment.track, DrivenTrack) and track.graph.path and not track.graph.path.by_gyro:
        start_stddev[2] = np.hypot(start_stddev[2], track.graph.veer * np.sqrt(_BLIND))
    seen = seen.rows(np.unique(np.linspace(0, len(seen.t) - 1, _RAYS).astype(int)))
    is_long, shares = adjustment.excess(seen) > _LONG * adjustment.fit.errors.stddev, seen.shares()
    anchors, tags = in_the_plane(adjustment.model.positions), in_the_plane(seen.tag_position)
    each = adjustment.edges()
    owner = np.repeat(np.arange(len(each)), [len(its.shares) for its in each])
    chosen = slice(None, None, len(owner) // _EDGES + 1)
    edges = Edges(*(np.concatenate(column)[chosen] for column in zip(*each)))

    def cost(pose: Array) -> float:
        moved = LevelMotion.between(present, pose).of
        seeing, places = viewpoints(plan, moved(anchors)), moved(tags)
        of_rays = _LOG_ODDS * shares[is_hidden(plan, seeing[seen.anchor], places) != is_long].sum()
        of_track = _IN_A_WALL * shares[plan.at(places.real, places.imag) >= WALL].sum()
        of_edges = edge_costs(plan, seeing[owner[chosen]], Edges(moved(edges.lit), moved(edges.hidden), edges.shares))
        of_start = 0.5 * (_START_DEGREES + 3) * np.log1p(np.sum(((pose - start) / start_stddev) ** 2) / _START_DEGREES)
        return float(of_rays + of_track + of_edges + of_start)

    random = np.random.default_rng(0)
    mean, spread = present, _SEARCH**2 * (np.diag(start_stddev**2) if last is None else last)
    for _ in range(_ROUNDS if last is None else _ROUNDS // 2):
        poses = np.vstack([mean, random.multivariate_normal(mean, spread, _DRAWS)])
        costs = np.array([cost(pose) for pose in poses])
        # All that the ranges cannot tell from the best are kept, so the spread ends as wide as the doubt is.
        kept = poses[costs <= max(np.sort(costs)[_BEST], costs.min() + 3.0)]
        mean, spread = kept.mean(axis=0), 1.5 * np.cov(kept.T)
    return PlanAlignment(LevelMotion.between(present, mean), spread + np.diag(_PLAN_STDDEV**2))


def rigid_slopes(positions: Array, pivot: Array) -> Array:
    """The derivatives of all coordinates by a shift in x, a shift in y, and a turn about the pivot."""
    slopes = np.zeros((len(positions), 3, 3))
    slopes[:, 0, 0] = slopes[:, 1, 1] = 1.0
    slopes[:, 0, 2], slopes[:, 1, 2] = pivot[1] - positions[:, 1], positions[:, 0] - pivot[0]
    return slopes.reshape(-1, 3)


def within_layout(covariance: Array, positions: Array) -> Array:
    """The coordinates' covariance, less what a rigid motion of all anchors explains: Baarda's S-transformation.

    The surer anchors count for more in that motion.
    """
    variances = np.diag(covariance).reshape(-1, 3)[:, :2].sum(axis=1)
    weights = np.repeat(1.0 / (variances + np.median(variances) + 1e-9), 3)
    slopes = rigid_slopes(positions, positions.mean(axis=0))
    rest = np.eye(len(weights)) - slopes @ np.linalg.pinv(slopes.T * weights @ slopes) @ (slopes.T * weights)
    return rest @ covariance @ rest.T
