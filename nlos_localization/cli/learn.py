"""Learns a site map: each anchor's range error by place."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from nlos_localization.calibration.differences import as_ranges
from nlos_localization.calibration.own_track import MAX_SMOOTHED, own_track
from nlos_localization.calibration.ranges_at_poses import RangesAtPoses, collect_ranges, pair_with_poses, tag_warnings
from nlos_localization.calibration.site_learning import joined, learn_site_map
from nlos_localization.cli import options
from nlos_localization.core.errors import InputError
from nlos_localization.io.atomic import check_outputs, refuse_stream
from nlos_localization.io.ids import listed
from nlos_localization.io.input import RecordedSource, open_input
from nlos_localization.io.site_map import read_site_map, write_site_map
from nlos_localization.io.tracks import Track
from nlos_localization.measurements import Measurement, RangeDifference
from nlos_localization.site.error_field import CELL
from nlos_localization.site.floor_plan import FloorPlan
from nlos_localization.site.site_map import MOVED, SiteMap
from nlos_localization.smoothing.labels import NOTABLE

_PART = 500_000  # measurements in memory at a time


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", type=Path, nargs="+", metavar="INPUT", help="recordings or bags of one site")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the site map, for site_map_file")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="its layers as PNG, SVG or PDF; default: OUT.png")
    parser.add_argument("--extend", type=Path, metavar="FILE", help="a site map to add to; OUT may be the same")
    parser.add_argument("--anchors", type=Path, metavar="FILE", help="CSV or YAML; default: the inputs' anchors")
    options.add_truth_argument(parser, default="each input's own, else the smoother's")
    options.add_settings_arguments(parser, with_filter=False)


def run(arguments: Namespace) -> None:
    refuse_stream(arguments.out)
    check_outputs([arguments.out])
    plot = arguments.plot or arguments.out.with_suffix(".layers.png" if arguments.out.suffix == ".png" else ".png")
    options.check_picture(plot)
    # The parameters may already name the file that is about to be made.
    overrides = {**options.overrides_from(arguments), "site_map_file": ""}
    sources = [open_input(path, arguments.params, arguments.anchors, overrides) for path in arguments.inputs]
    anchors, settings = _common_anchors(sources), sources[0].settings
    truths = [options.truth_from(source, arguments.truth) for source in sources]
    plan = next(filter(None, (source.floor_plan() for source in sources)), None)
    check_outputs([arguments.out, plot], [file for source in sources for file in source.files])
    old = read_site_map(arguments.extend) if arguments.extend else None
    if old:
        old.check(anchors, settings["map_frame"])

    runs, stddevs, fits = zip(*(_located(source, truth, plan) for source, truth in zip(sources, truths)))
    seen = joined(runs, anchors)
    site_map = learn_site_map(seen, anchors, settings, plan if all(fits) else None, old, max(stddevs))
    from nlos_localization.calibration.site_plots import plot_site_map

    plot_site_map(plot, site_map, plan, settings["range_stddev"])
    write_site_map(arguments.out, site_map)
    _print(site_map, NOTABLE * settings["range_stddev"])
    print(f"wrote {arguments.out} and {plot}")
    if missing := [name for name in anchors if name not in site_map.layers]:
        options.print_warnings([f"too few ranges to map {listed(missing)}: drive where they are heard"])


def _common_anchors(sources: list[RecordedSource]) -> dict[str, tuple[float, float, float]]:
    anchors: dict[str, tuple[float, float, float]] = {}
    for source in sources:
        for name, position in source.anchors.items():
            if np.linalg.norm(np.subtract(anchors.setdefault(name, position), position)) > MOVED:
                raise InputError(f"{source.path} has anchor '{name}' elsewhere than an earlier input: give one layout")
    return anchors


def _located(source: RecordedSource, truth: Track | None, plan: FloorPlan | None) -> tuple[RangesAtPoses, float, bool]:
    """Also the track's standard deviation, and whether the plan fits it."""
    stddev, fits = 0.0, True
    options.check_estimated_ranges(source)
    if truth is None:

        def measurements() -> Iterable[Measurement]:
            return options.progress(source.measurements(), source.size(), "tracking")

        truth, stddev, problems = own_track(measurements, source.anchors, source.settings, plan, only_sure=True)
        fits = all(found.code != "floor_plan_misfit" for found in problems)
        source.note(f"{source.path} has no known track, so the smoother's is used, with its errors of {stddev:.2f} m")
        if plan is None:
            source.note("without a floor plan, an anchor that is always behind a wall looks like an offset")
        if source.size() > MAX_SMOOTHED:
            source.note(f"only its first {MAX_SMOOTHED:,} measurements are used: give a long run in parts")
        options.print_warnings(f"{found.message} [{found.code}]" for found in problems)
    log = collect_ranges(_ranges(source, truth))
    options.print_notes(source.notes)
    options.print_warnings(tag_warnings(log, source.settings))
    return pair_with_poses(log, truth, source.settings), stddev, fits


def _ranges(source: RecordedSource, track: Track) -> Iterator[Measurement]:
    located = iter(options.progress(source.located(), description="reading"))
    while part := list(islice(located, _PART)):
        yield from part
        differences = (each for each in part if isinstance(each, RangeDifference))
        yield from as_ranges(differences, track, source.anchors, source.settings)


def _print(site_map: SiteMap, notable: float) -> None:
    rows = [["anchor", "offset", "path (m)", "blocked", "largest error"]]
    for name, layer in site_map.layers.items():
        errors = layer.field.means.astype(float)
        figures = f"{CELL * len(errors):.0f}", f"{np.mean(errors > notable):.0%}", f"{np.quantile(errors, 0.99):.2f}"
        rows.append([name, f"{layer.offset:+.3f}", *figures])
    options.print_table(rows)
    print(f"Metres. The errors repeat best in cells of {site_map.detail:g} m.")
    if site_map.detail == CELL:
        print(f"Of their fine detail, {site_map.repeatability:.0%} came again on another pass.")
    if site_map.latency:
        print(f"The ranges are stamped {site_map.latency:g} s late against the track. The map makes up for that.")
