"""The likelihood of one range to each anchor at any place of a site that has a floor plan or a site map."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.blocks import XY, Z
from nlos_localization.site.error_field import Prediction
from nlos_localization.site.parameters import DISAGREEMENT
from nlos_localization.site.priors import SitePriors

if TYPE_CHECKING:
    from nlos_localization.geolocation.multilateration import Multilateration

_SURE = 0.9  # probability that the map, or the plan, is right about a link
_MATCHES, _STEPS = 16, 2  # driven places from which a fix is sought, and Gauss-Newton steps from each
_CAUCHY_WIDTH = 2.0  # standard deviations at which a range counts half in those steps
_MATCH_ERROR = 1.0  # m on the level, where the ranges say nothing
_HEIGHT_ERROR = 0.3  # m about the driven ground


@dataclass
class SiteLikelihood:
    """Places are rows of x, y and z. `problem` holds the ranges."""

    priors: SitePriors
    names: Sequence[str]  # of the problem's anchors
    heard: Mapping[str, bool]  # whether each anchor is being heard

    def normalized_residuals(self, problem: Multilateration, places: Array) -> Array:
        """How much longer each range is than the map has it. One that is well short of that is taken as it is."""
        residuals = problem.residuals(places)
        plain = problem.without_common(residuals) / problem.stddevs
        if self.priors.site_map is None:
            return plain
        corrected, _ = _less_mapped(problem, residuals, self.priors.mapped_errors(self.names, places))
        return np.where(corrected > -DISAGREEMENT, corrected, plain)

    def cost(self, problem: Multilateration, places: Array) -> Array:
        """The negative log-likelihood of each place, by the ranges and by equation (14) of docs/link-state.md."""
        priors, errors, residuals = self.priors, problem.errors, problem.residuals(places)
        if priors.uses_plan:
            chances, biases = priors.walls.shadows(self.names, priors.origin + places)
            blocked = errors.blocked + (1.0 - errors.blocked) * _SURE * chances
            errors = errors._replace(blocked=blocked, bias=errors.bias + biases / (2.0 * problem.stddevs))
        densities = np.sum(errors.terms(problem.without_common(residuals) / problem.stddevs, 1.0), axis=0)
        if priors.site_map:
            mapped = priors.mapped_errors(self.names, places)
            corrected, stddevs = _less_mapped(problem, residuals, mapped)
            by_map = np.sum(problem.errors.terms(corrected, 1.0), axis=0) * problem.stddevs / stddevs
            densities = np.where(mapped.mapped, _SURE * by_map + (1.0 - _SURE) * densities, densities)
        of_place = self._height_cost(problem, places) - priors.log_prior(places, self.heard)
        return of_place - np.log(densities).sum(axis=1)

    def matches(self, problem: Multilateration) -> tuple[Array, Array]:
        """The driven places that fit the ranges best, refined on the map's errors, and their information matrices."""
        ground, is_level = self.priors.ground, not problem.height.stddev
        assert ground
        places = ground.best_matches(self.names, problem.ranges, problem.stddevs, _MATCHES) - self.priors.origin
        if is_level:
            places[:, Z] = problem.height.mean
        prior = np.diag(np.array([_MATCH_ERROR, _MATCH_ERROR, 1e-6 if is_level else _HEIGHT_ERROR]) ** -2.0)
        information = np.empty((0, 3, 3))
        for _ in range(_STEPS if len(places) else 0):
            mapped, offsets = self.priors.mapped_errors(self.names, places), places[:, None, :] - problem.anchors
            gradients = offsets / (np.linalg.norm(offsets, axis=-1, keepdims=True) + 1e-9)
            gradients[..., XY] += mapped.slope
            corrected, stddevs = _less_mapped(problem, problem.residuals(places), mapped)
            weights = 1.0 / (1.0 + (corrected / _CAUCHY_WIDTH) ** 2) / stddevs**2
            weighted = gradients.transpose(0, 2, 1) * weights[:, None, :]
            information = weighted @ gradients + prior
            places = places + np.linalg.solve(information, weighted @ (corrected * stddevs)[..., None])[..., 0]
        return places, information

    def _height_cost(self, problem: Multilateration, places: Array) -> Array:
        """By the driven ground where there is some, with the tails of Student's t; else as without a map."""
        usual = np.asarray(problem.height.cost(places[:, Z]))
        if self.priors.ground is None or not problem.height.stddev:
            return usual
        above = places[:, Z] - self.priors.ground.nearest_heights(self.priors.origin + places)
        return np.where(np.isnan(above), usual, 1.5 * np.log1p((above / _HEIGHT_ERROR) ** 2 / 2.0))


def _less_mapped(problem: Multilateration, residuals: Array, mapped: Prediction) -> tuple[Array, Array]:
    """The residuals less the map's errors, in standard deviations, and those standard deviations."""
    stddevs = np.sqrt(problem.stddevs**2 + mapped.variance)
    return problem.without_common(residuals - mapped.mean) / stddevs, stddevs
