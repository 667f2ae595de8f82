"""The four explanations of one range, weighed and merged into one Gaussian: equations (5) and (6).

All of it is scalar arithmetic on two variables: y, the error of what the state expects of a clear link, and b, the
link's bias if it is blocked.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.state import State
from nlos_localization.noise.range_error import NewBias, exponential_bias, new_bias, normal_density, outlier_density

_ANY_BIAS = 1e6  # m: an exponential with this mean says only that a bias is positive


class RangeInnovation(NamedTuple):
    """A range's residual, and what the state expects of it."""

    residual: float  # m, were the link clear
    noise: float  # m², white
    bias: float  # m: the mean of b
    yy: float  # m²: the covariance of y and b
    yb: float
    bb: float
    cross: Array  # the covariance of y and b with the state: two rows

    @classmethod
    def of(cls, state: State, rows: Array, residual: float, noise: float, bias: int) -> RangeInnovation:
        """`rows` pick y and b from the state, and `bias` is the index of b."""
        cross = rows.dot(state.covariance)
        (yy, yb), (_, bb) = cross.dot(rows.T).tolist()
        return cls(residual, noise, state.mean.item(bias), yy, yb, bb, cross)

    @property
    def if_clear(self) -> tuple[float, float]:
        """The residual and its variance."""
        return self.residual, self.yy + self.noise

    @property
    def if_still_blocked(self) -> tuple[float, float]:
        return self.residual - self.bias, self.yy + 2.0 * self.yb + self.bb + self.noise


class ModeWeights(NamedTuple):
    clear: float
    still_blocked: float
    newly_blocked: float
    outlier: float
    new_bias: NewBias
    density: float  # of the residual


def weigh(
    priors: tuple[float, float, float, float], innovation: RangeInnovation, bias: float, outlier_width: float
) -> ModeWeights:
    """The explanations' posterior probabilities. `bias` and `outlier_width` are as in RangeErrorDensity."""
    clear, still, new, outlier = priors
    residual, variance = innovation.if_clear
    clear *= normal_density(residual, variance)
    if still:
        still *= normal_density(*innovation.if_still_blocked) * _chance_of_positive_bias(innovation)
    drawn = new_bias(residual, variance, bias)
    new *= drawn.density
    outlier *= outlier_density(residual, variance, outlier_width)
    total = clear + still + new + outlier
    return ModeWeights(clear / total, still / total, new / total, outlier / total, drawn, total / sum(priors))


def _chance_of_positive_bias(innovation: RangeInnovation) -> float:
    """The probability that the known bias is above zero after this range. No blockage shortens a range."""
    residual, variance = innovation.if_still_blocked
    gain = (innovation.yb + innovation.bb) / variance
    mean, spread = innovation.bias + gain * residual, innovation.bb - gain * gain * variance
    return 0.5 * math.erfc(-mean / math.sqrt(2.0 * abs(spread) + 1e-12))


def update(state: State, innovation: RangeInnovation, weights: ModeWeights, kept: float, where: int) -> None:
    """Give the state the moments of the mixture. `kept` is as in `merge`, and `where` is the index of b."""
    residual, noise, bias, yy, yb, bb, cross = innovation
    coefficients, bias, bias_variance = merge(weights, residual, noise, yy, yb, bb, bias, kept)
    changes = np.array(coefficients).dot(cross)
    state.covariance += cross.T.dot(changes[:2])
    state.mean += changes[2]
    state.mean[where] = bias
    changes[3, where] = bias_variance
    state.covariance[where] = state.covariance[:, where] = changes[3]


def keep_positive(state: State, where: int) -> None:
    """Give the state the moments that it has if the bias at this index is not negative.

    No blockage shortens a range. So a bias that has been estimated below zero shows that the position is off.
    """
    mean, variance = state.mean.item(where), state.covariance.item(where, where)
    if mean < 0.0 and variance > 0.0:
        _, truncated_mean, truncated_variance = exponential_bias(mean, variance, _ANY_BIAS)
        removed = 1.0 - truncated_variance / variance
        state.correct(state.covariance[where].copy(), (truncated_mean - mean) / removed, variance / removed)


def merge(
    weights: ModeWeights, residual: float, noise: float, yy: float, yb: float, bb: float, bias: float, kept: float
) -> tuple[tuple[tuple[float, float], ...], float, float]:
    """The moments of the mixture, as coefficients of G = [cov(y, state); cov(b, state)].

    Returns four rows M and the new bias's mean and variance: the covariance gains Gᵀ M[:2] G, the mean gains M[2] G,
    and the new bias's covariance with the state is M[3] G. `kept` is the weight of the old bias, given NLOS.
    """
    clear, still, new, _, (_, new_bias, new_variance, _), _ = weights
    variance = yy + noise
    blocked_variance = variance + 2.0 * yb + bb
    # Clear and newly blocked shift the state along cov(y, ·); still blocked shifts it along cov(y + b, ·).
    if_clear, if_new = residual / variance, (residual - new_bias) / variance
    if_still = (residual - bias) / blocked_variance
    shift, blocked_shift = clear * if_clear + new * if_new, still * if_still
    spread = clear * if_clear**2 + new * (if_new**2 + new_variance / variance**2) - (clear + new) / variance
    blocked_spread = still * (if_still**2 - 1.0 / blocked_variance)
    gain_y, gain_b = shift + blocked_shift, blocked_shift
    c_yy = spread + blocked_spread - gain_y * gain_y
    c_yb = blocked_spread - gain_y * gain_b
    c_bb = blocked_spread - gain_b * gain_b

    # After the update, cov(y, ·) and cov(b, ·) are again combinations of G's rows.
    y_y, y_b = 1.0 + yy * c_yy + yb * c_yb, yy * c_yb + yb * c_bb
    b_y, b_b = yb * c_yy + bb * c_yb, 1.0 + yb * c_yb + bb * c_bb
    yy_after, bb_after = y_y * yy + y_b * yb, b_y * yb + b_b * bb
    old_mean = bias + gain_y * yb + gain_b * bb

    # A fresh bias is what the range leaves over, so it falls as y rises. Keeping that regression on the merged y,
    # rather than its covariance with y, is what keeps the whole matrix positive definite.
    slope = new_variance / (noise + yy * new_variance / variance)
    scatter = new_variance * (1.0 - slope * yy / variance)
    fresh_mean = new_bias - slope * (gain_y * yy + gain_b * yb - if_new * yy)
    fresh = 1.0 - kept
    mean = kept * old_mean + fresh * fresh_mean
    bias_variance = kept * bb_after + fresh * (slope * slope * yy_after + scatter + kept * (old_mean - fresh_mean) ** 2)
    pull = fresh * slope
    rows = (c_yy, c_yb), (c_yb, c_bb), (gain_y, gain_b), (kept * b_y - pull * y_y, kept * b_b - pull * y_b)
    return rows, mean, bias_variance
