"""Maps the error to expect of an anchor layout."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from nlos_localization.calibration.coverage import POOR, Coverage, map_coverage
from nlos_localization.cli import options
from nlos_localization.core.arrays import Array
from nlos_localization.core.errors import InputError
from nlos_localization.io.anchors import MAX_COORDINATE, read_anchors
from nlos_localization.io.atomic import check_outputs, is_stream
from nlos_localization.io.floor_plan import image_of
from nlos_localization.io.input import open_input
from nlos_localization.io.parameters import load_settings, named_files
from nlos_localization.io.paths import expanded
from nlos_localization.io.site_files import floor_plan_from_settings, site_map_from_settings
from nlos_localization.io.tables import write_table
from nlos_localization.settings import Settings

_USUAL_HEIGHT = 1.0  # m
_NOTABLE = 0.02  # of the floor


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="ANCHORS", help="CSV or YAML, or a recording or bag with anchors")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="the maps as PNG, SVG or PDF, or their numbers as CSV; default: coverage.png",
        default=Path("coverage.png"),
    )
    parser.add_argument(
        "--tag-height",
        type=float,
        metavar="Z",
        help="default: 1 m, or in two_d_mode the first tag's z in the parameters",
    )
    parser.add_argument(
        "--area",
        type=float,
        nargs=4,
        metavar=("X_MIN", "Y_MIN", "X_MAX", "Y_MAX"),
        help="the floor to map; default: the floor plan's, else as far as the anchors extend",
    )
    parser.epilog = "Give the floor plan and the site map with --set floor_plan_file=FILE --set site_map_file=FILE."
    options.add_settings_arguments(parser, with_filter=False)


def run(arguments: Namespace) -> None:
    as_numbers = arguments.out.suffix.lower() == ".csv" or is_stream(arguments.out)
    if not as_numbers:
        options.check_picture(arguments.out)
    if options.is_table(arguments):
        anchors, files = read_anchors(arguments.input), [arguments.input, *(arguments.params or ())]
        settings = load_settings(arguments.params, options.overrides_from(arguments))
        plan = floor_plan_from_settings(settings)
        files += [*named_files(settings), *([image_of(expanded(settings["floor_plan_file"]))] if plan else [])]
    else:
        source = open_input(
            arguments.input, arguments.params, None, options.overrides_from(arguments), need_anchors=False
        )
        plan = source.floor_plan()
        anchors, files, settings = source.anchors, source.files, source.settings
        options.print_notes(source.notes)
        if not anchors:
            raise InputError(f"{arguments.input} does not say where the anchors are: give their file in its place")
    check_outputs([arguments.out], files)
    height = _tag_height(arguments.tag_height, settings)
    if site_map := site_map_from_settings(settings):
        site_map.check(anchors, settings["map_frame"])
        site_map = site_map.without(site_map.moved(anchors))
    coverage = map_coverage(anchors, settings, height, arguments.area, plan, site_map)
    floor = ~np.isnan(coverage.horizontal)

    maps = {"horizontal": coverage.horizontal, "one_blocked": coverage.one_blocked}
    if coverage.vertical is not None:
        maps["vertical"] = coverage.vertical
    if as_numbers:
        columns = [values[floor] for values in (*np.meshgrid(coverage.x, coverage.y), *maps.values())]
        write_table(arguments.out, ["x", "y", *maps], np.column_stack(columns).round(4).tolist())
    else:
        from nlos_localization.calibration.site_plots import plot_coverage

        plot_coverage(arguments.out, coverage, anchors, settings["range_stddev"], plan)
    rows = [[name.replace("_", " "), *_percentiles(values[floor])] for name, values in maps.items()]
    options.print_table([["error (m)", "median", "95 % of the floor", "worst"], *rows])
    walls = ("the floor plan's walls" if plan else "no walls") + (", with the site map" if site_map else "")
    print(f"Of one fix, at z = {height:g} m, with range_stddev {settings['range_stddev']:g} m and {walls}.")
    x, y, gain = coverage.best_addition
    print(f"One more anchor would help most at x = {x:.1f}, y = {y:.1f}: the mean error falls by {gain:.0%}.")
    print(f"wrote {arguments.out}")
    options.print_warnings(_warnings(coverage, list(anchors), POOR * settings["range_stddev"]))


def _tag_height(given: float | None, settings: Settings) -> float:
    if given is not None:
        if not abs(given) < MAX_COORDINATE:
            raise InputError(f"--tag-height must be a height in metres, not {given}")
        return given
    if not settings["two_d_mode"]:
        return _USUAL_HEIGHT
    return settings[f"tags.{settings['tags.ids'][0]}.position"][2] if settings["tags.ids"] else 0.0


def _percentiles(values: Array) -> list[str]:
    ordered = np.sort(values, axis=None)
    picked = (ordered[round(share * (len(ordered) - 1))] for share in (0.5, 0.95, 1.0))
    return [f"{value:.2f}" if np.isfinite(value) else "no fix" for value in picked]


def _warnings(coverage: Coverage, ids: Sequence[str], limit: float) -> Iterator[str]:
    floor = ~np.isnan(coverage.horizontal)
    names = ("horizontal", "one_blocked", "critical", "mirrored", *(() if coverage.vertical is None else ("vertical",)))
    coverage = replace(coverage, **{name: getattr(coverage, name)[floor] for name in names})
    poor = coverage.horizontal > limit
    if poor.mean() > _NOTABLE:
        yield f"{poor.mean():.0%} of the floor has no fix, or one worse than {limit:g} m: add anchors around it"
    fragile = (coverage.one_blocked > limit) & ~poor
    if fragile.mean() > _NOTABLE:
        most = ids[int(np.bincount(coverage.critical[fragile]).argmax())]
        yield f"on {fragile.mean():.0%} of the floor one blocked anchor, such as '{most}', spoils the fix: add anchors"
    remedy = "mount some anchors higher or lower, or set two_d_mode for a ground robot"
    if coverage.vertical is not None and (blind := (coverage.vertical > limit) & ~poor).mean() > _NOTABLE:
        yield f"height is unobservable (worse than {limit:g} m) on {blind.mean():.0%} of the floor: {remedy}"
    if coverage.mirrored.mean() > _NOTABLE:
        yield (
            f"on {coverage.mirrored.mean():.0%} of the floor the anchors are in one plane, so the height's side of it "
            f"is unobservable: set tag_side if that plane is level, or {remedy}"
        )
