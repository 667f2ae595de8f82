"""When a robot may drive: the two signals that the localization node sends, and what the gate node makes of them.

A robot that is held whenever its pose is not trusted would wait for ever where only motion can restore the trust: one
tag at rest shows no heading, and cannot tell a blocked link from another place. So it may creep a short way.
"""

from __future__ import annotations

import math

from nlos_localization.core.results import Estimate

_LEAST_DISTRUST = 1.0  # s, so that the signal does not chatter
_WAITING_TIME = 5.0  # s of ranges after which more of them from the same place will not help
_REFILL_TIME = 10.0  # s of trust after which the robot may creep the whole distance again
_LONGEST_COMMAND = 0.5  # s for which a base is taken to follow one command


class TrustSignals:
    """Whether the pose that is given out is trusted, and if not, whether driving could restore the trust."""

    def __init__(self, alert_limit: float, transform_delay: float) -> None:
        """A post-dated transform reaches its listeners `transform_delay` s after it is sent."""
        self.trusted = self.needs_motion = False
        self.protection_level = math.inf  # m
        self._limit, self._transform_delay = alert_limit, transform_delay
        self._lost_at = self._relocated_at = -math.inf  # s
        self._waiting_since = math.inf  # s: since when ranges have come without restoring the trust

    def note_relocation(self, t: float) -> None:
        self._relocated_at = t

    def update(self, estimate: Estimate | None, lag: float, has_ranges: bool) -> None:
        """`lag` is the distance from the estimate to the pose that is given out."""
        if estimate is None:
            self.trusted = self.needs_motion = False
            self.protection_level = self._waiting_since = math.inf
            return
        t, self.protection_level = estimate.t, estimate.protection_level + lag
        is_on_its_way = 0.0 <= t - self._relocated_at < self._transform_delay  # listeners still have the old pose
        is_sound = estimate.trusted and self.protection_level < self._limit and not is_on_its_way
        if self.trusted and not is_sound:
            self._lost_at = t
        self.trusted = is_sound and not 0.0 <= t - self._lost_at < _LEAST_DISTRUST
        may_be_helped = has_ranges and not self.trusted
        self._waiting_since = min(self._waiting_since, t) if may_be_helped else math.inf
        has_waited = t - self._waiting_since >= _WAITING_TIME
        self.needs_motion = may_be_helped and (has_waited or not estimate.heading_known)


class DrivePermit:
    """The share of a commanded velocity that is let through. Times are on any one clock."""

    def __init__(self, creep_speed: float, creep_distance: float, timeout: float) -> None:
        self._creep_speed, self._creep_distance, self._timeout = creep_speed, creep_distance, timeout
        self._trusted_at = self._needs_motion_at = -math.inf  # s: when each was last heard to be true
        self._trusted_since = math.inf  # s
        self._crept = 0.0  # m
        self._last_creep = -math.inf, 0.0  # the time and the speed of the last command, if the robot was creeping

    def hear_trusted(self, t: float, is_trusted: bool) -> None:
        if not is_trusted:
            self._trusted_at = -math.inf
            return
        if not self._is_recent(self._trusted_at, t):
            self._trusted_since = t
        self._trusted_at = t
        if t - self._trusted_since >= _REFILL_TIME:
            self._crept = 0.0

    def hear_needs_motion(self, t: float, needs_motion: bool) -> None:
        self._needs_motion_at = t if needs_motion else -math.inf

    def state(self, t: float) -> str:
        """One of driving, creeping, held, and stuck: it has crept as far as it may."""
        if self._is_recent(self._trusted_at, t):
            return "driving"
        if not self._is_recent(self._needs_motion_at, t):
            return "held"
        return "creeping" if self._crept < self._creep_distance else "stuck"

    def share(self, t: float, speed: float) -> float:
        """Take a command of this speed. Its turn rate is to be scaled alike, so that the path keeps its curvature."""
        then, crept_at = self._last_creep
        self._crept += crept_at * min(max(t - then, 0.0), _LONGEST_COMMAND)
        self._last_creep, state = (t, 0.0), self.state(t)
        if state == "driving":
            return 1.0
        if state != "creeping" or not math.isfinite(speed):
            return 0.0
        self._last_creep = t, min(speed, self._creep_speed)
        return self._creep_speed / speed if speed > self._creep_speed else 1.0

    def _is_recent(self, then: float, t: float) -> bool:
        return abs(t - then) <= self._timeout
