"""Keeps a run's output in compact arrays: 180 bytes a pose and 24 a range."""

from __future__ import annotations

import math
from array import array
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, fields

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.results import Estimate, LinkReport
from nlos_localization.evaluation.warning_log import WarningSpan
from nlos_localization.io.tracks import Track

_BATCH = 500  # estimates


@dataclass(frozen=True)
class LinkLog:
    """The ranges that a filter judged, with a row for each."""

    ids: tuple[str, ...]
    t: Array
    anchor: Array  # an index into ids
    residual: Array
    p_nlos: Array
    bias: Array | None = None  # m: how much too long the link reads, by the filter's belief

    @property
    def blocked(self) -> Array:
        return self.p_nlos > 0.5

    def of(self, anchor: str) -> Array:
        return self.anchor == (self.ids.index(anchor) if anchor in self.ids else -1)


@dataclass(frozen=True)
class Run:
    track: Track
    links: LinkLog
    unused: dict[str, int]  # the other ranges, by their status
    speed_variance: Array | None = None  # for each pose
    warnings: tuple[WarningSpan, ...] = ()
    heading_known: Array | None = None  # for each pose


class Recorder:
    def __init__(self) -> None:
        self._estimates: list[Estimate] = []
        self._tracks: list[Track] = []
        self._ids: dict[str, int] = {}
        self._t, self._anchor, self._residual, self._p_nlos = array("d"), array("i"), array("f"), array("f")
        self._bias = array("f")
        self._speed_variance, self._heading_known = array("f"), array("b")
        self._unused: Counter[str] = Counter()

    def add(self, item: Estimate | LinkReport) -> None:
        if isinstance(item, Estimate):
            self._estimates.append(item)
            self._speed_variance.append(min(_speed_variance(item), 1e30))
            self._heading_known.append(bool(item.heading_known))
            if len(self._estimates) == _BATCH:
                self._pack()
        elif math.isfinite(item.p_nlos) and math.isfinite(item.t):
            self._t.append(item.t)
            self._anchor.append(self._ids.setdefault(item.anchor, len(self._ids)))
            self._residual.append(item.residual)
            self._p_nlos.append(item.p_nlos)
            self._bias.append(item.bias)
            if item.reference:
                self.add(item.reference)
        else:
            self._unused[item.status] += 1

    def finish(self, warnings: Iterable[WarningSpan] = ()) -> Run:
        """The track is in order of time, as if it had been written and read again."""
        self._pack()
        parts = ([getattr(track, field.name) for track in self._tracks] for field in fields(Track))
        columns = [np.concatenate(part) for part in parts]
        rows = np.unique(columns[0], return_index=True)[1]
        link_columns = self._t, self._anchor, self._residual, self._p_nlos, self._bias
        links = LinkLog(tuple(self._ids), *map(np.array, link_columns))
        return Run(
            Track(*(column[rows] for column in columns)),
            links,
            dict(self._unused),
            np.array(self._speed_variance)[rows],
            tuple(warnings),
            np.array(self._heading_known, dtype=bool)[rows],
        )

    def _pack(self) -> None:
        self._tracks.append(Track.from_estimates(self._estimates))
        self._estimates.clear()


def _speed_variance(estimate: Estimate) -> float:
    velocity, covariance = estimate.velocity, estimate.twist_covariance[:3, :3]
    squared = float(velocity @ velocity)
    return float(velocity @ covariance @ velocity / squared if squared > 1e-12 else covariance.trace())


def record(items: Iterable[Estimate | LinkReport]) -> Run:
    recorder = Recorder()
    for item in items:
        recorder.add(item)
    return recorder.finish()


def time_span(runs: Iterable[Run]) -> Array:
    """The first and the last time in any of them; never of zero length."""
    stamps = [t for run in runs for t in (run.track.t, run.links.t) if len(t)] or [np.zeros(1)]
    first, last = min(t.min() for t in stamps), max(t.max() for t in stamps)
    return np.array([first, max(last, first + 0.1)])
