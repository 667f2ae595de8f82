"""What the default filter learns about the radio and the site as it runs."""

from __future__ import annotations

import math
from dataclasses import dataclass

from nlos_localization.core.arrays import Array
from nlos_localization.filters.link_explanations import Verdict

_MEMORY = 300.0  # link-seconds
# Each prior is a value, and the exposure that it stands for.
_ONSET = 0.07, 19.0  # 1/s, link-seconds
_CLEARING = 0.26, 3.3
_CHANGE = 0.055, 7.5
_GARBAGE = 0.0035, 120.0  # share, ranges
_BIAS = 5.7, 8.0  # range_stddev, blockages
_POOLING = 20.0  # s: what the site's rate of onsets counts for, beside a link's own
_WHITE, _LEAST_WHITE = 0.85, 0.4  # range_stddev
_WHITE_RATE = 0.01


@dataclass(slots=True)
class Link:
    index: int  # of its offset in the state; its slow error and its bias follow
    rows: Array  # pick y and b from the state
    heard: float = -math.inf
    blocked: float = 0.0  # probability
    onsets: float = 0.0
    clear_time: float = 0.0


class Ratio:
    """Events for each unit of exposure, from a prior and a fading count."""

    __slots__ = ("events", "exposure", "prior_events", "prior_exposure", "value")

    def __init__(self, value: float, exposure: float) -> None:
        self.value, self.prior_events, self.prior_exposure = value, value * exposure, exposure
        self.events = self.exposure = 0.0

    def settle(self, keep: float) -> None:
        self.events *= keep
        self.exposure *= keep
        self.value = (self.prior_events + self.events) / (self.prior_exposure + self.exposure)


class Habits:
    """Online expectation-maximization of the links' Markov chain, the size of biases, and the white noise."""

    def __init__(self, range_stddev: float) -> None:
        self.onset, self.clearing, self.change = Ratio(*_ONSET), Ratio(*_CLEARING), Ratio(*_CHANGE)
        self.garbage = Ratio(*_GARBAGE)
        self.bias = Ratio(_BIAS[0] * range_stddev, _BIAS[1])
        self.noise = (_WHITE * range_stddev) ** 2
        self._least_noise = (_LEAST_WHITE * range_stddev) ** 2
        self._least_bias = 3.0 * range_stddev
        self._unsettled = 0.0
        self._ranges = 20.0

    def transitions(self, link: Link, dt: float) -> tuple[float, float, float, float, float]:
        """The chances of clear → clear, clear → blocked, blocked → clear, the same bias, and another bias."""
        onset = min(dt * (self.onset.value * _POOLING + link.onsets) / (_POOLING + link.clear_time), 0.9)
        clearing = min(self.clearing.value * dt, 0.9)
        change = min(self.change.value * dt, 0.999)
        blocked = link.blocked
        clear, stays = 1.0 - blocked, blocked * (1.0 - clearing)
        return clear * (1.0 - onset), clear * onset, blocked * clearing, stays * (1.0 - change), stays * change

    def learn(self, link: Link, chances: tuple[float, ...], verdict: Verdict, dt: float) -> None:
        stays_clear, begins, ends, _, changes = chances
        clear, still, new, garbage, new_bias, _ = verdict
        ended = clear * ends / (stays_clear + ends)
        changed = new * changes / (begins + changes)
        began = new - changed
        clear_time = (clear - ended + began) * dt
        fade = 1.0 - dt / _MEMORY
        link.onsets, link.clear_time = fade * link.onsets + began, fade * link.clear_time + clear_time
        self.onset.events += began
        self.onset.exposure += clear_time
        self.clearing.events += ended
        self.clearing.exposure += (ended + still + changed) * dt
        self.change.events += changed
        self.change.exposure += (still + changed) * dt
        self.garbage.events += garbage
        self.garbage.exposure += 1.0
        self.bias.events += new * max(new_bias, self._least_bias)
        self.bias.exposure += new
        self._unsettled += dt
        if self._unsettled > 1.0:
            keep, self._unsettled = math.exp(-self._unsettled / _MEMORY), 0.0
            for ratio in (self.onset, self.clearing, self.change, self.garbage, self.bias):
                ratio.settle(keep)

    def learn_noise(self, slope: float) -> None:
        """Climb the likelihood. `slope` is twice the derivative of its logarithm by the white noise's variance."""
        self._ranges += 1.0
        step = (_WHITE_RATE + 1.0 / self._ranges) * slope * self.noise
        self.noise = max(self.noise * (1.0 + step), self._least_noise)
