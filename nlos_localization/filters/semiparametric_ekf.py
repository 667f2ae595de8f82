"""The extended Kalman filter that estimates the noise's density from each epoch's residuals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from nlos_localization.core.gaussian import Gaussian
from nlos_localization.core.setting import Setting
from nlos_localization.filters.regression_update import Innovation, RegressionFilter, gate_option
from nlos_localization.geolocation.kernel_score import TRANSFORMS, KernelScore


class SemiparametricEkf(RegressionFilter):
    """Hammes, "Robust Positioning Algorithms for Wireless Networks", 4.2 and Table 4.2."""

    name = "semiparametric_ekf"
    options = (
        Setting(
            "semiparametric_ekf.transform",
            "yeo_johnson",
            "yeo_johnson for errors with a long positive tail; modulus for symmetric ones.",
            choices=TRANSFORMS,
        ),
        Setting("semiparametric_ekf.min_bandwidth", 1.0, "Of the kernels, in range_stddev.", "", 1e-6, 100.0),
        gate_option(name, 4.0),
    )

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._score = KernelScore(
            settings["semiparametric_ekf.transform"], settings["semiparametric_ekf.min_bandwidth"]
        )

    def solve(self, innovation: Innovation) -> Gaussian:
        return innovation.regress(self.stddev, self._score)
