"""Least squares on ranges of which many are blocked: expectation-maximization over a mixture of errors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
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
_CONVERGED, _CONVERGED_EACH = 5e-3, 2e-5  # in log likelihood: of all ranges, and of each independent one


class ErrorMixture(NamedTuple):
    """The parameters of RangeErrorDensity that a fit learns."""

    stddev: float  # m, of a clear link
    bias: float  # m
    blocked: Array  # each range's prior probability of it
    outlier_width: float  # m
    widening: Array | float = 1.0  # each range's standard deviation, over that of a clear link

    @property
    def stddevs(self) -> Array | float:
        return self.stddev * self.widening

    def densities(self, residuals: Array) -> tuple[Array, Array, Array]:
        """Of each residual being clear, being blocked, and in all."""
        density = RangeErrorDensity(self.blocked, self.bias, _OUTLIER_SHARE, self.outlier_width)
        clear, blocked, outlier = density.terms(residuals, self.stddevs)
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
    local: Array | None = None  # which parameters touch only a few ranges each, as a pose does
    noise_class: Array | None = None  # the ranges of one class scatter alike; those of class 0 are in sight
    least_stddev: float = 0.0  # m, that the fit may learn

    def with_terms(self, design: sparse.csr_matrix, mean: Array, stddev: Array, local: bool = False) -> FitProblem:
        """The problem with more parameters at the end, of which `design` times their values adds to the prediction."""
        size, added = len(self.prior_mean), len(mean)

        def motion(x: Array) -> tuple[Array, sparse.csr_matrix]:
            assert self.motion
            errors, jacobian = self.motion(x[:size])
            jacobian.resize(len(errors), size + added)
            return errors, jacobian

        return replace(
            self,
            residuals=lambda x: self.residuals(x[:size]) - design @ x[size:],
            jacobian=lambda x: sparse.hstack([self.jacobian(x[:size]), design], "csr"),
            prior_mean=np.append(self.prior_mean, mean),
            prior_stddev=np.append(self.prior_stddev, stddev),
            motion=motion if self.motion else None,
            local=np.append(np.zeros(size, bool) if self.local is None else self.local, np.full(added, local)),
        )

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
        if self.motion:
            moves = self.motion(x)[1][:, free]
            normal = normal + moves.T @ moves
        if self.local is None:
            return weighted, splu(normal.tocsc()).solve
        return weighted, _eliminating(normal.tocsr(), self.local[free])


def _eliminating(normal: sparse.csr_matrix, local: Array) -> Callable[[Array], Array]:
    """What solves the normal equations by the Schur complement of the local parameters, whose block is sparse."""
    shared = ~local
    reduced = normal[shared][:, shared].toarray()
    if not local.any():
        return partial(np.linalg.solve, reduced)
    rows = normal[local]
    solve_local, coupling = splu(rows[:, local].tocsc()).solve, rows[:, shared]
    if not shared.any():
        return solve_local
    eliminated = solve_local(coupling.toarray(order="F"))
    reduced -= coupling.T @ eliminated

    def solve(values: Array) -> Array:
        result = np.empty_like(values)
        result[shared] = np.linalg.solve(reduced, values[shared] - eliminated.T @ values[local])
        result[local] = solve_local(values[local]) - eliminated @ result[shared]
        return result

    return solve


class Fit(NamedTuple):
    x: Array
    errors: ErrorMixture
    clear: Array  # each range's probability of being clear
    cost: float


def fit_robustly(problem: FitProblem, start: Array, errors: ErrorMixture | None = None, learn: bool = False) -> Fit:
    """The nearest maximum of the posterior. Given `errors` are kept, unless `learn` is set. Others start wide."""
    x, damping, learn = start.copy(), 1e-6, learn or errors is None
    free, residuals, cost = problem.prior_stddev > 0.0, problem.residuals(x), np.inf
    errors = errors or _first_errors(problem, residuals)
    converged = max(_CONVERGED, _CONVERGED_EACH * problem.shares.sum())
    for steps_left in reversed(range(_MAX_STEPS)):
        clear, blocked, total = errors.densities(residuals)
        before, cost = cost, problem.prior_cost(x) - float(problem.shares @ np.log(total))
        if abs(before - cost) < converged or not steps_left:
            break
        weights = problem.shares * clear / total / errors.stddevs**2
        pull, prior_cost = problem.prior_pull(x), problem.prior_cost(x)
        while damping < 1e6:  # Levenberg's step on the weighted squares
            weighted, solve = problem.solver(x, weights, damping)
            trial = x.copy()
            trial[free] += solve(weighted @ residuals + pull)
            after = problem.residuals(trial)
            if problem.prior_cost(trial) - prior_cost <= 0.5 * weights @ (residuals**2 - after**2) + 1e-9:
                x, residuals, damping = trial, after, max(damping / 10.0, 1e-6)
                break
            damping = max(10.0 * damping, 1.0)
        if learn:
            errors = _learn_errors(problem, residuals, clear / total, blocked / total, errors)
    return Fit(x, errors, clear / total, cost)


def covariance(problem: FitProblem, fit: Fit, chosen: int | Array, neglected: sparse.csr_matrix | None = None) -> Array:
    """Of the parameters with these numbers, or of the first so many, with the rest marginalized.

    Each column of `neglected` is one standard deviation of an error that the ranges share and the fit leaves out.
    """
    weighted, solve = problem.solver(fit.x, problem.shares * fit.clear / fit.errors.stddevs**2)
    numbers = np.arange(chosen) if isinstance(chosen, int) else chosen
    free, result = np.flatnonzero(problem.prior_stddev[numbers]), np.zeros((len(numbers), len(numbers)))
    if not len(free):
        return result
    rows = np.searchsorted(np.flatnonzero(problem.prior_stddev), numbers[free])
    units = np.zeros((weighted.shape[0], len(free)))
    units[rows, np.arange(len(free))] = 1.0
    columns = solve(units)
    result[np.ix_(free, free)] = columns[rows]
    if neglected is not None:
        shifts = (neglected.T @ weighted.T) @ columns
        result[np.ix_(free, free)] += shifts.T @ shifts
    return result


def stated_errors(stddev: float, count: int) -> ErrorMixture:
    """The errors to assume where too few ranges are at hand to learn them."""
    return ErrorMixture(stddev, 2.0 * _SHORTEST_BIAS * stddev, np.full(count, 0.2), _OUTLIER_WIDTH * stddev)


def _classes(problem: FitProblem) -> Array:
    return np.zeros(len(problem.shares), int) if problem.noise_class is None else problem.noise_class


def _first_errors(problem: FitProblem, residuals: Array) -> ErrorMixture:
    """A start lies among the short ranges, which are the clear ones: the smaller residuals show their spread."""
    classes = _classes(problem)
    stddevs = np.full(classes.max() + 1, problem.range_stddev)
    for number in np.unique(classes):
        stddevs[number] = max(stddevs[number], 2.0 * np.quantile(np.abs(residuals[classes == number]), 0.3))
    errors = stated_errors(float(stddevs[0]), len(residuals))
    return errors._replace(widening=np.maximum(stddevs / stddevs[0], 1.0)[classes])


def _learn_errors(
    problem: FitProblem, residuals: Array, clear: Array, blocked: Array, errors: ErrorMixture
) -> ErrorMixture:
    clear, blocked = problem.shares * clear, problem.shares * blocked
    classes = _classes(problem)
    squares = np.bincount(classes, clear * residuals**2) + _PRIOR_WEIGHT * problem.range_stddev**2
    stddevs = np.sqrt(squares / (np.bincount(classes, clear) + _PRIOR_WEIGHT))
    stddev = max(stddevs[0], problem.least_stddev)
    # A mean that the few long reflections do not rule
    tempered = 1.5 * np.abs(residuals) / (1.0 + np.abs(residuals) / (2.0 * errors.bias))
    bias = max(blocked @ tempered / (blocked.sum() + 1e-9), _SHORTEST_BIAS * stddev)
    share = (np.bincount(problem.group, blocked) + 0.1) / (np.bincount(problem.group, problem.shares) + 1.0)
    widening = np.maximum(stddevs / stddev, 1.0)[classes]
    return ErrorMixture(float(stddev), float(bias), share[problem.group], errors.outlier_width, widening)
