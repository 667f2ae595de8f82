"""Finds the anchors from a robot's ranges, with a known track or without, or from ranges between the anchors."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from nlos_localization.calibration.drives import Drive, survey_drives
from nlos_localization.calibration.network import links_between_anchors, read_links, survey_network
from nlos_localization.calibration.ranges_at_poses import tag_warnings
from nlos_localization.calibration.survey import Knowledge, check_heights
from nlos_localization.calibration.survey_result import USELESS, Survey
from nlos_localization.cli import options
from nlos_localization.core.errors import InputError
from nlos_localization.io.anchors import MAX_COORDINATE, Anchors, read_anchors, write_anchors
from nlos_localization.io.atomic import check_outputs
from nlos_localization.io.ids import IdMatcher, listed
from nlos_localization.io.input import RecordedSource, open_input
from nlos_localization.io.parameters import load_settings
from nlos_localization.measurements import Measurement
from nlos_localization.settings import Settings
from nlos_localization.site.floor_plan import FloorPlan


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "input", type=Path, metavar="INPUT", help="a recording, a bag, or a table from,to,range between anchors"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the anchors, as CSV or YAML")
    add_knowledge_arguments(parser)
    parser.add_argument(
        "--frame",
        nargs=3,
        default=(),
        metavar=("ORIGIN", "X", "Y"),
        help="between anchors: those at the origin, on the +x axis and at +y; default: the first three far apart",
    )
    options.add_settings_arguments(parser, with_filter=False, site_help="a site, for its parameters and floor plan")


def add_knowledge_arguments(parser: ArgumentParser) -> None:
    """--truth, --anchors, --height and --start."""
    options.add_truth_argument(parser)
    parser.add_argument("--anchors", type=Path, metavar="FILE", help="taped positions of some or all anchors, to keep")
    parser.add_argument(
        "--height",
        action="append",
        default=[],
        metavar="[ID=]Z",
        help="known z of all anchors, or one; may be repeated",
    )
    parser.add_argument(
        "--start",
        type=float,
        nargs=3,
        metavar=("X", "Y", "YAW"),
        help="without a track: the robot's first pose, as on the floor plan, in metres and radians; default: 0 0 0",
    )


def run(arguments: Namespace) -> None:
    # The parameters may already name the file that is about to be made.
    overrides = {**options.overrides_from(arguments), "anchors_file": ""}
    taped = read_anchors(arguments.anchors) if arguments.anchors else {}
    if options.is_table(arguments):
        if arguments.truth:
            raise InputError(f"--truth goes with a recording or a bag, and {arguments.input} is a single file")
        settings, drive, plan = load_settings(arguments.params, overrides), None, None
        check_outputs([arguments.out], [arguments.input, arguments.anchors, *(arguments.params or ())])
        links = links_between_anchors(read_links(arguments.input))
    else:
        source = open_input(arguments.input, arguments.params, None, overrides, need_anchors=False)
        settings, drive, plan = source.settings, drive_from(source, arguments.truth), source.floor_plan()
        check_outputs([arguments.out], [*source.files, arguments.anchors])
        links = None if drive.truth else links_between_anchors(drive.log)
        options.print_notes(source.notes)

    if arguments.start and (drive is None or drive.truth or links):
        raise InputError("--start is for a run with wheels or an IMU, and without a known track")
    if links:
        known = knowledge_from(arguments, links.ids, taped, None)
        survey = survey_network(links, settings, known.heights, arguments.frame, known.positions)
    elif drive is None:
        raise InputError(f"{arguments.input} has no ranges between anchors: give the recording's folder")
    elif arguments.frame:
        raise InputError("--frame is for ranges between anchors; this input has a track, which sets the frame")
    else:
        options.print_warnings(tag_warnings(drive.log, settings))
        known = knowledge_from(arguments, drive.anchor_ids(), taped, plan)
        survey = survey_drives([drive], known)[0]
        if drive.truth is None:
            options.print_notes(["there is no known track, so one was fitted too"])
    survey.check_enough()
    write_anchors(arguments.out, survey.positions())
    print_anchors(survey)
    print(f"wrote {len(survey.anchors)} anchors to {arguments.out}")
    options.print_warnings(_warnings(survey, known.positions, settings))


def drive_from(source: RecordedSource, truth: str | None) -> Drive:
    def measurements() -> Iterable[Measurement]:
        return options.progress(source.measurements(), source.size(), "reading")

    drive = Drive(str(source.path), measurements, source.settings, options.truth_from(source, truth))
    options.check_estimated_ranges(source)
    return drive


def knowledge_from(arguments: Namespace, ids: Sequence[str], taped: Anchors, plan: FloorPlan | None) -> Knowledge:
    """`ids` are those of the anchors that are heard."""
    if arguments.start:
        x, y, yaw = arguments.start
        if not max(abs(x), abs(y)) < MAX_COORDINATE or not abs(yaw) <= 2.0 * np.pi or np.isnan(y):
            raise InputError(f"--start takes x and y in metres and the yaw in radians, not {x:g} {y:g} {yaw:g}")
    spelling = IdMatcher(ids)
    positions = {spelling(name): position for name, position in taped.items()}
    if positions and not positions.keys() & set(ids):
        raise InputError(f"positions are given for {listed(positions)}, but the ranges are to {listed(ids)}")
    heights = _heights(arguments.height, ids)
    check_heights(heights, ids)
    heights = {name: z for name, z in heights.items() if name not in positions}
    return Knowledge(heights, positions, plan, arguments.start)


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


def print_anchors(survey: Survey) -> None:
    options.print_table(survey.table())
    print(
        f"Metres; ± is one standard deviation. Clear ranges were taken to read {survey.scale:.3f} × distance "
        f"{survey.common_offset:+.2f} m, ± {survey.range_stddev:.2f} m."
    )


def _warnings(survey: Survey, taped: Mapping[str, Sequence[float]], settings: Settings) -> Iterator[str]:
    yield from survey.warnings
    yield from (f"left out {reason}" for reason in survey.reasons())
    for name, distance in survey.moved(taped).items():
        yield f"the ranges put '{name}' {distance:.2f} m from its given position, which is not kept: tape it again"
    mirrored = {name: found.mirror[2] for name, found in survey.anchors.items() if found.mirror is not None}
    if mirrored:
        others = ", ".join(f"z = {height:.2f} for '{name}'" for name, height in list(mirrored.items())[:12])
        yield f"mirror ambiguity: the ranges fit as well with {others}. If that is the true side, give --height"
    limit = USELESS * settings["range_stddev"]
    if unsure := [name for name, found in survey.anchors.items() if found.stddev[2] > limit]:
        yield f"the ranges hardly show the height of {listed(unsure)}: measure it, and give it with --height"
