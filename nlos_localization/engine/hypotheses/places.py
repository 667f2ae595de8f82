"""Weighs and corrects the hypotheses by where a robot can be on this site: equation (14) of docs/link-state.md."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.blocks import POSITION, XY, Z
from nlos_localization.engine.hypotheses.hypothesis import Hypothesis
from nlos_localization.site.priors import SitePriors

_POINTS = 64  # that stand for a hypothesis's position
_LEAST_SHARE = 0.3  # of an independent measurement, which is waited for to save time
_SURE = 0.1  # m: the site's features are too coarse to correct a position with this standard deviation
_CLIMB_STEPS = 2.0  # factor on one review's climb, as the climbs of successive reviews add up
_CREEP = 0.1  # m that a robot at rest counts as travelling in a review, so that its height is held too


def _normal_points(count: int) -> Array:
    """Points of equal weight with the moments of a standard normal density in the plane, on a sunflower's spiral."""
    numbers = np.arange(count // 2) + 0.5
    radii, angles = np.sqrt(-2.0 * np.log1p(-2.0 * numbers / count)), numbers * math.pi * (3.0 - math.sqrt(5.0)) / 2.0
    half = np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])
    points = np.concatenate([half, -half])
    return points @ np.linalg.inv(np.linalg.cholesky(points.T @ points / count)).T


_NORMAL = _normal_points(_POINTS)


class PlaceUpdate:
    """What is known of a place is evidence once for each `place_length` of travel, and not for each second."""

    def __init__(self, priors: SitePriors) -> None:
        self._priors, self._constants = priors, priors.constants
        self._share = 0.0  # of an independent measurement, since the last update

    def by_floor(self, hypotheses: Sequence[Hypothesis], heard: Mapping[str, bool], travel: float) -> None:
        """By the free floor, the driven ground, and the anchors that are heard. `travel` is in metres."""
        self._share += travel / self._constants.place_length
        if self._share < _LEAST_SHARE:
            return
        share, self._share = min(self._share, 1.0), 0.0
        if len(hypotheses) > 1 or _spread(hypotheses[0]) > _SURE:
            for each in hypotheses:
                self._update(each, heard, share)

    def by_height(self, hypothesis: Hypothesis, travel: float) -> bool:
        """Hold the tag at its usual height over the mapped ground. Returns whether the map knows that height."""
        ground, state, position = self._priors.ground, hypothesis.state, hypothesis.position
        if ground is None or (height := ground.height(self._priors.origin + position, _spread(hypothesis))) is None:
            return False
        share = min(max(travel, _CREEP) / self._constants.place_length, 1.0)
        # The motion model expects little climbing, but a vehicle climbs with the ground.
        state.covariance[Z, Z] += (_CLIMB_STEPS * math.hypot(*height.slope) * travel) ** 2
        row, residual = np.zeros(len(state.mean)), height.mean - position.item(Z)
        row[POSITION] = -height.slope[0], -height.slope[1], 1.0
        variance = self._constants.ground_error**2 + height.variance
        # Both have Cauchy's tails, as a drone need not fly at the height at which it learnt the site.
        hypothesis.log_weight -= share * math.log1p(residual**2 / (4.0 * (variance + row @ state.covariance @ row)))
        state.update(row, residual, (variance + residual**2) / share)
        return True

    def _update(self, hypothesis: Hypothesis, heard: Mapping[str, bool], share: float) -> None:
        """Bayes' rule, after which the state takes the posterior's mean and covariance (assumed-density filtering)."""
        state = hypothesis.state
        root = np.linalg.cholesky(state.covariance[XY, XY] + 1e-9 * np.eye(2))
        places = np.tile(hypothesis.position, (len(_NORMAL), 1))
        places[:, XY] += _NORMAL @ root.T
        likelihoods = np.exp(share * self._priors.log_prior(places, heard))
        hypothesis.log_weight += math.log(likelihoods.mean())

        weights = likelihoods / likelihoods.sum()
        shift = weights @ _NORMAL
        change = (_NORMAL.T * weights) @ _NORMAL - np.outer(shift, shift) - np.eye(2)
        gain = np.linalg.solve(root, state.covariance[XY]).T
        state.mean += gain @ shift
        state.covariance += gain @ change @ gain.T


def _spread(hypothesis: Hypothesis) -> float:
    """The position's standard deviation on each level axis."""
    return math.sqrt(abs(hypothesis.state.covariance[XY, XY].trace()) / 2.0)
