"""Surveys, calibrates, maps and checks a site from its drives, and writes it as one folder."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path

from nlos_localization.calibration.commissioning import STEPS, Commissioned, FittedSite, commission
from nlos_localization.calibration.drives import Drive
from nlos_localization.calibration.ranges_at_poses import tag_warnings
from nlos_localization.calibration.survey import Knowledge
from nlos_localization.calibration.verdict import PERCENTILE, Verdict, judge
from nlos_localization.cli import options
from nlos_localization.cli.survey import add_knowledge_arguments, drive_from, knowledge_from, print_anchors
from nlos_localization.core.errors import InputError
from nlos_localization.io import site_folder
from nlos_localization.io.anchors import read_anchors
from nlos_localization.io.ids import natural_order
from nlos_localization.io.input import open_input
from nlos_localization.io.parameters import names_a_file
from nlos_localization.io.site_folder import PAGE, SiteFolder
from nlos_localization.io.site_map import read_site_map
from nlos_localization.settings import Settings

FAILED = 1  # the exit code
_SAME_HEIGHT = 0.02  # m


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", type=Path, nargs="+", metavar="INPUT", help="recordings or bags of one site")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FOLDER", help="the site; with --site, it may be the same folder"
    )
    add_knowledge_arguments(parser)
    parser.add_argument("--map", type=Path, metavar="FILE", help="the floor plan's YAML file; default: the inputs' own")
    options.add_settings_arguments(parser, with_filter=False, site_help="a site to update; default: OUT, if it is one")
    parser.add_argument("--afresh", action="store_true", help="keep nothing of a site that is at OUT")


def run(arguments: Namespace) -> int:
    if arguments.afresh and arguments.site:
        raise InputError("--site updates a site, and --afresh starts a new one: give one of them")
    at_out = (
        site_folder.read_site(arguments.out) if site_folder.is_site(arguments.out) and not arguments.afresh else None
    )
    if at_out and at_out.passed and not arguments.site:
        arguments.site = arguments.out
    folder = site_folder.read_site(arguments.site) if arguments.site else None
    overrides = options.overrides_from(arguments) | {"site_map_file": ""}
    overrides |= {"floor_plan_file": str(arguments.map), "floor_plan.enabled": True} if arguments.map else {}
    sources = [open_input(path, arguments.params, None, overrides, need_anchors=False) for path in arguments.inputs]
    drives = [drive_from(source, arguments.truth) for source in sources]
    plan = next(filter(None, (source.floor_plan() for source in sources)), None)
    site_folder.check_site_output(arguments.out, [arguments.anchors, *(f for source in sources for f in source.files)])
    if arguments.start and any(drive.truth for drive in drives):
        raise InputError("--start is for drives without a known track: a known track sets the frame")

    ids = sorted({name for drive in drives for name in drive.anchor_ids()}, key=natural_order)
    known = knowledge_from(arguments, ids, read_anchors(arguments.anchors) if arguments.anchors else {}, plan)
    earlier = _earlier_site(folder) if folder else None
    if earlier:
        known = _with_earlier(known, earlier, drives)
        options.print_notes([f"the site {arguments.site} is updated; to start anew, give --afresh and no --site"])
    elif not arguments.anchors and any(source.anchors for source in sources):
        options.print_notes(["the input's own anchors are not used: to keep them, give their file with --anchors"])
    for source, drive in zip(sources, drives):
        options.print_notes(source.notes)
        options.print_warnings(tag_warnings(drive.log, drive.settings))
    verdict = commission_into(arguments.out, drives, known, earlier, folder.revision + 1 if folder else 1)[1]
    return 0 if verdict.passed else FAILED


def commission_into(
    out: Path, drives: Sequence[Drive], known: Knowledge, earlier: FittedSite | None = None, revision: int = 1
) -> tuple[Commissioned, Verdict]:
    """Write the site, and print its verdict."""
    from nlos_localization.calibration.verdict_page import write_page

    steps, settings = (*STEPS, "writing the site"), drives[0].settings

    def begin(step: str) -> None:
        print(f"[{steps.index(step) + 1}/{len(steps)}] {step}", file=sys.stderr, flush=True)

    result = commission(drives, known, earlier, begin)
    begin(steps[-1])
    verdict = judge(result, known, settings, earlier.anchors if earlier else None)
    is_set_aside = not verdict.passed and _works(out)
    place = site_folder.failed(out) if is_set_aside else out
    with site_folder.new_site(place, keep_previous=_works(place)) as draft:
        _write(draft, result, verdict, known, settings, revision)
        write_page(draft / PAGE, out.resolve().name, result, verdict, settings)
    print_anchors(result.survey)
    options.print_warnings(verdict.warnings)
    _print(verdict)
    print(f"\nwrote {place}; the pictures are in {place / PAGE}")
    if is_set_aside:
        print(f"{out} is left as it was.")
    elif verdict.passed:
        print(f"Use it with --site {out}, or site:={out} in a launch.")
    return result, verdict


def _works(path: Path) -> bool:
    """Whether there is a site that has not failed. One that cannot be read may be of a later release."""
    try:
        return site_folder.is_site(path) and site_folder.read_site(path).passed
    except InputError:
        return True


def _earlier_site(folder: SiteFolder) -> FittedSite:
    values = {name: value for name, value in folder.parameters.items() if not names_a_file(name)}
    site_map = folder.parameters.get("site_map_file")
    return FittedSite(
        read_anchors(folder.parameters["anchors_file"]), values, read_site_map(site_map) if site_map else None
    )


def _with_earlier(known: Knowledge, earlier: FittedSite, drives: Sequence[Drive]) -> Knowledge:
    """An anchor for which another height is given is surveyed again."""
    positions = {
        name: position
        for name, position in earlier.anchors.items()
        if abs(known.heights.get(name, position[2]) - position[2]) < _SAME_HEIGHT
    }
    positions |= known.positions
    if not any(drive.truth for drive in drives) and len(positions.keys() & set(drives[0].anchor_ids())) < 2:
        raise InputError(
            f"{drives[0].name} has no known track, and hears fewer than two of the site's anchors whose height stays, "
            "so it cannot be put into the site's frame: drive where it hears more of them, or give --afresh"
        )
    return known._replace(positions=positions)


def _write(
    folder: Path, result: Commissioned, verdict: Verdict, known: Knowledge, settings: Settings, revision: int
) -> None:
    site, check = result.site, result.check
    index: dict[str, float] = {"revision": revision, "passed": verdict.passed}
    if check.held_out.any():
        index |= {"error_rms": round(check.error(), 3), "error_95": round(check.error(PERCENTILE), 3)}
    parameters = {**site.parameters, "map_frame": settings["map_frame"]}
    if result.plan or known.plan:  # a plan in another frame would mislead the localizer too
        parameters["floor_plan.enabled"] = result.plan is not None
    site_folder.write_site(folder, index, site.anchors, parameters, settings, site.site_map, result.plan)


def _print(verdict: Verdict) -> None:
    print(f"\n{verdict.headline}")
    for line in (*verdict.failures, *verdict.accuracy):
        print(f"  {line}")
    if verdict.changes:
        print("\nWhat changed", *verdict.changes, sep="\n  ")
    if verdict.advice:
        lines = (f"{number}. {advice.text}" for number, advice in enumerate(verdict.advice, 1))
        print("\nWhat to do next", *lines, sep="\n  ")
