"""Convex relaxations, which place anchors with no starting guess.

Squared ranges are linear in a position and its square. Treating the square as a variable of its own, bounded from
below, makes the fit convex (Biswas and Ye, "Semidefinite programming for ad hoc wireless sensor network
localization", IPSN 2004). The loss is a quantile's, not a square: a range that reads long costs less than one that
reads short.
"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from nlos_localization.core.arrays import Array
from nlos_localization.core.errors import InputError

NEAR_PLANE = 0.3  # m
_QUANTILE = 0.25
_MOST_RANGES = 120
_UNFOLDING = 0.02
_CORNERS = (1e-2, 1e-4, 1e-6)  # squared median ranges, over which the loss's corner is rounded


def relax_anchor(points: Array, ranges: Array, height: float | None = None) -> tuple[Array, Array]:
    """An anchor's position from its ranges to known points, and its mirror image.

    A flat track leaves the relaxed position inside the bound, and the slack is the squared distance from the track's
    plane. At a known height the same holds of a straight track, and its line.
    """
    rows = np.unique(np.linspace(0, len(ranges) - 1, _MOST_RANGES).astype(int))
    points, ranges = points[rows], ranges[rows]
    squares = ranges**2
    if height is not None:
        points, squares = points[:, :2], squares - (points[:, 2] - height) ** 2
    centre, unit = points.mean(axis=0), float(np.median(ranges))
    points, squares = (points - centre) / unit, squares / unit**2
    # Dividing by the range would give a short outlier the weight of hundreds.
    position, slack = _least_quantile_loss(points, squares, np.maximum(ranges / unit, 0.5))
    normal = thinnest_axis(points)
    foot = position - (position @ normal) * normal
    # Never in the plane: a refinement could not leave it.
    rise = np.sqrt(max(slack + (position @ normal) ** 2, 1e-3))
    first, second = (centre + unit * (foot + side * rise * normal) for side in (1.0, -1.0))
    return (first, second) if height is None else (np.append(first, height), np.append(second, height))


def relax_network(count: int, pairs: Array, squares: Array, dimensions: int) -> Array:
    """Coordinates, up to a rigid motion and a reflection, from the squared distances of some pairs."""
    import cvxpy as cp

    unit = max(float(np.median(squares)), 1e-6)
    first, second = pairs.T
    entries = np.column_stack([first * (count + 1), second * (count + 1), first * count + second]).ravel()
    rows = np.repeat(np.arange(len(pairs)), 3)
    squared = sparse.csr_matrix((np.tile([1.0, 1.0, -2.0], len(pairs)), (rows, entries)), (len(pairs), count**2))
    gram = cp.Variable((count, count), PSD=True)
    lengths = np.sqrt(np.maximum(squares / unit, 0.01))
    excess = squares / unit - squared @ cp.reshape(gram, (count**2,), order="F")
    loss = cp.sum(cp.multiply(cp.maximum(_QUANTILE * excess, (_QUANTILE - 1.0) * excess), 1.0 / lengths))
    # Pairs with no range are pushed apart, or the network would crumple into dimensions that it does not have.
    # The push is scaled by the stiffness of the network's softest mode, so that it cannot tear a measured pair.
    incidence = np.eye(count)[first] - np.eye(count)[second]
    softest = np.linalg.eigvalsh(incidence.T @ (incidence / lengths[:, None]))[1]
    _solve(cp.Problem(cp.Minimize(loss - _UNFOLDING * softest * cp.trace(gram)), [cp.sum(gram) == 0.0]))
    values, vectors = np.linalg.eigh(np.asarray(gram.value))
    return (vectors * np.sqrt(unit * np.maximum(values, 0.0)))[:, ::-1][:, :dimensions]


def thinnest_axis(points: Array) -> Array:
    """The normal of the plane, or in two dimensions the line, that fits the points best."""
    centred = points - points.mean(axis=0)
    return np.linalg.eigh(centred.T @ centred)[1][:, 0]


def height_stddev(rise: float, stddev: float) -> float:
    """The error of a height `rise` from the plane of its ranges, given the linearized one at NEAR_PLANE or beyond.

    There the ranges measure the square of the height, so the linearized error grows without bound near the plane.
    """
    return float(np.sqrt(rise**2 + 2.0 * max(abs(rise), NEAR_PLANE) * stddev) - abs(rise))


def _least_quantile_loss(points: Array, squares: Array, lengths: Array) -> tuple[Array, float]:
    """The position, and the slack by which the variable for its square exceeds that.

    In these variables the cone is a bound, and every local minimum is still the global one. So scipy serves, and
    calibrate needs no cvxpy, which a robot's ROS does not have.
    """

    def loss(x: Array, corner: float) -> tuple[float, Array]:
        arms = x[:-1] - points
        excess = squares - np.sum(arms**2, axis=1) - x[-1]
        size = np.hypot(excess, corner)
        slopes = (_QUANTILE - 0.5 + 0.5 * excess / size) / lengths
        total = np.sum(((_QUANTILE - 0.5) * excess + 0.5 * size) / lengths)
        return float(total), -np.append(2.0 * slopes @ arms, slopes.sum())

    x, bounds = np.append(np.zeros(points.shape[1]), 1.0), [(None, None)] * points.shape[1] + [(0.0, None)]
    for corner in _CORNERS:
        x = minimize(loss, x, (corner,), "L-BFGS-B", jac=True, bounds=bounds, options={"ftol": 1e-13}).x
    return x[:-1], float(x[-1])


def _solve(problem: Any) -> None:
    import cvxpy as cp

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an inaccurate solution is still a good start
        try:
            problem.solve()
        except cp.SolverError:
            problem = None
    if problem is None or problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise InputError("no positions fit the ranges: check their unit, and that they belong to this input")
