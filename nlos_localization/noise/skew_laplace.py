"""The skew-Laplace distribution, as Vilà-Valls, Vincent and Closas write it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array


class SkewLaplaceNoise(NamedTuple):
    """N(location + β skew, β scale²), with β exponential of mean 2: (3) and (4)."""

    location: float
    scale: float
    skew: float

    @classmethod
    def from_tails(cls, location: float, below: float, above: float) -> SkewLaplaceNoise:
        """From the mean distance to the location of the errors below it, and of those above."""
        return cls(location, math.sqrt(below * above), (above - below) / 2)

    def log_density(self, errors: Array) -> Array:
        offset, slant = (errors - self.location) / self.scale, self.skew / self.scale
        steepness = math.hypot(1.0, slant)
        return slant * offset - steepness * np.abs(offset) - math.log(2 * self.scale * steepness)

    def sample(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> Array:
        beta = rng.exponential(2.0, size)
        return np.asarray(rng.normal(self.location + beta * self.skew, self.scale * np.sqrt(beta)))

    def parameters(self) -> dict[str, object]:
        """The settings that make the filter `skew_laplace` use this model for ranges."""
        return {"skew_laplace.noise": [float(value) for value in self]}
