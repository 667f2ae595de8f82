"""Where the robot has driven on a mapped site, how high the ground is there, and which anchors it heard."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.constants import SiteConstants
from nlos_localization.site import parameters as p
from nlos_localization.site.error_field import MEAN, WEIGHT, ErrorField, cell_keys
from nlos_localization.site.site_map import CELLS, SiteMap

_HEIGHT_CELL, _RECEPTION_CELL = CELLS[3:5]  # m: 0.8 and 1.6, so that several passes share a cell
_NEAR = 8.0  # m from the driven ground, within which its height still holds: a road's width
_MOST_PLACES = 40_000  # that a search looks at, which bounds its time
_SHORTLIST = 2000  # places that remain once two anchors have been compared
_MOST_COST = 4.0  # nats that one range can speak against a place
_APART = 3.0  # cells between two places that a search returns


class GroundHeight(NamedTuple):
    """Of the tag, by the map."""

    mean: float  # m
    variance: float  # m²
    slope: Sequence[float]  # by x and y


class Ground:
    """Places are rows of x, y and z in the map frame."""

    def __init__(self, site_map: SiteMap, constants: SiteConstants) -> None:
        from scipy.spatial import cKDTree  # a run without a site map does not pay for this import

        self._map, self._constants = site_map, constants
        cells = [cell for cell in CELLS if cell >= p.GROUND_CELL]
        self._heights = {cell: site_map.ground.regridded(cell, not site_map.has_storeys) for cell in cells}
        self._driven = cKDTree(self._heights[p.GROUND_CELL].places())
        few_enough = (field for field in self._heights.values() if len(field.keys) <= _MOST_PLACES)
        searched = next(few_enough, self._heights[CELLS[-1]])
        self._searched = np.column_stack([searched.places()[:, :2], searched.means]) + site_map.origin
        self._search_cell = max(searched.cell, site_map.detail)
        self._reception_cell = max(_RECEPTION_CELL, site_map.detail)
        self._busiest = _most_ranges(list(site_map.pyramid[self._reception_cell].values()))

    def log_prior(self, places: Array) -> Array:
        """The logarithm of how likely the robot is at each place, against one on the driven ground."""
        width, floor = self._constants.ground_width, self._constants.off_ground
        away = self._driven.query(self._map.local(places), distance_upper_bound=4.0 * width)[0]
        return np.log(floor + (1.0 - floor) * np.exp(-0.5 * (away / width) ** 2))

    def log_reception(self, places: Array, heard: Mapping[str, bool]) -> Array:
        """The log-likelihood that these anchors are heard or silent at each place. Only what is unusual counts.

        An anchor's chance of being heard in a cell is its number of ranges there, over that of the busiest anchor.
        """
        keys = cell_keys(self._map.local(places), self._reception_cell)
        fields, most = self._map.pyramid[self._reception_cell], self._busiest.weights_at(keys)
        total = np.zeros(len(places))
        for name, is_heard in heard.items():
            if name in fields:
                chance = (fields[name].weights_at(keys) + 1.0) / (most + 2.0)  # Laplace's rule of succession
                against_even_odds = 2.0 * (chance if is_heard else 1.0 - chance)
                total += np.log(np.clip(against_even_odds, self._constants.unusual_reception, 1.0))
        return total

    def nearest_heights(self, places: Array) -> Array:
        """The tag's height on the nearest driven ground; NaN far from any."""
        away, rows = self._driven.query(self._map.local(places), distance_upper_bound=_NEAR)
        is_near, heights = np.isfinite(away), np.full(len(places), math.nan)
        heights[is_near] = self._heights[p.GROUND_CELL].means[rows[is_near]]
        return heights + self._map.origin[2]

    def height(self, place: Array, spread: float) -> GroundHeight | None:
        """The tag's height at a place with this standard deviation; None far from the driven ground."""
        local, smallest = self._map.local(place[None]), min(max(spread, _HEIGHT_CELL), CELLS[-1])
        for field in (field for cell, field in self._heights.items() if cell >= smallest):
            mapped, mean, variance, slope = field.predict(local, is_error=False)
            if mapped[0]:
                return GroundHeight(mean.item() + self._map.origin[2], variance.item(), slope[0].tolist())
        return None

    def best_matches(self, anchors: Sequence[str], ranges: Array, stddevs: Array, count: int) -> Array:
        """Up to `count` driven places, well apart, at which these anchors have read most nearly as they do now."""
        fields = self._map.pyramid[self._search_cell]
        links = sorted(link for link in zip(stddevs.tolist(), ranges.tolist(), anchors) if link[2] in fields)
        places, costs = self._searched, np.zeros(len(self._searched))
        keys = cell_keys(self._map.local(places), self._search_cell)
        for number, (stddev, value, name) in enumerate(links):
            rows, is_mapped = fields[name].find(keys)
            mean, spread = np.where(is_mapped[:, None], fields[name].cells[rows, MEAN:], 0.0).astype(float).T
            residuals = value - np.linalg.norm(places - self._map.layers[name].anchor, axis=1) - mean
            scales = np.hypot(math.hypot(stddev, self._search_cell / 2.0), spread)
            costs += np.log(scales) + np.minimum(np.log1p((residuals / scales) ** 2), _MOST_COST)
            if number == 1 and len(costs) > _SHORTLIST:
                kept = np.argpartition(costs, _SHORTLIST)[:_SHORTLIST]
                places, keys, costs = places[kept], keys[kept], costs[kept]
        matches: list[Array] = []
        while links and len(matches) < count and costs[best := int(np.argmin(costs))] < math.inf:
            matches.append(places[best])
            costs[((places - places[best]) ** 2).sum(axis=1) < (_APART * self._search_cell) ** 2] = math.inf
        return np.array(matches).reshape(-1, 3)


def _most_ranges(fields: Sequence[ErrorField]) -> ErrorField:
    """A field with each cell that any of these has, taken from the one in which it weighs most."""
    keys, cells = np.concatenate([field.keys for field in fields]), np.concatenate([field.cells for field in fields])
    order = np.argsort(-cells[:, WEIGHT], kind="stable")
    keys, first = np.unique(keys[order], return_index=True)
    return ErrorField(keys, cells[order[first]], fields[0].cell)
