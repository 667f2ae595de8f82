"""Restarts the track of a filter that gives no likelihood, and so can have no rivals."""

from __future__ import annotations

import math

import numpy as np

from nlos_localization.core.blocks import VELOCITY, XY
from nlos_localization.core.state import State
from nlos_localization.engine.initializer import REVIEW_PERIOD, Initializer
from nlos_localization.filters import RangeErrors
from nlos_localization.geolocation.multilateration import Fix

_ALLOWANCE = 8.0  # of log-likelihood, by which a fix may beat a sound track: it has free parameters
_THRESHOLD = 1.0  # s of clear misfit before fixes are tried
_WINS = 3  # fixes in a row, all better than the track and at one place
_BLOCKAGE_WEIGHT = 0.1  # of a misfit that blocked links could explain
_OUT_OF_REACH = -20.0  # standard deviations by which every range falls short
_JUMP, _JUMP_TIME = 4.0, 5.0  # standard deviations; s for which a jump of all ranges counts against the track


class DivergenceMonitor:
    """CUSUM on the log-likelihood ratio of a fresh fix to the track.

    A sound track among many blocked links also fits badly. What blockage cannot do is shorten a range, or change all
    of them at once: without either, the sum grows slowly.
    """

    def __init__(self, initializer: Initializer, rejects: bool, t: float) -> None:
        self._initializer, self._rejects = initializer, rejects
        self._residuals: dict[str, tuple[float, float]] = {}  # normalized, and when each last jumped
        self._all_jumped, self._sum = t, 0.0
        self._wins: list[Fix] = []

    def relocalize_if_diverged(self, state: State, errors: RangeErrors) -> Fix | None:
        t, position = state.t, state.kinematics.centre(state.mean)
        if len(names := self._initializer.in_view(t)) < 3:
            return None
        problem = self._initializer.multilateration(t, names, state.mean[VELOCITY], errors)
        residuals = problem.normalized_residuals(position).tolist()
        self._note_jumps(t, dict(zip(names, residuals)))
        out_of_reach = max(residuals) < _OUT_OF_REACH
        if out_of_reach:  # its velocity is no better than its position
            problem = self._initializer.multilateration(t, names, np.zeros(3), errors)
        cost = float(problem.cost(position))
        gain = min((cost - problem.least_cost - _ALLOWANCE) / (0.5 * _ALLOWANCE), 1.0)
        if gain > 0.0 and min(residuals) > -3.0 and t - self._all_jumped > _JUMP_TIME:
            gain *= _BLOCKAGE_WEIGHT
        self._sum = max(self._sum + REVIEW_PERIOD * gain, 0.0)
        if self._sum < _THRESHOLD:
            return None

        fix = problem.solve()[0]
        # A filter that follows every range is pulled about by NLOS, yet not lost unless all of them agree elsewhere.
        can_be_lost = self._rejects or out_of_reach or abs(problem.normalized_residuals(fix.position)).max() < 2.5
        if cost - fix.cost <= _ALLOWANCE or not can_be_lost:
            self._sum, self._wins = 0.5 * _THRESHOLD, []
            return None
        moved = math.dist(fix.position[XY], self._wins[-1].position[XY]) if self._wins else math.inf
        self._wins = [*self._wins, fix] if moved < math.hypot(_JUMP * problem.stddevs.min(), 1.0) else [fix]
        return fix if len(self._wins) >= _WINS else None

    def _note_jumps(self, t: float, residuals: dict[str, float]) -> None:
        before, self._residuals = self._residuals, {}
        for name, residual in residuals.items():
            old, jumped = before.get(name, (0.0, -math.inf))
            self._residuals[name] = residual, t if abs(residual - old) > _JUMP else jumped
        if sum(t - jumped < 1.0 for _, jumped in self._residuals.values()) > 0.8 * len(residuals):
            self._all_jumped = t
