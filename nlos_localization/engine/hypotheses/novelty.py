"""How much of an independent measurement each one is, as evidence between hypotheses."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass

from nlos_localization.core.constants import BankConstants
from nlos_localization.core.observation import Observation

_CHANGE = 3.0  # stated standard deviations by which a reading must move to have changed


@dataclass(slots=True)
class _Reading:
    value: float  # the mean since it last changed
    since: float  # s
    latest: float  # s
    count: int = 1


class Novelty:
    """The exponent β of equation (8). It is the same for all hypotheses.

    No model has all of the errors' correlations, so a link's ranges within a correlation time count as one. That time
    is long where few clear links check each other, since a wrong track then fits for a while too. A parked robot's
    link repeats one error for hours, so a reading that does not change counts less and less.
    """

    def __init__(self, constants: BankConstants) -> None:
        self.correlation_time = constants.correlation_time + constants.unchecked_time  # s; each review sets it
        self._steady_time = constants.steady_time
        self._readings: dict[Hashable, _Reading] = {}

    def share(self, source: Hashable, observation: Observation) -> float:
        t, value = observation.t, observation.value
        reading = self._readings.get(source)
        if reading is None:
            self._readings[source] = _Reading(value, t, t)
            return 0.0  # a first fix has used it
        dt, reading.latest = t - reading.latest, t
        if (value - reading.value) ** 2 > _CHANGE**2 * observation.variance:
            reading.value, reading.since, reading.count = value, t, 1
        else:
            reading.count += 1
            reading.value += (value - reading.value) / reading.count
        steady_for = max(t - dt - reading.since, 0.0)
        return min(max(dt, 0.0) / self.correlation_time, 1.0) * math.exp(-steady_for / self._steady_time)
