"""A position from angles or from ranges to moving anchors, where the fixed anchors' ranges are too few to give one.

It starts the track, and starts it again once these readings have kept pointing elsewhere.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.blocks import COS, SIN, VELOCITY, XY
from nlos_localization.core.kinematics import CONSTANT_VELOCITY
from nlos_localization.core.state import State
from nlos_localization.diagnostics.catalogue import problem
from nlos_localization.diagnostics.status import Problem
from nlos_localization.geolocation.directions import ELEVATION
from nlos_localization.geolocation.height import HeightPrior
from nlos_localization.geolocation.multilateration import Fix
from nlos_localization.geolocation.triangulation import Distance, Sighting, Triangulation
from nlos_localization.site.symmetry import Plane

_KEPT, _BURST = 3, 0.5  # readings of each source, and the seconds within which their median stands for them
_FRESH = 3.0  # s for which a reading is in view
_MOST_READINGS = 32
_PATIENCE = 2.0  # s for which the first fix waits for a third reading of some source
_SEARCH_PERIOD = 0.2  # s between two searches for a fix
_UNKNOWN_SPEED = 0.5  # m/s by which the robot may have moved since a reading
_TURN_RATE, _BEARING_RATE = 0.5, 0.1  # rad/s by which an angle may have changed: on the robot, and at an anchor
_ABOVE, _ANY_HEIGHT = 1.0, 3.0  # m: a flying robot is sought above the radios of those that carry its anchors
_VAGUE = 0.5  # of the distance to the nearest anchor: a fix with a larger standard deviation is none
_DECISIVE = 4.0  # of log-likelihood, by which a fix must beat another place
_FITS = 3.0  # standard deviations
_MOSTLY = 0.7  # share of the readings that a fix must fit, to replace the track
_SHORTEST_WAIT, _LONGEST_WAIT = 1.5, 10.0  # s for which the track may be right, and the readings reflections
_LONGEST_REFLECTION = 60.0  # s: likewise, where a range is too long as well
_TRUST = 3.0  # times as long as the readings have fitted a track, it may be held against them
_DOUBT = 0.3  # of the squared distance between track and fix, which the covariance allows for meanwhile
_LASTING, _PROOF_TRAVEL = 10.0, 5.0  # s and m over which a source must misfit to be named; a reflection ends sooner
_RECOVERY = 3.0  # times as fast as that evidence grows, it falls while the source fits


class _Source(NamedTuple):
    anchor: str
    kind: int | None  # of angle; None for a range
    on_robot: bool


@dataclass
class _OffTrack:
    """For how long and how far a source has been off the track."""

    time: float = 0.0
    travel: float = 0.0
    residual: float = 0.0
    is_named: bool = False

    def add(self, dt: float, travel: float) -> None:
        self.time = min(max(self.time + dt, 0.0), _LASTING)
        self.travel = min(max(self.travel + travel, 0.0), _PROOF_TRAVEL)
        self.is_named = self.time > 0.0 if self.is_named else (self.time, self.travel) == (_LASTING, _PROOF_TRAVEL)


_Reading: TypeAlias = tuple[float, Sighting | Distance]  # with its stamp
# At a time, and for the fixed anchors that angles name: the fixed anchors' ranges with their stamps, and any height
Ranging: TypeAlias = Callable[[float, list[str]], tuple[list[tuple[float, Distance]], HeightPrior | None]]


class Triangulator:
    def __init__(self, ranging: Ranging) -> None:
        self._ranging = ranging
        self._latest: dict[_Source, deque[_Reading]] = {}
        self._misfits: dict[_Source, _OffTrack] = {}
        self._heard_since = self._reviewed = math.inf  # s
        self._next_search = -math.inf
        self.restart()

    def restart(self) -> None:
        self._fitted_for = 0.0  # s for which the readings have borne this track out
        self._off_since = math.inf
        self._fitted: tuple[Triangulation, Array] | None = None  # the last comparison and its pose, if all fitted
        self.confirms_track = False  # at the last comparison, angles were among enough readings, and nearly all fitted
        self.spread: Array | float = 0.0  # m², while the track is in doubt

    @property
    def is_in_use(self) -> bool:
        return bool(self._latest)

    def hear_angle(self, t: float, anchor: str, sighting: Sighting) -> None:
        self._keep(_Source(anchor, sighting.kind, sighting.on_robot), t, sighting)

    def hear_moving(self, t: float, anchor: str, distance: Distance) -> None:
        self._keep(_Source(anchor, None, False), t, distance)

    def has_elevation(self, t: float) -> bool:
        return any(source.kind == ELEVATION for source in self._in_view(t))

    def rules_out_mirror(self, plane: Plane, t: float) -> bool:
        """Whether these readings have shown on which side of a line or a plane of fixed anchors the track belongs."""
        if self.confirms_track and (plane.is_upright or self.has_elevation(t)):
            return True
        if self._fitted is None:
            return False
        readings, pose = self._fitted
        image = pose - 2.0 * plane.distance(pose[0, :3]) * np.append(plane.normal, 0.0)
        return bool((np.abs(readings.residuals(image)) > 2.0 * _FITS * readings.stddevs).any())

    def stands_for_anchors(self, t: float) -> int:
        """How many anchors these readings are worth, towards the three that a position by ranges takes."""
        return _worth(self._in_view(t))

    def first_fix(self, t: float, yaw: tuple[float, float] | None) -> Fix | None:
        if not (sources := self._in_view(t)) or t < self._next_search:
            return None
        if t - self._heard_since < _PATIENCE and all(len(self._latest[each]) < _KEPT for each in sources):
            return None
        self._next_search = t + _SEARCH_PERIOD
        readings, places = self._triangulation(t, sources, np.zeros(3), yaw)
        return _conclusive_fix(readings, places)[0]

    def fix_if_diverged(self, state: State, has_three_ranges: bool) -> Fix | None:
        """Compare the readings with the track. With three ranges, only one that they never fitted is replaced."""
        t, velocity = state.t, state.mean[VELOCITY]
        dt, self._reviewed = min(max(t - self._reviewed, 0.0), _FRESH), t
        sources = [each for each in self._in_view(t) if state.kinematics.heading_known or not each.on_robot]
        self._fitted = None
        if not sources:
            self._off_since, self.spread, self.confirms_track = math.inf, 0.0, False
            return None
        readings, places = self._triangulation(t, sources, velocity, None)
        pose = np.array([[*state.kinematics.centre(state.mean), math.atan2(state.mean[SIN], state.mean[COS])]])
        residuals = readings.residuals(pose)[0]
        is_off = np.abs(residuals) > _FITS * readings.stddevs
        # Angles come first among the residuals, and then the ranges to moving anchors.
        self._note_misfits(sources, residuals, is_off, dt, dt * math.hypot(*velocity.tolist()))

        fits = is_off.mean() < 1.0 - _MOSTLY
        of_ranges = residuals[readings.angle_count :] / readings.stddevs[readings.angle_count :]
        self._fitted = None if is_off.any() else (readings, pose)
        is_determined = len(of_ranges) + _worth([each for each in sources if each.kind is not None]) >= 3
        self.confirms_track = bool(fits and readings.angle_count and is_determined)

        fix = None
        if not fits and not (has_three_ranges and self._fitted_for > _SHORTEST_WAIT):
            fix, solved = _conclusive_fix(readings, places)
            fitting = np.abs(readings.residuals(solved)[0]) < _FITS * readings.stddevs
            if fix and (fitting.mean() < _MOSTLY or readings.cost(pose).item() < fix.cost + _DECISIVE):
                fix = None
        if fix is None:
            self._fitted_for += dt
            self._off_since, self.spread = math.inf, 0.0
            return None
        apart = fix.position - pose[0, :3]
        self._off_since, self.spread = min(self._off_since, t), _DOUBT * np.outer(apart, apart)
        return fix if t - self._off_since >= self._patience(state, of_ranges) else None

    def _patience(self, state: State, of_ranges: Array) -> float:
        """For how long the track may be right, given the ranges' residuals in standard deviations.

        Only a motion sensor can hold a track against the readings, and only one that they have fitted before.
        A reflection lengthens the ranges, and never shortens them.
        """
        if state.kinematics.model == CONSTANT_VELOCITY or (of_ranges < -_FITS).any():
            return _SHORTEST_WAIT
        longest = _LONGEST_REFLECTION if (of_ranges > _FITS).any() else _LONGEST_WAIT
        return min(max(_TRUST * self._fitted_for, _SHORTEST_WAIT), longest)

    def problems(self) -> dict[str, Problem]:
        """By anchor."""
        found = {}
        for (anchor, kind, on_robot), misfit in self._misfits.items():
            if misfit.is_named and kind is None:
                found[anchor] = problem("anchor_track_disagrees", anchor=anchor, size=-misfit.residual)
            elif misfit.is_named:
                angle = "elevation" if kind == ELEVATION else "azimuth"
                radio = "the tag" if on_robot else "the anchor"
                size = math.degrees(misfit.residual)
                found[anchor] = problem("angle_disagrees", anchor=anchor, angle=angle, radio=radio, size=size)
        return found

    def _keep(self, source: _Source, t: float, reading: Sighting | Distance) -> None:
        if not self._latest:
            self._heard_since = t
        self._latest.setdefault(source, deque(maxlen=_KEPT)).append((t, reading))

    def _in_view(self, t: float) -> list[_Source]:
        """The sources that were heard last, with the angles before the ranges."""
        if not self._latest:
            return []
        fresh = [source for source, readings in self._latest.items() if t - readings[-1][0] <= _FRESH]
        fresh.sort(key=lambda source: -self._latest[source][-1][0])
        return sorted(fresh[:_MOST_READINGS], key=lambda source: source.kind is None)

    def _triangulation(
        self, t: float, sources: list[_Source], velocity: Array, yaw: tuple[float, float] | None
    ) -> tuple[Triangulation, Array]:
        """The problem that the latest readings pose for a tag with about this velocity, and their anchors' places."""
        ranges, height = self._ranging(t, [source.anchor for source in sources if source.kind is not None])
        stamped = [*(_typical(self._latest[source]) for source in sources), *ranges]
        readings = list(_brought_up_to(t, stamped, velocity))
        sightings = [each for each in readings if isinstance(each, Sighting)]
        distances = [each for each in readings if isinstance(each, Distance)]
        if height is None:  # among moving anchors alone
            height = HeightPrior(sum(each.place[2] for each in distances) / len(distances) + _ABOVE, _ANY_HEIGHT)
        return Triangulation(sightings, distances, height, yaw), np.array([each.place for each in readings])

    def _note_misfits(self, sources: list[_Source], residuals: Array, is_off: Array, dt: float, travel: float) -> None:
        """A range that is too long may be blocked, so it shows nothing either way."""
        self._misfits = {source: self._misfits.get(source) or _OffTrack() for source in sources}
        for source, residual, off in zip(sources, residuals.tolist(), is_off.tolist()):
            if not off:
                self._misfits[source].add(-_RECOVERY * dt, -_RECOVERY * travel)
            elif source.kind is not None or residual < 0.0:
                self._misfits[source].residual = residual
                self._misfits[source].add(dt, travel if source.kind is not None else _PROOF_TRAVEL)


def _worth(sources: list[_Source]) -> int:
    """An anchor's azimuth leaves no mirror image, so with one range it does what three ranges do."""
    return sum(1 if each.kind is None or each.on_robot else 2 for each in sources if each.kind != ELEVATION)


def _typical(readings: deque[_Reading]) -> _Reading:
    """The median of the latest burst."""
    burst = sorted((each for each in readings if readings[-1][0] - each[0] < _BURST), key=lambda each: each[1].value)
    return burst[(len(burst) - 1) // 2]


def _brought_up_to(t: float, readings: list[_Reading], velocity: Array) -> Iterator[Sighting | Distance]:
    """To a tag that is thought to stand still, the anchors of older readings seem moved along its way.

    An older reading also counts less.
    """
    for stamp, reading in readings:
        age = max(t - stamp, 0.0)
        x, y, z = np.add(reading.place, age * velocity).tolist()
        rate = _UNKNOWN_SPEED if isinstance(reading, Distance) else _TURN_RATE if reading.on_robot else _BEARING_RATE
        yield reading._replace(place=(x, y, z), stddev=math.hypot(reading.stddev, rate * age))


def _conclusive_fix(readings: Triangulation, places: Array) -> tuple[Fix | None, Array]:
    """The best place, if it is sharp and no other fits nearly as well. Also its pose, as a row."""
    best, *others = readings.solve()
    position, level = best.pose[:3], best.covariance[XY, XY]
    nearest = float(np.linalg.norm(places - position, axis=1).min())
    is_sharp = np.linalg.eigvalsh(level)[-1] < (_VAGUE * max(nearest, 1.0)) ** 2
    gaps = [other.pose[XY] - position[XY] for other in others if other.cost < best.cost + _DECISIVE]
    is_alone = all(gap.dot(np.linalg.solve(level, gap)) < (2.0 * _FITS) ** 2 for gap in gaps)
    return Fix(position, best.covariance, best.cost, nearest) if is_sharp and is_alone else None, best.pose[None]
