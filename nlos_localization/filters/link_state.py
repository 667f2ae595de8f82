"""The default filter: it remembers which links are blocked, and by how much."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.measurements import Range
from nlos_localization.core.results import LinkReport
from nlos_localization.core.state import MOTION_SIZE, SEEN_BY_RANGE, State
from nlos_localization.filters.joint import JointFilter
from nlos_localization.filters.link_explanations import merge, weigh
from nlos_localization.filters.link_habits import Habits

_COMMON_OFFSET, _SCALE, _FIRST_LINK = MOTION_SIZE, MOTION_SIZE + 1, MOTION_SIZE + 2
_COMMON_OFFSET_STDDEV = 0.12  # m
_SCALE_STDDEV = 0.01
_OFFSET_STDDEV = 0.06  # m
_OFFSET_TIME = 300.0  # s
_SLOW_STDDEV = 0.06  # m
_SLOW_TIME = 2.0  # s
_BIAS_WANDER = 0.06**2  # m²/s
_FIRST_BLOCKED = 0.25
_GARBAGE_WIDTH = 5.0  # range_stddev
_OUT_OF_VIEW = 3.0  # s
_MOST_LINKS = 64


@dataclass(slots=True)
class _Link:
    index: int  # of its offset in the state; its slow error and its bias follow
    rows: Array  # pick y and b from the state
    heard: float = -math.inf
    blocked: float = 0.0  # probability


class LinkState(JointFilter):
    """range = (1 + scale) distance + common offset + link's offset + slow error + bias if blocked + white noise"""

    learns_motion = True

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._habits = Habits(settings["range_stddev"])
        self._garbage_width = _GARBAGE_WIDTH * settings["range_stddev"]
        self._links: dict[tuple[str | None, str], _Link] = {}
        self._offsets: dict[str, float] = {}
        self._times = self._variances = self._wander = np.empty(0)

    def begin(self, state: State) -> None:
        self._links = {}
        state.extend([_COMMON_OFFSET_STDDEV**2, _SCALE_STDDEV**2])
        self._lay_out(state)

    def elapse(self, state: State, dt: float) -> None:
        keep = np.exp(-dt / self._times)
        state.mean *= keep
        state.covariance *= np.multiply.outer(keep, keep)
        state.covariance.ravel()[:: len(keep) + 1] += self._variances * (1.0 - keep * keep) + self._wander * dt

    def offset(self, state: State, anchor: str) -> float:
        own = [state.mean[link.index] for (_, name), link in self._links.items() if name == anchor]
        return float(state.mean[_COMMON_OFFSET] + (np.mean(own) if own else 0.0))

    def observe(self, state: State, measured: Range, distance: float, gradient: list[float], out: LinkReport) -> None:
        link = self._links.get((measured.tag, measured.anchor)) or self._admit(state, measured)
        habits, mean, rows, where = self._habits, state.mean, link.rows, link.index + 2
        rows[0, SEEN_BY_RANGE] = gradient
        rows[0, _SCALE] = distance
        cross = rows.dot(state.covariance)
        (yy, yb), (_, bb) = cross.dot(rows.T).tolist()
        offset, slow, bias = mean[where - 2 : where + 1].tolist()
        residual = measured.range - distance * (1.0 + mean.item(_SCALE)) - mean.item(_COMMON_OFFSET) - offset - slow
        noise = habits.noise + _curvature_variance(state, gradient, distance)
        variance = yy + noise

        dt = max(measured.t - link.heard, 1e-3)
        familiar = dt < _OUT_OF_VIEW
        if familiar:
            chances = habits.transitions(link.blocked, dt)
        else:
            chances = 1.0 - _FIRST_BLOCKED, _FIRST_BLOCKED, 0.0, 0.0, 0.0
        clear, still, new = chances[0] + chances[2], chances[3], chances[1] + chances[4]
        priors = clear, still, new, habits.garbage.value
        verdict = weigh(
            priors, residual, variance, residual - bias, variance + 2 * yb + bb, habits.bias.value, self._garbage_width
        )
        old = verdict.still_blocked + verdict.garbage * (still + chances[4])
        blocked = old + verdict.newly_blocked
        kept = old / blocked if blocked > 1e-12 else 1.0
        coefficients, bias, bias_variance = merge(verdict, residual, noise, yy, yb, bb, bias, kept)

        changes = np.array(coefficients).dot(cross)
        state.add_to_covariance(cross, changes[:2])
        mean += changes[2]
        mean[where] = bias
        changes[3, where] = bias_variance
        state.covariance[where] = state.covariance[:, where] = changes[3]

        link.heard, link.blocked = measured.t, min(blocked, 1.0)
        if familiar:
            habits.learn(chances, verdict, dt, residual, variance)
        out.residual, out.bias = residual, blocked * max(bias, 0.0)
        out.p_nlos = min(blocked + verdict.garbage * (1.0 - blocked) * (residual > 0.0), 1.0)

    def _admit(self, state: State, measured: Range) -> _Link:
        """Give a new link the variables of one that is out of view, so that cost follows the links in view."""
        variances = [_OFFSET_STDDEV**2, _SLOW_STDDEV**2, 1.0]
        oldest = min(self._links, key=lambda key: self._links[key].heard, default=None)
        if oldest and (measured.t - self._links[oldest].heard > _OUT_OF_VIEW or len(self._links) >= _MOST_LINKS):
            link = self._links.pop(oldest)
            link.heard = -math.inf
            state.replace(slice(link.index, link.index + 3), 0.0, np.diag(variances))
            self._links[measured.tag, measured.anchor] = link
        else:
            link = self._links[measured.tag, measured.anchor] = _Link(state.extend(variances), np.empty(0))
            self._lay_out(state)
        return link

    def _lay_out(self, state: State) -> None:
        count = len(self._links)
        self._times = np.array([math.inf] * _FIRST_LINK + [_OFFSET_TIME, _SLOW_TIME, math.inf] * count)
        self._variances = np.array([0.0] * _FIRST_LINK + [_OFFSET_STDDEV**2, _SLOW_STDDEV**2, 0.0] * count)
        self._wander = np.array([0.0] * _FIRST_LINK + [0.0, 0.0, _BIAS_WANDER] * count)
        for link in self._links.values():
            link.rows = np.zeros((2, len(state.mean)))
            link.rows[0, [_COMMON_OFFSET, link.index, link.index + 1]] = link.rows[1, link.index + 2] = 1.0


def _curvature_variance(state: State, gradient: list[float], distance: float) -> float:
    """What linearizing the distance misses, when the position is unsure across the line of sight."""
    (xx, xy, xz), (_, yy, yz), (_, _, zz) = state.covariance[:3, :3].tolist()
    x, y, z = gradient[:3]
    across = xx + yy + zz - (x * x * xx + y * y * yy + z * z * zz + 2.0 * (x * y * xy + x * z * xz + y * z * yz))
    return min(0.5 * (across / distance) ** 2, 0.1 * abs(across))
