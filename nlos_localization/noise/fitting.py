"""Noise models from samples of the error. Each model's `parameters()` are the settings that its filter reads."""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr, ndtri

from nlos_localization.core.arrays import Array
from nlos_localization.core.errors import InputError
from nlos_localization.noise.skew_laplace import SkewLaplaceNoise
from nlos_localization.noise.skew_t import SkewTNoise
from nlos_localization.noise.spline import KNOTS, SplineNoise

FEWEST_ERRORS = 50  # the spline's knots at ±2 deviations need 43
_MOST_ERRORS = 4000  # more are summarized by this many quantiles, where each one costs a distribution function
_DOF_BOUNDS = (1.1, 100.0)
_NARROWEST = 0.01  # of the errors' spread: rounded or one-sided errors must not give a width of zero


def fit_skew_t(errors: Array) -> SkewTNoise:
    """By maximum likelihood."""
    ordered, spread = _ordered(errors)
    if len(ordered) > _MOST_ERRORS:
        ordered = np.quantile(ordered, (np.arange(_MOST_ERRORS) + 0.5) / _MOST_ERRORS)
    median = float(np.median(ordered))

    def model(x: Array) -> SkewTNoise:
        return SkewTNoise(median + spread * float(x[0]), spread * math.exp(x[1]), spread * float(x[2]), math.exp(x[3]))

    # A skew of zero is a stationary point of the likelihood, so start on each side of it.
    starts = [np.array([-0.5 * side, -0.5, side, math.log(4.0)]) for side in (1.0, -1.0)]
    bounds = [(None, None), (math.log(_NARROWEST), 10.0), (None, None), tuple(np.log(_DOF_BOUNDS))]
    fits = [minimize(lambda x: -model(x).log_density(ordered).mean(), start, bounds=bounds) for start in starts]
    return model(min(fits, key=lambda fit: fit.fun).x)


def fit_skew_laplace(errors: Array) -> SkewLaplaceNoise:
    """By maximum likelihood. The location is one of the errors, and the tails follow from it in closed form."""
    ordered, spread = _ordered(errors)
    count = len(ordered)
    shortfall = np.r_[0.0, np.cumsum(np.arange(1, count) * np.diff(ordered))] / count
    excess = np.maximum(shortfall + ordered.mean() - ordered, 0.0)
    best = np.argmin(np.sqrt(shortfall) + np.sqrt(excess))
    both = math.sqrt(shortfall[best] * excess[best])
    below, above = (max(float(side[best]) + both, _NARROWEST * spread) for side in (shortfall, excess))
    return SkewLaplaceNoise.from_tails(float(ordered[best]), below, above)


def fit_spline(errors: Array) -> SplineNoise:
    """Algorithm 1 of Raitoharju et al. 2021. Knots beyond the samples' reach lie on the straight continuation."""
    ordered, spread = _ordered(errors)
    scores = ndtri(np.arange(1, len(ordered) + 1) / (len(ordered) + 1))
    knots = KNOTS[np.abs(KNOTS) <= scores[-1]]
    least = _NARROWEST * spread
    values = np.quantile(ordered, ndtr(knots))
    rises = np.maximum(np.diff(values), least)
    climbed = np.r_[0.0, np.cumsum(rises)]
    values = values[len(knots) // 2] + climbed - climbed[len(knots) // 2]
    slopes = np.empty(len(knots))
    for i, knot in enumerate(knots):
        near = np.abs(scores - knot) <= 1.0
        run = scores[near] - knot
        slopes[i] = max(run @ (ordered[near] - values[i]) / (run @ run), least)
    for i, rise in enumerate(rises):  # Fritsch and Carlson's condition for an increasing piece
        slopes[i : i + 2] *= min(1.0, 3.0 * rise / math.hypot(slopes[i], slopes[i + 1]))
    all_slopes = np.interp(KNOTS, knots, slopes)
    beyond = KNOTS - np.clip(KNOTS, knots[0], knots[-1])
    return SplineNoise(np.interp(KNOTS, knots, values) + beyond * all_slopes, all_slopes)


def _ordered(errors: Array) -> tuple[Array, float]:
    """The errors sorted, and a measure of their spread that outliers do not move."""
    ordered = np.sort(np.asarray(errors, float).ravel())
    if not (np.abs(ordered) < 1e12).all():
        raise InputError("a noise model cannot be fitted to errors that are NaN or infinite: leave those out")
    if len(ordered) < FEWEST_ERRORS:
        raise InputError(f"a noise model needs at least {FEWEST_ERRORS} errors, not {len(ordered)}: record for longer")
    low, high = np.quantile(ordered, [0.16, 0.84])
    if high - low < 1e-9:
        raise InputError(f"most errors equal {low:g}, which leaves no noise to model: use measured ranges")
    return ordered, float(high - low) / 2
