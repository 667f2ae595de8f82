"""nlos-localization reproduce: the papers' experiments, with the published values beside ours."""

from __future__ import annotations

import os
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

from nlos_localization.cli.options import progress
from nlos_localization.core.errors import InputError
from nlos_localization.io.atomic import atomic_path, atomic_text, check_outputs, is_stream
from nlos_localization.io.tables import write_table
from nlos_localization.simulation.papers import report
from nlos_localization.simulation.papers.experiment import Experiment, experiments
from nlos_localization.simulation.papers.runner import ExperimentResult, run_experiment

_LIMITS = {"runs": (1, 10_000), "seed": (0, 2**32 - 1), "jobs": (1, 256)}


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = "Names may hold wildcards, in quotes: 'hammes*'."
    parser.add_argument("experiments", nargs="*", metavar="EXPERIMENT", help="default: all")
    parser.add_argument("--list", action="store_true", help="list the experiments, with their cases and methods")
    parser.add_argument(
        "--out", type=Path, metavar="FOLDER", help="write each one's tables (.md, .csv) and plot (.png)"
    )
    parser.add_argument("--quick", action="store_true", help="a few short runs: a check, too noisy to quote")
    parser.add_argument("--case", action="append", metavar="NAME", help="only this case; may be repeated")
    parser.add_argument("--method", action="append", metavar="NAME", help="only this method; may be repeated")
    parser.add_argument("--runs", type=int, metavar="N", help="of each case; default: the experiment's own number")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    parser.add_argument("--jobs", type=int, metavar="N", help="processes; default: one for each core")


def run(arguments: Namespace) -> None:
    for name, (least, most) in _LIMITS.items():
        if (value := getattr(arguments, name)) is not None and not least <= value <= most:
            raise InputError(f"--{name} must be from {least} to {most}, not {value}")
    named = [experiments()[name] for name in _choose("experiment", arguments.experiments, experiments())]
    cases = _choose("case", arguments.case, (case for experiment in named for case in experiment.cases))
    methods = _choose("method", arguments.method, (method for experiment in named for method in experiment.methods))
    chosen = [each for each in named if set(cases) & set(each.cases) and set(methods) & set(each.methods)]
    if not chosen:
        raise InputError("no experiment has both that case and that method; --list shows what each has")
    if arguments.list:
        print("\n\n".join(map(_description, chosen)))
        return
    if arguments.out:
        if is_stream(arguments.out) or arguments.out.is_file():
            raise InputError(f"--out {arguments.out} is a file: name a folder")
        check_outputs(arguments.out / f"{each.name}.{suffix}" for each in chosen for suffix in ("md", "csv", "png"))
    for experiment in chosen:
        result = run_experiment(
            experiment.name,
            cases=[case for case in experiment.cases if case in cases],
            methods=[method for method in experiment.methods if method in methods],
            runs=arguments.runs,
            seed=arguments.seed,
            quick=arguments.quick,
            jobs=arguments.jobs or os.cpu_count() or 1,
            progress=partial(progress, description=experiment.name),
        )
        print(report.markdown(result), flush=True)
        if arguments.out:
            _write(result, arguments.out)
    if arguments.out:
        print(f"Tables and plots are in {arguments.out}")


def _choose(kind: str, patterns: Sequence[str] | None, names: Iterable[str]) -> list[str]:
    known = list(dict.fromkeys(names))
    for pattern in patterns or ():
        if not any(fnmatchcase(name, pattern) for name in known):
            raise InputError(f"there is no {kind} '{pattern}'; choose from {', '.join(map(repr, known))}")
    return [name for name in known if any(fnmatchcase(name, pattern) for pattern in patterns or ["*"])]


def _description(experiment: Experiment) -> str:
    return (
        f"{experiment.name}: {experiment.title}; {experiment.runs} runs\n"
        f"  cases: {'; '.join(experiment.cases)}\n"
        f"  methods: {'; '.join(experiment.methods)}"
    )


def _write(result: ExperimentResult, folder: Path) -> None:
    name = result.experiment.name
    with atomic_text(folder / f"{name}.md") as file:
        file.write(f"{report.markdown(result)}\n![Plot]({name}.png)\n")
    write_table(folder / f"{name}.csv", report.Row._fields, report.rows(result))
    with atomic_path(folder / f"{name}.png") as draft:
        report.plot(result, draft)
