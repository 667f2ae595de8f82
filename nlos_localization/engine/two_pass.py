"""Solves a whole run again: the track, and which links were blocked.

A filter that is misled recovers only afterwards, so the run is also tracked backwards, and the two tracks are joined
where each fits best. The links are labelled against that track, and both passes are made again with those labels.
Where the run shows the ranges' offsets well, each pass starts with those that the one before has learnt.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.blocks import POSITION, VELOCITY, XY
from nlos_localization.core.results import Estimate, LinkReport
from nlos_localization.core.state import State
from nlos_localization.engine.calibration_history import CalibrationHistory
from nlos_localization.engine.tracker import Tracker
from nlos_localization.measurements.range import Range, RangeSensor
from nlos_localization.smoothing import joining, labels
from nlos_localization.smoothing.interpolation import blend
from nlos_localization.smoothing.labels import Residuals
from nlos_localization.smoothing.track import PoseTable

_UNLABELLED_PASSES = 2  # the live one, and one backwards
_LABELLED_PASSES = 2
_MOST_ODDS = 30.0  # for or against a blockage, that a range is given before it is seen
_OFFSET_EXTENT = 2.0  # m that a track must span to tell an anchor's offset from a shift of the position


class _Pass(NamedTuple):
    """What is kept of one tracker's way through the run, in forward time. The tracker itself is far larger."""

    candidate: joining.Candidate
    residuals: Residuals  # by the offsets and the scale that it had learnt by its end, which are its best
    mapped_biases: Array  # m, for each range
    poses: PoseTable  # at the times that were asked for
    ambiguities: Array  # m²: what the rivals added to the position's covariance, at those times


class TwoPassSmoother:
    """Smooths the live tracker's run, for the poses at these times. Times before its first fix are left out."""

    def __init__(
        self,
        live: Tracker,
        calibrations: CalibrationHistory,
        new_tracker: Callable[[], Tracker],
        stddev: float,
        times: Sequence[float],
    ) -> None:
        self._log, self._stddev = live.log or [], stddev
        self._ranges = [(entry[1], entry[2]) for entry in self._log if _is_range(entry)]
        self._stamps = np.array([measurement.t for _, measurement in self._ranges])
        self._links = _number_links(measurement for _, measurement in self._ranges)
        self._grid = joining.grid(self._stamps)
        self._times = [t for t in times if t >= live.first_fix]

        self._passes = [self._summarize(live, calibrations)]
        offsets = {measurement.anchor: 0.0 for _, measurement in self._ranges}
        hands_on_offsets = shows_offsets(self._passes[0].candidate, stddev)
        tracker, odds = live, np.ones(len(self._ranges))
        while len(self._passes) < _UNLABELLED_PASSES + _LABELLED_PASSES:
            if len(self._passes) >= _UNLABELLED_PASSES:
                odds = prior_odds(self._joined_residuals(), stddev)
            if hands_on_offsets:
                learnt = tracker.offsets()
                offsets = {anchor: offset + learnt(anchor) for anchor, offset in offsets.items()}
            tracker = _turned_round(tracker, new_tracker())
            calibrations = self._track(tracker, offsets, odds)
            self._passes.append(self._summarize(tracker, calibrations))
            self._shares = joining.shares([each.candidate for each in self._passes], stddev)

    def poses(self) -> list[Estimate]:
        """The mixture of the passes' poses at each time."""
        poses = []
        for index, shares in enumerate(self._shares_at(self._times).T):
            pose = blend([each.poses[index] for each in self._passes], shares)
            # An ambiguity stands only if neither the past nor the future resolves it.
            ambiguities = (each.ambiguities[index] for each in self._passes[:_UNLABELLED_PASSES])
            pose.pose_covariance[POSITION, POSITION] += min(ambiguities, key=np.trace)
            poses.append(pose)
        return poses

    def revise(self, reports: Iterable[LinkReport]) -> None:
        """Correct the reports of the log's ranges, which are given in its order, by the joined track."""
        residuals = self._joined_residuals()
        blocked = labels.blocked(residuals, self._stddev)
        p_nlos = blocked * labels.notable(residuals, self._stddev)
        biases = blocked * residuals.value.clip(0.0)
        mapped_biases = np.sum(self._shares_at(self._stamps) * [each.mapped_biases for each in self._passes], axis=0)
        for report, row in zip(reports, np.column_stack([residuals.value, p_nlos, biases, mapped_biases])):
            if report.status == "used":
                report.residual, report.p_nlos, report.bias, report.mapped_bias = row.tolist()
                if report.mapped_bias:
                    report.include_mapped_bias(labels.NOTABLE * self._stddev)

    def _track(self, tracker: Tracker, offsets: Mapping[str, float], odds: Array) -> CalibrationHistory:
        """Take a tracker through the run in its own direction, with the offsets taken off and each range's odds."""
        labelled = self._ranges[0][0].recalibrated(lambda anchor: offsets.get(anchor, 0.0))
        backwards, calibrations = tracker.backwards, CalibrationHistory(offsets)
        next_odds = map(float, odds[::-1] if backwards else odds)
        for entry in reversed(self._log) if backwards else self._log:
            if entry[0] is Tracker.add:
                sensor, measurement = entry[1:3]
                if _is_range(entry):
                    sensor, labelled.nlos_odds = labelled, next(next_odds)
                if backwards:
                    measurement = sensor.reversed(measurement)
                tracker.add(sensor, measurement)
                calibrations.note(tracker, measurement.t)
            elif not backwards:
                tracker.replay([entry])
        tracker.log, tracker.reports = [], []  # only the live tracker's are read
        return calibrations

    def _summarize(self, tracker: Tracker, calibrations: CalibrationHistory) -> _Pass:
        """Smooth a tracker's run, and keep what the join and the output need."""
        states = tracker.smoothed_states()
        at_the_time, final, mapped_biases = self._residuals(tracker, states, calibrations)
        candidate = _candidate(states, self._grid, at_the_time, tracker.backwards)
        own_times = [-t for t in self._times] if tracker.backwards else self._times
        ambiguities = np.array([tracker.ambiguity(t) for t in own_times])
        return _Pass(candidate, final, mapped_biases, _poses(tracker, states, own_times), ambiguities)

    def _residuals(
        self, tracker: Tracker, states: list[State], calibrations: CalibrationHistory
    ) -> tuple[Residuals, Residuals, Array]:
        """The ranges' residuals against a tracker's smoothed states, and the biases that the site map had.

        The first residuals are by the calibration of each range's own time, and the second by the final one.
        """
        place_of = tracker.assumptions().place_of
        own_stamps = -self._stamps if tracker.backwards else self._stamps
        latest = np.searchsorted([state.t for state in states], own_stamps, side="right") - 1
        spreads = [state.covariance[XY, XY].trace() / 2 for state in states]
        at_the_time, final, variances, mapped_biases = np.empty((4, len(self._ranges)))
        for row, ((sensor, measurement), index) in enumerate(zip(self._ranges, latest.clip(0).tolist())):
            as_read = sensor.reversed(measurement) if tracker.backwards else measurement
            (observation,) = sensor.observations(sensor.renamed(as_read, place_of), states[index])
            value, distance = observation.value, observation.expected
            at_the_time[row] = value - calibrations.clear_range(as_read.t, as_read.anchor, distance)
            final[row] = value - calibrations.clear_range(math.inf, as_read.anchor, distance)
            variances[row] = spreads[index] + observation.mapped_variance + (observation.anchor_variance or 0.0)
            mapped_biases[row] = observation.mapped_bias or 0.0
        residuals = Residuals(self._stamps, self._links, final, variances)
        return residuals._replace(value=at_the_time), residuals, mapped_biases

    def _shares_at(self, times: Sequence[float] | Array) -> Array:
        """The probability that each pass has the right track: a row for each pass, and a column for each time."""
        return np.array([np.interp(times, self._grid, shares) for shares in self._shares.T])

    def _joined_residuals(self) -> Residuals:
        """The mean and the variance of the mixture of the passes' residuals."""
        shares = self._shares_at(self._stamps)
        values = np.array([each.residuals.value for each in self._passes])
        variances = np.array([each.residuals.variance for each in self._passes])
        mean = np.sum(shares * values, axis=0)
        variance = np.sum(shares * (variances + (values - mean) ** 2), axis=0)
        return Residuals(self._stamps, self._links, mean, variance)


def prior_odds(residuals: Residuals, stddev: float) -> Array:
    """The odds that each range is blocked, given its link's other ranges alone.

    The filter will weigh the range itself, so the likelihood ratio with which it entered the posterior is divided out.
    """
    probability = labels.blocked(residuals, stddev)
    as_clear, as_blocked = residuals.densities(stddev)
    own_ratio = (as_blocked / as_clear) ** residuals.weights()
    with np.errstate(divide="ignore"):
        odds = probability / (1.0 - probability) / own_ratio
    return odds.clip(1.0 / _MOST_ODDS, _MOST_ODDS)


def shows_offsets(track: joining.Candidate, stddev: float) -> bool:
    """Whether the ranges' offsets can be told from the track: the robot moved, and its place is surer than a range.

    Otherwise they rest on their prior. A pass that starts from the last one's offsets centres that prior on them, so
    they would drift further with each pass, and take the track along.
    """
    extent = np.linalg.norm(np.ptp(track.positions, axis=0))
    return bool(extent > _OFFSET_EXTENT and np.median(track.variances) < stddev**2)


def _turned_round(previous: Tracker, tracker: Tracker) -> Tracker:
    """The new tracker, ready to go the other way from where the previous one ended."""
    tracker.turn_round(previous)
    return tracker


def _candidate(states: list[State], times: Array, residuals: Residuals, backwards: bool) -> joining.Candidate:
    """The track of the tags' centre at these times, in forward time."""
    sign = -1.0 if backwards else 1.0
    stamps, own_times = np.array([state.t for state in states]), sign * times

    def at_times(rows: list[Array]) -> Array:
        return np.column_stack([np.interp(own_times, stamps, column) for column in np.transpose(rows)])

    return joining.Candidate(
        positions=at_times([state.kinematics.centre(state.mean) for state in states]),
        velocities=sign * at_times([state.mean[VELOCITY] for state in states]),
        variances=np.interp(own_times, stamps, [state.covariance[XY, XY].trace() for state in states]),
        ages=np.maximum(own_times - stamps[0], 0.0),
        residuals=residuals,
    )


def _poses(tracker: Tracker, states: list[State], own_times: Sequence[float]) -> PoseTable:
    """The poses at these times of the tracker's own, in forward time. Before its first fix it has that fix."""
    table = PoseTable(own_times, tracker.poses_at([max(t, states[0].t) for t in own_times], states))
    if tracker.backwards:
        table.reverse_time()
    return table


def _number_links(ranges: Iterable[Range]) -> Array:
    """For each range, a number that stands for its tag and anchor."""
    numbers: dict[tuple[str | None, str], int] = {}
    return np.array([numbers.setdefault((each.tag, each.anchor), len(numbers)) for each in ranges])


def _is_range(entry: tuple[Any, ...]) -> bool:
    return entry[0] is Tracker.add and isinstance(entry[1], RangeSensor)
