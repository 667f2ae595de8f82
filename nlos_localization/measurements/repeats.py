"""Finds readings that are no news: duplicates, stuck stamps, frozen values, and the zeros that stand for no reading.

Each channel is followed by itself. A channel is one source of readings within an input, such as a link.
"""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from itertools import groupby, pairwise
from typing import Any, TypeAlias

Reading: TypeAlias = tuple[float, ...]

_RECENT = 32  # readings that each channel remembers
_FORGOTTEN = 30.0  # s of silence after which a channel is forgotten
_FROZEN_AFTER = 1.5  # s; real radios repeat a stale value for up to a second
_FROZEN_REPEATS = 8
_CHANCE = 1e-9  # of a run of equal values, below which it is no accident
_DRIVEN = 0.5  # m by the wheels, over which some range must change
_MOVED = 0.1  # m by the wheels, after which a repeated position is out of date
_LEAST_SPEED = 0.05  # m/s: a slower one may be the noise of a parked robot's wheels
_NOISE_SAMPLES = 10  # different readings from which to judge a channel's noise
_ROUNDING = 1e-12  # of a value: less than this is no noise, but the arithmetic of floats
_LEAP = 10.0  # usual steps of a channel: a zero that is further from its last reading is none


class ChannelHistory:
    __slots__ = ("driven", "frozen", "newest", "recent", "repeats", "since", "value", "varied")

    def __init__(self) -> None:
        self.recent: deque[tuple[float, Any]] = deque(maxlen=_RECENT)  # stamps and values
        self.newest = -math.inf
        self.value: Any = None  # the latest, which has come `repeats` more times since the stamp `since`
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
        return _repeat_rate(values)


class RepeatMonitor:
    """Judges a channel by the others, or by the wheels. Its values may be of any type."""

    def __init__(self, follows_motion: bool = True) -> None:
        """`follows_motion`: some value must change when the robot drives."""
        self.channels: dict[Any, ChannelHistory] = {}
        self.all_constant = False
        self._follows_motion = follows_motion

    def check(self, key: Hashable, t: float, value: Hashable) -> str:
        """The reason to drop this value of this channel, or nothing."""
        channel = self.channels.get(key) or self.channels.setdefault(key, ChannelHistory())
        if t > channel.newest:
            channel.newest = t
        elif (t, value) in channel.recent:
            return "duplicate"
        elif len(channel.recent) == _RECENT and channel.recent[0][0] == t:
            return "stuck_stamp"
        channel.recent.append((t, value))
        if value == channel.value:
            channel.repeats += 1
            return "frozen" if channel.frozen else ""
        channel.varied = channel.value is not None
        channel.value, channel.repeats, channel.since, channel.frozen = value, 0, t, False
        return ""

    def restart(self) -> None:
        self.channels.clear()
        self.all_constant = False

    def review(self, t: float, driven: float) -> None:
        """Find the frozen channels. `driven` is the distance that the wheels have covered.

        Equal values prove nothing by themselves: a still tag's quantized ranges repeat, and a simulator's without
        noise do so for ever. It takes other channels that keep changing, or wheels that turn.
        """
        self.channels = {key: each for key, each in self.channels.items() if t - each.newest < _FORGOTTEN}
        channels = list(self.channels.values())
        steady = [each for each in channels if each.repeats >= _FROZEN_REPEATS]
        steady = [each for each in steady if each.newest - each.since >= _FROZEN_AFTER]
        self.all_constant = False
        if not steady:
            return
        start = max(each.since for each in steady)
        current = [each for each in channels if each.newest > start]
        rates = [rate for each in current if (rate := each.repeat_rate()) is not None]
        for channel in steady:
            if channel.driven[0] != channel.since:
                channel.driven = (channel.since, driven)
            if len(rates) >= 2:
                channel.frozen |= statistics.median(rates) ** channel.repeats < _CHANCE
            elif self._follows_motion:
                channel.frozen |= driven - channel.driven[1] > _DRIVEN
        self.all_constant = len(steady) >= max(len(current), 3) and all(each.varied for each in steady)


class _RepeatRun:
    """One channel's present run of equal readings."""

    def __init__(self, t: float, driven: float) -> None:
        self.chance = 1.0  # that the channel's noise gives one more
        self.moved = 0.0  # m by the wheels
        self._t, self._driven = t, driven

    def follow_wheels(self, t: float, driven: float) -> None:
        if driven - self._driven > _LEAST_SPEED * (t - self._t):
            self.moved += driven - self._driven
        self._t, self._driven = t, driven


class ReadingMonitor(RepeatMonitor):
    """Also judges a channel by its own past, for inputs that may have no other channel to go by.

    A filter can tell a wrong range by the other links, but it follows a wrong position at once. So a repeat is dropped
    as soon as it is unlikely, and the channel counts as frozen only when that has lasted.
    """

    def __init__(self, follows_motion: bool, is_position: bool, odometer: Callable[[], float]) -> None:
        """`is_position`: every reading must change when the robot drives. `odometer` gives the wheels' distance."""
        super().__init__(follows_motion and not is_position)
        self._is_position, self._odometer = is_position, odometer
        self._runs: dict[ChannelHistory, _RepeatRun] = {}

    def is_placeholder(self, key: Hashable, t: float, reading: Reading) -> bool:
        """Whether it is all zeros, and too far from the channel's last reading to have been measured."""
        channel = self.channels.get(key)
        if any(reading) or channel is None:
            return False
        steps = [_distance(one, other) for (_, one), (_, other) in pairwise(channel.recent) if one != other]
        if not steps or math.hypot(*channel.value) <= _LEAP * statistics.median(steps):
            return False
        channel.newest = max(channel.newest, t)  # so that it is not forgotten while the zeros last
        return True

    def check_reading(self, key: Hashable, t: float, reading: Reading, may_hold: bool) -> str:
        """As `check`. With `may_hold`, a sound sensor may repeat this reading for ever."""
        reason = self.check(key, t, reading)
        channel = self.channels[key]
        if may_hold and reason in ("", "frozen"):
            channel.repeats, channel.since, channel.frozen = 0, t, False
            reason = ""
        if not channel.repeats:
            self._runs.pop(channel, None)
        elif not reason and self._is_stale(channel, t):
            return "frozen"
        return reason

    def review(self, t: float, driven: float) -> None:
        super().review(t, driven)
        self._runs = {each: self._runs[each] for each in self.channels.values() if each in self._runs}

    def _is_stale(self, channel: ChannelHistory, t: float) -> bool:
        """Whether this repeat is too unlikely to use. It also marks the channel as frozen once that has lasted."""
        run = self._runs.get(channel) or self._runs.setdefault(channel, _RepeatRun(t, self._odometer()))
        if self._is_position:
            run.follow_wheels(t, self._odometer())
        if channel.repeats == _FROZEN_REPEATS:
            run.chance = chance_of_repeat([value for _, value in channel.recent][:-_FROZEN_REPEATS])
        is_unlikely = run.chance**channel.repeats < _CHANCE
        if t - channel.since >= _FROZEN_AFTER and (is_unlikely or run.moved > _DRIVEN):
            channel.frozen = True
        return is_unlikely or run.moved > _MOVED


def chance_of_repeat(readings: Sequence[Reading]) -> float:
    """An upper estimate of the probability that a reading equals the one before, even when the robot stands still.

    That is the larger of the share that did, and of what the noise allows at the readings' resolution.
    """
    different = [reading for reading, _ in groupby(readings)]
    if len(different) < _NOISE_SAMPLES:
        return 1.0
    return max(_repeat_rate(readings), math.prod(map(_resolution_over_noise, zip(*different))))


def _resolution_over_noise(values: Sequence[float]) -> float:
    """At most 1. Noise makes the second differences change their sign, which smooth motion seldom does."""
    steps = [new - old for old, new in pairwise(values)]
    bends = [new - old for old, new in pairwise(steps)]
    noise = statistics.median(min(abs(old), abs(new)) if old * new < 0.0 else 0.0 for old, new in pairwise(bends))
    resolution = min((high - low for low, high in pairwise(sorted(set(values)))), default=math.inf)
    resolution = min([resolution, *(abs(bend) for bend in bends if abs(bend) > 1e-3 * noise)])
    return resolution / noise if noise > max(resolution, _ROUNDING * max(map(abs, values))) else 1.0


def _repeat_rate(values: Sequence[Any]) -> float:
    return (sum(1 for old, new in pairwise(values) if old == new) + 2) / (len(values) + 2)


def _distance(one: Reading, other: Reading) -> float:
    """By the numbers that both have."""
    return math.hypot(*(a - b for a, b in zip(one, other)))
