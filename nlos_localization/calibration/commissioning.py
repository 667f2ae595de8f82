"""All that a site needs from its drives: the anchors, their calibration and the site map; and a check of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from nlos_localization.calibration.adjustment import Adjustment
from nlos_localization.calibration.differences import as_ranges
from nlos_localization.calibration.drives import Drive, chained, survey_drives
from nlos_localization.calibration.noise_models import ErrorSample, fit_noise_models
from nlos_localization.calibration.own_track import Anchors
from nlos_localization.calibration.range_model import TYPICAL_RADIOS, RadioSpreads
from nlos_localization.calibration.ranges_at_poses import FEWEST_RANGES, RangesAtPoses, collect_ranges, pair_with_poses
from nlos_localization.calibration.site_learning import joined, learn_site_map
from nlos_localization.calibration.survey import Knowledge, survey_along
from nlos_localization.calibration.survey_result import Survey
from nlos_localization.calibration.track_models import GivenTrack
from nlos_localization.core.arrays import Array
from nlos_localization.core.errors import InputError
from nlos_localization.core.results import Estimate
from nlos_localization.diagnostics.status import Problem
from nlos_localization.evaluation.metrics import interpolate, rms, track_errors
from nlos_localization.io.replay import replay
from nlos_localization.io.tracks import Track
from nlos_localization.localizer import Localizer
from nlos_localization.measurements import Measurement, RangeDifference
from nlos_localization.settings import Settings
from nlos_localization.site.floor_plan import FloorPlan
from nlos_localization.site.site_map import SiteMap

STEPS = "surveying the anchors", "calibrating and learning the site map", "fitting again, for the check", "checking"
STRETCHES, HELD_OUT = 5, 0.2  # of the checked drive that the check's fit leaves out, and their share of its length
_LONGEST_CHECK = 900.0  # s of that drive
_UNDER_WAY = 1.0  # m from the start
_PROGRESS_STEP = 1.0  # s: a track's jitter adds no length over this
_RADIOS = RadioSpreads(0.3, 1.0, TYPICAL_RADIOS.scale)  # with anchors and track known, the ranges decide the offsets
_OF_THE_FOLDER = {"site_map_file": "", "floor_plan_file": "", "site_map.learn": False}


class FittedSite(NamedTuple):
    anchors: Anchors
    parameters: dict[str, Any]  # the offsets, the scale and the noise models
    site_map: SiteMap | None


class Check(NamedTuple):
    """The localizer's run over one drive, with a site that was fitted without some stretches of it."""

    t: Array
    places: Array  # rows of x and y, on the drive's track
    errors: Array  # m, horizontal
    held_out: Array  # which of the rows are in those stretches
    track_stddev: float  # m: 0 if the drive's track was known
    problems: list[Problem]

    def error(self, percentile: float | None = None) -> float:
        """In the stretches: the root mean square, or that percentile. It includes the track's own error."""
        errors = self.errors[self.held_out]
        if not len(errors):
            return math.inf
        if percentile is None:
            return math.hypot(rms(errors), self.track_stddev)
        of_track = self.track_stddev * math.sqrt(-math.log(1.0 - percentile / 100.0))  # of a Rayleigh distribution
        return math.hypot(np.percentile(errors, percentile), of_track)


@dataclass
class Commissioned:
    survey: Survey
    site: FittedSite
    plan: FloorPlan | None  # if it is in the anchors' frame
    tracks: list[Track]
    check: Check
    tag_height: float  # m


def commission(
    drives: Sequence[Drive],
    known: Knowledge,
    earlier: FittedSite | None = None,
    begin: Callable[[str], None] = lambda step: None,
) -> Commissioned:
    """What is still right of an `earlier` site is kept. Its anchors must be among the `known` positions.

    `begin` is told each of the STEPS.
    """
    begin(STEPS[0])
    survey, tracks = survey_drives(drives, known)
    survey.check_enough()
    plan = known.plan if survey.on_plan else None
    runs = [_TrackedDrive(drive, track) for drive, track in zip(drives, tracks)]

    begin(STEPS[1])
    site = _fitted_site(runs, survey, plan, earlier)

    begin(STEPS[2])
    checked = max(runs, key=lambda run: (run.drive.truth is not None, len(run.seen.t)))
    stretches = _stretches(checked.track, checked.seen.t)
    fewer = [replace(run, left_out=stretches) if run is checked else run for run in runs]
    trial = _fitted_site(fewer, _surveyed_again(fewer, survey, known._replace(plan=plan)), plan, earlier)

    begin(STEPS[3])
    check = _check(checked, trial, plan, stretches, 0.0 if checked.drive.truth else survey.track_stddev)
    return Commissioned(survey, site, plan, tracks, check, float(np.median(checked.seen.tag_position[:, 2])))


@dataclass(frozen=True)
class _TrackedDrive:
    """A drive with its track, known or fitted."""

    drive: Drive
    track: Track
    left_out: Array | None = None  # rows of a first and a last time

    @cached_property
    def seen(self) -> RangesAtPoses:
        return self._kept(pair_with_poses(self.drive.log, self.track, self.drive.settings))

    def to_learn_from(self, anchors: Anchors) -> RangesAtPoses:
        if self.drive.log.round is None:
            return self.seen
        differences = (each for each in self.drive.measurements() if isinstance(each, RangeDifference))
        log = collect_ranges(as_ranges(differences, self.track, anchors, self.drive.settings))
        return self._kept(pair_with_poses(log, self.track, self.drive.settings))

    def _kept(self, seen: RangesAtPoses) -> RangesAtPoses:
        return seen if self.left_out is None else seen.rows(~_within(seen.t, self.left_out))


def _stretches(track: Track, times: Array) -> Array:
    """The first and last time of each stretch to leave out: the end of each equal part of the way."""
    t = np.arange(times[0], min(times[-1], times[0] + _LONGEST_CHECK), _PROGRESS_STEP)
    steps = np.linalg.norm(np.diff(interpolate(t, track.t, track.position), axis=0), axis=1)
    progress = np.cumsum(np.append(0.0, steps + 1e-6))
    ends = np.arange(1.0, STRETCHES + 1.0)[:, None] - (HELD_OUT, 0.0)
    return np.interp(ends / STRETCHES * progress[-1], progress, t)


def _within(t: Array, stretches: Array) -> Array:
    return np.searchsorted(stretches.ravel(), t) % 2 == 1


def _surveyed_again(runs: Sequence[_TrackedDrive], survey: Survey, known: Knowledge) -> Survey:
    """The same anchors from these runs. One that they leave in doubt is taken at its best guess."""
    given = {name: anchor.position.tolist() for name, anchor in survey.anchors.items() if anchor.is_given}
    heights = {name: anchor.position[2] for name, anchor in survey.anchors.items() if not anchor.stddev[2]}
    seen = chained([run.seen for run in runs])
    seen = seen.of(name for name in seen.ids if name in survey.anchors)
    again = survey_along(GivenTrack(seen), runs[0].drive.settings, Knowledge(heights, given, known.plan))
    again.anchors |= {name: survey.anchors[name]._replace(position=place) for name, place in again.guesses.items()}
    return replace(again, track_stddev=survey.track_stddev)


def _fitted_site(
    runs: Sequence[_TrackedDrive],
    survey: Survey,
    plan: FloorPlan | None,
    earlier: FittedSite | None,
) -> FittedSite:
    anchors, settings = survey.positions(), runs[0].drive.settings
    kept = {name for name, anchor in survey.anchors.items() if anchor.is_given and earlier and name in earlier.anchors}
    scale = settings["range_scale"] if earlier else survey.scale
    parameters = _calibration(chained([run.seen for run in runs]), anchors, {**settings, "range_scale": scale}, plan)
    if earlier:
        outdated = {f"anchors.{name}.offset" for name in earlier.anchors.keys() - kept}
        parameters |= {name: value for name, value in earlier.parameters.items() if name not in outdated}
    parameters = {f"anchors.{name}.offset": 0.0 for name in anchors} | parameters
    seen = joined([run.to_learn_from(anchors) for run in runs], anchors)
    stddev = survey.track_stddev / math.sqrt(2.0)  # on each axis
    site_map = learn_site_map(
        seen, anchors, Settings({**settings, **parameters}), plan, earlier and earlier.site_map, stddev
    )
    return FittedSite(anchors, parameters, site_map)


def _calibration(
    seen: RangesAtPoses, anchors: Anchors, values: Mapping[str, Any], plan: FloorPlan | None
) -> dict[str, Any]:
    """The offsets, the scale and the noise models. What the plan's walls add is no part of an offset."""
    counts = np.bincount(seen.anchor, minlength=len(seen.ids))
    ids = [name for name, count in zip(seen.ids, counts) if name in anchors and count >= FEWEST_RANGES]
    if not ids or not seen.moves():
        raise InputError("the drive is too short to calibrate the anchors: drive a loop around the site")
    positions = np.array([anchors[name] for name in ids])
    adjustment = Adjustment(GivenTrack(seen.of(ids)), positions, Settings(values), {})
    adjustment.held, adjustment.radios, adjustment.plan = set(ids), _RADIOS, plan
    adjustment.start_at_the_shortest()
    adjustment.adjust()
    model = adjustment.model
    parameters: dict[str, Any] = {"range_scale": round(float(model.scale), 5)}
    parameters |= {f"anchors.{name}.offset": round(float(offset), 4) for name, offset in zip(ids, model.offsets)}
    if seen.round is None:
        errors = ErrorSample(adjustment.excess(adjustment.seen) / model.scale, 1.0).without_outliers().errors
        with suppress(InputError):  # too few errors, and the default filter needs none of these models
            for fitted in fit_noise_models(errors).values():
                parameters |= fitted.model.parameters()
    return parameters


def _check(
    run: _TrackedDrive, site: FittedSite, plan: FloorPlan | None, stretches: Array, track_stddev: float
) -> Check:
    settings = {**run.drive.settings, **site.parameters, **_OF_THE_FOLDER}
    localizer = Localizer(site.anchors, settings, floor_plan=plan, site_map=site.site_map)
    inputs: Iterable[Measurement] = takewhile(
        lambda _: (localizer.time or -np.inf) < stretches[-1, -1], run.drive.measurements()
    )
    track = Track.from_estimates(each for each in replay(localizer, inputs) if isinstance(each, Estimate))
    if len(track.t) < 2:
        raise InputError(f"with the anchors that were found, {run.drive.name} gives no position: add anchors")
    found = track_errors(track, run.track)
    places = interpolate(found.t, run.track.t, run.track.position)[:, :2]
    # Until the robot has moved its heading is unknown, which says nothing of the site.
    under_way = found.settled & np.maximum.accumulate(np.linalg.norm(places - places[0], axis=1) > _UNDER_WAY)
    scored = under_way if under_way.any() else found.settled
    t, places, errors = found.t[scored], places[scored], found.horizontal[scored]
    return Check(t, places, errors, _within(t, stretches), track_stddev, localizer.problems_seen())
