"""The default filter: it remembers which links are blocked, and by how much."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.measurements import Range
from nlos_localization.core.results import LinkReport
from nlos_localization.core.state import MOTION_SIZE, POSITION, SEEN_BY_RANGE, State
from nlos_localization.filters.joint import LONGEST_SCALED, JointFilter, Radio
from nlos_localization.filters.link_explanations import merge, weigh
from nlos_localization.filters.link_habits import SURELY_CLEAR, Habits, Link, noise_slope

# Gauss-Markov errors: a standard deviation (m; the scale has no unit) and a correlation time (s)
_RADIO_OFFSET = 0.1, 3600.0  # or range_stddev if that is more: a coarse radio is not centred any better
_RADIO_ERRORS = (0.011, 3600.0), (0.05, 1.3)  # scale, common slow error
_LINK_ERRORS = (0.038, 140.0), (0.042, 2.3), (1.0, math.inf)  # offset, slow error, bias
_COMMON_OFFSET, _SCALE, _COMMON_SLOW = range(MOTION_SIZE, MOTION_SIZE + 3)
_BIAS_WANDER = 0.085**2  # m²/s
_FIRST_BLOCKED = 0.27
_REPORTED_BIAS = 1.9  # range_stddev
_BIAS_FLOOR = 0.04  # m
_SHORT = 7.0, 60.0  # squared standard deviations
_SHORT_DENSITY = 0.13**2  # m²/s
_OUT_OF_VIEW = 3.0  # s
_MOST_LINKS = 64


class LinkState(JointFilter):
    """range = distance + the radio's errors + the link's offset and slow error + its bias if blocked + white noise

    All but the white noise are in the state, and each link is clear or blocked by a Markov chain. A range has four
    explanations (link_explanations.py), which are merged into one Gaussian; their weights are the link's status.
    """

    learns_motion = True
    caution = 1.5  # merging forgets the unlikely explanations, and real errors have heavier tails than the model's

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._reported_bias = _REPORTED_BIAS * settings["range_stddev"]
        self._axes = np.array([1.0, 1.0, 0.0 if settings["two_d_mode"] else 1.0])
        self._habits = Habits(settings["range_stddev"])
        self._radio_errors = (max(_RADIO_OFFSET[0], settings["range_stddev"]), _RADIO_OFFSET[1]), *_RADIO_ERRORS
        self._links: dict[tuple[str | None, str], Link] = {}
        self._rates = self._variances = self._wander = np.empty(0)

    def begin(self, state: State) -> None:
        state.extend([stddev**2 for stddev, _ in self._radio_errors])
        self._lay_out()

    def restart(self) -> None:
        for link in self._links.values():
            link.heard = -math.inf

    def elapse(self, state: State, dt: float) -> None:
        keep = np.exp(-dt * self._rates)
        state.mean *= keep
        state.covariance *= keep[:, None] * keep
        state.covariance.ravel()[:: len(keep) + 1] += self._variances * (1.0 - keep * keep) + self._wander * dt

    def radio(self, state: State) -> Radio:
        habits = self._habits
        offset, scale = state.mean[_COMMON_OFFSET : _SCALE + 1].tolist()
        blocked = habits.onset.value / (habits.onset.value + habits.clearing.value)
        scale_stddev = math.sqrt(abs(state.covariance.item(_SCALE, _SCALE)))
        return Radio(offset, scale, scale_stddev, math.sqrt(habits.noise), blocked, habits.bias.value)

    def offset(self, state: State, anchor: str) -> float:
        own = [state.mean.item(link.index) for (_, name), link in self._links.items() if name == anchor]
        return state.mean.item(_COMMON_OFFSET) + (sum(own) / len(own) if own else 0.0)

    def observe(
        self, state: State, measured: Range, tag: str | None, distance: float, gradient: list[float], out: LinkReport
    ) -> None:
        link = self._links.get((tag, measured.anchor)) or self._admit(state, measured, tag)
        habits, row = self._habits, link.rows[0]
        scaled = distance if distance < LONGEST_SCALED else LONGEST_SCALED
        row[SEEN_BY_RANGE], row[_SCALE] = gradient, scaled
        cross = state.covariance.dot(row)
        yy = float(cross.dot(row))
        errors = float(row[MOTION_SIZE:].dot(state.mean[MOTION_SIZE:]))
        out.residual = residual = measured.range - distance - errors
        noise = habits.noise + _curvature_variance(state, gradient, distance, habits.noise)

        dt, link.heard = measured.t - link.heard, measured.t
        dt = dt if dt > 1e-3 else 1e-3
        odds = habits.radio_odds(link, measured, dt)
        if dt < _OUT_OF_VIEW and habits.stays_clear(link, dt, odds, residual, yy + noise):  # as most ranges do
            state.correct(cross, residual, yy + noise)
            out.p_nlos = out.bias = 0.0
        else:
            self._explain(state, link, dt, odds, noise, out)

    def _explain(self, state: State, link: Link, dt: float, odds: float, noise: float, out: LinkReport) -> None:
        """Weigh the four explanations of the residual in `out`, and merge them."""
        habits, residual, where = self._habits, out.residual, link.index + 2
        cross = link.rows.dot(state.covariance)
        (yy, yb), (_, bb) = cross.dot(link.rows.T).tolist()
        bias, variance = state.mean.item(where), yy + noise
        if_clear, if_blocked = (residual, variance), (residual - bias, variance + 2.0 * yb + bb)

        familiar = dt < _OUT_OF_VIEW
        chances = habits.transitions(link, dt) if familiar else (1.0 - _FIRST_BLOCKED, _FIRST_BLOCKED, 0.0, 0.0, 0.0)
        stays_clear, begins, ends, stays_blocked, changes = chances
        priors = stays_clear + ends, odds * stays_blocked, odds * (begins + changes), habits.garbage.value
        verdict = weigh(priors, *if_clear, *if_blocked, habits.least_bias, habits.bias.value, habits.garbage_width)
        clear, still, new, garbage, _, _ = verdict
        if familiar:
            habits.learn(link, chances, verdict, dt)
            habits.learn_noise(clear * noise_slope(*if_clear) + still * noise_slope(*if_blocked))
        if clear > SURELY_CLEAR:
            state.correct(cross[0], residual, variance)
            link.blocked = out.p_nlos = out.bias = 0.0
            return

        old = still + garbage * (stays_blocked + changes)
        link.blocked = blocked = min(old + new, 1.0)
        kept = old / (old + new) if blocked > 1e-12 else 1.0
        coefficients, bias, bias_variance = merge(verdict, residual, noise, yy, yb, bb, bias, kept)
        _apply(state, np.array(coefficients).dot(cross), cross, where, bias, bias_variance)
        if familiar and residual < 0.0 and _SHORT[0] < residual * residual / variance < _SHORT[1]:
            # No blockage shortens a range, and this one is not far enough off for garbage: doubt the position.
            direction = self._axes * link.rows[0, POSITION]
            state.covariance[POSITION, POSITION] += _SHORT_DENSITY * min(dt, 0.2) * direction[:, None] * direction
        if blocked > 0.5 and bias < _BIAS_FLOOR:  # a bias cannot be negative
            state.observe(link.rows[1], _BIAS_FLOOR - bias, 0.5 * bias_variance)

        # A bias that is lost in a clear link's errors is no news to a user.
        notable = max(self._reported_bias, 1.5 * math.sqrt(habits.noise))
        large = 0.5 * math.erfc((notable - bias) / math.sqrt(2.0 * bias_variance))
        out.p_nlos = min(blocked * large + garbage * (1.0 - blocked) * (residual > 0.0), 1.0)
        out.bias = blocked * max(bias, 0.0)

    def _admit(self, state: State, measured: Range, tag: str | None) -> Link:
        """Give a new link the variables of one that is out of view, so that cost follows the links in view."""
        variances = [stddev**2 for stddev, _ in _LINK_ERRORS]
        oldest = min(self._links, key=lambda key: self._links[key].heard, default=None)
        if oldest and (measured.t - self._links[oldest].heard > _OUT_OF_VIEW or len(self._links) >= _MOST_LINKS):
            unused = self._links.pop(oldest)
            state.replace(slice(unused.index, unused.index + 3), 0.0, np.diag(variances))
            link = self._links[tag, measured.anchor] = Link(unused.index, unused.rows)
        else:
            link = self._links[tag, measured.anchor] = Link(state.extend(variances), np.empty(0))
            self._lay_out()
        return link

    def _lay_out(self) -> None:
        count = len(self._links)
        stddevs, times = np.array([(0.0, math.inf)] * MOTION_SIZE + [*self._radio_errors, *_LINK_ERRORS * count]).T
        self._rates, self._variances = 1.0 / times, stddevs**2
        self._wander = np.zeros(len(times))
        for link in self._links.values():
            self._wander[link.index + 2] = _BIAS_WANDER
            link.rows = np.zeros((2, len(times)))
            link.rows[0, [_COMMON_OFFSET, _COMMON_SLOW, link.index, link.index + 1]] = 1.0
            link.rows[1, link.index + 2] = 1.0


def _apply(state: State, changes: Array, cross: Array, where: int, bias: float, bias_variance: float) -> None:
    """Carry the result of `merge` over to the whole state."""
    state.covariance += cross.T.dot(changes[:2])
    state.mean += changes[2]
    state.mean[where] = bias
    changes[3, where] = bias_variance
    state.covariance[where] = state.covariance[:, where] = changes[3]


def _curvature_variance(state: State, gradient: list[float], distance: float, noise: float) -> float:
    """What linearizing the distance misses, when the position is unsure across the line of sight.

    It is bounded: with anchors in one plane the height stays unsure, and every range would be ignored.
    """
    item = state.covariance.item
    spread = item(0, 0) + item(1, 1) + item(2, 2)
    if spread * spread < 0.02 * noise * distance * distance:
        return 0.0
    direction = np.array(gradient[:3])
    across = abs(spread - float(direction.dot(state.covariance[POSITION, POSITION]).dot(direction)))
    return min(0.5 * (across / distance) ** 2, 0.06 * across)
