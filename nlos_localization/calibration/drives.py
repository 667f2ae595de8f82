"""Surveys from one drive or several, each by the best track that it has."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from nlos_localization.calibration.dead_reckoning import MotionLog, collect_motion
from nlos_localization.calibration.own_track import Stream, own_track
from nlos_localization.calibration.ranges_at_poses import (
    RangeLog,
    RangesAtPoses,
    collect_pseudoranges,
    collect_ranges,
    pair_with_poses,
)
from nlos_localization.calibration.self_survey import survey_by_itself
from nlos_localization.calibration.survey import Knowledge, survey_along
from nlos_localization.calibration.survey_result import Survey
from nlos_localization.calibration.track_models import GivenTrack
from nlos_localization.core.errors import InputError
from nlos_localization.core.results import Estimate
from nlos_localization.io.ids import natural_order
from nlos_localization.io.replay import replay
from nlos_localization.io.tracks import Track
from nlos_localization.localizer import Localizer
from nlos_localization.measurements import Range, RangeDifference
from nlos_localization.settings import Settings

_FEWEST_TO_TRACK = 3  # anchors
_MOSTLY_KNOWN = 0.6  # share of a drive's ranges that must be to known anchors, for those to give its track


@dataclass
class Drive:
    name: str
    measurements: Stream
    settings: Settings
    truth: Track | None = None

    @cached_property
    def log(self) -> RangeLog:
        """Its ranges; or if it begins with time differences, those."""
        stream = iter(self.measurements())
        first = next((each for each in stream if isinstance(each, (Range, RangeDifference))), None)
        collect = collect_ranges if isinstance(first, Range) else collect_pseudoranges
        return collect(chain([first] if first else [], stream))

    @cached_property
    def motion(self) -> MotionLog:
        return collect_motion(self.measurements(), self.settings)

    def anchor_ids(self) -> list[str]:
        return sorted((self.log.ids[number] for number in np.unique(self.log.anchor)), key=natural_order)


def survey_drives(drives: Sequence[Drive], known: Knowledge) -> tuple[Survey, list[Track]]:
    """Also each drive's track, known or fitted.

    The drives with a known track are fitted together. Each other one then adds to the anchors found so far.
    """
    survey = None
    if tracked := [pair_with_poses(drive.log, drive.truth, drive.settings) for drive in drives if drive.truth]:
        survey = survey_along(GivenTrack(chained(tracked)), drives[0].settings, known)
    tracks = []
    for drive in drives:
        if drive.truth is None and survey is None:
            survey = _without_a_track(drive, known)
        elif drive.truth is None and survey:
            survey = _extended(survey, drive, known)
        assert survey
        if (track := drive.truth or survey.track) is None:
            raise InputError(f"{drive.name} does not determine the anchors. {'. '.join(survey.reasons())}")
        tracks.append(track)
    assert survey
    return survey, tracks


def chained(runs: Sequence[RangesAtPoses]) -> RangesAtPoses:
    """One run after the other."""
    if len({run.round is None for run in runs}) > 1:
        raise InputError("some drives have ranges and some time differences: give those of one kind")
    ids = sorted({name for run in runs for name in run.ids}, key=natural_order)
    parts, t, number = [], 0.0, 0
    for run in runs:
        rounds = None if run.round is None else run.round + number
        parts.append(replace(run.of(ids), t=run.t - run.t[0] + t, round=rounds))
        t, number = parts[-1].t[-1] + 1.0, 0 if rounds is None else rounds.max() + 1
    names = "t", "anchor", "range", "tag_position", *(() if runs[0].round is None else ("round",))
    return RangesAtPoses(tuple(ids), *(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def _without_a_track(drive: Drive, known: Knowledge) -> Survey:
    log, motion = drive.log, drive.motion
    given = {name: known.positions[name] for name in drive.anchor_ids() if name in known.positions}
    share = np.array([name in given for name in log.ids])[log.anchor].mean()
    estimate = None
    if len(given) >= _FEWEST_TO_TRACK and (share >= _MOSTLY_KNOWN or not motion.has_path):
        if motion.has_path and drive.settings["two_d_mode"]:
            estimate = _filtered(drive, known)  # only a start, as the odometry ties the track together
        else:
            estimate = own_track(drive.measurements, known.positions, drive.settings, known.plan)[0]
    elif not motion.has_path and len(motion.gyro) < 2:
        raise InputError(
            f"{drive.name} has no known track, no odometry or IMU, and no ranges between anchors: record the "
            "odometry, add truth.csv, give a track or a pose topic with --truth, or tape three anchors for --anchors"
        )
    return survey_by_itself(log, motion, drive.settings, known, estimate)


def _filtered(drive: Drive, known: Knowledge) -> Track:
    usual = {"filter": Settings()["filter"], "site_map_file": "", "floor_plan_file": ""}
    localizer = Localizer(known.positions, {**drive.settings, **usual}, floor_plan=known.plan)
    track = Track.from_estimates(each for each in replay(localizer, drive.measurements()) if isinstance(each, Estimate))
    if len(track.t) < 2 or (np.diff(track.t) < 0.0).any():
        raise InputError(f"the given anchors yield no track: `nlos-localization run` on {drive.name} says why")
    return track


def _extended(survey: Survey, drive: Drive, known: Knowledge) -> Survey:
    """The anchors that this drive adds are as unsure as those that it starts from, and more."""
    shared = [survey.anchors[name] for name in drive.anchor_ids() if name in survey.anchors]
    if len(shared) < 2:
        raise InputError(f"{drive.name} hears fewer than two anchors that the other drives place: let them overlap")
    plan = known.plan if survey.on_plan else None
    later = _without_a_track(drive, Knowledge(known.heights, survey.positions(), plan))
    inherited = np.median([anchor.stddev for anchor in shared], axis=0) * (1.0, 1.0, 0.0)
    for name, anchor in later.anchors.items():
        wider = anchor._replace(stddev=np.hypot(anchor.stddev, inherited))
        later.anchors[name] = survey.anchors[name] if anchor.is_given else wider
    still = {name: reason for name, reason in survey.undetermined.items() if name not in later.anchors}
    return replace(
        later,
        undetermined=still | later.undetermined,
        guesses={name: place for name, place in survey.guesses.items() if name in still} | later.guesses,
        warnings=survey.warnings + later.warnings,
        track_stddev=float(np.hypot(survey.track_stddev, later.track_stddev)),
    )
