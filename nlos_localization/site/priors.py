"""What the floor plan and the site map say of a place: how likely the robot is there, and how its links will read."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array, Vector3
from nlos_localization.core.constants import SiteConstants
from nlos_localization.site.error_field import Prediction
from nlos_localization.site.floor_plan import FloorPlan
from nlos_localization.site.ground import Ground
from nlos_localization.site.site_map import CELLS, SiteMap
from nlos_localization.site.walls import Shadow, WallModel

_SAME_PLACE = 0.5  # of the kernel, within which a local fit is carried on by its slope
_KEPT_FITS = 6  # one for each hypothesis
_WANTED_FOR = 12  # fits in which an anchor is included after it was last asked for


class MappedError(NamedTuple):
    mean: float  # m
    variance: float
    slope: Sequence[float]  # by x and y


class _LocalFit(NamedTuple):
    place: Vector3
    kernel: float  # m
    errors: dict[str, MappedError | None]


class SitePriors:
    """Positions are from the site's origin."""

    def __init__(
        self,
        anchors: Mapping[str, Sequence[float]],
        origin: Array,
        site_map: SiteMap | None,
        range_stddev: float,
        constants: SiteConstants,
    ) -> None:
        self.origin, self.constants = origin, constants
        self.moved = site_map.moved(anchors) if site_map else []  # by the configuration
        self.displaced: dict[str, Vector3] = {}  # m by which the ranges show these anchors to have moved
        self.site_map = site_map and site_map.without(self.moved)
        self.ground = Ground(self.site_map, constants) if self.site_map else None
        self.walls = WallModel(anchors, range_stddev, constants)
        self.plan_fits = True  # until the track says otherwise
        # Detail that is finer than the radio's noise is that noise. Maps of version 1 keep it all.
        self._least_blur = 2.0 * max(range_stddev - site_map.detail, 0.0) if site_map else 0.0
        self._fits: deque[_LocalFit] = deque(maxlen=_KEPT_FITS)
        self._fit_count = 0
        self._asked: dict[str, int] = {}  # for each anchor, that count when it was last asked for

    @property
    def floor_plan(self) -> FloorPlan | None:
        return self.walls.plan

    @property
    def uses_plan(self) -> bool:
        return self.walls.plan is not None and self.plan_fits

    @property
    def knows_anything(self) -> bool:
        return self.site_map is not None or self.uses_plan

    @property
    def knows_height(self) -> bool:
        return self.site_map is not None and self.site_map.heights is not None

    def set_floor_plan(self, plan: FloorPlan | None) -> None:
        self.walls.set_plan(plan)

    def log_prior(self, places: Array, heard: Mapping[str, bool]) -> Array:
        """The log-likelihood of each place, where these anchors are heard or silent: equation (14)."""
        total, places = np.zeros(len(places)), self.origin + places
        if self.ground:
            total += self.ground.log_prior(places) + self.ground.log_reception(places, heard)
        if self.uses_plan:
            total += self.walls.log_prior(places)
        return total

    def has_wall_between(self, one: Array, other: Array) -> bool:
        plan = self.walls.plan if self.uses_plan else None
        return bool(plan and plan.wall_depths((self.origin + one)[None], (self.origin + other)[None]).item() > 0.0)

    def shadow(self, anchor: str, place: Vector3, spread: float) -> Shadow | None:
        """What the plan's walls do to a link, for a place with this standard deviation on each level axis."""
        x, y, z = place
        return self.walls.shadow(anchor, (x + self.origin.item(0), y + self.origin.item(1), z), spread)

    def mapped_error(self, anchor: str, place: Vector3, spread: float) -> MappedError | None:
        """The site map's error of a link, likewise."""
        if self.site_map is None or anchor not in self.site_map.layers:
            return None
        blur = math.hypot(min(spread, CELLS[-1]), self._least_blur)
        kernel, self._asked[anchor] = self.site_map.kernel(blur), self._fit_count
        for fit in reversed(self._fits):
            if anchor in fit.errors and math.dist(fit.place, place) + abs(fit.kernel - kernel) < _SAME_PLACE * kernel:
                break
        else:
            fit = self._fit(self.site_map, place, blur)
        if (found := fit.errors[anchor]) is None:
            return None
        carried = found.slope[0] * (place[0] - fit.place[0]) + found.slope[1] * (place[1] - fit.place[1])
        return MappedError(found.mean + carried, found.variance, found.slope)

    def mapped_errors(self, anchors: Sequence[str], places: Array) -> Prediction:
        """The site map's errors, with a row for each place and a column for each anchor."""
        shape = len(places), len(anchors)
        errors = Prediction(np.zeros(shape, bool), np.zeros(shape), np.zeros(shape), np.zeros((*shape, 2)))
        layers = self.site_map.layers if self.site_map else {}
        columns = [column for column, name in enumerate(anchors) if name in layers and name not in self.displaced]
        if self.site_map and columns:
            found = self.site_map.predict_all([anchors[k] for k in columns], self.origin + places, self._least_blur)
            for ours, theirs in zip(errors, found):
                ours[:, columns] = theirs.swapaxes(0, 1)
        return errors

    def _fit(self, site_map: SiteMap, place: Vector3, blur: float) -> _LocalFit:
        """The local fit for all anchors that were asked for of late, which costs little more than for one."""
        self._asked = {name: count for name, count in self._asked.items() if self._fit_count - count < _WANTED_FOR}
        self._fit_count += 1
        found = site_map.predict_all(list(self._asked), (self.origin + place)[None], blur)
        rows = zip(self._asked, *(each[:, 0].tolist() for each in found))
        errors = {name: MappedError(*error) if mapped else None for name, mapped, *error in rows}
        self._fits.append(_LocalFit(place, site_map.kernel(blur), errors))
        return self._fits[-1]
