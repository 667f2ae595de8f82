"""The extended Kalman filter, with an optional gate: the baseline."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from nlos_localization.core.gaussian import Gaussian, kalman_update
from nlos_localization.core.measurements import Range
from nlos_localization.core.results import LinkReport
from nlos_localization.core.setting import Setting
from nlos_localization.core.state import MOTION_SIZE, SEEN_BY_RANGE, State
from nlos_localization.filters.evidence import nlos_probabilities, nlos_probability
from nlos_localization.filters.interface import Epoch, Filter, Update
from nlos_localization.filters.joint import JointFilter


class Ekf(JointFilter, Filter):
    """The engine calls `observe`, which is the quicker; `update` is the same filter on an epoch."""

    options = (Setting("ekf.gate", 0.0, "Skip ranges this many standard deviations off. 0: use all.", "", 0.0),)

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._noise = settings["range_stddev"] ** 2
        self._gate = settings["ekf.gate"] ** 2 or np.inf
        self._row = np.zeros(MOTION_SIZE)
        self.rejects = settings["ekf.gate"] > 0.0

    def observe(
        self, state: State, measured: Range, tag: str | None, distance: float, gradient: list[float], out: LinkReport
    ) -> None:
        row = self._row
        row[SEEN_BY_RANGE] = gradient
        cross = state.covariance.dot(row)
        variance = float(row.dot(cross)) + self._noise
        residual = measured.range - distance
        if residual * residual <= self._gate * variance:
            state.correct(cross, residual, variance)
        out.residual, out.p_nlos = residual, nlos_probability(residual, variance)
        out.bias = out.p_nlos * max(residual, 0.0)

    def update(self, prior: Gaussian, epoch: Epoch) -> Update:
        residuals = epoch.ranges - epoch.distances(prior.mean)
        jacobian = epoch.jacobian(prior.mean)
        variances = ((jacobian @ prior.covariance) * jacobian).sum(axis=1) + self._noise
        used = residuals**2 <= self._gate * variances
        belief = kalman_update(prior, residuals[used], jacobian[used], self._noise * np.eye(used.sum()))
        return Update(belief, residuals, nlos_probabilities(residuals, variances))
