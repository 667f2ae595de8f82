"""What the floor plan says about an anchor's place, besides the delays: where its shadows begin, and where walls are.

Where a clear range suddenly turns long, the ray touches the corner of an obstacle. That gives the anchor's bearing,
which is just what ranges along an aisle leave open. Around metal a range grows gradually, so that gives no such edge.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import logsumexp
from scipy.stats import norm, qmc

from nlos_localization.calibration.ranges_at_poses import RangesAtPoses
from nlos_localization.calibration.wall_delays import in_the_plane, is_hidden, viewpoints
from nlos_localization.core.arrays import Array
from nlos_localization.site.floor_plan import FloorPlan

_SIDE = 3  # ranges on each side of an edge
_CLEAR, _STEP = 2.5, 3.0  # errors of a clear link: within which the one side lies, and by which the other is longer
_WIDEST = 0.7  # m between the two ranges at an edge
_LASTING, _CLEAR_IN_SHADOW = 1.5, 0.25  # m beyond an edge, and the share of the ranges there that may look clear
_MARGINS = np.array([0.0, 0.07, 0.15])  # m to each side of an edge, where the plan is asked
_COST = 1.5  # log likelihood lost for each of those at which the plan disagrees
_BY_CHANCE = 0.15  # the likelihood that an edge has on average where it is of nothing that the plan shows
_TRUE_SHARES = 0.0, 0.3, 0.6, 0.9  # of the edges, that may be of things in the plan
_SAME_EDGE = 0.5  # m: passes within this count as one
_MOST_EDGES = 30  # of one anchor
_OFF_THE_FLOOR = 4.0  # log odds against an anchor in a wall or beyond it. One may stand on a rack.
_DRAWS = 80


class Edges(NamedTuple):
    """A row for each edge, and a column for each margin. Places are x + iy."""

    lit: Array
    hidden: Array
    shares: Array  # of an independent measurement


def find_edges(alone: RangesAtPoses, excess: Array, stddev: float) -> Edges:
    """Of one anchor's ranges, which are longer than clear ones by `excess`."""
    points, is_clear = in_the_plane(alone.tag_position), np.abs(excess) < _CLEAR * stddev
    lit, hidden = [], []
    for order in (slice(None), slice(None, None, -1)) if len(points) >= 2 * _SIDE else ():
        before, after = np.split(sliding_window_view(excess[order], 2 * _SIDE), 2, axis=1)
        is_step = after.min(axis=1) - before.mean(axis=1) > _STEP * stddev
        for last_clear in _SIDE - 1 + np.flatnonzero(is_step & (np.abs(before).max(axis=1) < _CLEAR * stddev)):
            first, second = points[order][last_clear : last_clear + 2]
            if _lasts(points, is_clear, first, second):
                lit.append(first)
                hidden.append(second)
    first, second = np.array(lit, complex), np.array(hidden, complex)
    kept = np.flatnonzero((first != second) & (np.abs(second - first) < _WIDEST))
    kept = kept[:: len(kept) // _MOST_EDGES + 1]
    first, second = first[kept, None], second[kept, None]
    margins = _MARGINS * (second - first) / np.abs(second - first)
    return Edges(first - margins, second + margins, 1.0 / (np.abs(first - first.T) < _SAME_EDGE).sum(axis=1))


def _lasts(points: Array, is_clear: Array, lit: complex, hidden: complex) -> bool:
    """Whether the shadow goes on beyond its edge, on all passes. That of a person who walks by does not."""
    relative = (points - hidden) * np.exp(-1j * np.angle(hidden - lit))
    beyond = (relative.real >= 0.0) & (relative.real < _LASTING) & (np.abs(relative.imag) < _SAME_EDGE)
    return bool(is_clear[beyond].mean() < _CLEAR_IN_SHADOW)


def edge_costs(plan: FloorPlan, anchors: Array, edges: Edges) -> Array:
    """The negative log likelihood of the edges, whose anchors are along the last axis of `anchors`."""
    wrongly_hidden = is_hidden(plan, anchors[..., None], edges.lit).sum(axis=-1)
    wrongly_lit = (~is_hidden(plan, anchors[..., None], edges.hidden)).sum(axis=-1)
    odds = np.exp(-_COST * (wrongly_hidden + wrongly_lit)) / _BY_CHANCE
    likelihoods = [np.log(1.0 - share + share * odds) @ edges.shares for share in _TRUE_SHARES]
    return -logsumexp(likelihoods, axis=0)


def on_the_plan(plan: FloorPlan, position: Array, covariance: Array, edges: Edges) -> Array:
    """The mean of an anchor's position given the plan too, by importance sampling. `covariance` is of x and y."""
    normal = norm.ppf(qmc.Halton(2, scramble=False).random(_DRAWS + 1)[1:])
    normal = np.vstack([normal, -normal])  # so that a plan which says nothing moves nothing
    places = position[:2] + normal @ np.linalg.cholesky(covariance).T
    costs = edge_costs(plan, viewpoints(plan, in_the_plane(places))[:, None], edges)
    costs += np.where(plan.is_floor(*places.T), 0.0, _OFF_THE_FLOOR)
    return np.append(np.average(places, axis=0, weights=np.exp(costs.min() - costs)), position[2])
