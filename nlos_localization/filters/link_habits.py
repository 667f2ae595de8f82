"""What the default filter learns about the radio and the site as it runs."""

from __future__ import annotations

import math

from nlos_localization.filters.link_explanations import Verdict

_MEMORY = 400.0  # link-seconds
_ONSET = (0.05, 20.0)  # a rate in 1/s, and the link-seconds of evidence it stands for
_CLEARING = (0.25, 4.0)
_CHANGE = (0.1, 4.0)
_GARBAGE = (0.005, 200.0)  # a share, and the number of ranges it stands for
_BIAS = (9.0, 5.0)  # in range_stddev, and the number of blockages it stands for
_WHITE = 0.6  # of range_stddev, at the start
_WHITE_FLOOR = 0.2
_WHITE_RATE = 0.01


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
        self._floor = (_WHITE_FLOOR * range_stddev) ** 2
        self._least_bias = 3.0 * range_stddev
        self._unsettled = 0.0
        self._ranges = 0.0

    def transitions(self, blocked: float, dt: float) -> tuple[float, float, float, float, float]:
        """The chances of clear → clear, clear → blocked, blocked → clear, the same bias, and another bias."""
        onset = min(self.onset.value * dt, 0.9)
        clearing = min(self.clearing.value * dt, 0.9)
        change = min(self.change.value * dt, 0.999)
        clear, stays = 1.0 - blocked, blocked * (1.0 - clearing)
        return clear * (1.0 - onset), clear * onset, blocked * clearing, stays * (1.0 - change), stays * change

    def learn(self, chances: tuple[float, ...], verdict: Verdict, dt: float, residual: float, variance: float) -> None:
        stays_clear, begins, ends, _, changes = chances
        clear, still, new, garbage, new_bias, _ = verdict
        ended = clear * ends / (stays_clear + ends)
        changed = new * changes / (begins + changes)
        self.onset.events += new - changed
        self.onset.exposure += (clear - ended + new - changed) * dt
        self.clearing.events += ended
        self.clearing.exposure += (ended + still + changed) * dt
        self.change.events += changed
        self.change.exposure += (still + changed) * dt
        self.garbage.events += garbage
        self.garbage.exposure += 1.0
        self.bias.events += new * max(new_bias, self._least_bias)
        self.bias.exposure += new
        self._ranges += clear
        surprise = min(residual * residual / variance, 9.0) - 1.0
        rate = _WHITE_RATE + 1.0 / (20.0 + self._ranges)
        self.noise = max(self.noise * (1.0 + rate * clear * surprise * self.noise / variance), self._floor)
        self._unsettled += dt
        if self._unsettled > 1.0:
            keep, self._unsettled = math.exp(-self._unsettled / _MEMORY), 0.0
            for ratio in (self.onset, self.clearing, self.change, self.garbage, self.bias):
                ratio.settle(keep)
