"""Finds the sensors that disagree with the rest.

A sensor that goes wrong during a run shows in its innovations. One that is wrong from the start does not: the track
follows it, and the ranges are blamed. So it is also compared with the position that the ranges give by themselves,
as in solution separation.
"""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.blocks import POSITION, VELOCITY, Z
from nlos_localization.core.state import State
from nlos_localization.diagnostics.catalogue import problem
from nlos_localization.diagnostics.status import Problem
from nlos_localization.engine.initializer import Initializer
from nlos_localization.filters import RangeErrors
from nlos_localization.geolocation.multilateration import Fix, Multilateration
from nlos_localization.measurements import Measurement, Sensor

_GATE = 4.0  # standard deviations, as the filters have it
_NEAR, _FAR = 2.0, 6.0  # standard deviations from a fix, beyond which a sensor is suspect, and plainly wrong
_SAMPLE_PERIOD = 0.2  # s between the measurements of one sensor that are examined
_LASTING = 5.0  # s for which a sensor must be off the track to be named: radios have shorter excursions
_MOSTLY, _SELDOM = 0.7, 0.3  # shares of those measurements, from which it is named and under which it is cleared
_COMPARISON_PERIOD = 0.5  # s between two comparisons with the ranges alone
_QUICKEST = 5  # comparisons in which a sensor may be withheld, or taken back
# Blocked links may fit a wrong place by chance, but seldom for this long and along this much of the way.
_PROOF_TIME, _PROOF_TRAVEL = 8.0, 3.0  # s and m
_CLEAR = 2.5  # standard deviations within which a range fits a position
_SHORT = 10.0  # standard deviations by which two ranges must be too short
_GROSS = 20.0  # standard deviations: a misfit of most ranges that no blockage gives
_COMMON_OFFSET = 0.3  # m by which all ranges of a radio without calibration may be off
_PLAUSIBLE = 4.0  # of log-likelihood, within which another fix is as good as the best
_TIGHT = 1.5  # mean square of a fix's normalized residuals, for each spare range, under which no link is blocked


@dataclass
class _Record:
    """What is known of one sensor."""

    sensor: Sensor
    latest: deque[Measurement] = field(default_factory=lambda: deque(maxlen=3))  # of those that were examined
    misfits: deque[tuple[float, bool]] = field(default_factory=deque)  # when, and whether it was off the track
    is_off_track: bool = False
    evidence: float = 0.0  # that it contradicts the ranges: it is withheld from 1, and taken back at 0
    is_withheld: bool = False
    compared: float = -math.inf  # s: when there last were ranges to compare it with

    @property
    def is_followed(self) -> bool:
        """Whether its latest measurement fitted the track."""
        return bool(self.misfits) and not self.misfits[-1][1]

    @property
    def reads_zero(self) -> bool:
        values = [value for each in self.latest for value in self.sensor.reading(each)]
        return bool(values) and not any(values)

    def add_evidence(self, change: float) -> None:
        self.evidence = round(min(max(self.evidence + change, 0.0), 1.0), 9)
        if self.evidence in (0.0, 1.0):
            self.is_withheld = self.evidence == 1.0


class AgreementMonitor:
    def __init__(self, initializer: Initializer) -> None:
        self._initializer = initializer
        self._records: dict[str, _Record] = {}
        self._next_comparison = -math.inf

    def withholds(self, name: str) -> bool:
        return name in self._records and self._records[name].is_withheld

    def problems(self, name: str) -> Iterator[Problem]:
        if self.withholds(name):
            yield problem("input_disagrees", input=name, rest="the ranges, so it is not used until they agree again")
        elif name in self._records and self._records[name].is_off_track:
            yield problem("input_disagrees", input=name, rest="the track, so most of its readings are passed over")

    def note(self, sensor: Sensor, measurement: Measurement, state: State, has_links: bool) -> None:
        """Take a measurement before the filter does. One that `has_links` is judged link by link, and not here."""
        record = self._records.get(sensor.name) or self._records.setdefault(sensor.name, _Record(sensor))
        t = measurement.t
        if record.latest and t - record.latest[-1].t < _SAMPLE_PERIOD:
            return
        record.latest.append(measurement)
        if t - record.compared > _LASTING and not record.is_off_track:
            record.add_evidence(-1.0 / _QUICKEST)  # nothing contradicts it any more, and it may be all that is left
        if has_links:
            return
        misfits = record.misfits
        misfits.append((t, _misfit(sensor, measurement, state) > _GATE))
        while len(misfits) > 2 and t - misfits[1][0] >= _LASTING / _MOSTLY:
            misfits.popleft()
        if len(misfits) > 2 and t - misfits[0][0] >= _LASTING:
            share = sum(1 for _, is_off in misfits if is_off) / len(misfits)
            record.is_off_track = share > (_SELDOM if record.is_off_track else _MOSTLY)

    def review(self, state: State) -> Fix | None:
        """Compare the sensors with the ranges alone. Returns their fix if a sensor has led the track away from it."""
        if not self._records or state.t < self._next_comparison:
            return None
        self._next_comparison = state.t + _COMPARISON_PERIOD
        names = self._initializer.in_view(state.t)
        records = [each for each in self._records.values() if self._can_be_compared(each, state.t)]
        if len(names) < 3 or not records:
            return None
        for record in records:
            record.compared = state.t
        return self._compare(records, state, names)

    def _compare(self, records: list[_Record], state: State, names: list[str]) -> Fix | None:
        ranges = self._initializer.multilateration(state.t, names, state.mean[VELOCITY], RangeErrors())
        usual = self._initializer.usual_height(names)
        ranges = replace(ranges, height=usual._replace(barriers=()))  # the sensor may know better than the usual side
        residuals = ranges.normalized_residuals(state.kinematics.centre(state.mean))
        fits_track = bool(np.abs(residuals).max() < _CLEAR)
        if fits_track and not any(each.is_off_track or each.evidence or each.reads_zero for each in records):
            return None
        is_impossible = self._is_impossible(residuals)
        fixes = _conclusive_fixes(ranges, is_impossible)
        widened = [self._with_offset(ranges, fix) for fix in fixes]
        travel = _COMPARISON_PERIOD * math.hypot(*state.mean[VELOCITY].tolist())
        slowly = min(_COMPARISON_PERIOD / _PROOF_TIME, travel / _PROOF_TRAVEL)
        restart = None
        for record in records:
            was_withheld = record.is_withheld
            # A reading of exactly zero is likelier a dead sensor's than a sign of uncalibrated ranges.
            places = fixes if record.reads_zero else widened
            apart = min((_distance(record, state, fix) for fix in places), default=0.0)
            if apart > _FAR and (is_impossible or fits_track):
                record.add_evidence(1.0 / _QUICKEST)
            elif apart > _NEAR:
                record.add_evidence(slowly)
            elif not record.is_off_track:
                record.add_evidence(-1.0 / _QUICKEST if was_withheld and fixes else -slowly)
            if record.is_withheld and not was_withheld and (record.is_followed or not fits_track):
                restart = min(fixes, key=lambda fix: fix.cost + float(usual.barrier_cost(fix.position.item(Z))))
        return restart

    def _can_be_compared(self, record: _Record, t: float) -> bool:
        """Time differences cannot, where the fix is their own."""
        is_of_fix = self._initializer.is_relative and not record.misfits
        return t - record.latest[-1].t < _LASTING and not is_of_fix

    def _is_impossible(self, residuals: Array) -> bool:
        """Whether the ranges have residuals at the track that neither blocked links nor a missing calibration give."""
        if np.median(np.abs(residuals)) > _GROSS:
            return True
        return not self._initializer.is_relative and bool(np.sort(residuals)[1] < -_SHORT)

    def _with_offset(self, ranges: Multilateration, fix: Fix) -> Fix:
        """The fix, by one Gauss-Newton step with an offset of all ranges as a further unknown.

        Under high anchors such an offset goes into the height. In time differences it has cancelled.
        """
        if self._initializer.is_relative:
            return fix
        residuals = ranges.normalized_residuals(fix.position)
        weights = np.where(np.abs(residuals) < _CLEAR, ranges.stddevs**-2.0, 0.0)
        directions = fix.position - ranges.anchors
        directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-9
        cross = directions.T.dot(weights)
        shift = fix.covariance.dot(cross)  # of the fix, for each metre of offset
        information = max(weights.sum() - cross.dot(shift), 0.0) + _COMMON_OFFSET**-2.0
        offset = weights.dot(residuals * ranges.stddevs) / information
        covariance = fix.covariance + np.outer(shift, shift) / information
        return fix._replace(position=fix.position - offset * shift, covariance=covariance)


def _conclusive_fixes(ranges: Multilateration, is_impossible: bool) -> list[Fix]:
    """The places that the ranges fit, if all do so closely. Against an impossible track, enough of them must."""
    spare = len(ranges.ranges) - ranges.axes
    if spare < 1 or not (fixes := ranges.solve()):
        return []
    residuals = ranges.normalized_residuals(fixes[0].position)
    if is_impossible:
        is_conclusive = np.count_nonzero(np.abs(residuals) < _CLEAR) > ranges.axes
    else:
        is_conclusive = residuals.dot(residuals) < _TIGHT * spare
    return [fix for fix in fixes if fix.cost < fixes[0].cost + _PLAUSIBLE] if is_conclusive else []


def _distance(record: _Record, state: State, fix: Fix) -> float:
    """The median misfit of the sensor's latest measurements, were the tags at this fix."""
    there = state.copy()
    there.replace(POSITION, state.mean[POSITION] + fix.position - state.kinematics.centre(state.mean), fix.covariance)
    return statistics.median(_misfit(record.sensor, each, there) for each in record.latest)


def _misfit(sensor: Sensor, measurement: Measurement, state: State) -> float:
    """Its largest innovation, in standard deviations. An error that the state has absorbed counts too."""
    state = state.copy()  # to which the sensor may add blocks
    state.forget_grown_errors()
    largest = 0.0
    for observation in sensor.observations(measurement, state):
        row, size = np.array(observation.jacobian), len(observation.jacobian)
        variance = row.dot(state.covariance[:size, :size]).dot(row) + observation.variance
        largest = max(largest, abs(observation.value - observation.expected) / math.sqrt(abs(variance)))
    return largest
