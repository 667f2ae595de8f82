"""What the default filter learns about the radio and the site as it runs, by online expectation-maximization."""

from __future__ import annotations

import copy
import math
from typing import NamedTuple

from nlos_localization.core.constants import ErrorConstants
from nlos_localization.core.observation import Observation

_USUAL_GAPS = 3.5, 8.5  # dB between the total and the first path's power: of a clear link, and of a blocked one
_GAP_STDDEV = 4.0  # dB
_GAP_EXPOSURE = 15.0  # s of ranges that the usual gaps are worth
_OUTLIER_EXPOSURE = 50.0  # ranges that the usual share of outliers is worth
_LARGEST_SQUARE = 9.0  # squared standard deviations that one residual counts for, in learning the noise
_SHARED_LEFT_OUT = 0.7  # share of a lasting error's variance that does not pass for noise; chosen by trial
_MOST_LASTING_NOISE = 2.0**2  # times the stated variance
_LONGEST_ONSET = 2.0  # s: in a longer gap, blockages that begin also end
_FIRST_RANGES = 20.0  # that the stated noise is worth


class Ratio:
    """A sum of events over a sum of exposure, such as blockages over seconds. Both sums fade."""

    __slots__ = ("events", "exposure")

    def __init__(self) -> None:
        self.events = self.exposure = 0.0

    def count(self, events: float, exposure: float, keep: float = 1.0) -> None:
        """Add these, after keeping this share of the sums so far."""
        self.events = keep * self.events + events
        self.exposure = keep * self.exposure + exposure

    def given(self, prior: float, prior_exposure: float) -> float:
        """The posterior mean, from a prior that is worth so much exposure."""
        return (prior * prior_exposure + self.events) / (prior_exposure + self.exposure)


class Rates(NamedTuple):
    """Of a link's Markov chain."""

    onset: float  # 1/s at which a clear link becomes blocked
    end: float  # 1/s at which a bias ends
    again: float  # probability that another bias follows at once


class Transitions(NamedTuple):
    """The probabilities of what a link has done since its last range. They sum to one."""

    stays_clear: float
    begins: float
    clears: float
    keeps_bias: float
    changes_bias: float


class ChainCounts:
    """What one link, or all links, have been seen to do."""

    __slots__ = ("again", "end", "onset")

    def __init__(self) -> None:
        self.onset, self.end, self.again = Ratio(), Ratio(), Ratio()

    def rates(self, prior: Rates, events: float) -> Rates:
        """The posterior means, from a prior that is worth so many events of each kind."""
        return Rates(
            self.onset.given(prior.onset, events / prior.onset),
            self.end.given(prior.end, events / prior.end),
            self.again.given(prior.again, 2.0 * events),
        )

    def count(self, done: Transitions, clear_time: float, blocked_time: float, keep: float) -> None:
        ended = done.clears + done.changes_bias
        self.onset.count(done.begins, clear_time, keep)
        self.end.count(ended, blocked_time, keep)
        self.again.count(done.changes_bias, ended, keep)

    def copy(self) -> ChainCounts:
        other = ChainCounts()
        other.onset, other.end, other.again = map(copy.copy, (self.onset, self.end, self.again))
        return other


def transitions(blocked: float, rates: Rates, dt: float) -> Transitions:
    """The Markov chain over dt, for a link that was blocked with this probability: equation (4)."""
    clear = 1.0 - blocked
    begins = -clear * math.expm1(-rates.onset * min(dt, _LONGEST_ONSET))
    ends = -blocked * math.expm1(-rates.end * dt)
    return Transitions(clear - begins, begins, ends * (1.0 - rates.again), blocked - ends, ends * rates.again)


def time_to_event(rate: float, dt: float) -> float:
    """The expected time until an event of this rate, given that it came within dt."""
    return 1.0 / rate - dt / math.expm1(min(rate * dt, 50.0))


class SiteStatistics:
    """The estimates that all links share."""

    def __init__(self, constants: ErrorConstants, range_stddev: float) -> None:
        self._constants, self._stddev = constants, range_stddev
        self.noise = 1.0  # the white noise's variance, as a share of the stated one
        self._noise_ranges = _FIRST_RANGES
        self._gaps = Ratio(), Ratio()
        self.forget_blockages()

    def copy(self) -> SiteStatistics:
        other = copy.copy(self)
        other.chain, other.biases, other.outliers = self.chain.copy(), copy.copy(self.biases), copy.copy(self.outliers)
        other._gaps = copy.copy(self._gaps[0]), copy.copy(self._gaps[1])
        return other

    def forget_blockages(self) -> None:
        self.chain, self.biases, self.outliers = ChainCounts(), Ratio(), Ratio()
        self.refresh(0.0)

    def refresh(self, link_seconds: float) -> None:
        """Let the counts fade over this much of the links' time, and bring the estimates up to date."""
        constants, keep = self._constants, math.exp(-link_seconds / self._constants.site_memory)
        for ratio in (self.chain.onset, self.chain.end, self.chain.again, self.biases, self.outliers, *self._gaps):
            ratio.count(0.0, 0.0, keep)
        usual = Rates(constants.onset_rate, 1.0 / constants.bias_time, constants.blocked_share)
        self.rates = self.chain.rates(usual, 1.0)
        self.bias = self.biases.given(constants.bias * self._stddev, constants.prior_events)  # m
        self.outlier_share = self.outliers.given(constants.outlier_share, _OUTLIER_EXPOSURE)

    @property
    def blocked_share(self) -> float:
        """The share of the time for which a link is blocked."""
        onset, end, again = self.rates
        return onset / (onset + end * (1.0 - again))

    def learn_noise(self, residual: float, last_residual: float, variance: float, weight: float = 1.0) -> None:
        """One step up the likelihood of a link's residual, which has this variance and counts with this weight.

        Most of what it shares with the link's last residual is left out, and all of it once the noise is large.
        Otherwise the noise would grow to explain a track that has gone wrong.
        """
        shared = last_residual if self.noise > _MOST_LASTING_NOISE else _SHARED_LEFT_OUT * last_residual
        square = min(max(residual * (residual - shared) / variance, -3.0), _LARGEST_SQUARE)
        slope = (square - 1.0) * self.noise * self._stddev**2 / variance
        self._noise_ranges += weight
        step = weight * (1.0 / self._constants.noise_ranges + 1.0 / self._noise_ranges)
        self.noise = max(self.noise * (1.0 + step * slope), self._constants.noise**2)

    def hint_odds(self, observation: Observation, blocked: float, dt: float) -> float:
        """The odds for a blockage in the radio's flag, or else in the gap between its two powers.

        What gap goes with which state is learnt, so the evidence fades on a radio whose gap means nothing.
        """
        most = math.log(self._constants.hint_odds)
        if observation.nlos_flag is not None:
            evidence = most if observation.nlos_flag else -most
        elif (gap := observation.power_gap) is None:
            return 1.0
        else:
            if_clear = self._gaps[0].given(_USUAL_GAPS[0], _GAP_EXPOSURE)
            if_blocked = self._gaps[1].given(_USUAL_GAPS[1], _GAP_EXPOSURE)
            evidence = (if_blocked - if_clear) * (gap - 0.5 * (if_clear + if_blocked)) / _GAP_STDDEV**2
            evidence = min(max(evidence, -most), most)
            exposure = min(dt, 1.0)
            self._gaps[0].count((1.0 - blocked) * exposure * gap, (1.0 - blocked) * exposure)
            self._gaps[1].count(blocked * exposure * gap, blocked * exposure)
        return math.exp(evidence * min(dt / self._constants.hint_time, 1.0))
