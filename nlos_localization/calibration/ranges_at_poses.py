"""Ranges paired with where the tag was."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from nlos_localization.core.arrays import Array
from nlos_localization.core.errors import InputError
from nlos_localization.io.ids import listed, natural_order
from nlos_localization.io.tracks import Track
from nlos_localization.measurements import Measurement, Range, RangeDifference
from nlos_localization.settings import Settings

PLACE = 1.0  # m: multipath and blockage repeat within this radius, so ranges from there count as one
MAX_GAP = 1.0  # s between poses, beyond which the track is not interpolated
FEWEST_RANGES = 20  # of one anchor
MAX_RANGES = 5_000_000
MAX_ANCHORS = 500
_KEPT_PER_ANCHOR = 1500
_KEPT = 60_000
_LONGEST = 1e5  # m: beyond any radio, and safe to square
_NEGLIGIBLE_ARM = 0.03  # m
_STILL = 0.25  # m, the spread of a track
_CRAWL = 0.02  # m/s: a second at rest earns as many samples as this much path


class RangeLog(NamedTuple):
    """Ranges as columns. `anchor` and `tag` index `ids`; a range that names no tag has the id ""."""

    ids: tuple[str, ...]
    t: Array
    anchor: Array
    tag: Array
    range: Array
    round: Array | None = None  # as in RangesAtPoses


@dataclass(frozen=True)
class RangesAtPoses:
    ids: tuple[str, ...]
    t: Array
    anchor: Array  # index into ids
    range: Array
    tag_position: Array
    round: Array | None = None  # of pseudoranges: those with one number here are all off by one unknown amount

    def rows(self, chosen: Array) -> RangesAtPoses:
        columns = {name: getattr(self, name)[chosen] for name in ("t", "anchor", "range", "tag_position")}
        return replace(self, **columns, round=None if self.round is None else self.round[chosen])

    def of(self, ids: Iterable[str]) -> RangesAtPoses:
        """Only these anchors, numbered in this order."""
        wanted = {name: number for number, name in enumerate(ids)}
        renumbered = np.array([wanted.get(name, -1) for name in self.ids])[self.anchor]
        return replace(self, ids=tuple(wanted), anchor=renumbered).rows(renumbered >= 0)

    def thinned(self, each: int = _KEPT_PER_ANCHOR) -> RangesAtPoses:
        """A bounded number of ranges, spread along the path so that a long stop does not use them up."""
        return self.rows(self.thinned_rows(each))

    def thinned_rows(self, each: int) -> Array:
        most = min(each, _KEPT // len(self.ids))
        if self.round is not None:
            return self._whole_rounds(most * len(self.ids))
        kept = []
        for rows in self._by_anchor():
            if len(rows) > most:
                rows = self._spread(rows, most)
            kept.append(rows)
        return np.sort(np.concatenate(kept))

    def shares(self) -> Array:
        """How much of an independent measurement each range is."""
        shares = np.ones(len(self.t))
        for rows in self._by_anchor():
            points = self.tag_position[rows]
            shares[rows] /= cKDTree(points).query_ball_point(points, PLACE, return_length=True)
        return shares

    def moves(self) -> bool:
        return bool(np.linalg.norm(self.tag_position.std(axis=0)) > _STILL)

    def _spread(self, rows: Array, count: int) -> Array:
        """So many of the rows, evenly along the path."""
        steps = np.linalg.norm(np.diff(self.tag_position[rows], axis=0), axis=1)
        progress = np.cumsum([0.0, *np.minimum(steps + _CRAWL * np.diff(self.t[rows]), PLACE)])
        return rows[np.unique(np.searchsorted(progress, np.linspace(0.0, progress[-1], count)))]

    def _whole_rounds(self, most: int) -> Array:
        """At random, since any regular choice could keep step with the order in which the anchors are asked."""
        assert self.round is not None
        rounds, first, number = np.unique(self.round, return_index=True, return_inverse=True)
        if len(self.t) <= most:
            return np.arange(len(self.t))
        cells = np.round(self.tag_position[first] / PLACE)
        _, place, crowd = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
        order = np.argsort(np.random.default_rng(0).random(len(rounds)) * crowd[place.ravel()])
        return np.flatnonzero(np.isin(number, order[: len(rounds) * most // len(self.t)]))

    def _by_anchor(self) -> list[Array]:
        order = np.argsort(self.anchor, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.anchor[order])) + 1)


def check_range_count(count: int) -> None:
    if count > MAX_RANGES:
        raise InputError(f"the input has more than {MAX_RANGES:,} ranges: use a shorter part of it")


def collect_ranges(measurements: Iterable[Measurement]) -> RangeLog:
    """The usable ranges of a stream, in order of time."""
    usable = (m for m in measurements if isinstance(m, Range) and 0.0 < m.range < _LONGEST and abs(m.t) < np.inf)
    log = _log_of((m.t, m.anchor, m.tag, m.range, 0) for m in usable)
    if log is None:
        raise InputError("the input has no positive, finite range; time differences and positions do not serve here")
    return log._replace(round=None)


def collect_pseudoranges(measurements: Iterable[Measurement]) -> RangeLog:
    """The usable differences of a stream. Those of one tag, stamp and reference make a round, with that reference."""

    def rows() -> Iterable[tuple[float, str, str | None, float, int]]:
        number, last = 0, None
        for m in measurements:
            if isinstance(m, RangeDifference) and abs(m.difference) < _LONGEST and abs(m.t) < np.inf:
                if (m.t, m.tag, m.reference) != last:
                    number, last = number + 1, (m.t, m.tag, m.reference)
                    yield m.t, m.reference, m.tag, 0.0, number
                if m.anchor != m.reference:
                    yield m.t, m.anchor, m.tag, m.difference, number

    log = _log_of(rows())
    if log is None:
        raise InputError("the input has no usable range or time difference; a radio's own positions do not serve here")
    return log


def _log_of(rows: Iterable[tuple[float, str, str | None, float, int]]) -> RangeLog | None:
    """From rows of the time, the anchor, the tag, the range and the round."""
    numbers: dict[str, int] = {}

    def cells() -> Iterable[float]:
        for count, (t, anchor, tag, distance, number) in enumerate(rows):
            ends = [numbers.setdefault(name, len(numbers)) for name in (anchor, tag or "")]
            check_range_count(count + 1)
            if len(numbers) > 2 * MAX_ANCHORS:
                raise InputError(f"the ranges name far more than {MAX_ANCHORS} radios: check which field is the id")
            yield from (t, *ends, distance, number)

    table = np.fromiter(cells(), float).reshape(-1, 5)
    if not len(table):
        return None
    t, anchor, tag, distance, number = table[np.argsort(table[:, 0], kind="stable")].T
    return RangeLog(tuple(numbers), t, anchor.astype(int), tag.astype(int), distance, number.astype(int))


def pair_with_poses(log: RangeLog, poses: Track, settings: Settings) -> RangesAtPoses:
    """Each range of this robot's tags that the track covers, with its tag's position at that time."""
    arms = _lever_arms(log, settings)[log.tag]
    poses = _oriented(poses)
    if len(poses.t) < 2:
        raise InputError("the track has fewer than two poses")
    after = np.clip(np.searchsorted(poses.t, log.t), 1, len(poses.t) - 1)
    gap = poses.t[after] - poses.t[after - 1]
    moved = np.linalg.norm(poses.position[after] - poses.position[after - 1], axis=1)
    # A localizer may publish nothing while the robot stands.
    covered = (log.t >= poses.t[0]) & (log.t <= poses.t[-1]) & ((gap <= MAX_GAP) | (moved < _NEGLIGIBLE_ARM))
    rows = np.flatnonzero(covered & np.isfinite(arms[:, 0]))
    if not len(rows):
        raise InputError(
            f"no range falls between two poses less than {MAX_GAP:g} s apart: the ranges run from {log.t[0]:.1f} to "
            f"{log.t[-1]:.1f} s, the track from {poses.t[0]:.1f} to {poses.t[-1]:.1f} s. Both must be on one clock"
        )
    after, arms = after[rows], arms[rows]
    part = ((log.t[rows] - poses.t[after - 1]) / np.maximum(gap[rows], 1e-9))[:, None]
    body = (1.0 - part) * poses.position[after - 1] + part * poses.position[after]
    if settings["two_d_mode"]:
        body[:, 2] = 0.0
    if poses.orientation is not None:
        first, second = poses.orientation[after - 1], poses.orientation[after]
        same_side = np.where(np.sum(first * second, axis=1) < 0.0, -1.0, 1.0)[:, None]
        turn = Rotation.from_quat((1.0 - part) * first + part * same_side * second)
        if settings["two_d_mode"]:
            forward = turn.apply([1.0, 0.0, 0.0])
            turn = Rotation.from_rotvec(np.outer(np.arctan2(forward[:, 1], forward[:, 0]), [0.0, 0.0, 1.0]))
        arms = turn.apply(arms)
    elif (reach := np.hypot(arms[:, 0], arms[:, 1]).max()) > _NEGLIGIBLE_ARM:
        raise InputError(
            f"a tag is {reach:.2f} m from the body's vertical axis, but the track has no orientation: add the "
            "columns qx,qy,qz,qw or, if it is the track of the tag itself, set tags.<id>.position to [0, 0, 0]"
        )
    heard = sorted({log.ids[number] for number in np.unique(log.anchor[rows])}, key=natural_order)
    if len(heard) > MAX_ANCHORS:
        raise InputError(f"the ranges name {len(heard)} anchors, and the limit is {MAX_ANCHORS}: split the site")
    rounds = None if log.round is None else log.round[rows]
    return RangesAtPoses(log.ids, log.t[rows], log.anchor[rows], log.range[rows], body + arms, rounds).of(heard)


def on_the_body(log: RangeLog, settings: Settings) -> RangesAtPoses:
    """Each range of this robot's tags, with its tag's position in the body frame."""
    still = Track(log.t[[0, -1]] + (-1.0, 1.0), np.zeros((2, 3)), np.tile([0.0, 0.0, 0.0, 1.0], (2, 1)))
    return pair_with_poses(log, still, settings)


def tag_warnings(log: RangeLog, settings: Settings) -> list[str]:
    tags = [log.ids[number] for number in np.unique(log.tag) if log.ids[number]]
    if len(tags) < 2 or settings["tags.ids"]:
        return []
    return [f"the tags {listed(tags)} were all taken to be at the body's origin: set tags.ids and their positions"]


def _oriented(poses: Track) -> Track:
    """Without the poses whose quaternion is missing or zero; without orientations, if most are."""
    if poses.orientation is None:
        return poses
    norms = np.linalg.norm(poses.orientation, axis=1)
    valid = np.abs(norms - 1.0) < 0.1
    if valid.mean() < 0.5:
        return Track(poses.t, poses.position)
    return Track(poses.t[valid], poses.position[valid], poses.orientation[valid])


def _lever_arms(log: RangeLog, settings: Settings) -> Array:
    """For each id, the position in the body frame of the tag it names; NaN for other robots' tags."""
    tags = settings["tags.ids"]
    arms = np.full((len(log.ids), 3), np.nan if tags else 0.0)
    for number, name in enumerate(log.ids):
        if tags and (name or tags[0]) in tags:
            arms[number] = settings[f"tags.{name or tags[0]}.position"]
    if np.isnan(arms[log.tag, 0]).all():
        seen = ", ".join(log.ids[number] for number in np.unique(log.tag)[:10])
        raise InputError(f"the ranges are from the tags {seen}, but tags.ids lists {', '.join(tags)}: correct it")
    return arms
