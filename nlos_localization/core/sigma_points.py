"""Sigma-point rules: expectations under a Gaussian as weighted sums over a few points."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.gaussian import Gaussian
from nlos_localization.core.square_root import square_root


@dataclass(frozen=True)
class Rule:
    """Nodes, one a row, and weights for the standard normal distribution."""

    nodes: Array
    weights: Array
    covariance_weights: Array  # the same, except at the unscented rule's centre

    def points(self, mean: Array, root: Array) -> Array:
        """The sigma points, one a row, of the Gaussian whose covariance is root rootᵀ."""
        return mean + self.nodes @ root.T

    def spread(self, values: Array) -> tuple[Array, Array]:
        """The mean of a function's values at the points, and a wide root of their covariance.

        No covariance weight may be negative, as the unscented rule's is for a small alpha.
        """
        mean = self.weights @ values
        return mean, (values - mean).T * np.sqrt(self.covariance_weights)


@lru_cache(maxsize=128)
def cubature(dimension: int) -> Rule:
    """The spherical-radial rule of Arasaratnam and Haykin: 2n points, exact to degree 3."""
    axes = np.sqrt(dimension) * np.eye(dimension)
    weights = np.full(2 * dimension, 0.5 / dimension)
    return Rule(np.vstack([axes, -axes]), weights, weights)


@lru_cache(maxsize=128)
def gauss_hermite(dimension: int, order: int = 3) -> Rule:
    """The product rule: orderⁿ points, exact to degree 2 order - 1 in each variable."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(order)
    grid = np.array(list(itertools.product(range(order), repeat=dimension)))
    products = (weights / weights.sum())[grid].prod(axis=1)
    return Rule(nodes[grid], products, products)


@lru_cache(maxsize=128)
def unscented(dimension: int, alpha: float = 1.0, beta: float = 2.0, kappa: float = 0.0) -> Rule:
    """The scaled unscented transform of Wan and van der Merwe: the centre, then 2n points at alpha √(n + kappa)."""
    squared_radius = alpha**2 * (dimension + kappa)
    axes = np.sqrt(squared_radius) * np.eye(dimension)
    weights = np.full(2 * dimension + 1, 0.5 / squared_radius)
    weights[0] = 1.0 - dimension / squared_radius
    covariance_weights = weights.copy()
    covariance_weights[0] += 1.0 - alpha**2 + beta
    return Rule(np.vstack([np.zeros(dimension), axes, -axes]), weights, covariance_weights)


class Linearization(NamedTuple):
    """The regression of a function on a Gaussian x: f(x) = mean + jacobian (x - E x) + an uncorrelated error."""

    mean: Array
    jacobian: Array
    error: Array  # that error's covariance: zero for a linear function

    def variances(self, covariance: Array) -> Array:
        """Of each component of f(x), where x has this covariance."""
        return ((self.jacobian @ covariance) * self.jacobian).sum(axis=1) + self.error.diagonal()


def linearize(function: Callable[[Array], Array], belief: Gaussian, rule: Rule) -> Linearization:
    """Statistical linearization. The function maps a stack of states to a stack of vectors.

    A rule of fewer dimensions than the belief serves a function of the leading states alone, such as a range.
    """
    size = rule.nodes.shape[1]
    root = square_root(belief.covariance[:size, :size])
    values = function(rule.points(belief.mean[:size], root))
    mean = rule.weights @ values
    deviations = values - mean
    whitened_slope = (rule.nodes.T * rule.weights) @ deviations
    unexplained = deviations - rule.nodes @ whitened_slope
    jacobian = np.zeros((len(mean), len(belief.mean)))
    try:
        jacobian[:, :size] = np.linalg.solve(root.T, whitened_slope).T
    except np.linalg.LinAlgError:
        jacobian[:, :size] = whitened_slope.T @ np.linalg.pinv(root)
    return Linearization(mean, jacobian, (unexplained.T * rule.covariance_weights) @ unexplained)
