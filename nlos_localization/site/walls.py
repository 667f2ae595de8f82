"""What a floor plan's walls do to the ranges, and where they leave room for the robot."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array, Vector3
from nlos_localization.core.constants import SiteConstants
from nlos_localization.site import parameters as p
from nlos_localization.site.floor_plan import FloorPlan, Shadows

_UNSURE = 30.0  # range_stddev of the position's standard deviation, beyond which the plan says nothing
_MEMORY = 100.0  # samples of a link over which its rate is learnt: 25 m of driving
_SITE_PRIOR = 0.3  # m of wall that the usual rate is worth
_LINK_PRIOR = 10.0  # samples that the site's rate is worth, for one anchor
_MOST_RATE = 20.0  # that one sample can show: more is a reflection


class Shadow(NamedTuple):
    """What the walls on a link's way lead one to expect: equation (13) of docs/link-state.md."""

    share: float  # of the places around the tag's that are behind a wall
    depth: float  # m of wall, as a mean over those places
    chance: float  # that the walls lengthen the range notably
    bias: float  # m: the mean of what they add


class WallModel:
    """A ray through w metres of wall reads k w too long, on average. The rate k is learnt for each anchor.

    So a lidar's map serves, which shows only surfaces, and walls that block nothing soon count for nothing.
    Places are in the map frame.
    """

    def __init__(self, anchors: Mapping[str, Sequence[float]], range_stddev: float, constants: SiteConstants) -> None:
        self._anchors, self._constants = anchors, constants
        self._unsure, self._notable = _UNSURE * range_stddev, constants.notable_wall * range_stddev
        self.set_plan(None)
        self.forget()

    def set_plan(self, plan: FloorPlan | None) -> None:
        self.plan = plan
        self._shadows: dict[str, Shadows] = {}

    def forget(self) -> None:
        self._sums: dict[str, tuple[float, float]] = {}  # for each anchor, fading: of its residuals, and of the depths
        self._rates: dict[str, float] = {}
        self._site_rate = self._constants.wall_rate

    def rate(self, anchor: str) -> float:
        """Metres of bias for a metre of wall."""
        return self._rates.get(anchor, self._site_rate)

    def learn(self, anchor: str, depth: float, residual: float) -> None:
        """From one range that went through this depth of wall, and read this much too long."""
        keep, (excess, walls) = 1.0 - 1.0 / _MEMORY, self._sums.get(anchor, (0.0, 0.0))
        most = _MOST_RATE * depth
        excess, walls = keep * excess + min(max(residual, -most), most), keep * walls + depth
        self._sums[anchor] = excess, walls
        all_excess, all_walls = map(sum, zip(*self._sums.values()))
        self._site_rate = max((self._constants.wall_rate * _SITE_PRIOR + all_excess) / (_SITE_PRIOR + all_walls), 0.0)
        prior = _LINK_PRIOR * depth
        self._rates[anchor] = max((self._site_rate * prior + excess) / (prior + walls), 0.0)

    def shadow(self, anchor: str, place: Vector3, spread: float) -> Shadow | None:
        """For a place with this standard deviation; None where the plan cannot tell."""
        plan, (x, y, z) = self.plan, self._anchors[anchor]
        on_its_storey = _is_between(place[2], p.TAG_HEIGHTS) and _is_between(z, p.ANCHOR_HEIGHTS)
        if plan is None or spread > self._unsure or not on_its_storey or not plan.covers(*place[:2]):
            return None
        shadows = self._shadows.get(anchor) or self._shadows.setdefault(anchor, Shadows(plan, (x, y)))
        depths = shadows.depths(place[0] - x, place[1] - y, math.hypot(spread, p.PLAN_BLUR))
        rate, count = self.rate(anchor), len(depths)
        if not (depth := sum(depths) / count):
            return Shadow(0.0, 0.0, 0.0, 0.0)
        unchanged = sum([math.exp(-((rate * each / self._notable) ** 2)) for each in depths]) / count
        return Shadow(1.0 - depths.count(0.0) / count, depth, 1.0 - unchanged, rate * depth)

    def shadows(self, anchors: Sequence[str], places: Array) -> tuple[Array, Array]:
        """The chances and the biases of `shadow`, with a row for each place and a column for each anchor."""
        assert self.plan
        starts, rates = np.array([self._anchors[name] for name in anchors]), [self.rate(name) for name in anchors]
        on_its_storey = _is_between(places[:, 2:], p.TAG_HEIGHTS) & _is_between(starts[:, 2], p.ANCHOR_HEIGHTS)
        biases = np.where(on_its_storey, rates * self.plan.wall_depths(starts, places), 0.0)
        return -np.expm1(-((biases / self._notable) ** 2)), biases

    def log_prior(self, places: Array) -> Array:
        """The logarithm of how likely the robot is at each place, against one on free floor."""
        assert self.plan
        is_barred = self.plan.is_barred(places[:, 0], places[:, 1], self._constants.clearance)
        return np.where(is_barred & _is_between(places[:, 2], p.TAG_HEIGHTS), math.log(self._constants.in_wall), 0.0)


def _is_between(values: Array | float, bounds: tuple[float, float]) -> Any:
    return (bounds[0] < values) & (values < bounds[1])
