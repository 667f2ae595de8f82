"""A cluster: it keeps its anchors' readings until the fusion centre asks, and answers with a local posterior."""

from __future__ import annotations

import math

import numpy as np

from nlos_localization.core.errors import InputError
from nlos_localization.core.results import LinkReport
from nlos_localization.decentralized.network import Network, StampedPosition
from nlos_localization.diagnostics.anchors import AnchorMonitor
from nlos_localization.diagnostics.counters import InputCounter
from nlos_localization.diagnostics.status import AnchorStatus
from nlos_localization.filters.interface import Epoch
from nlos_localization.filters.skew_laplace import SkewLaplace
from nlos_localization.measurements import Range
from nlos_localization.measurements.range import RangeSensor
from nlos_localization.site.anchors import Site

HORIZON = 10.0  # s on either side of the present, beyond which nothing is kept
_NO_RANGE = ("not_finite", "not_positive", "too_long")


class Cluster:
    """Reads no clock: `now` is given. Each reading is used once at the most, or counted as dropped in `account`."""

    def __init__(self, network: Network, number: int) -> None:
        if number not in network.clusters:
            raise InputError(f"cluster must be one of {', '.join(map(str, network.clusters))}, not {number}")
        self.anchors = network.clusters[number]
        self.account = InputCounter("range")
        self._network, self._settings = network, network.settings
        self._by_power = self._settings["skew_laplace.measurement"] == "rx_power"
        self.reset()

    def reset(self) -> None:
        """The time may now go back."""
        self._filter = SkewLaplace(self._settings)
        self._sensor = RangeSensor(self._settings, Site(self._network.anchors, self._settings))
        self._monitor = AnchorMonitor(self._settings, self._network.anchors)
        self._waiting: dict[int, dict[str, Range]] = {}  # by round and anchor
        self._closed = -math.inf  # the last round that takes no more readings
        self._reviewed = -math.inf

    def add(self, reading: Range, now: float) -> None:
        """Other clusters' readings are passed over, so all may listen to one topic."""
        reading, _, refusal = self._sensor.receive(reading)
        if reading.anchor not in self.anchors and reading.anchor in self._network.anchors:
            return
        self.account.received += 1
        self._close(self._network.round_of(now - HORIZON) - 1)
        if fault := refusal or self._fault(reading, now):
            self.account.drop(fault)
            return
        number = self._network.round_of(reading.t)
        readings = self._waiting.setdefault(number, {})
        if rival := readings.get(reading.anchor):
            self.account.drop("surplus")
            reading = min(rival, reading, key=lambda each: abs(each.t - number * self._network.period))
        readings[reading.anchor] = reading

    def answer(self, prior: StampedPosition, now: float) -> StampedPosition | None:
        """The prior with this round's readings, if any. None for a round that is over, or a prior unfit for use."""
        if not (abs(prior.t - now) <= HORIZON and prior.is_sound):
            return None
        number = self._network.round_of(prior.t)
        if number <= self._closed:
            return None
        readings = list(self._waiting.pop(number, {}).values())
        self._close(number)
        if not readings:
            return prior
        posterior, residuals, p_nlos = self._filter.update(prior.position, self._epoch(prior.t, readings))
        for reading, residual, chance in zip(readings, residuals.tolist(), p_nlos.tolist()):
            bias = chance * max(residual, 0.0)
            self._monitor.note(LinkReport(prior.t, reading.anchor, reading.range, None, residual, chance, bias, "used"))
        if prior.t - self._reviewed >= 1.0:
            self._reviewed = prior.t
            self._sensor.review(prior.t, 0.0)
            self._monitor.review(prior.t, None)  # a few anchors are too few to blame one of them
        return StampedPosition(prior.t, posterior)

    def anchor_status(self, now: float) -> dict[str, AnchorStatus]:
        return {name: self._monitor.status(name, now, lambda _: 0.0, None) for name in self.anchors}

    def _fault(self, reading: Range, now: float) -> str:
        if not abs(reading.t - now) <= HORIZON:
            return "off_clock"
        fault = self._sensor.check(reading)
        if fault and not (fault in _NO_RANGE and self._by_power and reading.rx_power is not None):
            return fault
        return "missed_round" if self._network.round_of(reading.t) <= self._closed else ""

    def _close(self, number: int) -> None:
        if number > self._closed:
            self._closed = number
            for earlier in [earlier for earlier in self._waiting if earlier <= number]:
                for _ in self._waiting.pop(earlier):
                    self.account.drop("unasked")

    def _epoch(self, t: float, readings: list[Range]) -> Epoch:
        ids, dimension = tuple(reading.anchor for reading in readings), self._network.dimension
        anchors = np.array([self._network.anchors[name] for name in ids])
        ranges = np.array([self._sensor.calibrated(r) if 0.0 < r.range < math.inf else math.nan for r in readings])
        radio = np.array([(r.rx_power, r.fp_power, r.nlos_flag) for r in readings], dtype=float).T
        heights = anchors[:, 2] - self._network.lever_arm[2] if dimension == 2 else np.zeros(len(ids))
        return Epoch(t, ids, anchors[:, :dimension], heights, ranges, *radio)
