"""Runs several filters on one input, and prints their figures side by side."""

from __future__ import annotations

import os
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from pathlib import Path

from nlos_localization.cli import options
from nlos_localization.core.errors import InputError
from nlos_localization.evaluation.comparison import TICK, Comparison, Outcome
from nlos_localization.evaluation.summary import FIGURES, summarize
from nlos_localization.filters.registry import filter_names, load_filter
from nlos_localization.io.atomic import check_outputs
from nlos_localization.io.tables import markdown, write_table


def add_arguments(parser: ArgumentParser) -> None:
    options.add_input_arguments(parser, with_filter=False)
    parser.add_argument(
        "--filter", action="append", metavar="NAME", help="a filter to run; may be repeated; default: all"
    )
    options.add_truth_argument(parser)
    options.add_align_argument(parser)
    parser.add_argument(
        "--jobs", type=int, default=os.cpu_count() or 1, metavar="N", help="processes; default: one for each core"
    )
    parser.add_argument("--out", type=Path, metavar="FILE", help="write every figure as CSV, in SI units")
    parser.add_argument("--report", type=Path, metavar="FILE", help="write a self-contained HTML page of plots")


def run(arguments: Namespace) -> int:
    """Exits with 1 if some filters failed and others did not."""
    if arguments.jobs < 1:
        raise InputError(f"--jobs must be at least 1, not {arguments.jobs}")
    for name in arguments.filter or ():
        if name not in filter_names():
            load_filter(name)  # refuses it, and lists the filters
    source = options.input_from(arguments)
    truth = options.truth_from(source, arguments.truth)
    options.check_align(arguments, truth)
    plan = source.floor_plan()  # its files are inputs too
    check_outputs([arguments.out, arguments.report], source.files)
    options.check_table_name("--out", arguments.out)
    options.check_report_name(arguments.report)

    names = list(dict.fromkeys(arguments.filter or [source.settings["filter"], "ekf", *filter_names()]))
    options.note_idle_options(arguments, names)
    if arguments.report:
        from nlos_localization.evaluation.report import write_report  # before the work: a library may be missing
    comparison = Comparison(source, names, arguments.jobs)
    for _ in options.progress(comparison.ticks(), len(names) * (source.size() // TICK), "comparing"):
        pass
    results = {name: comparison.results[name] for name in names}
    outcomes = {name: result for name, result in results.items() if isinstance(result, Outcome)}
    failures = [f"{name} failed: {reason}" for name, reason in results.items() if name not in outcomes]
    if not outcomes:
        raise InputError(str(results[names[0]]) if len(set(results.values())) == 1 else "; ".join(failures))
    runs, speeds = {name: it.run for name, it in outcomes.items()}, {name: it.speed for name, it in outcomes.items()}
    outcome = next(iter(outcomes.values()))  # all have read the same input

    summary = summarize(runs, truth, speeds, arguments.align)
    options.print_notes([*outcome.input_notes, *summary.notes])
    if truth is None:
        options.print_notes(["without --truth the table shows how well the filters agree, not how accurate they are"])
    print(markdown(summary.table()), flush=True)
    options.print_warnings(_warnings(outcomes))
    for failure in failures:
        print(f"error: {failure}", file=sys.stderr)
    if arguments.out:
        rows = ([name, *map(figures.get, FIGURES)] for name, figures in summary.figures.items())
        write_table(arguments.out, ["filter", *FIGURES], rows)
    if arguments.report:
        title, faults = source.path.resolve().name, [*failures, *outcome.input_faults]
        write_report(arguments.report, title, source.anchors, runs, summary, outcome.input_notes, plan, faults)
    return 1 if failures else 0


def _warnings(outcomes: Mapping[str, Outcome]) -> list[str]:
    """Each warning once, after the names of the filters that gave it."""
    givers: dict[str, list[str]] = {}
    for name, outcome in outcomes.items():
        for problem in outcome.problems:
            givers.setdefault(problem, []).append(name)
    return [f"{', '.join(names)}: {problem}" for problem, names in givers.items()]
