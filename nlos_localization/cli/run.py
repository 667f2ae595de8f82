"""Localizes a recording or a bag."""

from __future__ import annotations

import math
import sys
from argparse import ArgumentParser, Namespace
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

from nlos_localization.cli import options
from nlos_localization.core.errors import InputError
from nlos_localization.core.results import Estimate, LinkReport
from nlos_localization.evaluation.warning_log import WarningLog, filter_failure
from nlos_localization.io.atomic import check_outputs
from nlos_localization.io.input import RecordedSource
from nlos_localization.io.replay import replay
from nlos_localization.io.tracks import links_writer, track_writer
from nlos_localization.localizer import Localizer

MAX_SMOOTHED = 500_000  # measurements; the smoother keeps a belief for each step of the motion


class _Blockage:
    """How often each link was blocked, and by how much."""

    SHOWN = 5  # links

    def __init__(self) -> None:
        self.judged: defaultdict[str, int] = defaultdict(int)  # quicker than a Counter
        self._blocked: Counter[str] = Counter()
        self._excess: defaultdict[str, float] = defaultdict(float)

    def add(self, report: LinkReport) -> None:
        if math.isfinite(report.p_nlos + report.residual):
            self.judged[report.anchor] += 1
            if report.p_nlos > 0.5:
                self._blocked[report.anchor] += 1
                self._excess[report.anchor] += report.residual
        if report.reference:
            self.add(report.reference)

    def __str__(self) -> str:
        worst = (
            f"{name!r} {count / self.judged[name]:.0%} by {self._excess[name] / count:.2f} m"
            for name, count in self._blocked.most_common(self.SHOWN)
        )
        return f"blocked most: {', '.join(worst)}" if self._blocked else "no link was blocked"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_input_arguments(parser)
    parser.add_argument(
        "--out", required=True, metavar="TRACK", help="NAME.csv, NAME.tum, or a ROS 2 bag: NAME.mcap, NAME.db3 or NAME/"
    )
    parser.add_argument("--links", type=Path, metavar="FILE", help="CSV of what became of each range")
    parser.add_argument("--report", type=Path, metavar="FILE", help="HTML page of the track, its error and the links")
    options.add_truth_argument(parser, ", for the report")
    options.add_align_argument(parser)
    parser.add_argument(
        "--smooth",
        action="store_true",
        help=f"solve the whole run again, blocked links too; for up to {MAX_SMOOTHED:,} measurements",
    )


def run(arguments: Namespace) -> int:
    """Exits with 1 if the filter failed on the way."""
    if not arguments.out:
        raise InputError("--out is empty: name the track's file, such as track.csv")
    if (arguments.truth or arguments.align) and not arguments.report:
        raise InputError("--truth and --align serve the report: add --report FILE, or use `evaluate` or `compare`")
    source = options.input_from(arguments)
    truth = options.truth_from(source, arguments.truth) if arguments.report else None
    options.check_align(arguments, truth)
    options.note_idle_options(arguments, [source.settings["filter"]])
    localizer = source.localizer(keep_history=arguments.smooth)
    check_outputs([arguments.out, arguments.links, arguments.report], source.files)
    options.check_table_name("--out", arguments.out)
    options.check_table_name("--links", arguments.links)
    options.check_report_name(arguments.report)
    if arguments.smooth and (size := source.size()) > MAX_SMOOTHED:
        raise InputError(
            f"--smooth takes up to {MAX_SMOOTHED:,} measurements, and {source.path} has about {size:,}: "
            "cut it into parts, or run without --smooth"
        )
    measurements = options.progress(source.measurements(), source.size(), source.settings["filter"])
    log, blockage, recorder = WarningLog(localizer), _Blockage(), None
    if arguments.report:
        from nlos_localization.evaluation.aids import AidLog
        from nlos_localization.evaluation.recorder import Recorder
        from nlos_localization.evaluation.report import write_report  # before the work: a library may be missing
        from nlos_localization.evaluation.summary import summarize

        aids = AidLog(source.anchors, source.settings)
        measurements, recorder = log.watch(aids.watch(measurements)), Recorder()
    results = replay(localizer, measurements)
    if arguments.smooth:
        results = _smoothed(results, localizer)
    poses = 0
    with ExitStack() as stack:
        write_pose = stack.enter_context(track_writer(arguments.out, source.settings))
        write_link = stack.enter_context(links_writer(arguments.links)) if arguments.links else None
        for result in results:
            if isinstance(result, Estimate):
                poses += 1
                write_pose(result)
            else:
                blockage.add(result)
                if write_link:
                    write_link(result)
            if recorder is not None:
                recorder.add(result)
        _summarize(source, localizer, blockage)
        if not poses and "unsupported" in {problem.code for problem in localizer.problems_seen()}:
            raise InputError(f"the filter {source.settings['filter']} takes no time differences: use link_state or ekf")
        if not poses:
            raise InputError(
                f"the ranges in {source.path} never gave a position, so nothing was written: "
                "`nlos-localization inspect` may say why"
            )
    if recorder is not None:
        runs = {source.settings["filter"]: recorder.finish(log.finish())}
        summary = summarize(runs, truth, align=arguments.align)
        options.print_notes(summary.notes)
        title, plan = source.path.resolve().name, source.floor_plan()
        write_report(arguments.report, title, source.anchors, runs, summary, source.notes, plan, source.faults, aids)
    written = ", ".join(str(path) for path in (arguments.out, arguments.links, arguments.report) if path)
    kind = "smoothed poses" if arguments.smooth else "poses"
    print(f"{poses:,} {kind} by {source.settings['filter']}: {written}", file=sys.stderr)
    if failed := bool(filter_failure(localizer)):
        print("error: the filter failed, so this track is not to be trusted: see filter_error above", file=sys.stderr)
    return int(failed)


def _smoothed(results: Iterable[Estimate | LinkReport], localizer: Localizer) -> Iterator[Estimate | LinkReport]:
    times: list[float] = []
    reports: list[LinkReport] = []
    for result in results:
        if isinstance(result, LinkReport):
            reports.append(result)
        elif times and result.t < times[-1]:
            raise InputError(f"--smooth needs one run, but time goes back after t = {times[-1]}: cut the input there")
        else:
            times.append(result.t)
    estimates = localizer.smoothed(times, revise_reports=True) if times else []
    yield from reports
    yield from estimates


def _summarize(source: RecordedSource, localizer: Localizer, blockage: _Blockage) -> None:
    options.print_notes(source.notes)
    status = localizer.status()
    main = next((name for name in ("tdoa", "position") if name in status.inputs), "range")
    for name, counts in status.inputs.items():
        received, dropped = counts.received, Counter(counts.dropped)
        if name == main:
            received, dropped = received + source.dropped.total(), dropped + source.dropped
        if received:
            reasons = ", ".join(f"{count:,} {reason}" for reason, count in dropped.most_common())
            print(f"{name}: {received:,} read, dropped {reasons or 'none'}", file=sys.stderr)
    if status.motion_model:
        heading = "known" if status.heading_known else "unknown"
        restarts = "1 restart" if status.restarts == 1 else f"{status.restarts} restarts"
        print(f"motion model {status.motion_model}, heading {heading}, {restarts}", file=sys.stderr)
    if blockage.judged:
        print(blockage, file=sys.stderr)
    for problem in localizer.problems_seen():
        print(f"warning: {problem.message} [{problem.code}]", file=sys.stderr)
