"""A plain and a very robust extended Kalman filter, weighted by their likelihoods."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from nlos_localization.core.gaussian import Gaussian, merge
from nlos_localization.core.setting import Setting
from nlos_localization.filters.regression_update import Innovation, RegressionFilter, gate_option
from nlos_localization.filters.robust_ekf import clipping, clipping_options


class RobustImm(RegressionFilter):
    """Hammes, "Robust Positioning Algorithms for Wireless Networks", 4.3 and Table 4.5.

    With the thesis's transition probabilities, all one half, the interaction (4.23)-(4.26) starts both filters
    from the last combined estimate, which is the prior.
    """

    name = "robust_imm"
    options = (
        *clipping_options(name, 0.6, 0.8, "mean"),
        Setting("robust_imm.variance_ratio", 3.0, "Of a range, in the robust filter and the plain one.", "", 1.0, 1e4),
        gate_option(name, 4.0),
    )

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._variances = self.stddev**2 * np.array([1.0, settings["robust_imm.variance_ratio"]])
        self._clipping = clipping(self.name, settings)

    def solve(self, innovation: Innovation) -> Gaussian:
        plain = innovation.kalman(self.stddev)
        robust = innovation.regress(math.sqrt(self._variances[1]), self._clipping)
        # (4.28) and (4.30): the two innovation covariances share their eigenvectors.
        spreads, axes = np.linalg.eigh(innovation.jacobian @ innovation.prior.covariance @ innovation.jacobian.T)
        variances = np.maximum(spreads, 0.0) + self._variances[:, None]
        log_likelihoods = -0.5 * ((innovation.residuals @ axes) ** 2 / variances + np.log(variances)).sum(axis=1)
        weights = np.exp(log_likelihoods - log_likelihoods.max())
        means, covariances = np.array([plain.mean, robust.mean]), np.array([plain.covariance, robust.covariance])
        return merge(weights / weights.sum(), means, covariances)
