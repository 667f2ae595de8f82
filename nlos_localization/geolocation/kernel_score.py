"""A score function estimated from the residuals themselves: Hammes's thesis, 2.1.4.2 and 3.2.3."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.geolocation.regression import robust_scale

TRANSFORMS = ("yeo_johnson", "modulus")
_SHAPES = np.linspace(0.1, 1.0, 19)[:, None]  # the candidates for λ
_STEP_MARGIN = 1.25


@dataclass(frozen=True)
class KernelScore:
    """The semi-parametric estimator's correction, for residuals in units of the noise.

    "yeo_johnson" (3.21) is for errors with a long positive tail, "modulus" (2.29) for symmetric ones.
    """

    transform: str = "yeo_johnson"
    least_bandwidth: float = 1e-9

    def __call__(self, residuals: Array) -> Array:
        """The score over its steepest slope: a step that cannot overshoot."""
        score, slope = self.score(residuals)
        return score / (_STEP_MARGIN * max(np.abs(slope).max(), 1e-300))

    def score(self, residuals: Array) -> tuple[Array, Array]:
        """(3.17)-(3.20) at the residuals, and its derivative there."""
        shape, transformed, gradient = self.fit(residuals)
        bandwidth = max(1.06 * robust_scale(transformed) * len(residuals) ** -0.2, self.least_bandwidth)
        points = transformed / bandwidth
        offsets = points[:, None] - np.concatenate([points, -points])
        squares = offsets * offsets
        kernels = np.exp(-0.5 * squares)
        density = kernels.sum(axis=1)
        pull = (kernels * offsets).sum(axis=1) / density
        pull_slope = 1.0 + pull * pull - (kernels * squares).sum(axis=1) / density
        gradient = gradient / bandwidth
        bend = (shape - 1.0) / (1.0 + np.abs(residuals))  # the transform's second derivative over its first
        if self.transform == "modulus":
            bend *= np.sign(residuals)
        return pull * gradient, gradient * (pull_slope * gradient + pull * bend)

    def fit(self, residuals: Array) -> tuple[float, Array, Array]:
        """The λ that makes the residuals most Gaussian, (3.22) or (2.31); their transforms; and its derivative."""
        signs = np.copysign(1.0, residuals)
        logs = np.log1p(np.abs(residuals))
        excesses = (_SHAPES - 1.0) * (1.0 if self.transform == "modulus" else signs)
        log_gradients = excesses * logs
        transformed = signs * np.expm1(log_gradients + logs) / (excesses + 1.0)
        centred = transformed - transformed.sum(axis=1, keepdims=True) / len(residuals)
        squares = (centred * centred).sum(axis=1) + 1e-300
        best = int((log_gradients.sum(axis=1) - 0.5 * len(residuals) * np.log(squares)).argmax())
        return float(_SHAPES[best, 0]), transformed[best], np.exp(log_gradients[best])
