"""The extended Kalman filter that estimates the noise's density from each epoch's residuals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from nlos_localization.core.gaussian import Gaussian
from nlos_localization.core.setting import Setting
from nlos_localization.filters.interface import Epoch, Filter, Update
from nlos_localization.filters.regression_update import Innovation
from nlos_localization.geolocation.kernel_score import TRANSFORMS, KernelScore


class SemiparametricEkf(Filter):
    """Hammes, "Robust Positioning Algorithms for Wireless Networks", 4.2 and Table 4.2."""

    options = (
        Setting(
            "semiparametric_ekf.transform",
            "yeo_johnson",
            "yeo_johnson for errors with a long positive tail; modulus for symmetric ones.",
            choices=TRANSFORMS,
        ),
        Setting("semiparametric_ekf.min_bandwidth", 1.0, "Of the kernels, in range_stddev.", "", 1e-6, 100.0),
    )

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._stddev = settings["range_stddev"]
        self._score = KernelScore(
            settings["semiparametric_ekf.transform"], settings["semiparametric_ekf.min_bandwidth"]
        )

    def update(self, prior: Gaussian, epoch: Epoch) -> Update:
        innovation = Innovation.of(prior, epoch)
        return innovation.report(innovation.regress(self._stddev, self._score), self._stddev)
