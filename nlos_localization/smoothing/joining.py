"""Joins several tracks of one run: a hidden Markov model whose state says which of them is right."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.smoothing.chains import posterior
from nlos_localization.smoothing.labels import Residuals

_STEP = 0.2  # s between the points at which the tracks may be joined
_TEMPER = 0.5  # exponent on the likelihood of one track against another
_GAP_COST = 2.0  # log-probability lost for each standard deviation by which a join or a jump moves the track
_MOST_GAP_COST = 20.0  # log-probability lost by a join or a jump of any length
_SETTLING_TIME = 5.0  # s that a filter takes to learn which links are blocked, and by how much
_CORRELATION_DISTANCE = 1.0  # m of travel after which a link has a new error; a wall's bias lasts 1 to 3 m
_STANDING_CORRELATION_TIME = 5.0  # s after which a standing robot's link has a new error, as things move about it


class Candidate(NamedTuple):
    """One track, with a row for each time of the grid, and its residuals."""

    positions: Array
    velocities: Array
    variances: Array  # m², of the level position: the sum of both axes'
    ages: Array  # s since the filter that made it started, in that filter's own direction of time
    residuals: Residuals  # by the offsets and the scale that the filter had at the time, which its track fits


def grid(stamps: Array) -> Array:
    """The middle of each step in which there is a range."""
    return stamps[0] + (np.unique(_steps(stamps)) + 0.5) * _STEP


def shares(candidates: Sequence[Candidate], stddev: float) -> Array:
    """The weight of each track in their mixture: a row for each time of the grid, and a column for each track.

    It is the probability that the track is right, lessened while its filter is still learning the links' states.
    """
    probabilities = posterior(_log_likelihoods(candidates, stddev), _transitions(candidates, stddev))
    ages = np.column_stack([each.ages for each in candidates]) + _STEP
    weights = probabilities * (1.0 - np.exp(-ages / _SETTLING_TIME))
    return weights / weights.sum(axis=1, keepdims=True)


def _log_likelihoods(candidates: Sequence[Candidate], stddev: float) -> Array:
    """How well each track fits the ranges of each step."""
    ranges = candidates[0].residuals
    step_of = np.unique(_steps(ranges.t), return_inverse=True)[1]
    speeds = np.median([np.linalg.norm(each.velocities, axis=1) for each in candidates], axis=0)
    weights = _TEMPER * _independent_shares(ranges, speeds[step_of])
    log_densities = (np.log(sum(each.residuals.densities(stddev))) for each in candidates)
    return np.column_stack([np.bincount(step_of, weights * each) for each in log_densities])


def _transitions(candidates: Sequence[Candidate], stddev: float) -> Array:
    """The weight of going from each track at one step to each at the next, by the gap between them.

    Tracks that agree within their own uncertainty are one solution. Passing between them is cheap, so that they are
    averaged; otherwise a slightly better fit would add up over the run, and one of them would take all the weight.
    """
    positions = np.stack([each.positions for each in candidates], axis=1)
    half_steps = 0.5 * _STEP * np.stack([each.velocities for each in candidates], axis=1)
    leaving, arriving = (positions + half_steps)[:-1], (positions - half_steps)[1:]
    gaps = np.linalg.norm(leaving[:, :, None] - arriving[:, None, :], axis=-1)
    variances = np.median([each.variances for each in candidates], axis=0)
    gap_stddevs = np.sqrt(stddev**2 + variances[:-1] + variances[1:])
    return np.exp(-np.minimum(_GAP_COST * gaps / gap_stddevs[:, None, None], _MOST_GAP_COST))


def _steps(stamps: Array) -> Array:
    return np.floor((stamps - stamps[0]) / _STEP)


def _independent_shares(ranges: Residuals, speeds: Array) -> Array:
    """The share of an independent error that each range has, given the robot's speed at each.

    A wall gives the same error for as long as the robot stands behind it. Counted by the second, that one error would
    outweigh any jump to a place at which it happens to fit.
    """
    renewal_rates = speeds / _CORRELATION_DISTANCE + 1.0 / _STANDING_CORRELATION_TIME
    renewed = np.ones(len(ranges.t))
    for rows in ranges.by_link():
        renewed[rows[1:]] = np.diff(ranges.t[rows]) * renewal_rates[rows[1:]]
    return np.minimum(ranges.weights(), renewed)
