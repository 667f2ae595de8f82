"""Positions from the latest ranges alone: for the start, and as rivals of a track that may be lost."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, TypeAlias, TypeVar

import numpy as np

from nlos_localization.core.arrays import Array, Vector3
from nlos_localization.core.blocks import Z
from nlos_localization.core.constants import constants_of
from nlos_localization.engine.hypotheses.hypothesis import Assumptions
from nlos_localization.engine.positions import PositionMonitor
from nlos_localization.engine.triangulator import Triangulator
from nlos_localization.filters.state_filter import LONGEST_SCALED, RangeErrors
from nlos_localization.geolocation.height import HeightPrior
from nlos_localization.geolocation.multilateration import Fix, Multilateration
from nlos_localization.geolocation.pseudoranges import Pseudoranges, connected, pseudoranges
from nlos_localization.geolocation.site_likelihood import SiteLikelihood
from nlos_localization.geolocation.triangulation import Distance
from nlos_localization.noise.range_error import RangeErrorDensity
from nlos_localization.site.anchors import Site

REVIEW_PERIOD = 0.25  # s between two looks at whether the track fits the latest ranges
FRESH, OLDEST = 1.5, 12.0  # s: a range is in view for between these, the longer the slower the radio
_PATIENCE = 3.0  # s for which the first fix waits for more anchors
_RULED_OUT = 1e-5  # odds of the side that tag_side rules out
_MOST_ANCHORS = 24
_KEPT, _BURST = 5, 0.4  # ranges of each anchor, and the seconds within which their median stands for them
_UNDERGROUND = -0.5  # m
_BLOCKED_SHARES = 0.2, 0.7  # the least and the most that a fix allows for
_SHORTEST_SILENCE, _LONGEST_SILENCE = 0.5, 60.0  # s: before it, an anchor is heard; after it, it may be dead
_MEASURED_HEIGHT = 0.15  # m
_SHORTEST_ARC = 1.0  # m
_AS_CONFIGURED = Assumptions()

_Key = TypeVar("_Key")
_History: TypeAlias = dict[_Key, deque[tuple[float, float]]]  # calibrated values, with their stamps


class Initializer:
    def __init__(
        self, site: Site, settings: Mapping[str, Any], tags: Mapping[str | None, Vector3], spread: float
    ) -> None:
        self._site, self._constants = site, constants_of(settings)
        places = np.array(list(tags.values()))
        self._stddev = math.hypot(spread * settings["range_stddev"], float(places.std(axis=0).max()))
        self._height = float(places[:, Z].mean()) if settings["two_d_mode"] else None
        self._ranges: _History[str] = {}
        self._differences: _History[tuple[str, str]] = {}
        self._measured_height = -math.inf, 0.0  # when, and what
        self._last_heard: dict[str, float] = {}  # s
        self._latest = ""  # the anchor
        self.is_relative = False  # the anchors in view are those of differences
        self.positions = PositionMonitor(float(places[0, Z]))
        self.hear_position = self.positions.hear
        self.triangulator = Triangulator(self._ranging)
        self.hear_angle, self.hear_moving = self.triangulator.hear_angle, self.triangulator.hear_moving
        self.restart()

    def restart(self) -> None:
        self.triangulator.restart()
        self._repeats, self._began = 0, math.inf
        self._answered: set[str] = set()

    def hear(self, t: float, anchor: str, value: float) -> None:
        self._latest, self._last_heard[anchor] = anchor, t
        _keep(self._ranges, anchor, t, value)

    def hear_difference(self, t: float, anchor: str, reference: str, value: float) -> None:
        self._latest, self._last_heard[anchor], self._last_heard[reference] = anchor, t, t
        _keep(self._differences, (anchor, reference), t, value)

    def hear_height(self, t: float, z: float) -> None:
        self._measured_height = t, z

    def forget_height(self) -> None:
        self._measured_height = -math.inf, 0.0

    def first_fixes(
        self, t: float, errors: RangeErrors, assumes: Assumptions, yaw: tuple[float, float] | None = None
    ) -> list[Fix]:
        """Once every anchor in view has answered; with too few for a position, by another sensor's fixes."""
        names = self.in_view(t)
        if len(names) < 3 and (fix := self.positions.fix(t) or self.triangulator.first_fix(t, yaw)):
            return [fix]
        if not names:
            return []
        self._answered &= set(names)
        self._began = min(self._began, t) if self._answered else t
        if self._latest in self._answered:
            self._repeats += 1
        self._answered.add(self._latest)
        heard, configured = len(names), len(self._site.anchors)
        if t - self._began < _PATIENCE:
            ready = heard >= 3 and (heard == configured or self._repeats >= heard)
        else:
            ready = heard >= min(3, configured)
        return self.multilateration(t, names, np.zeros(3), errors, assumes).solve() if ready else []

    def start_covariance(self, fix: Fix) -> Array:
        """The position's covariance, for a hypothesis that starts at a fix.

        Far from the anchors, the places that fit lie on an arc. A Gaussian can stand only for a short part of that.
        """
        variances, axes = np.linalg.eigh(self._constants.bank.fix_inflation * fix.covariance)
        longest = max(self._constants.errors.curvature * fix.nearest_anchor, _SHORTEST_ARC)
        return (axes * np.minimum(variances, longest**2)).dot(axes.T)

    def in_view(self, t: float) -> list[str]:
        """The anchors heard of late: by their ranges, or by their differences if that gives two more."""
        names = sorted(_of_late(self._ranges, t), key=lambda name: self._ranges[name][-1])
        tied = connected(_of_late(self._differences, t)) if self._differences else []
        self.is_relative = len(tied) > len(names) + 1
        return (tied if self.is_relative else names)[:_MOST_ANCHORS]

    def reception(self, t: float) -> dict[str, bool]:
        """Whether each anchor that is alive has been heard while the busiest gave its last few ranges."""
        histories = *self._ranges.values(), *self._differences.values()
        spans = [values[-1][1] - values[0][1] for values in histories if len(values) == _KEPT]
        window = max(min(spans, default=OLDEST), _SHORTEST_SILENCE)
        return {name: t - heard < window for name, heard in self._last_heard.items() if t - heard < _LONGEST_SILENCE}

    def has_height(self, t: float) -> bool:
        return t - self._measured_height[0] < FRESH

    def height(self, t: float, names: list[str]) -> HeightPrior:
        """Of a tag that hears these anchors."""
        if self._height is None and self.has_height(t):
            return HeightPrior(self._measured_height[1], _MEASURED_HEIGHT)
        return self.usual_height(names)

    def usual_height(self, names: list[str]) -> HeightPrior:
        """Likewise, without a measured height."""
        if self._height is not None:
            return HeightPrior(self._height, 0.0)
        site = self._site
        heights = [site.anchors[name][Z] for name in names]
        cost = -math.log(self._constants.bank.unusual_side if site.side_is_a_guess else _RULED_OUT)
        barriers = [(max(heights) if site.side < 0.0 else min(heights), -site.side, cost)]
        if site.side_is_a_guess and min(heights) > 0.0:
            barriers.append((_UNDERGROUND, -1.0, -math.log(self._constants.bank.underground)))
        return HeightPrior(site.height_among(names), site.height_stddev, tuple(barriers))

    def _ranging(self, t: float, sighted: list[str]) -> tuple[list[tuple[float, Distance]], HeightPrior | None]:
        """For the Triangulator: the fixed anchors' ranges with their stamps, and the height if anything shows it."""
        names = _of_late(self._ranges, t)[:_MOST_ANCHORS]
        latest = ((self._site.anchors[name], *_typical(self._ranges[name])) for name in names)
        ranges = [(stamp, Distance(place, value, self._stddev)) for place, value, stamp in latest]
        is_known = names or sighted or self._height is not None or self.has_height(t)
        return ranges, self.height(t, names + sighted) if is_known else None

    def multilateration(
        self, t: float, names: list[str], velocity: Array, errors: RangeErrors, assumes: Assumptions = _AS_CONFIGURED
    ) -> Multilateration:
        """The problem that these anchors' latest ranges pose, for a tag with about this velocity."""
        places = [assumes.place_of(name) for name in names]
        if self.is_relative:
            pairs = {pair: _typical(self._differences[pair]) for pair in _of_late(self._differences, t)}
            values = pseudoranges(names, {pair: value for pair, (value, _) in pairs.items()}).tolist()
            stamps = [max((stamp for pair, (_, stamp) in pairs.items() if name in pair), default=t) for name in names]
            ranges, scaled = [value - errors.anchor_offsets.get(at, 0.0) for value, at in zip(values, places)], 0.0
        else:
            values, stamps = map(list, zip(*(_typical(self._ranges[name]) for name in names)))
            known = (errors.offset + errors.anchor_offsets.get(place, 0.0) for place in places)
            ranges = [max(v - (each + errors.scale * min(v, LONGEST_SCALED)), 1e-3) for v, each in zip(values, known)]
            scaled = errors.scale_stddev * min(sum(ranges) / len(ranges), LONGEST_SCALED)
        anchors, ages = [self._site.position_of(place) for place in places], [t - stamp for stamp in stamps]
        stddev = math.hypot(self._stddev, errors.noise, scaled)
        scatter = [0.0 if self.is_relative else _scatter(self._ranges[name], math.hypot(*velocity)) for name in names]
        stddevs = np.hypot(
            np.maximum(stddev, scatter), self._constants.bank.age_speed * (1.0 + math.hypot(*velocity)) * np.array(ages)
        )
        blocked = min(max(errors.blocked, _BLOCKED_SHARES[0]), _BLOCKED_SHARES[1])
        usual = self._constants.errors
        bias = max(errors.bias / stddev, usual.bias)
        density = RangeErrorDensity(blocked, bias, max(errors.outliers, usual.outlier_share), usual.outlier_width)
        # To a tag that is thought to stand still, the anchors of older ranges seem moved along its way.
        moved = np.array(anchors) + np.multiply.outer(ages, velocity)
        kind = Pseudoranges if self.is_relative else Multilateration
        problem = kind(moved, np.array(ranges), stddevs, self.height(t, names), density)
        if self._site.priors.knows_anything:
            problem.site = SiteLikelihood(self._site.priors, places, self.reception(t))
        return problem


def _keep(history: _History[_Key], key: _Key, t: float, value: float) -> None:
    if key not in history:
        history[key] = deque(maxlen=_KEPT)
    history[key].append((value, t))


def _of_late(history: _History[_Key], t: float) -> list[_Key]:
    """The newest first. The slower the radio, the longer ago they may have been heard."""
    for key in [key for key, values in history.items() if t - values[-1][1] > OLDEST]:
        del history[key]
    ages = sorted(t - stamp for values in history.values() for _, stamp in values)
    window = max(FRESH, ages[min(len(ages), _KEPT + 2) - 1]) if ages else 0.0
    return sorted(
        (key for key, values in history.items() if t - values[-1][1] <= window), key=lambda key: -history[key][-1][1]
    )


def _typical(values: deque[tuple[float, float]]) -> tuple[float, float]:
    """The median of the latest burst, with its stamp."""
    burst = sorted(each for each in values if values[-1][1] - each[1] < _BURST)
    return burst[(len(burst) - 1) // 2]


def _scatter(values: deque[tuple[float, float]], speed: float) -> float:
    """The standard deviation of a link's latest ranges, from their median change beyond what this speed explains."""
    changes = sorted(
        abs(new - old) - speed * (t - before) for (old, before), (new, t) in pairwise(values) if t - before < _BURST
    )
    return changes[(len(changes) - 1) // 2] / math.sqrt(2.0) if len(changes) > 2 else 0.0
