"""Least squares on ranges of which many are blocked: expectation-maximization over a mixture of errors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import ndtr

from nlos_localization.core.arrays import Array

DECISIVE = 6.0  # log likelihood by which one explanation must beat another
_GARBAGE = 0.01  # share of ranges that mean nothing
_GARBAGE_SPAN = 200.0  # stated range errors over which they spread
_BELIEF = 3.0  # independent ranges that the stated noise is worth
_SHORTEST_BIAS = 4.0  # clear-link errors; a shorter tail would pass for part of the clear error
_MAX_STEPS = 60
_CONVERGED = 2e-3  # in log likelihood


class Errors(NamedTuple):
    """A range is clear (Gaussian), blocked (long by an exponential bias) or garbage (uniform)."""

    stddev: float
    mean_bias: float
    blocked: Array  # each range's prior probability of it
    garbage_density: float

    def densities(self, residuals: Array) -> tuple[Array, Array, Array]:
        """Of each residual being clear, being blocked, and in all."""
        z = residuals / self.stddev
        clear = (1.0 - self.blocked) * np.exp(-0.5 * z * z) / (self.stddev * np.sqrt(2.0 * np.pi))
        blocked = self.blocked * ndtr(z) * np.exp(-np.abs(residuals) / self.mean_bias) / self.mean_bias
        return clear, blocked, clear + blocked + self.garbage_density


@dataclass(frozen=True)
class Problem:
    residuals: Callable[[Array], Array]  # measured less predicted
    jacobian: Callable[[Array], sparse.csr_matrix]  # of the prediction
    prior_mean: Array
    prior_stddev: Array  # 0 holds a parameter at its starting value
    shares: Array  # how much of an independent measurement each range is
    group: Array  # the ranges of one group are blocked equally often
    range_stddev: float  # as stated; the fit learns the actual one

    def cost(self, x: Array, errors: Errors) -> float:
        """The negative log posterior."""
        free = self.prior_stddev > 0.0
        strain = (x - self.prior_mean)[free] / self.prior_stddev[free]
        return float(0.5 * strain @ strain - self.shares @ np.log(errors.densities(self.residuals(x))[2]))

    def normal_equations(self, x: Array, weights: Array) -> tuple[sparse.csc_matrix, Array]:
        """The information matrix and the downhill gradient, over the free parameters."""
        free = np.flatnonzero(self.prior_stddev)
        jacobian, precision = self.jacobian(x)[:, free], self.prior_stddev[free] ** -2.0
        weighted = jacobian.T @ sparse.diags(weights)
        gradient = weighted @ self.residuals(x) - precision * (x - self.prior_mean)[free]
        return (weighted @ jacobian + sparse.diags(precision)).tocsc(), gradient


class Fit(NamedTuple):
    x: Array
    errors: Errors
    clear: Array  # each range's probability of being clear
    cost: float


def fit_robustly(problem: Problem, start: Array, errors: Errors | None = None) -> Fit:
    """The nearest maximum of the posterior. Unless `errors` are given, they start wide and are learnt."""
    x, damping, learn = start.copy(), 1e-6, errors is None
    free = problem.prior_stddev > 0.0
    errors = errors or _first_errors(problem, problem.residuals(x))
    cost = problem.cost(x, errors)
    for _ in range(_MAX_STEPS):
        before = cost
        clear, _, total = errors.densities(problem.residuals(x))
        information, gradient = problem.normal_equations(x, problem.shares * clear / total / errors.stddev**2)
        while damping < 1e6:
            trial = x.copy()
            trial[free] += splu((information + damping * sparse.identity(len(gradient))).tocsc()).solve(gradient)
            if _weighted_squares(problem, trial, clear / total, errors) <= _weighted_squares(
                problem, x, clear / total, errors
            ):
                x, damping = trial, damping / 10.0
                break
            damping = max(10.0 * damping, 1.0)
        if learn:
            errors = _learn_errors(problem, problem.residuals(x), errors)
        cost = problem.cost(x, errors)
        if abs(before - cost) < _CONVERGED:
            break
    clear, _, total = errors.densities(problem.residuals(x))
    return Fit(x, errors, clear / total, cost)


def covariance(problem: Problem, fit: Fit, count: int) -> Array:
    """Of the first `count` parameters, with the rest marginalized."""
    information, _ = problem.normal_equations(fit.x, problem.shares * fit.clear / fit.errors.stddev**2)
    free = np.flatnonzero(problem.prior_stddev[:count])
    result = np.zeros((count, count))
    result[np.ix_(free, free)] = splu(information).solve(np.eye(information.shape[0], len(free)))[: len(free)]
    return result


def _weighted_squares(problem: Problem, x: Array, clear: Array, errors: Errors) -> float:
    free = problem.prior_stddev > 0.0
    strain = (x - problem.prior_mean)[free] / problem.prior_stddev[free]
    return float(strain @ strain + (problem.shares * clear) @ (problem.residuals(x) / errors.stddev) ** 2)


def _first_errors(problem: Problem, residuals: Array) -> Errors:
    # A start lies among the short ranges, which are the clear ones: the smaller residuals show their spread.
    stddev = max(problem.range_stddev, 2.0 * float(np.quantile(np.abs(residuals), 0.3)))
    return stated_errors(stddev, len(residuals))


def stated_errors(stddev: float, count: int) -> Errors:
    """The errors to assume where too few ranges are at hand to learn them."""
    return Errors(stddev, 2.0 * _SHORTEST_BIAS * stddev, np.full(count, 0.2), _GARBAGE / (_GARBAGE_SPAN * stddev))


def _learn_errors(problem: Problem, residuals: Array, errors: Errors) -> Errors:
    clear, blocked, total = errors.densities(residuals)
    clear, blocked = problem.shares * clear / total, problem.shares * blocked / total
    stddev = np.sqrt((clear @ residuals**2 + _BELIEF * problem.range_stddev**2) / (clear.sum() + _BELIEF))
    mean_bias = max(blocked @ np.abs(residuals) / (blocked.sum() + 1e-9), _SHORTEST_BIAS * stddev)
    share = (np.bincount(problem.group, blocked) + 0.1) / (np.bincount(problem.group, problem.shares) + 1.0)
    return errors._replace(stddev=float(stddev), mean_bias=float(mean_bias), blocked=share[problem.group])
