"""Time differences of arrival, as differences of range."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from nlos_localization.core.columns import DIFFERENCE, REFERENCE, TAG, TDOA_ANCHOR, T
from nlos_localization.core.observation import Observation
from nlos_localization.core.results import LinkReport
from nlos_localization.core.state import State
from nlos_localization.measurements.base import Listener, Sensor
from nlos_localization.measurements.range import Range, RangeSensor
from nlos_localization.site.anchors import Site
from nlos_localization.site.parameters import DISAGREEMENT

_SLACK = 100.0  # range_stddev by which a blocked link may take a difference beyond its anchors' distance


class RangeDifference(NamedTuple):
    """A tag's distance to `anchor`, less its distance to `reference`."""

    t: float
    anchor: str
    reference: str
    difference: float
    tag: str | None = None  # None: the first of tags.ids


class DifferenceSensor(Sensor):
    name, record, table = "tdoa", RangeDifference, "tdoa.csv"
    locates, from_radio = True, True
    noun, label, slowest_rate = "time difference", "differences", 3.0
    columns = (T, TDOA_ANCHOR, REFERENCE, DIFFERENCE, TAG)

    def __init__(self, settings: Mapping[str, Any], site: Site) -> None:
        super().__init__(settings, site)
        self._slack = _SLACK * settings["range_stddev"]
        self._links = RangeSensor(settings, site)  # the model of each of the two

    def receive(self, measurement: RangeDifference) -> tuple[RangeDifference, LinkReport, str]:
        plain, _, refusal = super().receive(measurement)
        t, anchor, reference, value, tag = plain
        return plain, LinkReport(t, anchor, value, tag, reference=LinkReport(t, reference, math.nan, tag)), refusal

    def reading(self, measurement: RangeDifference) -> tuple[float]:
        return (measurement.difference,)

    def reject_reason(self, measurement: RangeDifference) -> str:
        apart = math.dist(self.site.anchors[measurement.anchor], self.site.anchors[measurement.reference])
        if measurement.anchor == measurement.reference or abs(measurement.difference) > apart + self._slack:
            return "impossible_difference"
        return ""

    def tell(self, measurement: RangeDifference, listener: Listener) -> None:
        listener.hear_difference(
            measurement.t, measurement.anchor, measurement.reference, self._calibrated(measurement)
        )

    def observations(self, measurement: RangeDifference, state: State) -> Iterable[Observation]:
        """The site map holds unless the difference fits decisively better without it."""
        t, value = measurement.t, self._calibrated(measurement)
        ends = [Range(t, name, math.inf, measurement.tag) for name in (measurement.anchor, measurement.reference)]
        one, other = (self._links.observation(end, state) for end in ends)
        mapped, residual = (one.mapped_bias or 0.0) - (other.mapped_bias or 0.0), value - one.expected + other.expected
        if abs(residual - mapped) > abs(residual) + DISAGREEMENT * math.sqrt(one.variance + other.variance):
            (one, other), mapped = (self._links.observation(end, state, use_map=False) for end in ends), 0.0
        jacobian = [ours - theirs for ours, theirs in zip(one.jacobian, other.jacobian)]
        expected, variance = one.expected - other.expected, one.variance + other.variance
        return (Observation(t, value - mapped, expected, jacobian, variance, None, measurement, ends=(one, other)),)

    def _calibrated(self, measurement: RangeDifference) -> float:
        offsets, anchor = self.site.offsets, measurement.anchor
        return (measurement.difference - offsets[anchor] + offsets[measurement.reference]) / self.site.scales[anchor]
