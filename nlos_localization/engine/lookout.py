"""Finds the tag from the ranges alone: at the start, and again whenever the track no longer explains them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.measurements import Range
from nlos_localization.engine.site import Site
from nlos_localization.geolocation.startup import Fix, Snapshot

PERIOD = 0.25  # s between checks of the track
_FRESH = 1.5  # s: older ranges are left out
_PATIENCE = 3.0  # s to wait for a third anchor
_MOST_ANCHORS = 24
_SPREAD = 1.5  # a clear link's error with its offset, in range_stddev
_ALLOWANCE = 3.0  # of log-likelihood, by which a fix may beat a sound track
_EVIDENCE = 4.0  # log-likelihood × s


class Lookout:
    def __init__(self, site: Site, settings: Mapping[str, Any], tags: Mapping[str | None, Array]) -> None:
        self._site = site
        places = np.array(list(tags.values()))
        self._stddev = math.hypot(_SPREAD * settings["range_stddev"], float(places.std(axis=0).max()))
        self._height = float(places[:, 2].mean()) if settings["two_d_mode"] else None
        self._latest: dict[str, Range] = {}
        self._repeats = 0
        self._began = math.inf
        self._doubt = 0.0

    def hear(self, measured: Range) -> None:
        self._latest[measured.anchor] = measured

    def first_fix(self, measured: Range) -> Fix | None:
        """Hear a range. Once every anchor in view has answered, the fix."""
        self._began = min(self._began, measured.t)
        self._repeats += measured.anchor in self._latest
        self.hear(measured)
        heard = len(self._fresh(measured.t))
        if heard < len(self._site.anchors) and self._repeats < heard:
            return None
        if heard < (3 if measured.t - self._began < _PATIENCE else min(3, len(self._site.anchors))):
            return None
        self._repeats, self._began, self._doubt = 0, math.inf, 0.0
        return self._snapshot(measured.t, np.zeros(3)).solve()

    def challenge(self, t: float, position: Array, velocity: Array, offset: float) -> Fix | None:
        """A fix, if for some time fixes have explained the ranges far better than the track at `position`."""
        if len(self._fresh(t)) < 3:
            return None
        snapshot = self._snapshot(t, velocity, position, offset)
        cost = float(snapshot.cost(position))
        if cost < 1.5 * len(snapshot.ranges) + _ALLOWANCE:  # no fix could do much better
            self._doubt = 0.0
            return None
        fix = snapshot.solve()
        self._doubt = max(self._doubt + PERIOD * min(cost - fix.cost - _ALLOWANCE, _EVIDENCE), 0.0)
        if self._doubt < _EVIDENCE:
            return None
        self._doubt = 0.0
        return fix

    def _fresh(self, t: float) -> list[Range]:
        self._latest = {name: heard for name, heard in self._latest.items() if t - heard.t <= _FRESH}
        return list(self._latest.values())

    def _snapshot(self, t: float, velocity: Array, position: Array | None = None, offset: float = 0.0) -> Snapshot:
        heard = sorted(self._latest.values(), key=lambda measured: measured.range)[:_MOST_ANCHORS]
        stamps, ranges = np.array([(measured.t, measured.range - offset) for measured in heard]).T
        # To a tag that is thought to stand still, the anchors of older ranges seem moved along its way.
        anchors = np.array([self._site.anchors[measured.anchor] for measured in heard])
        anchors += np.multiply.outer(t - stamps, velocity)
        stddev = math.hypot(self._stddev, 0.01 * ranges.mean(), 0.2 * float((t - stamps).mean()))
        ranges = np.maximum(ranges, 1e-3)
        if self._height is not None:
            return Snapshot(anchors, ranges, stddev, self._height, 0.0)
        return Snapshot(anchors, ranges, stddev, self._site.height, self._site.height_stddev)
