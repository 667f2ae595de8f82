"""The skew-t distribution, as Vilà-Valls and Closas 2017 write it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, stdtr

from nlos_localization.core.arrays import Array


class SkewTNoise(NamedTuple):
    """location + skew γ + N(0, scale² / τ), with τ ~ Gamma(dof / 2, rate dof / 2) and γ = |N(0, 1 / τ)|: (26)-(28)."""

    location: float
    scale: float
    skew: float
    dof: float

    def log_density(self, errors: Array) -> Array:
        offset, dof = errors - self.location, self.dof
        width = self.scale**2 + self.skew**2
        normalizer = gammaln((dof + 1) / 2) - gammaln(dof / 2) - 0.5 * math.log(math.pi * dof * width)
        student = normalizer - (dof + 1) / 2 * np.log1p(offset**2 / (dof * width))
        slant = offset * self.skew / self.scale * np.sqrt((dof + 1) / (dof * width + offset**2))
        return student + np.log(np.maximum(2.0 * stdtr(dof + 1, slant), 1e-300))

    def sample_latent(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> tuple[Array, Array]:
        """Means and deviations of the Gaussians that the errors are drawn from."""
        widening = rng.gamma(self.dof / 2, 2 / self.dof, size) ** -0.5
        return self.location + self.skew * widening * np.abs(rng.normal(size=size)), self.scale * widening

    def sample(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> Array:
        return np.asarray(rng.normal(*self.sample_latent(rng, size)))

    def moments(self) -> tuple[float, float]:
        """The mean and the deviation, for over 1 degree of freedom. Up to 2, the deviation is infinite."""
        dof = self.dof
        shift = self.skew * math.sqrt(dof / math.pi) * math.exp(gammaln((dof - 1) / 2) - gammaln(dof / 2))
        square = (self.scale**2 + self.skew**2) * dof / (dof - 2) if dof > 2 else math.inf
        return self.location + shift, math.sqrt(square - shift**2)

    def parameters(self) -> dict[str, object]:
        """The settings that make the filter `skew_t` use this model."""
        return {"skew_t.noise": [float(value) for value in self]}
