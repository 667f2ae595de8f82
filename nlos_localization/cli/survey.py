"""Finds the anchors from a robot's ranges, with a known track or without, or from ranges between the anchors."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from nlos_localization.calibration.dead_reckoning import collect_motion
from nlos_localization.calibration.network import links_between_anchors, read_links, survey_network
from nlos_localization.calibration.ranges_at_poses import collect_ranges, on_the_body, pair_with_poses, tag_warnings
from nlos_localization.calibration.self_survey import track_by_itself
from nlos_localization.calibration.survey import USELESS, Survey, survey_from_track
from nlos_localization.cli import options
from nlos_localization.core.errors import InputError
from nlos_localization.io.anchors import MAX_COORDINATE, write_anchors
from nlos_localization.io.atomic import check_outputs
from nlos_localization.io.ids import IdMatcher, listed
from nlos_localization.io.input import open_input
from nlos_localization.io.parameters import load_settings
from nlos_localization.io.tracks import Track
from nlos_localization.settings import Settings

_FEWEST_ANCHORS = 3


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "input", type=Path, metavar="INPUT", help="a recording, a bag, or a table from,to,range between anchors"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the anchors, as CSV or YAML")
    options.add_truth_argument(parser)
    parser.add_argument(
        "--height",
        action="append",
        default=[],
        metavar="[ID=]Z",
        help="known z of all anchors, or one; may be repeated",
    )
    parser.add_argument(
        "--frame",
        nargs=3,
        default=(),
        metavar=("ORIGIN", "X", "Y"),
        help="between anchors: those at the origin, on the +x axis and at +y; default: the first three",
    )
    parser.add_argument(
        "--start",
        type=float,
        nargs=3,
        metavar=("X", "Y", "YAW"),
        help="without a track: the robot's first pose, as on the floor plan, in metres and radians; default: 0 0 0",
    )
    options.add_settings_arguments(parser, with_filter=False)


def run(arguments: Namespace) -> None:
    # The parameters may already name the file that is about to be made.
    overrides = {**options.overrides_from(arguments), "anchors_file": ""}
    if options.is_table(arguments):
        if arguments.truth:
            raise InputError(f"--truth goes with a recording or a bag, and {arguments.input} is a single file")
        settings, truth = load_settings(arguments.params, overrides), None
        check_outputs([arguments.out], [arguments.input, *(arguments.params or ())])
        log, motion = read_links(arguments.input), None
    else:
        source = open_input(arguments.input, arguments.params, None, overrides, need_anchors=False)
        settings, truth = source.settings, options.truth_from(source, arguments.truth)
        check_outputs([arguments.out], source.files)
        options.check_estimated_ranges(source)
        log = collect_ranges(options.progress(source.ranges(), description="reading"))
        motion = None if truth or links_between_anchors(log) else collect_motion(source.measurements(), settings)
        options.print_notes(source.notes)

    if motion and (motion.has_wheels or len(motion.gyro) > 1):
        on_body = on_the_body(log, settings)
        truth = track_by_itself(on_body, motion, settings, _heights(arguments.height, on_body.ids))
        truth = _started_at(truth, *(arguments.start or (0.0, 0.0, 0.0)))
        options.print_notes(["there is no known track, so one was fitted too: ± leaves out its errors and the start's"])
    elif arguments.start:
        raise InputError("--start is for a run with wheels or an IMU, and without a known track")
    if truth is not None:
        if arguments.frame:
            raise InputError("--frame is for ranges between anchors; this input has a track, which sets the frame")
        seen = pair_with_poses(log, truth, settings)
        options.print_warnings(tag_warnings(log, settings))
        survey = survey_from_track(seen, settings, _heights(arguments.height, seen.ids))
    elif links := links_between_anchors(log):
        survey = survey_network(links, settings, _heights(arguments.height, links.ids), arguments.frame)
    else:
        raise InputError(
            f"{arguments.input} has no known track, no wheels or IMU, and no ranges between anchors: record the "
            "odometry, add truth.csv, or give a track or a pose topic with --truth"
        )
    if len(survey.anchors) < min(_FEWEST_ANCHORS, len(survey.anchors) + len(survey.undetermined)):
        raise InputError(f"the ranges do not determine the anchors. {'. '.join(_reasons(survey))}")
    write_anchors(arguments.out, {name: found.position.round(3) + 0.0 for name, found in survey.anchors.items()})
    _print(survey)
    print(f"wrote {len(survey.anchors)} anchors to {arguments.out}")
    options.print_warnings(_warnings(survey, settings))


def _started_at(track: Track, x: float, y: float, yaw: float) -> Track:
    if not max(abs(x), abs(y)) < MAX_COORDINATE or not abs(yaw) <= 2.0 * np.pi:
        raise InputError(f"--start takes x and y in metres and the yaw in radians, not {x:g} {y:g} {yaw:g}")
    turn = Rotation.from_rotvec([0.0, 0.0, yaw])
    orientation = (turn * Rotation.from_quat(track.orientation)).as_quat()
    return Track(track.t, turn.apply(track.position) + (x, y, 0.0), orientation)


def _heights(words: Sequence[str], ids: Sequence[str]) -> dict[str, float]:
    heights, spelling = {}, IdMatcher(ids)
    for word in sorted(words, key=lambda word: "=" in word):  # one anchor's height goes over that of all
        name, _, text = word.rpartition("=")
        try:
            height = float(text)
        except ValueError:
            height = np.nan
        if not abs(height) < MAX_COORDINATE:
            raise InputError(f"--height takes metres, as in 2.4 for all anchors or {ids[0]}=2.4 for one, not '{word}'")
        heights.update(dict.fromkeys([spelling(name)] if name else ids, height))
    return heights


def _print(survey: Survey) -> None:
    rows = [["anchor", "x", "y", "z", "± xy", "± z", "clear"]]
    for name, (position, stddev, clear, _) in survey.anchors.items():
        figures = (f"{value:.2f}" for value in (*position.round(2) + 0.0, np.hypot(*stddev[:2])))
        rows.append([name, *figures, f"{stddev[2]:.2f}" if stddev[2] else "given", f"{clear:.0%}"])
    options.print_table(rows)
    print(
        f"Metres; ± is one standard deviation. Clear ranges were taken to read {survey.scale:.3f} × distance "
        f"{survey.common_offset:+.2f} m, ± {survey.range_stddev:.2f} m."
    )


def _reasons(survey: Survey) -> list[str]:
    names = defaultdict(list)
    for name, reason in survey.undetermined.items():
        names[reason].append(name)
    return [f"{listed(ids)}: {reason}" for reason, ids in names.items()]


def _warnings(survey: Survey, settings: Settings) -> Iterator[str]:
    yield from survey.warnings
    yield from (f"left out {reason}" for reason in _reasons(survey))
    mirrored = {name: found.mirror[2] for name, found in survey.anchors.items() if found.mirror is not None}
    if mirrored:
        others = ", ".join(f"z = {height:.2f} for '{name}'" for name, height in list(mirrored.items())[:12])
        yield f"mirror ambiguity: the ranges fit as well with {others}. If that is the true side, give --height"
    limit = USELESS * settings["range_stddev"]
    if unsure := [name for name, found in survey.anchors.items() if found.stddev[2] > limit]:
        yield f"the ranges hardly show the height of {listed(unsure)}: measure it, and give it with --height"
