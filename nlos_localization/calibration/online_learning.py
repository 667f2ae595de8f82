"""Gathers, beside a running Localizer, what its site map is to be extended with."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from nlos_localization.calibration.differences import as_ranges
from nlos_localization.calibration.ranges_at_poses import RangesAtPoses, collect_ranges, pair_with_poses
from nlos_localization.calibration.site_learning import joined, learn_site_map
from nlos_localization.core.errors import InputError
from nlos_localization.core.results import Estimate, LinkReport
from nlos_localization.io.tracks import Track
from nlos_localization.localizer import Localizer
from nlos_localization.measurements import Range, RangeDifference
from nlos_localization.site.floor_plan import FloorPlan
from nlos_localization.site.site_map import SiteMap

MAX_RANGES = 300_000  # the latest are kept
_POSE_PERIOD, _STRETCH = 0.1, 5.0  # s
_CONFIRMATIONS = 2  # sound stretches that must follow one: a filter finds out late that it was wrong
_LONGEST_UNSURE = 2.0  # s: a rival hypothesis may widen the covariance for a moment
_SURE = 5.0  # range_stddev
_VISITED, _MOST_POSES = 0.3, 30  # m: the side of a square, and the poses in it from which it has no more to teach
_DOUBTS = {
    *("ambiguous_position", "line_geometry", "too_few_anchors", "blind", "restarted", "filter_error", "clock_jump"),
    *("ranges_disagree", "anchor_swapped", "mirrored_anchors", "odom_disagrees", "imu_disagrees"),
}


class _Stretch(NamedTuple):
    seen: RangesAtPoses
    variance: float  # of the position, on each level axis


class SiteLearner:
    """What it gathers is used from the next start on, so within a run the map never feeds on itself."""

    def __init__(self, site_map: SiteMap | None) -> None:
        self._old = site_map
        self._poses: list[Estimate] = []
        self._ranges: list[Range | RangeDifference] = []
        self._unconfirmed: deque[_Stretch | None] = deque()
        self._kept: deque[_Stretch] = deque()
        self._visits: Counter[tuple[int, ...]] = Counter()
        self._count, self._looked, self._is_new = 0, -math.inf, False

    def follow(self, localizer: Localizer, reports: Iterable[LinkReport]) -> None:
        """After each `add`, with what it returned."""
        t = localizer.time
        if self._is_new:
            self._ranges += (_as_measured(each) for each in reports if each.status == "used")
        if t is None or 0.0 <= t - self._looked < _POSE_PERIOD:
            return
        went_back, self._looked, pose = t < self._looked, t, localizer.estimate()
        most = (_SURE * localizer.settings["range_stddev"]) ** 2
        if went_back or pose is None or (self._poses and t - self._poses[-1].t > _LONGEST_UNSURE):
            self._doubt()
        if pose is None or pose.pose_covariance[:2, :2].trace() > most:
            self._is_new = False
            return
        self._poses.append(pose)
        square = tuple((pose.position[:2] // _VISITED).astype(int).tolist())
        self._visits[square] += 1
        self._is_new = self._visits[square] <= _MOST_POSES
        if t - self._poses[0].t >= _STRETCH:
            self._close(localizer)

    def snapshot(self, localizer: Localizer, plan: FloorPlan | None) -> Callable[[], SiteMap]:
        """What makes the extended map, in any thread."""
        stretches, anchors, settings = list(self._kept), localizer.anchors, localizer.settings
        if not stretches:
            raise InputError("nothing has been learnt yet: that takes 15 s of driving with a pose that is not in doubt")
        if any(found.code == "floor_plan_misfit" for found in localizer.status().problems):
            plan = None
        stddev = math.sqrt(np.median([each.variance for each in stretches]))
        runs = [each.seen for each in stretches]
        return lambda: learn_site_map(joined(runs, anchors, 0.0), anchors, settings, plan, self._old, stddev)

    def _doubt(self) -> None:
        self._poses, self._ranges, self._is_new = [], [], False
        self._unconfirmed.clear()

    def _close(self, localizer: Localizer) -> None:
        if any(found.code in _DOUBTS for found in localizer.status().problems):
            self._doubt()
            return
        poses, stretch = self._poses, None
        if ranges := [each for each in self._ranges if poses[0].t <= each.t <= poses[-1].t]:
            variance = float(np.mean([pose.pose_covariance[:2, :2].trace() / 2.0 for pose in poses]))
            try:
                track, settings = Track.from_estimates(poses), localizer.settings
                differences = (each for each in ranges if isinstance(each, RangeDifference))
                ranges += as_ranges(differences, track, localizer.anchors, settings)
                seen = pair_with_poses(collect_ranges(ranges), track, settings)
                stretch = _Stretch(seen, variance)
            except InputError:  # all of them fall into a gap
                pass
        self._poses, self._ranges = poses[-1:], []
        self._unconfirmed.append(stretch)
        if len(self._unconfirmed) > _CONFIRMATIONS and (confirmed := self._unconfirmed.popleft()):
            self._kept.append(confirmed)
            self._count += len(confirmed.seen.t)
        while self._count > MAX_RANGES:
            self._count -= len(self._kept.popleft().seen.t)


def _as_measured(report: LinkReport) -> Range | RangeDifference:
    if report.reference:
        return RangeDifference(report.t, report.anchor, report.reference.anchor, report.range, report.tag)
    return Range(report.t, report.anchor, report.range, report.tag)
