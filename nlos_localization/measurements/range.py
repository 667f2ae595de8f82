"""Two-way ranges."""

from __future__ import annotations

import copy
import math
import statistics
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import pairwise, repeat
from typing import Any, NamedTuple

from nlos_localization.core.arrays import Vector3
from nlos_localization.core.blocks import POSITION, X, Y
from nlos_localization.core.columns import ANCHOR, POWER, RANGE, TAG, Column, T
from nlos_localization.core.observation import Observation
from nlos_localization.core.results import LinkReport
from nlos_localization.core.state import State
from nlos_localization.diagnostics.catalogue import NAMED_IDS, problem, some_ids
from nlos_localization.diagnostics.status import Problem
from nlos_localization.measurements.base import Listener, Sensor
from nlos_localization.site.anchors import Site
from nlos_localization.site.parameters import DISAGREEMENT

_RECENT = 32  # ranges that each link remembers
_LARGEST_POWER = 1000.0  # dB
_ENOUGH = 10  # ranges from which to conclude that none is for us
_FRESH = 2.0  # s
_FORGOTTEN = 30.0  # s of silence after which a link is forgotten
_FROZEN_AFTER = 1.5  # s; real radios repeat a stale value for up to a second
_FROZEN_REPEATS = 8
_CHANCE = 1e-9  # of a run of equal values, below which it is no accident
_DRIVEN = 0.5  # m by the wheels, over which some range must change


class Range(NamedTuple):
    """The distance from a tag on the robot to an anchor."""

    t: float
    anchor: str
    range: float
    tag: str | None = None  # None: the first of tags.ids
    rx_power: float | None = None  # dBm
    fp_power: float | None = None  # dBm, of the first path
    nlos_flag: bool | None = None  # the radio's own opinion


def with_sound_powers(measurement: Range) -> Range:
    """The range without any power that no radio could have measured: it is good without them."""
    rx_power, fp_power = measurement.rx_power, measurement.fp_power
    if rx_power is not None and not abs(rx_power) < _LARGEST_POWER:
        measurement = measurement._replace(rx_power=None)
    if fp_power is not None and not abs(fp_power) < _LARGEST_POWER:
        measurement = measurement._replace(fp_power=None)
    return measurement


class _LinkHistory:
    __slots__ = ("driven", "frozen", "newest", "recent", "repeats", "since", "value", "varied")

    def __init__(self) -> None:
        self.recent: deque[tuple[float, float]] = deque(maxlen=_RECENT)  # stamps and values
        self.newest = -math.inf
        self.value = math.nan  # the latest, which has come `repeats` more times since the stamp `since`
        self.repeats = 0
        self.since = math.nan
        self.varied = False
        self.frozen = False
        self.driven: tuple[float, float] = (math.nan, 0.0)  # `since`, and the wheels' distance soon after it

    def repeat_rate(self) -> float | None:
        """How often a value repeats here by chance; None unless the values are lively enough to tell."""
        values = [value for _, value in self.recent]
        if self.repeats >= _FROZEN_REPEATS or len(set(values)) < 4:
            return None
        return (sum(a == b for a, b in pairwise(values)) + 2) / (len(values) + 2)


class RangeSensor(Sensor):
    name, record, table, locates = "range", Range, "ranges.csv", True
    columns = (
        T,
        ANCHOR,
        RANGE,
        TAG,
        Column("rx_power", POWER, required=False),
        Column("fp_power", POWER, required=False),
        Column("nlos_flag", kind=bool, required=False),
    )

    def __init__(self, settings: Mapping[str, Any], site: Site) -> None:
        super().__init__(settings, site)
        self._anchors = anchors = site.anchors
        self._offsets, self._scales, self._priors = site.offsets, site.scales, site.priors
        self._variance = settings["range_stddev"] ** 2
        self.nlos_odds = 1.0  # of the next range, where they are known in hindsight
        self.any_passed = False
        size = math.hypot(*(max(axis) - min(axis) for axis in zip(*anchors.values())))
        self.max_range: float = settings["max_range"] or size + 1e4 * settings["range_stddev"]
        self.tags: tuple[str, ...] = settings["tags.ids"]
        self._first_tag = self.tags[0] if self.tags else None
        self._links: dict[tuple[str, str | None], _LinkHistory] = {}
        self.unlisted_tags: list[str] = []  # the first few
        self.all_constant = False
        self._slack = 100.0 * settings["range_stddev"]  # m that blocked links may add
        self._tag_heights = [settings[f"tags.{tag}.position"][2] for tag in self.tags] or [0.0]
        self._level: bool = settings["two_d_mode"]
        self._misfits: deque[str] = deque(maxlen=3)  # of the last reviews

    @classmethod
    def from_columns(cls, cells: Mapping[str, list[Any]]) -> Iterable[Range]:
        tags = (tag or None for tag in cells["tag"]) if "tag" in cells else repeat(None)
        rx_power, fp_power = (
            [power if math.isfinite(power) else None for power in cells[name]] if name in cells else repeat(None)
            for name in ("rx_power", "fp_power")
        )
        flags = cells.get("nlos_flag", repeat(None))
        return map(Range, cells["t"], cells["anchor"], cells["range"], tags, rx_power, fp_power, flags)

    def receive(self, measurement: Range) -> tuple[Range, LinkReport, str]:
        t, anchor, value, tag, rx_power, fp_power, _ = measurement
        if type(anchor) is not str or not (tag is None or type(tag) is str):
            anchor, tag = str(anchor), None if tag is None else str(tag)
            measurement = measurement._replace(anchor=anchor, tag=tag)
        if rx_power is not None or fp_power is not None:
            measurement = with_sound_powers(measurement)
        # Another robot's stamps must not move this one's time.
        return measurement, LinkReport(t, anchor, value, tag), "" if self.is_ours(tag) else "other_tag"

    def recalibrated(self, offset: Callable[[str], float]) -> RangeSensor:
        """A copy that also takes these offsets off the calibrated ranges."""
        other = copy.copy(self)
        other._offsets = {name: given + self._scales[name] * offset(name) for name, given in self._offsets.items()}
        return other

    def calibrated(self, measurement: Range) -> float:
        return (measurement.range - self._offsets[measurement.anchor]) / self._scales[measurement.anchor]

    def tell(self, measurement: Range, listener: Listener) -> None:
        listener.hear(measurement.t, measurement.anchor, self.calibrated(measurement))

    def observations(self, measurement: Range, state: State) -> Iterable[Observation]:
        return (self.observation(measurement, state),)

    def observation(self, measurement: Range, state: State, use_map: bool = True) -> Observation:
        t, anchor = measurement.t, measurement.anchor
        tag = measurement.tag if measurement.tag in self.tags else self._first_tag
        distance, jacobian = state.kinematics.predict_range(state.mean, tag, t - state.t, self._anchors[anchor])
        value = self.calibrated(measurement)
        observation = Observation(
            t, value, distance, jacobian, self._variance, (tag, anchor), measurement, self.nlos_odds
        )
        observation.nlos_flag = measurement.nlos_flag
        if measurement.rx_power is not None and measurement.fp_power is not None:
            observation.power_gap = measurement.rx_power - measurement.fp_power
        if self._priors.site_map or self._priors.floor_plan:
            self._apply_priors(observation, state, tag, anchor, use_map)
        return observation

    def locate(self, state: State, tag: str | None, t: float) -> tuple[Vector3, float]:
        """Where the tag is, and the standard deviation of that on each level axis."""
        spread = math.sqrt(abs(0.5 * (state.covariance.item(X, X) + state.covariance.item(Y, Y))))
        tag = tag if tag in self.tags else self._first_tag
        distance, (x, y, z, *_) = state.kinematics.predict_range(state.mean, tag, t - state.t, (0.0, 0.0, 0.0))
        return (distance * x, distance * y, distance * z), spread

    def _apply_priors(
        self, observation: Observation, state: State, tag: str | None, anchor: str, use_map: bool
    ) -> None:
        """A range that is well short of the map's shows that the obstacle has gone, and is taken as it is."""
        place, spread = self.locate(state, tag, observation.t)
        if use_map and (error := self._priors.mapped_error(anchor, place, spread)):
            shortfall = observation.expected + error.mean - observation.value
            if min(shortfall, error.mean) < DISAGREEMENT * math.sqrt(self._variance + error.variance + spread**2):
                observation.value -= error.mean
                observation.variance += error.variance
                observation.mapped_bias, observation.mapped_variance = error.mean, error.variance
                # The error's slope turns the line of sight, as towards the corner that the signal comes round.
                x, y, z = observation.jacobian[POSITION]
                x, y = x + error.slope[0], y + error.slope[1]
                source = place[0] - x, place[1] - y, place[2] - z
                gain, jacobian = state.kinematics.predict_range(state.mean, tag, observation.t - state.t, source)
                observation.jacobian = [gain * each for each in jacobian]
                return
        if self._priors.uses_plan:
            observation.shadow = self._priors.trusted_shadow(anchor, place, spread)

    def renamed(self, measurement: Range, rename: Callable[[str], str]) -> Range:
        return measurement._replace(anchor=rename(measurement.anchor))

    def problems(self) -> Iterator[Problem]:
        foreign = sum(self.counter.dropped.get(reason, 0) for reason in ("unknown_anchor", "other_tag"))
        if not self.any_passed and foreign >= _ENOUGH:
            if self.unknown_anchors:
                yield problem(
                    "no_known_anchor", seen=some_ids(self.unknown_anchors), configured=some_ids(self._anchors)
                )
            else:
                yield problem("no_known_tag", seen=some_ids(self.unlisted_tags), configured=some_ids(self.tags))
        if not self.tags and len(self.unlisted_tags) > 1:
            yield problem("several_tags", seen=some_ids(self.unlisted_tags))
        if self.misfit == "floor":
            yield problem("wrong_floor")
        elif self.misfit:
            yield problem("wrong_unit", size=self.misfit)
        if self.all_constant:
            yield problem("ranges_constant")

    @property
    def misfit(self) -> str:
        """How ranges and layout keep failing to fit: "long", "short", "floor", or not at all."""
        return self._misfits[0] if self._misfits and self._misfits.count(self._misfits[0]) == 3 else ""

    def is_ours(self, tag: str | None) -> bool:
        if tag is None or tag in self.tags:
            return True
        _note(self.unlisted_tags, tag)
        return not self.tags

    def knows(self, anchor: str) -> bool:
        if anchor not in self._anchors:
            _note(self.unknown_anchors, anchor)
        return anchor in self._anchors

    def reject_reason(self, measurement: Range) -> str:
        t, anchor, value, tag = measurement.t, measurement.anchor, measurement.range, measurement.tag
        if not self.knows(anchor):
            return "unknown_anchor"
        if not 0.0 < value <= self.max_range:
            return "not_finite" if not math.isfinite(value) else "not_positive" if value <= 0.0 else "too_long"
        key = (anchor, tag if self.tags and tag != self._first_tag else None)
        link = self._links.get(key) or self._links.setdefault(key, _LinkHistory())
        if t > link.newest:
            link.newest = t
        elif (t, value) in link.recent:
            return "duplicate"
        elif len(link.recent) == _RECENT and link.recent[0][0] == t:
            return "stuck_stamp"
        link.recent.append((t, value))
        if value == link.value:
            link.repeats += 1
            return "frozen" if link.frozen else ""
        link.varied, self.any_passed = link.value > 0.0, True
        link.value, link.repeats, link.since, link.frozen = value, 0, t, False
        return ""

    def restart(self) -> None:
        self._links.clear()
        self.all_constant = False

    def frozen_anchors(self) -> dict[str, float]:
        return {anchor: link.value for (anchor, _), link in self._links.items() if link.frozen}

    def review(self, t: float, driven: float) -> None:
        self._links = {key: link for key, link in self._links.items() if t - link.newest < _FORGOTTEN}
        fresh = {anchor: link.value for (anchor, _), link in self._links.items() if t - link.newest < _FRESH}
        self._misfits.append(self._triangle_test(fresh) or self._floor_test(fresh))
        self._find_frozen(driven)

    def _triangle_test(self, fresh: Mapping[str, float]) -> str:
        """Two ranges and their anchors' distance make a triangle wherever the tag is, unless their units differ."""
        long = short = 0
        for (one, first), (other, second) in pairwise(fresh.items()):
            between = math.dist(self._anchors[one], self._anchors[other])
            long += abs(first - second) > 3.0 * between + self._slack
            short += 3.0 * (first + second) < between
        most = max(len(fresh) / 2, 3)  # one bad anchor spoils two triangles
        return "long" if long >= most else "short" if short >= most else ""

    def _floor_test(self, fresh: Mapping[str, float]) -> str:
        """No range is shorter than its anchor's height over the tag."""
        if not self._level:
            return ""
        heights = {name: min(abs(self._anchors[name][2] - z) for z in self._tag_heights) for name in fresh}
        short = sum(value + 0.1 * self._slack < heights[name] for name, value in fresh.items())
        return "floor" if short > len(fresh) / 2 else ""

    def _find_frozen(self, driven: float) -> None:
        """Equal values prove nothing by themselves: a still tag's quantized ranges repeat, and a simulator's without
        noise do so for ever. It takes other links that keep changing, or wheels that turn.
        """
        links = list(self._links.values())
        steady = [link for link in links if link.repeats >= _FROZEN_REPEATS]
        steady = [link for link in steady if link.newest - link.since >= _FROZEN_AFTER]
        self.all_constant = False
        if not steady:
            return
        start = max(link.since for link in steady)
        current = [link for link in links if link.newest > start]
        rates = [rate for link in current if (rate := link.repeat_rate()) is not None]
        for link in steady:
            if link.driven[0] != link.since:
                link.driven = (link.since, driven)
            if len(rates) >= 2:
                link.frozen |= statistics.median(rates) ** link.repeats < _CHANCE
            else:
                link.frozen |= driven - link.driven[1] > _DRIVEN
        self.all_constant = len(steady) >= max(len(current), 3) and all(link.varied for link in steady)


def _note(names: list[str], name: str) -> None:
    if len(names) <= NAMED_IDS and name not in names:
        names.append(name)
