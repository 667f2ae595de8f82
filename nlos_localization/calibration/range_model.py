"""The model that survey and calibration share: range = scale × distance + common offset + the anchor's own."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nlos_localization.calibration.ranges_at_poses import PLACE, RangesAtPoses
from nlos_localization.calibration.relaxation import relax_anchor
from nlos_localization.calibration.robust_fit import DECISIVE, Fit, FitProblem, fit_robustly, stated_errors
from nlos_localization.calibration.trilateration import sampled_positions
from nlos_localization.core.arrays import Array
from nlos_localization.settings import Settings

UNKNOWN = 1e3  # m: the prior's spread for what only the ranges decide
POWER_BEND = 0.3  # m: ranges bend this much with the signal's strength, which is no error of scale
_ENOUGH_TO_START = 300  # ranges
_MOSTLY_CLEAR = 0.9


class RadioSpreads(NamedTuple):
    """Prior standard deviations."""

    own: float  # m, of an anchor's own offset
    common: float  # m, of the offset that all share
    scale: float


TYPICAL_RADIOS = RadioSpreads(0.06, 0.1, 0.004)
_UNUSUAL_RADIOS = (
    RadioSpreads(0.06, 1.0, 0.004),
    RadioSpreads(0.06, 0.1, 0.05),
    RadioSpreads(0.5, 1.0, 0.004),
    RadioSpreads(0.5, 1.0, 0.05),
)


class RangeModel(NamedTuple):
    """The model's parameters, or their standard deviations."""

    positions: Array
    own_offsets: Array
    common_offset: float
    scale: float

    @property
    def offsets(self) -> Array:
        return self.own_offsets + self.common_offset

    def vector(self, length: int = 0) -> Array:
        """Padded with zeros to `length`."""
        x = np.concatenate([self.positions.ravel(), self.own_offsets, self[2:]])
        return np.pad(x, (0, max(length - len(x), 0)))

    @staticmethod
    def from_vector(x: Array, anchors: int) -> RangeModel:
        return RangeModel(x[: 3 * anchors].reshape(-1, 3), x[3 * anchors : 4 * anchors], *x[4 * anchors :][:2])


def range_span(seen: RangesAtPoses) -> float:
    """From the short ranges to the long ones."""
    return float(np.ptp(np.quantile(seen.range, [0.05, 0.95])))


def range_problem(
    seen: RangesAtPoses, prior: RangeModel, spread: RangeModel, range_stddev: float, track_stddev: Array | None = None
) -> FitProblem:
    """With `track_stddev` (x, y, z), the track may be off by that much at each place: more parameters, at the end."""
    anchors, count = len(seen.ids), len(seen.t)
    size = 4 * anchors + 2
    columns = [
        3 * seen.anchor[:, None] + np.arange(3),
        3 * anchors + seen.anchor,
        np.full((count, 2), [size - 2, size - 1]),
    ]
    stddev = spread.vector()
    if track_stddev is not None:
        cells = np.round((seen.tag_position - np.median(seen.tag_position, axis=0)) / PLACE)
        place = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
        columns.append(size + 3 * place[:, None] + np.arange(3))
        stddev = np.concatenate([stddev, np.tile(track_stddev, place.max() + 1)])
    index = np.column_stack(columns)

    def lines_of_sight(x: Array) -> tuple[Array, Array]:
        lines = x[index[:, :3]] - seen.tag_position
        if track_stddev is not None:
            lines -= x[index[:, 6:]]
        return lines, np.sqrt(np.einsum("ij,ij->i", lines, lines) + 1e-12)

    def residuals(x: Array) -> Array:
        site = RangeModel.from_vector(x, anchors)
        return seen.range - site.scale * lines_of_sight(x)[1] - site.offsets[seen.anchor]

    def jacobian(x: Array) -> sparse.csr_matrix:
        lines, distances = lines_of_sight(x)
        slopes = lines * (x[size - 1] / distances)[:, None]
        values = np.column_stack([slopes, np.ones((count, 2)), distances, -slopes])[:, : index.shape[1]]
        starts = index.shape[1] * np.arange(count + 1)
        return sparse.csr_matrix((values.ravel(), index.ravel(), starts), shape=(count, len(x)))

    mean, local = prior.vector(len(stddev)), None if track_stddev is None else np.arange(len(stddev)) >= size
    return FitProblem(residuals, jacobian, mean, stddev, seen.shares(), seen.anchor, range_stddev, local=local)


def fit_presuming_typical(
    seen: RangesAtPoses,
    prior: RangeModel,
    free: Array,
    start: RangeModel,
    settings: Settings,
    track_stddev: Array | None = None,
) -> tuple[FitProblem, Fit]:
    """For fits in which anchors (by the spreads `free`) or the track are unknown too."""
    problem = range_problem(seen, prior, spreads(free, TYPICAL_RADIOS), settings["range_stddev"], track_stddev)
    typical = fit_robustly(problem, start.vector(len(problem.prior_mean)))
    return likeliest_radios(seen, problem, typical)[1:]


def spreads(positions: Array, radios: RadioSpreads) -> RangeModel:
    return RangeModel(positions, np.full(len(positions), radios.own), radios.common, radios.scale)


def likeliest_radios(seen: RangesAtPoses, problem: FitProblem, typical: Fit) -> tuple[RadioSpreads, FitProblem, Fit]:
    """The prior of offsets and scale that the ranges ask for, with its problem and fit, given those of typical radios.

    Where anchors or the track are unknown, offsets and scale show only in fine detail of the ranges, which antennas
    and signal strength bend as well. So the radios count as typical, unless a wider prior fits decisively better.
    """
    count = len(seen.ids)
    free = RangeModel.from_vector(problem.prior_stddev, count).positions
    stated_scale = RangeModel.from_vector(problem.prior_mean, count).scale
    options = [(typical.cost, TYPICAL_RADIOS, problem, typical)]
    for radios in _UNUSUAL_RADIOS:
        own, common, scale = np.greater(radios, TYPICAL_RADIOS)
        stddevs = spreads(free, radios).vector()
        wider = replace(problem, prior_stddev=np.append(stddevs, problem.prior_stddev[len(stddevs) :]))
        fit = fit_robustly(wider, typical.x)
        if not scale or abs(RangeModel.from_vector(fit.x, count).scale - stated_scale) * range_span(seen) > POWER_BEND:
            options.append((fit.cost + DECISIVE + count * own + int(common) + int(scale), radios, wider, fit))
    return min(options, key=lambda option: option[0])[1:]


def likely_positions(
    alone: RangesAtPoses, distances: Array, range_stddev: float, height: float | None = None
) -> list[Array]:
    """One anchor's position, with no starting guess: the best of the refined starts, then its rivals."""
    rows = np.unique(np.linspace(0, len(distances) - 1, _ENOUGH_TO_START).astype(int))
    alone = replace(alone, range=np.maximum(distances, 0.01)).rows(rows)
    prior = RangeModel(alone.tag_position.mean(axis=0)[None], np.zeros(1), 0.0, 1.0)
    free = np.array([[UNKNOWN, UNKNOWN, UNKNOWN if height is None else 0.0]])
    problem = range_problem(alone, prior, RangeModel(free, np.zeros(1), 0.0, 0.0), range_stddev)
    errors = stated_errors(1.5 * range_stddev, len(rows))  # wider, as offsets and scale are not fitted yet

    def refined(starts: Iterable[Array]) -> list[Fit]:
        return [fit_robustly(problem, prior._replace(positions=start[None]).vector(), errors) for start in starts]

    fits = refined(relax_anchor(alone.tag_position, alone.range, height))
    if max(fit.clear.mean() for fit in fits) < _MOSTLY_CLEAR:
        fits += refined(sampled_positions(alone.tag_position, alone.range, problem.shares, range_stddev, height))
    fits.sort(key=lambda fit: fit.cost)
    distinct: list[Array] = []
    for fit in fits:
        if fit.cost < fits[0].cost + 2.0 * DECISIVE and all(np.hypot(*(fit.x[:2] - p[:2])) > PLACE for p in distinct):
            distinct.append(fit.x[:3])
    return distinct
