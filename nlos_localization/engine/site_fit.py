"""Whether the floor plan and the site map fit what the tag meets. Evidence is counted by the metre, not the second."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nlos_localization.core.arrays import Vector3
from nlos_localization.diagnostics.catalogue import problem, some_ids
from nlos_localization.diagnostics.status import Problem
from nlos_localization.engine.displacement import DisplacementFit
from nlos_localization.site import parameters as p
from nlos_localization.site.anchors import Site
from nlos_localization.site.error_field import CELL
from nlos_localization.site.floor_plan import WALL, FloorPlan

_SPACING = 0.25  # m between two samples of a link
_UNSURE = 3.0  # range_stddev: a position with a larger standard deviation shows nothing
_UNSURE_OF_WALLS = 0.3  # m: likewise, of whether it has crossed a wall
_LONG = 2.0  # range_stddev
_MEMORY = 60.0  # m of travel
_CROSSINGS = 3  # of walls at different places within that travel; a door or two may have been shut
_SUSPECT = 0.5  # share of the full evidence
_SAME_WALL = 1.5  # m
_LEAST_SAMPLES = 150.0
_LONG_IN_SIGHT = 0.06, 0.28  # shares of the links that the plan has clear: as people make it, and too many
_SHORT_MISFIT = 3.0, 6  # range_stddev under the map's range, and places in a row, that show the map outdated
_LONG_MISFIT = 5.0, 12  # range_stddev over the map's range, and places in a row; people make ranges long too
_NOTICE = 20.0  # m of travel for which a place stays named


class _Misfit(NamedTuple):
    place: Vector3
    error: float
    places: int


class PlanFit:
    """A plan in the wrong frame has the tag drive through walls, and links blocked where it shows none."""

    def __init__(self, site: Site, stddev: float) -> None:
        self._site, self._long = site, _LONG * stddev
        self._plan: FloorPlan | None = None
        self._forget()

    def _forget(self) -> None:
        self._travelled = self._aside_until = 0.0
        self._path: deque[Vector3] = deque(maxlen=2)
        self._crossings: list[tuple[float, Vector3]] = []
        # Fading counts of the samples that the plan has clear, and for each anchor of those that read long
        self._in_sight = 0.0
        self._long_in_sight: dict[str, float] = {}
        self._site.priors.walls.forget()
        self._cause = ""

    def follow_plan(self) -> None:
        """A plan that has only been brought up to date keeps its record."""
        priors, old = self._site.priors, self._plan
        if (plan := priors.floor_plan) is old:
            return
        self._plan = plan
        if not (plan and old and plan.origin == old.origin):
            self._forget()
        self._judge()

    def note_link(self, anchor: str, place: Vector3, spread: float, residual: float) -> None:
        priors = self._site.priors
        if (shadow := priors.shadow(anchor, place, spread)) is None:
            return
        if shadow.share == 1.0:
            priors.walls.learn(anchor, shadow.depth, residual)
        elif shadow.share == 0.0 and spread < _UNSURE_OF_WALLS:
            self._in_sight += 1.0
            if residual > self._long:
                self._long_in_sight[anchor] = self._long_in_sight.get(anchor, 0.0) + 1.0

    def note_place(self, place: Vector3, spread: float) -> None:
        if spread > _UNSURE_OF_WALLS:
            return
        if self._path and math.dist(place, self._path[-1]) > 4.0 * _SPACING:  # it was not followed in between
            self._path.clear()
        self._path.append(place)
        self._travelled += _SPACING
        fading = 1.0 - _SPACING / _MEMORY
        self._in_sight *= fading
        self._long_in_sight = {name: fading * count for name, count in self._long_in_sight.items()}
        self._crossings = [each for each in self._crossings if self._travelled - each[0] < _MEMORY]
        if self._crosses() and all(math.dist(place, other) > _SAME_WALL for _, other in self._crossings):
            self._crossings.append((self._travelled, place))
        self._judge()

    def problems(self) -> Iterator[Problem]:
        if self._cause:
            yield problem("floor_plan_misfit", sign=self._cause)

    def _crosses(self) -> bool:
        if self._plan is None or len(self._path) < 2 or not p.TAG_HEIGHTS[0] < self._path[-1][2] < p.TAG_HEIGHTS[1]:
            return False
        start, (east, north, _) = self._site.origin + self._path[-2], np.subtract(self._path[-1], self._path[-2])
        parts = np.linspace(0.0, 1.0, round(math.hypot(east, north) / self._plan.resolution) + 2)
        return bool((self._plan.at(start[0] + parts * east, start[1] + parts * north) >= WALL).any())

    def _judge(self) -> None:
        """The two signs add up. A new plan is set aside at the first of them, and named on the full evidence."""
        plan = self._plan
        counts = self._long_in_sight.values()
        # Without the worst anchor, which may be the one thing that has moved.
        share = (sum(counts) - max(counts, default=0.0)) / max(self._in_sight, _LEAST_SAMPLES)
        by_walls = len(self._crossings) / _CROSSINGS
        by_links = max(share - _LONG_IN_SIGHT[0], 0.0) / (_LONG_IN_SIGHT[1] - _LONG_IN_SIGHT[0])
        evidence = by_walls + by_links
        if evidence >= (_SUSPECT if self._travelled < _MEMORY or self._travelled < self._aside_until else 1.0):
            self._aside_until = self._travelled + _MEMORY
        places = self._site.positions.values()
        if elsewhere := bool(plan and places and not any(plan.covers(*place[:2]) for place in places)):
            self._cause = "all anchors are outside it"
        elif evidence >= 1.0:
            reads_long = f"{share:.0%} of the links that it shows clear read long"
            self._cause = "the robot drives through its walls" if by_walls > by_links else reads_long
        fits = not elsewhere and self._travelled >= self._aside_until
        self._site.priors.plan_fits = fits
        if fits:
            self._cause = ""


class MapFit:
    """Where a link keeps reading other than the map has it."""

    def __init__(self, site: Site, stddev: float) -> None:
        self._site, self._stddev = site, stddev
        self._runs: dict[str, _Misfit] = {}
        self._named: dict[str, tuple[float, _Misfit]] = {}  # with the travel until which they are
        self._travelled = 0.0
        site_map = site.priors.site_map
        self._spacing = site_map.detail / CELL if site_map else 1.0  # samples that count as one place
        self._displacements: dict[str, DisplacementFit] = {}

    def note_link(self, anchor: str, place: Vector3, spread: float, residual: float) -> None:
        expected = self._site.priors.mapped_error(anchor, place, spread)
        run = self._runs.pop(anchor, None)
        if expected is None or self._is_displaced(anchor, place, residual, expected.mean):
            return
        if residual < -_SHORT_MISFIT[0] * self._stddev:  # shorter than the straight line: no obstacle has done that
            return
        error = residual - expected.mean
        tolerance, places = _LONG_MISFIT if error > 0.0 else _SHORT_MISFIT
        if error**2 > (tolerance * self._stddev) ** 2 + p.DISAGREEMENT**2 * expected.variance:
            count = run.places + 1 if run and run.error * error > 0.0 else 1
            self._runs[anchor] = run = _Misfit(place, error, count)
            if count >= places * self._spacing:
                self._named[anchor] = self._travelled + _NOTICE, run

    def note_place(self, place: Vector3, spread: float) -> None:
        self._travelled += _SPACING
        self._named = {name: each for name, each in self._named.items() if each[0] > self._travelled}

    def _is_displaced(self, anchor: str, place: Vector3, residual: float, mapped: float) -> bool:
        """Take one more sample of whether the anchor has been moved."""
        if anchor not in self._displacements:
            x, y, z = self._site.anchors[anchor]
            self._displacements[anchor] = DisplacementFit((x, y, z), self._stddev)
        fit, displaced = self._displacements[anchor], self._site.priors.displaced
        fit.note(place, residual, mapped)
        if fit.shift is None:
            displaced.pop(anchor, None)
            return False
        displaced[anchor] = fit.shift
        self._named.pop(anchor, None)
        return True

    def of_anchors(self) -> dict[str, Problem]:
        found = {}
        for name, (x, y, _) in self._site.priors.displaced.items():
            sign = f"has moved by {math.hypot(x, y):.2f} m (x {x:+.2f}, y {y:+.2f}), so the site map is not used for it"
            found[name] = problem("anchor_misplaced", anchor=name, sign=sign)
        return found

    def problems(self) -> Iterator[Problem]:
        if moved := self._site.priors.moved:
            yield problem("site_map_anchor_moved", anchors=some_ids(moved))
        if self._named:
            anchor, (_, (place, error, _)) = max(self._named.items(), key=lambda item: item[1][0])
            x, y, _ = self._site.origin + place
            yield problem("site_map_outdated", anchor=anchor, error=error, x=x, y=y)


class SiteFit:
    def __init__(self, site: Site, stddev: float) -> None:
        self._priors, self._plan, self._map = site.priors, PlanFit(site, stddev), MapFit(site, stddev)
        self._place: Vector3 = (math.inf, 0.0, 0.0)
        self._sampled: set[str] = set()  # the anchors, since the tag came there
        self._unsure = max(_UNSURE * stddev, _UNSURE_OF_WALLS)
        self.follow_plan, self.of_anchors = self._plan.follow_plan, self._map.of_anchors

    def note(self, anchor: str, place: Vector3, spread: float, residual: float) -> None:
        if spread > self._unsure:
            return
        checks = (self._plan, self._map) if self._priors.floor_plan else (self._map,)
        if math.dist(place[:2], self._place[:2]) >= _SPACING:
            self._place, self._sampled = place, set()
            for check in checks:
                check.note_place(place, spread)
        if anchor not in self._sampled:
            self._sampled.add(anchor)
            for check in checks:
                check.note_link(anchor, place, spread, residual)

    def problems(self) -> Iterator[Problem]:
        yield from self._plan.problems()
        yield from self._map.problems()
