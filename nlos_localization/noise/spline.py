"""Any distribution, as an increasing function of a standard normal variable: Raitoharju et al. 2021, section III."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from nlos_localization.core.arrays import Array

MODEL_VERSION = 1  # of the saved form: values and slopes at KNOTS
KNOTS = np.arange(-4.0, 5.0)


class SplineNoise:
    """A cubic Hermite spline with a knot at each whole number of deviations, continued as a straight line."""

    def __init__(self, values: Sequence[float] | Array, slopes: Sequence[float] | Array) -> None:
        self.values, self.slopes = np.array(values, float), np.array(slopes, float)
        rises, left, right = np.diff(self.values), self.slopes[:-1], self.slopes[1:]
        # Power-series coefficients of each piece; the first and the last are the straight ends.
        self._starts = np.r_[KNOTS[0], KNOTS]
        self._coefficients = np.array(
            [
                np.r_[self.values[0], self.values],
                np.r_[self.slopes[0], self.slopes],
                np.r_[0.0, 3 * rises - 2 * left - right, 0.0],
                np.r_[0.0, left + right - 2 * rises, 0.0],
            ]
        )

    def __call__(self, normal: Array) -> Array:
        """The errors that these values of the standard normal variable stand for: Algorithm 2."""
        x, (constant, linear, quadratic, cubic) = self._locate(normal)
        return constant + x * (linear + x * (quadratic + x * cubic))

    def derivative(self, normal: Array) -> Array:
        x, (_, linear, quadratic, cubic) = self._locate(normal)
        return linear + x * (2 * quadratic + 3 * x * cubic)

    def _locate(self, normal: Array) -> tuple[Array, Array]:
        piece = np.searchsorted(KNOTS, normal)
        return normal - self._starts[piece], self._coefficients[:, piece]

    def is_increasing(self) -> bool:
        return bool((self.derivative(np.linspace(KNOTS[0], KNOTS[-1], 801)) > 0.0).all())

    def inverse(self, errors: Array) -> Array:
        """How many deviations of the standard normal variable each error stands for."""
        grid = np.linspace(KNOTS[0], KNOTS[-1], 8001)
        below = np.minimum(errors - self.values[0], 0.0) / self.slopes[0]
        above = np.maximum(errors - self.values[-1], 0.0) / self.slopes[-1]
        return np.interp(errors, self(grid), grid) + below + above

    def log_density(self, errors: Array) -> Array:
        normal = self.inverse(errors)
        return -0.5 * (normal**2 + math.log(2 * math.pi)) - np.log(self.derivative(normal))

    def sample(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> Array:
        return self(rng.normal(size=size))

    def parameters(self) -> dict[str, object]:
        """The settings that make the filter `empirical` use this model."""
        return {
            "empirical.model_version": MODEL_VERSION,
            "empirical.values": self.values.tolist(),
            "empirical.slopes": self.slopes.tolist(),
        }
