"""Least squares on ranges of which many are blocked: expectation-maximization over a mixture of errors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from nlos_localization.core.arrays import Array
from nlos_localization.noise.range_error import RangeErrorDensity

DECISIVE = 6.0  # log likelihood by which one explanation must beat another
_OUTLIER_SHARE = 0.002  # share of ranges that mean nothing
_OUTLIER_WIDTH = 60.0  # stated range errors: so wide that a reflection is far likelier than a range that is short
_PRIOR_WEIGHT = 3.0  # independent ranges that the stated noise is worth
_SHORTEST_BIAS = 4.0  # clear-link errors; a shorter tail would pass for part of the clear error
_DENSE = 30  # parameters, up to which dense algebra is the faster
_MAX_STEPS = 60
_CONVERGED = 5e-3  # in log likelihood


class ErrorMixture(NamedTuple):
    """The parameters of RangeErrorDensity that a fit learns."""

    stddev: float  # m, of a clear link
    bias: float  # m
    blocked: Array  # each range's prior probability of it
    outlier_width: float  # m

    def densities(self, residuals: Array) -> tuple[Array, Array, Array]:
        """Of each residual being clear, being blocked, and in all."""
        density = RangeErrorDensity(self.blocked, self.bias, _OUTLIER_SHARE, self.outlier_width)
        clear, blocked, outlier = density.terms(residuals, self.stddev)
        return clear, blocked, clear + blocked + outlier


@dataclass(frozen=True)
class FitProblem:
    residuals: Callable[[Array], Array]  # measured less predicted
    jacobian: Callable[[Array], sparse.csr_matrix]  # of the prediction
    prior_mean: Array
    prior_stddev: Array  # 0 holds a parameter at its starting value
    shares: Array  # how much of an independent measurement each range is
    group: Array  # the ranges of one group are blocked equally often
    range_stddev: float  # as stated; the fit learns the actual one
    motion: Callable[[Array], tuple[Array, sparse.csr_matrix]] | None = None  # more errors, of unit variance; Jacobian

    def prior_cost(self, x: Array) -> float:
        """The negative log prior."""
        free = self.prior_stddev > 0.0
        errors = (x - self.prior_mean)[free] / self.prior_stddev[free]
        return 0.5 * float(np.sum(errors**2) + (np.sum(self.motion(x)[0] ** 2) if self.motion else 0.0))

    def prior_pull(self, x: Array) -> Array:
        """That cost's downhill gradient, by the free parameters."""
        free = self.prior_stddev > 0.0
        pull = (self.prior_mean - x)[free] / self.prior_stddev[free] ** 2
        if self.motion:
            errors, jacobian = self.motion(x)
            pull -= (jacobian.T @ errors)[free]
        return pull

    def solver(self, x: Array, weights: Array, damping: float = 0.0) -> tuple[Any, Callable[[Array], Array]]:
        """Over the free parameters: the weighted Jacobian's transpose, and what solves the normal equations."""
        free = np.flatnonzero(self.prior_stddev)
        jacobian, diagonal = self.jacobian(x), self.prior_stddev[free] ** -2.0 + damping
        if len(x) <= _DENSE and not self.motion:
            jacobian = jacobian.toarray()[:, free]
            weighted = jacobian.T * weights
            return weighted, partial(np.linalg.solve, weighted @ jacobian + np.diag(diagonal))
        jacobian = jacobian[:, free]
        weighted = jacobian.T @ sparse.diags(weights)
        normal = weighted @ jacobian + sparse.diags(diagonal)
        if not self.motion:
            return weighted, splu(normal.tocsc()).solve
        # A chain of poses fills nothing in, if it is eliminated before what all of them share.
        moves = self.motion(x)[1][:, free]
        backwards = splu((normal + moves.T @ moves).tocsc()[::-1, ::-1], "NATURAL", 0.0).solve
        return weighted, lambda values: backwards(np.ascontiguousarray(values[::-1]))[::-1]


class Fit(NamedTuple):
    x: Array
    errors: ErrorMixture
    clear: Array  # each range's probability of being clear
    cost: float


def fit_robustly(problem: FitProblem, start: Array, errors: ErrorMixture | None = None) -> Fit:
    """The nearest maximum of the posterior. Unless `errors` are given, they start wide and are learnt."""
    x, damping, learn = start.copy(), 1e-6, errors is None
    free, residuals, cost = problem.prior_stddev > 0.0, problem.residuals(x), np.inf
    if errors is None:
        # A start lies among the short ranges, which are the clear ones: the smaller residuals show their spread.
        spread = 2.0 * float(np.quantile(np.abs(residuals), 0.3))
        errors = stated_errors(max(problem.range_stddev, spread), len(residuals))
    for steps_left in reversed(range(_MAX_STEPS)):
        clear, blocked, total = errors.densities(residuals)
        before, cost = cost, problem.prior_cost(x) - float(problem.shares @ np.log(total))
        if abs(before - cost) < _CONVERGED or not steps_left:
            break
        weights = problem.shares * clear / total / errors.stddev**2
        pull = problem.prior_pull(x)
        while damping < 1e6:  # Levenberg's step on the weighted squares
            weighted, solve = problem.solver(x, weights, damping)
            trial = x.copy()
            trial[free] += solve(weighted @ residuals + pull)
            after = problem.residuals(trial)
            if problem.prior_cost(trial) - problem.prior_cost(x) <= 0.5 * weights @ (residuals**2 - after**2) + 1e-9:
                x, residuals, damping = trial, after, max(damping / 10.0, 1e-6)
                break
            damping = max(10.0 * damping, 1.0)
        if learn:
            errors = _learn_errors(problem, residuals, clear / total, blocked / total, errors)
    return Fit(x, errors, clear / total, cost)


def covariance(problem: FitProblem, fit: Fit, count: int) -> Array:
    """Of the first `count` parameters, with the rest marginalized."""
    weighted, solve = problem.solver(fit.x, problem.shares * fit.clear / fit.errors.stddev**2)
    free = np.flatnonzero(problem.prior_stddev[:count])
    result = np.zeros((count, count))
    result[np.ix_(free, free)] = solve(np.eye(weighted.shape[0], len(free)))[: len(free)]
    return result


def stated_errors(stddev: float, count: int) -> ErrorMixture:
    """The errors to assume where too few ranges are at hand to learn them."""
    return ErrorMixture(stddev, 2.0 * _SHORTEST_BIAS * stddev, np.full(count, 0.2), _OUTLIER_WIDTH * stddev)


def _learn_errors(
    problem: FitProblem, residuals: Array, clear: Array, blocked: Array, errors: ErrorMixture
) -> ErrorMixture:
    clear, blocked = problem.shares * clear, problem.shares * blocked
    stddev = np.sqrt((clear @ residuals**2 + _PRIOR_WEIGHT * problem.range_stddev**2) / (clear.sum() + _PRIOR_WEIGHT))
    # A mean that the few long reflections do not rule
    tempered = 1.5 * np.abs(residuals) / (1.0 + np.abs(residuals) / (2.0 * errors.bias))
    bias = max(blocked @ tempered / (blocked.sum() + 1e-9), _SHORTEST_BIAS * stddev)
    share = (np.bincount(problem.group, blocked) + 0.1) / (np.bincount(problem.group, problem.shares) + 1.0)
    return errors._replace(stddev=float(stddev), bias=float(bias), blocked=share[problem.group])
