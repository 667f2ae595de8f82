"""The protection level, a bound on the horizontal error, and whether the pose can be trusted.

It is computed by solution separation, as in satellite navigation: each hypothesis gives a bound from its distance to
the pose and from its own covariance, and the largest counts.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from nlos_localization.core.arrays import Array

# The probability of an error beyond the protection level that each hypothesis may add. It matches the usual 95 % error
# ellipse; benchmarks/trust.py measures what comes of it.
RISK = 0.05
_HEADING_RISK = 0.1  # the weight of the hypotheses with another heading, or none, from which it is not known
_RECOVERED = 0.8  # share of the alert limit that the protection level must be under to regain trust
_RECOVERY_TIME = 1.0  # s for which it must stay there; also the time that ranges take to refute a wrong start


class Rival(NamedTuple):
    distance: float  # m from the pose, seen from above
    variance: float  # m², of its position along the worst level direction
    has_same_heading: bool


class Integrity(NamedTuple):
    protection_level: float  # m
    heading_is_sound: bool  # the hypotheses agree on a known heading


def largest_level_variance(covariance: Array) -> float:
    """The larger eigenvalue of a covariance's x and y."""
    xx, xy, yy = covariance.item(0, 0), covariance.item(0, 1), covariance.item(1, 1)
    return 0.5 * (xx + yy) + math.hypot(0.5 * (xx - yy), xy)


def protection_level(variance: float, rivals: Iterable[tuple[float, Rival]]) -> float:
    """The radius about the pose that holds the robot. `variance` is the pose's own, along its worst level direction.

    A normal error in the plane is longer than k of its larger standard deviations with a probability of at most
    exp(-k² / 2). A hypothesis of weight w may therefore use k² = 2 ln(w / RISK), and one under RISK is left out.
    """
    level = math.sqrt(-2.0 * math.log(RISK) * variance)
    for weight, rival in rivals:
        if weight > RISK:
            level = max(level, rival.distance + math.sqrt(2.0 * math.log(weight / RISK) * rival.variance))
    return level


def agree_on_heading(rivals: Iterable[tuple[float, Rival]]) -> bool:
    return sum(weight for weight, rival in rivals if not rival.has_same_heading) < _HEADING_RISK


class TrustMonitor:
    """Trust is lost at once, and regained only after a while well under the limit, so that it does not chatter."""

    def __init__(self, alert_limit: float) -> None:
        self._limit = alert_limit
        self.needs_heading = False  # there is a sensor to know it by
        self.restart()

    def restart(self) -> None:
        """The track has been started anew."""
        self._is_trusted = self._has_been_trusted = False
        self.has_margin = False  # it is trusted, and well under the limit
        self._recovering_since = math.inf

    def review(self, t: float, integrity: Integrity | None, has_ranges: bool) -> None:
        """Take the pose's integrity at t, and whether ranges have come since the last review.

        Only ranges can restore trust, but the wheels can keep it.
        """
        if integrity is None:
            self.restart()
            return
        has_recovered = self._is_within(integrity, _RECOVERED * self._limit)
        if self._has_been_trusted and not has_recovered:
            self._recovering_since = math.inf
        elif has_ranges:
            self._recovering_since = min(self._recovering_since, t)
        if has_recovered and has_ranges and t - self._recovering_since >= _RECOVERY_TIME:
            self._is_trusted = self._has_been_trusted = True
        elif not self._is_within(integrity, self._limit):
            self._is_trusted = False
        self.has_margin = self._is_trusted and has_recovered

    def trusts(self, integrity: Integrity) -> bool:
        """Whether a pose at or after the last review is trusted."""
        return self._is_trusted and self._is_within(integrity, self._limit)

    def _is_within(self, integrity: Integrity, limit: float) -> bool:
        return integrity.protection_level < limit and (integrity.heading_is_sound or not self.needs_heading)
