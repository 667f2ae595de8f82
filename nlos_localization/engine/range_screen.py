"""Decides which ranges are fit for the tracker."""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Mapping, Sequence
from itertools import pairwise

from nlos_localization.core.arrays import Vector3
from nlos_localization.core.measurements import Range
from nlos_localization.settings import Settings

_RECENT = 32  # ranges that each link remembers
_LARGEST_POWER = 1000.0  # dB
_NAMED = 8  # ids that a message lists
_FRESH = 2.0  # s
_FORGOTTEN = 30.0  # s of silence after which a link is forgotten
_FROZEN_AFTER = 1.5  # s; real radios repeat a stale value for up to a second
_FROZEN_REPEATS = 8
_CHANCE = 1e-9  # of a run of equal values, below which it is no accident
_DRIVEN = 0.5  # m by the wheels, over which some range must change


def with_sound_powers(measurement: Range) -> Range:
    """The range without any power that no radio could have measured: it is good without them."""
    rx_power, fp_power = measurement.rx_power, measurement.fp_power
    if rx_power is not None and not abs(rx_power) < _LARGEST_POWER:
        measurement = measurement._replace(rx_power=None)
    if fp_power is not None and not abs(fp_power) < _LARGEST_POWER:
        measurement = measurement._replace(fp_power=None)
    return measurement


def some_ids(ids: Sequence[object]) -> str:
    """Ids for a message, quoted so that stray spaces show."""
    return ", ".join(repr(str(name)[:32]) for name in ids[:_NAMED]) + (" and more" if len(ids) > _NAMED else "")


class _Link:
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


class RangeScreen:
    def __init__(self, settings: Settings, anchors: Mapping[str, Vector3]) -> None:
        self._anchors = anchors
        size = math.hypot(*(max(axis) - min(axis) for axis in zip(*anchors.values())))
        self.max_range: float = settings["max_range"] or size + 1e4 * settings["range_stddev"]
        self.tags: tuple[str, ...] = settings["tags.ids"]
        self._first_tag = self.tags[0] if self.tags else None
        self._links: dict[tuple[str, str | None], _Link] = {}
        self.unknown_anchors: list[str] = []  # the first few
        self.unlisted_tags: list[str] = []  # likewise
        self.all_constant = False
        self._slack = 100.0 * settings["range_stddev"]  # m that blocked links may add
        self._tag_heights = [settings[f"tags.{tag}.position"][2] for tag in self.tags] or [0.0]
        self._level: bool = settings["two_d_mode"]
        self._misfits: deque[str] = deque(maxlen=3)  # of the last reviews

    @property
    def misfit(self) -> str:
        """How ranges and layout keep failing to fit: "long", "short", "floor", or not at all."""
        return self._misfits[0] if self._misfits and self._misfits.count(self._misfits[0]) == 3 else ""

    def is_ours(self, tag: str | None) -> bool:
        if tag is None or tag in self.tags:
            return True
        _note(self.unlisted_tags, tag)
        return not self.tags

    def fault(self, measurement: Range) -> str:
        """The reason to drop a range of this robot's, or nothing."""
        t, anchor, value, tag = measurement.t, measurement.anchor, measurement.range, measurement.tag
        if anchor not in self._anchors:
            _note(self.unknown_anchors, anchor)
            return "unknown_anchor"
        if not 0.0 < value <= self.max_range:
            return "not_finite" if not math.isfinite(value) else "not_positive" if value <= 0.0 else "too_long"
        key = (anchor, tag if self.tags and tag != self._first_tag else None)
        link = self._links.get(key) or self._links.setdefault(key, _Link())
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
        link.varied = link.value > 0.0
        link.value, link.repeats, link.since, link.frozen = value, 0, t, False
        return ""

    def forget_links(self) -> None:
        self._links.clear()
        self.all_constant = False

    def frozen_anchors(self) -> dict[str, float]:
        return {anchor: link.value for (anchor, _), link in self._links.items() if link.frozen}

    def review(self, t: float, driven: float) -> None:
        """`driven` is the distance that the wheels have covered so far."""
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
    if len(names) <= _NAMED and name not in names:
        names.append(name)
