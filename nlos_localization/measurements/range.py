"""Two-way ranges."""

from __future__ import annotations

import copy
import math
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
from nlos_localization.diagnostics.catalogue import problem
from nlos_localization.diagnostics.status import Problem
from nlos_localization.geolocation.triangulation import Distance
from nlos_localization.measurements.base import Listener, Sensor
from nlos_localization.measurements.moving_range import MovingRange, intersected
from nlos_localization.measurements.repeats import RepeatMonitor
from nlos_localization.site.anchors import Site
from nlos_localization.site.parameters import DISAGREEMENT

_SHIFT_ERROR = 0.3  # share of a moved anchor's estimated shift
_LARGEST_POWER = 1000.0  # dB
_FRESH = 2.0  # s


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


class RangeSensor(Sensor):
    name, record, table = "range", Range, "ranges.csv"
    locates, is_usual, from_radio = True, True, True
    noun, label, slowest_rate = "range", "ranges", 3.0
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
        self._taken_off: Callable[[str], float] = lambda anchor: 0.0  # m, by `recalibrated`
        self._variance = settings["range_stddev"] ** 2
        self.nlos_odds = 1.0  # of the next range, where they are known in hindsight
        size = math.hypot(*(max(axis) - min(axis) for axis in zip(*anchors.values())))
        self.max_range: float = settings["max_range"] or size + 1e4 * settings["range_stddev"]
        self._first_tag = self.tags[0] if self.tags else None
        self.repeats = RepeatMonitor()  # by links alone: the filter sees through one frozen range until then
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
        report = LinkReport(t, anchor, value, tag)
        if not self.enabled:
            return measurement, report, "disabled"
        return measurement, report, "" if tag is None or tag in self.tags or self.ids.is_ours(tag) else "other_tag"

    def recalibrated(self, offset: Callable[[str], float]) -> RangeSensor:
        """A copy that also takes these offsets off the calibrated ranges."""
        other = copy.copy(self)
        other._taken_off = offset
        other._offsets = {name: given + self._scales[name] * offset(name) for name, given in self._offsets.items()}
        return other

    def calibrated(self, measurement: Range) -> float:
        return (measurement.range - self._offsets[measurement.anchor]) / self._scales[measurement.anchor]

    def tell(self, measurement: Range | MovingRange, listener: Listener) -> None:
        if not isinstance(measurement, MovingRange):
            listener.hear(measurement.t, measurement.anchor, self.calibrated(measurement))
        elif place := measurement.place:
            shared = math.sqrt(max(place.level_variance, place.vertical_variance))
            stddev = math.sqrt(self._variance + place.extrapolation_variance + shared**2)
            distance = Distance(place.position, self._calibrated_moving(measurement), stddev, shared)
            listener.hear_moving(measurement.t, measurement.anchor, distance)

    def observations(self, measurement: Range | MovingRange, state: State) -> Iterable[Observation]:
        if isinstance(measurement, MovingRange):
            return self._of_moving_anchor(measurement, state)
        return (self.observation(measurement, state),)

    def _calibrated_moving(self, measurement: MovingRange) -> float:
        offset = self.settings[f"moving_anchor.{measurement.anchor}.offset"]
        return (measurement.range - offset) / self.settings["range_scale"] - self._taken_off(measurement.anchor)

    def _of_moving_anchor(self, measurement: MovingRange, state: State) -> Iterator[Observation]:
        """The floor plan and the site map say nothing of its link."""
        t, anchor, _, tag, rx_power, fp_power, nlos_flag, place = measurement
        assert place
        tag = tag if tag in self.tags else self._first_tag
        distance, jacobian = state.kinematics.predict_range(state.mean, tag, t - state.t, place.position)
        value = self._calibrated_moving(measurement)
        observation = Observation(t, value, distance, jacobian, self._variance, (tag, anchor), measurement)
        observation.nlos_odds, observation.nlos_flag = self.nlos_odds, nlos_flag
        observation.power_gap = None if rx_power is None or fp_power is None else rx_power - fp_power
        observation.shadow = math.nan if self._priors.uses_plan else None
        return intersected(observation, place, state)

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
        if shift := self._priors.displaced.get(anchor):
            observation.value += sum(part * moved for part, moved in zip(observation.jacobian[POSITION], shift))
            observation.variance += (_SHIFT_ERROR * math.hypot(*shift)) ** 2
        elif use_map and (error := self._priors.mapped_error(anchor, place, spread)):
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
            shadow = self._priors.shadow(anchor, place, spread)
            observation.shadow, observation.wall_bias = (shadow.chance, shadow.bias) if shadow else (math.nan, 0.0)

    def renamed(self, measurement: Range, rename: Callable[[str], str]) -> Range:
        return measurement._replace(anchor=rename(measurement.anchor))

    def problems(self) -> Iterator[Problem]:
        if self.misfit == "floor":
            yield problem("wrong_floor")
        elif self.misfit:
            yield problem("wrong_unit", size=self.misfit)

    @property
    def misfit(self) -> str:
        """How ranges and layout keep failing to fit: "long", "short", "floor", or not at all."""
        return self._misfits[0] if self._misfits and self._misfits.count(self._misfits[0]) == 3 else ""

    def check(self, measurement: Range | MovingRange) -> str:
        """The checks of every kind, in their shortest form, as this runs for each range."""
        anchor, value, tag = measurement.anchor, measurement.range, measurement.tag
        if isinstance(measurement, MovingRange):
            if measurement.place is None:
                return "anchor_pose_old"
        elif anchor not in self._anchors and not self.ids.knows(anchor):
            return "unknown_anchor"
        if not 0.0 < value <= self.max_range:
            return "not_finite" if not math.isfinite(value) else "not_positive" if value <= 0.0 else "too_long"
        self.ids.any_passed = True
        channel = (anchor,), tag if self.tags and tag != self._first_tag else None
        return self.repeats.check(channel, measurement.t, value)

    def review(self, t: float, driven: float) -> None:
        links = self.repeats.channels.items()
        fresh = {anchor: link.value for ((anchor,), _), link in links if t - link.newest < _FRESH}
        fresh = {anchor: value for anchor, value in fresh.items() if anchor in self._anchors}
        self._misfits.append(self._triangle_test(fresh) or self._floor_test(fresh))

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
