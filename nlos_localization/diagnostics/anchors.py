"""Follows each anchor through the filter's reports, to tell a fault of the anchor from a passing blockage.

A wall gives the same error for as long as the robot stays behind it, so evidence is counted in places, not in seconds.
Only the anchors in view are followed, so the cost does not grow with the site.
"""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence
from statistics import median_high
from typing import Any, NamedTuple

from nlos_localization.core.results import Estimate, LinkReport
from nlos_localization.diagnostics.catalogue import problem
from nlos_localization.diagnostics.reception import Reception, WallTest
from nlos_localization.diagnostics.status import AnchorStatus, Problem

_UNHEARD = AnchorStatus("silent", math.nan, math.nan, math.nan, 0.0)
_AVERAGED = 0.2  # weight of the latest second in the mean residual and the rate
_SILENT_AFTER = 5.0  # missed ranges
_DEAD_AFTER = 4.0  # times as long as it takes to fall silent
_SHADOW = 30.0  # s for which an anchor that was last heard through an obstacle is taken to be behind it
_TOLERANCE = 3.0  # range_stddev: a larger residual is an outlier
_MEDIAN_AGE = 0.5  # s: how far a second's median residual lies behind the review
_SPACING = 0.5  # m between two places
_FEW_PLACES = 6  # places that show a range too short, which no blockage gives
_GROSS = 3.0  # tolerances: a place with a smaller residual counts in proportion, as a bent track gives those too
_MANY_PLACES = 28  # places that show a long range to be more than a blockage; no more are kept
_BEARINGS = math.radians(15.0)  # rad that those must span, seen from the anchor
_CLEARED = 4  # places whose outliers are forgotten for each second in which the anchor reads right
_MATCH = 0.25  # share of the residual by which another anchor's distance may miss the range
_DISAGREEMENT = 15  # s more with ranges that fit no position than without


class _Outlier(NamedTuple):
    """The latest residual at one place."""

    place: Sequence[float]
    residual: float
    matches: list[str]  # the other anchors whose distance the range fits
    is_walled_off: bool  # by the floor plan, which then explains a long range


class _Anchor:
    def __init__(self, t: float) -> None:
        self.heard = self.counted_from = t
        self.count = -1  # of the ranges since then
        self.residuals: deque[float] = deque(maxlen=64)  # likewise
        self.latest: LinkReport | None = None  # of those that were used
        self.p_nlos = math.nan
        self.rate = 0.0
        self.mean_residual = math.nan
        self.outliers: deque[_Outlier] = deque(maxlen=_MANY_PLACES)
        self.fault: Problem | None = None  # what the outliers have shown; it stands until they are all forgotten
        self.partner = ""  # the anchor whose distance it reads
        self.silence: Problem | None = None

    @property
    def is_blocked(self) -> bool:
        return self.p_nlos > 0.5

    def close_second(self, longest: float) -> float | None:
        """Update the averages. Returns the median residual since the last time, if there is one."""
        elapsed = self.heard - self.counted_from
        if elapsed < 0.5:
            return None
        if elapsed <= longest:  # an absence is not a rate
            rate = self.count / elapsed
            self.rate += _AVERAGED * (rate - self.rate) if self.rate else rate
        self.count, self.counted_from, self.silence = 0, self.heard, None
        if not self.residuals:
            return None
        residual = median_high(self.residuals)
        self.residuals.clear()
        earlier = residual if math.isnan(self.mean_residual) else self.mean_residual
        self.mean_residual = earlier + _AVERAGED * (residual - earlier)
        return residual


class AnchorMonitor:
    def __init__(
        self,
        settings: Mapping[str, Any],
        anchors: Mapping[str, Sequence[float]],
        is_walled_off: WallTest = lambda anchor, place: None,
    ) -> None:
        self._positions, self._is_walled_off = anchors, is_walled_off
        self._reception = Reception(anchors, is_walled_off)
        self._timeout: float = settings["sensor_timeout"]
        self._tolerance = _TOLERANCE * settings["range_stddev"]
        self._watched: dict[str, _Anchor] = {}
        self._all_silent = -math.inf  # when that was last so
        self._disagreement = 0.0  # s

    @property
    def ranges_disagree(self) -> bool:
        return self._disagreement >= _DISAGREEMENT

    def note(self, report: LinkReport) -> None:
        """Take the report of a range that reached the tracker. Its residual counts even if the range was not used."""
        anchor = self._watched.get(report.anchor)
        if anchor is None:
            anchor = self._watched[report.anchor] = _Anchor(report.t)
        anchor.heard = report.t
        anchor.count += 1
        if math.isfinite(report.residual):
            anchor.residuals.append(report.residual)
        if report.status == "used":
            # One stray range should not flip the state; two in a row do.
            anchor.p_nlos = report.p_nlos if anchor.latest is None else 0.55 * anchor.p_nlos + 0.45 * report.p_nlos
            anchor.latest = report

    def forget(self) -> None:
        self._watched.clear()
        self._all_silent = -math.inf

    def in_view(self, t: float) -> list[str]:
        return [name for name, anchor in self._watched.items() if t - anchor.heard <= self._patience(anchor)]

    def problems(self) -> dict[str, Problem]:
        return {name: found for name, anchor in self._watched.items() if (found := anchor.silence or anchor.fault)}

    def status(self, name: str, t: float, offset: Callable[[str], float], found: Problem | None) -> AnchorStatus:
        anchor = self._watched.get(name)
        problems = (found,) if found else ()
        if anchor is None or t - anchor.heard > self._patience(anchor):
            return AnchorStatus("silent", math.nan, math.nan, math.nan, 0.0, problems) if found else _UNHEARD
        mean = anchor.mean_residual
        if math.isnan(mean) and anchor.residuals:
            mean = median_high(anchor.residuals)
        bias = anchor.latest.bias if anchor.latest else math.nan
        state = "unknown" if anchor.latest is None else "NLOS" if anchor.is_blocked else "LOS"
        return AnchorStatus(state, anchor.p_nlos, bias, mean + offset(name), anchor.rate, problems)

    def review(self, t: float, found: Estimate | None, offset: Callable[[str], float] | None = None) -> None:
        """Judge the last second or so, in which the robot has come to the pose `found`."""
        residuals, missing = {}, []
        if not self.in_view(t):
            self._all_silent = t
        for name, anchor in self._watched.items():
            longest = _DEAD_AFTER * self._patience(anchor)
            if t - anchor.heard > longest:
                # After a blackout they come back one by one, and the last is not at fault.
                missing += [] if 0.0 < t - self._all_silent <= longest else [name]
            elif (residual := anchor.close_second(longest)) is not None:
                residuals[name] = residual
        # An error that comes on slowly hides in the offset that the filter learns. What all share is the tag's.
        offsets = {name: offset(name) if offset else 0.0 for name in residuals}
        shared = median_high(offsets.values()) if offsets else 0.0
        residuals = {name: residual + offsets[name] - shared for name, residual in residuals.items()}
        wrong = sum(abs(residual) > self._tolerance for residual in residuals.values())
        position = (found.position - _MEDIAN_AGE * found.velocity).tolist() if found else None
        in_view = self.in_view(t) if found else []
        if position is not None and in_view:
            self._note_reception(t, position, in_view, missing)
        for name in missing:
            self._review_silent(name, t, position, in_view)
        # An anchor is blamed only against a track that most of the others confirm.
        confirmed = len(residuals) - wrong >= max(len(residuals) / 2, min(3, len(residuals)))
        disagree = not confirmed and min(residuals.values()) < -self._tolerance
        self._disagreement = min(max(self._disagreement + (1 if disagree else -1), 0), 1.5 * _DISAGREEMENT)
        for name, residual in residuals.items():
            if abs(residual) <= self._tolerance:
                self._note_inlier(name, position)
            elif confirmed and position is not None:
                self._note_outlier(name, residual, position, in_view)

    def _patience(self, anchor: _Anchor) -> float:
        return max(self._timeout, _SILENT_AFTER / anchor.rate) if anchor.rate else _SILENT_AFTER * self._timeout

    def _note_reception(self, t: float, position: Sequence[float], in_view: list[str], missing: list[str]) -> None:
        for name in in_view:
            self._reception.note_heard(name, t, position)
        for name in missing:
            if (anchor := self._watched[name]).silence is None:
                self._reception.note_silent(name, position, anchor.is_blocked)

    def _review_silent(self, name: str, t: float, position: Sequence[float] | None, in_view: list[str]) -> None:
        """Anchors go out of reach and behind racks all the time: only one that should be heard here is missed."""
        anchor = self._watched[name]
        if position is None or not in_view:
            anchor.silence = None
            return
        reach = max(math.dist(position, self._positions[other]) for other in in_view)
        distance = math.dist(position, self._positions[name])
        if len(self._positions) <= 2 * len(in_view) or distance < 0.8 * reach:
            is_shadowed = anchor.is_blocked and t - anchor.heard < _SHADOW
            if not is_shadowed and self._reception.is_expected(name, position):
                anchor.silence = problem("anchor_silent", anchor=name)
                self._reception.discard_absence(name)
        elif distance > 2.0 * reach:
            self._reception.end_absence(name)
            del self._watched[name]

    def _excess(self, name: str, other: str, position: Sequence[float]) -> float:
        """The residual of an anchor that reads the other's distance."""
        return math.dist(position, self._positions[other]) - math.dist(position, self._positions[name])

    def _note_inlier(self, name: str, position: Sequence[float] | None) -> None:
        anchor = self._watched[name]
        if anchor.partner and position and abs(self._excess(name, anchor.partner, position)) <= 2.0 * self._tolerance:
            return  # midway between two anchors, a swap reads right too
        for _ in range(min(_CLEARED, len(anchor.outliers))):
            anchor.outliers.popleft()
        if not anchor.outliers:
            anchor.fault, anchor.partner = None, ""

    def _note_outlier(self, name: str, residual: float, position: Sequence[float], in_view: list[str]) -> None:
        anchor, spacing = self._watched[name], max(_SPACING, self._tolerance)
        if earlier := next((each for each in anchor.outliers if math.dist(each.place, position) < spacing), None):
            anchor.outliers.remove(earlier)
        slack = min(_MATCH * abs(residual), 2.0 * self._tolerance)
        matches = [other for other in in_view if abs(self._excess(name, other, position) - residual) < slack]
        is_walled_off = bool(self._is_walled_off(name, position))
        anchor.outliers.append(_Outlier(earlier.place if earlier else position, residual, matches, is_walled_off))
        self._classify(name, anchor)

    def _classify(self, name: str, anchor: _Anchor) -> None:
        """For some metres a reflection, or a moved anchor, can follow another anchor's distance by chance. So a swap
        takes a match that is mutual, or twice the usual evidence."""
        outliers, short = anchor.outliers, [each for each in anchor.outliers if each.residual < 0.0]
        persistent = len(outliers) == _MANY_PLACES and _bearing_span(self._positions[name], outliers) >= _BEARINGS
        partner = ""
        for other, count in Counter(other for each in outliers for other in each.matches).most_common(1):
            explained = [each for each in short if other in each.matches]
            theirs = self._watched[other].outliers if other in self._watched else ()
            mutual = count >= _FEW_PLACES and 2 * sum(name in each.matches for each in theirs) >= _FEW_PLACES
            proven = persistent or other == anchor.partner or self._weight(explained) >= 2 * _FEW_PLACES
            if mutual or (proven and 2 * count > len(outliers)):
                partner = other
        if partner:
            fault = problem("anchor_swapped", anchor=name, other=partner)
        elif self._weight(short) >= _FEW_PLACES:
            size = max(-each.residual for each in short)
            sign = f"keeps reading too short, by up to {size:.2f} m, which no blocked link does"
            fault = problem("anchor_misplaced", anchor=name, sign=sign)
        elif persistent and sum(not each.is_walled_off for each in outliers) >= _FEW_PLACES:
            fault = problem("persistent_residual", anchor=name, size=max(each.residual for each in outliers))
        else:
            return
        anchor.fault, anchor.partner = fault, partner

    def _weight(self, outliers: Sequence[_Outlier]) -> float:
        """In places."""
        return sum(min(abs(each.residual) / (_GROSS * self._tolerance), 1.0) for each in outliers)


def _bearing_span(anchor: Sequence[float], outliers: Sequence[_Outlier]) -> float:
    first, *others = (math.atan2(each.place[1] - anchor[1], each.place[0] - anchor[0]) for each in outliers)
    turns = [0.0, *(math.remainder(bearing - first, math.tau) for bearing in others)]
    return max(turns) - min(turns)
