"""The anchors' positions from ranges between them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from nlos_localization.calibration.frames import onto_taped
from nlos_localization.calibration.range_model import TYPICAL_RADIOS, UNKNOWN
from nlos_localization.calibration.ranges_at_poses import RangeLog, collect_ranges
from nlos_localization.calibration.relaxation import NEAR_PLANE, height_stddev, relax_network, thinnest_axis
from nlos_localization.calibration.robust_fit import DECISIVE, Fit, FitProblem, covariance, fit_robustly, stated_errors
from nlos_localization.calibration.survey import check_heights
from nlos_localization.calibration.survey_result import USELESS, Survey, SurveyedAnchor
from nlos_localization.core.arrays import Array
from nlos_localization.core.columns import RANGE, Column
from nlos_localization.core.errors import InputError
from nlos_localization.io.ids import natural_order
from nlos_localization.io.tables import Table
from nlos_localization.measurements import Range
from nlos_localization.settings import Settings

MAX_NETWORK = 50  # anchors; the relaxation's cost grows with their sixth power
_HEIGHT_STDDEV = 3.0  # m about the known heights: keeps a flat network's fit defined
_OFF_AXIS = 0.1  # of the frame's first side
_ASIDE = 2.0  # m off that side, which is enough however long it is
_WELL_SPREAD = 0.5  # of the most that any anchors span, that those of a frame which is not given must
_SHAKES = 3  # searches for another layout, for each anchor
_LEFT_OUT = 0.25  # share of the links that such a search first does without
_SUSPECTS = 5  # links tried as blocked in each round


class AnchorLinks(NamedTuple):
    ids: tuple[str, ...]
    pairs: Array  # of indices into ids
    range: Array


def read_links(path: Path) -> RangeLog:
    """A table with the columns from, to and range."""
    ends = Column("from", kind=str, aliases=("tag", "tag_id")), Column("to", kind=str, aliases=("anchor", "anchor_id"))
    parts = Table(path, (*ends, RANGE)).chunks()
    if (first := next(parts, None)) is None:
        raise InputError(f"{path} has no rows")
    rows = (row for part in chain([first], parts) for row in zip(part["to"], part["range"], part["from"]))
    return collect_ranges(Range(0.0, *row) for row in rows if row[0] != row[2])


def links_between_anchors(log: RangeLog) -> AnchorLinks | None:
    """The median range of each pair, if the radios range to each other; None if these are a robot's ranges."""
    if not np.isin(log.tag, log.anchor).any() or (log.tag == log.anchor).any():
        return None
    named = np.array([bool(name) for name in log.ids])
    rows = named[log.tag]
    ends, ranges = np.column_stack([log.tag, log.anchor])[rows], log.range[rows]
    ids = sorted((log.ids[number] for number in np.unique(ends)), key=natural_order)
    if len(ids) > MAX_NETWORK:
        raise InputError(
            f"{len(ids)} anchors range to each other, and the limit is {MAX_NETWORK}: survey along a track"
        )
    ends = np.array([ids.index(name) if name in ids else -1 for name in log.ids])[ends]
    pairs, link = np.unique(np.sort(ends, axis=1), axis=0, return_inverse=True)
    return AnchorLinks(tuple(ids), pairs, np.array([np.median(ranges[link.ravel() == k]) for k in range(len(pairs))]))


def survey_network(
    links: AnchorLinks,
    settings: Settings,
    heights: Mapping[str, float] | None = None,
    frame: Sequence[str] = (),
    positions: Mapping[str, Sequence[float]] | None = None,
) -> Survey:
    """The first of `frame` is at x = y = 0, the second on the positive x axis and the third at positive y.

    Given `positions` are kept, and set the frame instead.
    """
    ids = links.ids
    check_heights(heights or {}, (*ids, *(positions or ())))
    taped = {ids.index(name): np.array(at, float) for name, at in (positions or {}).items() if name in ids}
    heights = {name: z for name, z in (heights or {}).items() if name in ids}
    heights |= {ids[number]: position[2] for number, position in taped.items()}
    if positions:
        _check_taped(np.array(list(taped.values())), frame)
    _check_rigid(links)
    links = links._replace(range=links.range / settings["range_scale"])
    shape = _relaxed_shape(links, heights)
    corners = _frame(ids, shape, frame)
    first, second, third = (ids[corner] for corner in corners)
    survey = Survey(range_stddev=settings["range_stddev"], scale=settings["range_scale"])
    if not taped:
        survey.warnings.append(
            f"the frame has '{first}' at x = y = 0, '{second}' on the +x axis and '{third}' at +y. Ranges cannot tell "
            "a layout from its mirror image: seen from above, these three must run counter-clockwise (see --frame)"
        )
    if len(heights) < 3:
        level = float(np.mean(list(heights.values()) or [0.0]))
        assumed = [name for name in (first, second, third) if name not in heights]
        heights.update(dict.fromkeys(assumed, level))
        survey.warnings.append(f"{', '.join(assumed)} taken to be at z = {level:g}: give three heights with --height")
    network = _NetworkAdjustment(links, heights, corners, settings["range_stddev"], taped)
    fits = [network.fit(start) for start in network.starts(shape)]
    fits += [network.refine(start) for start in network.flips(min(fits, key=lambda fit: fit.cost))]
    network.describe(network.explored(fits), survey)
    survey.keep(positions or {})
    return survey


class _NetworkAdjustment:
    """The parameters are the positions, and then an offset that all links share."""

    def __init__(
        self,
        links: AnchorLinks,
        heights: Mapping[str, float],
        corners: list[int],
        stddev: float,
        taped: dict[int, Array],
    ) -> None:
        self._taped = taped
        self._links, self._corners, self._stddev = links, corners, stddev
        self._heights = np.array([heights.get(name, np.nan) for name in links.ids])
        self._known = np.isfinite(self._heights)
        shares, group = np.ones(len(links.range)), np.zeros(len(links.range))
        mean, spread = np.zeros((len(links.ids), 3)), np.full((len(links.ids), 3), UNKNOWN)
        mean[:, 2], spread[:, 2] = np.nanmean(self._heights), np.where(self._known, 0.0, _HEIGHT_STDDEV)
        if taped:
            spread[list(taped)] = 0.0
        else:
            spread[corners[0], :2] = spread[corners[1], 1] = 0.0
        prior = np.append(mean, 0.0), np.append(spread, TYPICAL_RADIOS[1])
        self._problem = FitProblem(self._residuals, self._jacobian, *prior, shares, group, stddev)

    def _lines(self, x: Array) -> tuple[Array, Array]:
        ends = _positions(x)[self._links.pairs]
        return ends[:, 0] - ends[:, 1], np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1) + 1e-9

    def _residuals(self, x: Array) -> Array:
        return self._links.range - self._lines(x)[1] - x[-1]

    def _jacobian(self, x: Array) -> sparse.csr_matrix:
        lines, distances = self._lines(x)
        slopes, rows = np.zeros((len(lines), len(self._links.ids), 3)), np.arange(len(lines))
        for end, sign in zip(self._links.pairs.T, (1.0, -1.0)):
            slopes[rows, end] = sign * lines / distances[:, None]
        return sparse.csr_matrix(np.column_stack([slopes.reshape(len(lines), -1), np.ones(len(lines))]))

    def starts(self, shape: Array) -> Iterator[Array]:
        """The relaxed shape, turned in each way that brings the known heights right."""
        if self._known.all():
            yield shape
            return
        centred = shape - shape[self._known].mean(axis=0)
        _, extents, axes = np.linalg.svd(centred[self._known])
        if extents[1] < _OFF_AXIS * extents[0]:
            raise InputError("the anchors of known height are in one line, so the site could tilt: add another height")
        level = self._heights[self._known].mean()
        slope = np.linalg.lstsq(centred[self._known] @ axes[:2].T, self._heights[self._known] - level, rcond=None)[0]
        for side in (1.0, -1.0):
            up = np.append(slope, side * np.sqrt(max(1.0 - slope @ slope, 0.0))) @ axes
            across = np.linalg.svd(up[None])[2][1:]
            yield np.column_stack([centred @ across.T, level + centred @ up / np.linalg.norm(up)])

    def flips(self, fit: Fit) -> Iterator[Array]:
        """The layout with one anchor mirrored in the plane of its neighbours, where that could fit."""
        positions, pairs = _positions(fit.x), self._links.pairs
        for number, position in enumerate(positions):
            around = positions[pairs[(pairs[:, ::-1] == number) & (fit.clear[:, None] > 0.5)]]
            if len(around) < 2:
                continue
            normal = np.append(thinnest_axis(around[:, :2]), 0.0) if self._known[number] else thinnest_axis(around)
            rise = (position - around.mean(axis=0)) @ normal
            if abs(rise) > NEAR_PLANE and (np.std(around @ normal) < USELESS * self._stddev or not self._known[number]):
                flipped = positions.copy()
                flipped[number] -= 2.0 * rise * normal
                yield flipped

    def explored(self, fits: list[Fit]) -> list[Fit]:
        """With the other layouts that a random search finds: it mirrors some anchors, and leaves out some links.

        In a corridor any anchor may be on the other wall, if a few other links are the blocked ones.
        """
        random, count = np.random.default_rng(0), len(self._links.ids)
        for turn in range(_SHAKES * count):
            positions = _positions(min(fits, key=lambda fit: fit.cost).x).copy()
            normal = thinnest_axis(positions[:, :2])
            centred = positions[:, :2] - positions[:, :2].mean(axis=0)
            along = centred @ (normal[1], -normal[0])
            one, beyond, nothing = np.arange(count) == turn % count, along >= along[turn % count], np.zeros(count, bool)
            mirrored = (one, beyond, nothing)[turn // count % 3]
            positions[mirrored, :2] -= 2.0 * np.outer(centred[mirrored] @ normal, normal)
            kept = np.where(random.random(len(self._links.range)) < _LEFT_OUT, 0.0, 1.0)
            fits = [*fits, self.refine(_positions(self.refine(positions, kept, widening=3.0).x))]
        return fits

    def _in_frame(self, positions: Array) -> Array:
        """Their x and y."""
        if self._taped:
            rows, given = list(self._taped), np.array(list(self._taped.values()))
            images = (positions * (1.0, side, 1.0) for side in (1.0, -1.0))
            moved = (onto_taped(image[rows], given).of_points(image) for image in images)
            best = min(moved, key=lambda image: np.linalg.norm((image[rows] - given)[:, :2], axis=1).sum())
            best[rows] = given
            return best[:, :2]
        origin, axis, side = self._corners
        flat = (positions[:, :2] - positions[origin, :2]) @ np.array([1.0, 1.0j])
        flat *= np.exp(-1j * np.angle(flat[axis]))
        across = flat.imag * np.copysign(1.0, flat[side].imag)
        across[axis] = 0.0
        return np.column_stack([flat.real, across])

    def refine(self, positions: Array, shares: Array | None = None, widening: float = 1.0) -> Fit:
        start = np.column_stack([self._in_frame(positions), np.where(self._known, self._heights, positions[:, 2])])
        problem = self._problem if shares is None else replace(self._problem, shares=shares)
        return fit_robustly(problem, np.append(start, 0.0), stated_errors(widening * self._stddev, len(problem.shares)))

    def fit(self, positions: Array) -> Fit:
        """A relaxation bends to a blocked link, and spreads its bias: so try the longest-reading ones left out."""
        kept = np.ones(len(self._links.range))
        smooth = self.refine(positions, kept, widening=20.0)
        best = self.refine(_positions(smooth.x))
        for _ in range(len(kept) - len(self._links.ids)):
            excess = self._residuals(smooth.x) * kept
            trials = []
            for link in np.argsort(-excess)[:_SUSPECTS]:
                if excess[link] > self._stddev:
                    fewer = np.where(np.arange(len(kept)) == link, 0.0, kept)
                    trials.append((self.refine(_positions(smooth.x), fewer, widening=20.0), fewer))
            if not trials:
                break
            smooth, kept = min(trials, key=lambda trial: float(trial[1] @ self._residuals(trial[0].x) ** 2))
            best = min(best, self.refine(_positions(smooth.x)), key=lambda fit: fit.cost)
        return best

    def describe(self, fits: list[Fit], survey: Survey) -> None:
        ids, pairs = self._links.ids, self._links.pairs
        lowest = min(fit.cost for fit in fits)
        rivals = [fit for fit in fits if fit.cost < lowest + DECISIVE]
        # Of equally good mirror images, take the upper one.
        fit = max((fit for fit in fits if fit.cost < lowest + 1.0), key=lambda fit: _positions(fit.x)[:, 2].sum())
        positions, survey.common_offset = _positions(fit.x), float(fit.x[-1])
        stddevs = np.sqrt(np.diag(covariance(self._problem, fit, positions.size))).reshape(-1, 3)
        # Each rival counts by its probability, at half the cost: real errors are not as the model has them.
        weights = np.sqrt([1.0 / (1.0 + np.exp(0.5 * (rival.cost - lowest))) for rival in rivals])
        away = np.abs([_positions(rival.x) - positions for rival in rivals])
        stddevs[:, :2] = np.hypot(stddevs, (weights[:, None, None] * away).max(axis=0))[:, :2]
        for number, (name, position, stddev) in enumerate(zip(ids, positions, stddevs)):
            rise = position[2] - np.nanmean(self._heights)
            stddev[2] = height_stddev(rise, stddev[2])
            other = max((_positions(rival.x)[number] for rival in rivals), key=lambda p: np.linalg.norm(p - position))
            apart = np.abs(other - position)
            if np.hypot(*apart[:2]) > 2.0 * USELESS * self._stddev:
                raise InputError(
                    f"another layout fits the ranges about as well, with anchor '{name}' {np.hypot(*apart[:2]):.1f} m "
                    "away: tape its position and two others' for --anchors, or survey along a drive"
                )
            if np.hypot(*stddev[:2]) > USELESS * self._stddev:
                raise InputError(
                    f"the ranges do not fix anchor '{name}' to {USELESS * self._stddev:g} m: it needs clear ranges to "
                    "more anchors that are not in one line, or more known heights"
                )
            clear = float(fit.clear[(pairs == number).any(axis=1)].mean())
            survey.anchors[name] = SurveyedAnchor(position, stddev, clear, other if apart[2] > 2 * NEAR_PLANE else None)
        for (first, second), excess in zip(pairs[fit.clear < 0.5], self._residuals(fit.x)[fit.clear < 0.5]):
            survey.warnings.append(f"the link {ids[first]}-{ids[second]} is off by {excess:+.2f} m, and was left out")
        spare = int((fit.clear >= 0.5).sum()) - (np.count_nonzero(self._problem.prior_stddev) - 1)
        if spare < 3:
            survey.warnings.append(
                f"the ranges have only {max(spare, 0)} to spare, so a blocked link would go unnoticed, or another "
                "would be blamed: check one diagonal with a tape, or give more heights"
            )


def _positions(x: Array) -> Array:
    return x[:-1].reshape(-1, 3)


def _relaxed_shape(links: AnchorLinks, heights: Mapping[str, float]) -> Array:
    count = len(links.ids)
    if len(heights) < count:
        return relax_network(count, links.pairs, links.range**2, 3)
    z = np.array([heights[name] for name in links.ids])
    squares = links.range**2 - np.diff(z[links.pairs], axis=1)[:, 0] ** 2
    return np.column_stack([relax_network(count, links.pairs, squares, 2), z])


def _frame(ids: tuple[str, ...], shape: Array, frame: Sequence[str]) -> list[int]:
    """The numbers of the three anchors that define the frame: by default the first that span most of the site."""
    if frame and (len(set(frame)) != 3 or not set(frame) <= set(ids)):
        raise InputError(f"the frame needs three different anchors among {', '.join(ids)}, not {', '.join(frame)}")
    points = shape[:, 0] + 1j * shape[:, 1]
    if frame:
        first, second, third = (ids.index(name) for name in frame)
    else:
        lengths = np.abs(points[:, None] - points)
        first, second = np.argwhere(lengths >= _WELL_SPREAD * lengths.max())[0].tolist()
    side = points[second] - points[first]
    asides = np.abs(((points - points[first]) * np.exp(-1j * np.angle(side))).imag)
    if not frame:
        third = int(np.argmax(asides >= _WELL_SPREAD * asides.max()))
    if asides[third] > min(_OFF_AXIS * max(abs(side), abs(points[third] - points[first])), _ASIDE):
        return [first, second, third]
    chosen = f"{', '.join(frame)} are nearly in one line: choose others for the frame"
    raise InputError(chosen if frame else "the anchors are nearly in one line: a tag could be on either side of it")


def _check_taped(taped: Array, frame: Sequence[str]) -> None:
    if frame:
        raise InputError("the given positions set the frame: leave out --frame")
    if len(taped) < 3 or np.ptp(taped[:, :2] @ thinnest_axis(taped[:, :2])) < _ASIDE:
        raise InputError(
            "ranges between anchors cannot tell a layout from its mirror image: give the positions of three of these "
            "anchors that are not in one line, or of none"
        )


def _check_rigid(links: AnchorLinks) -> None:
    """Refuse a network that falls apart without some two anchors: it could fold about them."""
    count = len(links.ids)
    if count < 3 or len(links.pairs) < 3:
        raise InputError(
            f"a frame needs three anchors that range to each other; the input has {len(links.pairs)} pairs"
        )
    joined = sparse.csr_matrix((np.ones(len(links.pairs)), tuple(links.pairs.T)), shape=(count, count)).toarray()
    for hinge in (hinge for size in range(3) for hinge in combinations(range(count), size)):
        rest = np.delete(np.arange(count), hinge)
        parts, part = connected_components(joined[np.ix_(rest, rest)], directed=False)
        if parts > 1:
            loose = ", ".join(links.ids[number] for number in rest[part == np.argmin(np.bincount(part))])
            through = " and ".join(links.ids[number] for number in hinge)
            tie = (
                f"joined to the rest only through {through}, and could fold over" if hinge else "not joined to the rest"
            )
            raise InputError(f"{loose}: {tie}. Add ranges to other anchors, three in all")
