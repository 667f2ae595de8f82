"""The published filters against another revision of this package, on the same input.

    python -m benchmarks.releases REVISION [--recordings FOLDER] [--filter NAME] [--seeds N] [--blocked SHARE] [--cases]

The input is the start of each shorter recording, as recorded and with added blockage, and the simulated workshop
with each set of sensors. A ratio above 1 means that the working tree's error is the larger.

Go by the means. A filter that rejects ranges gets lost now and then, and the smallest change decides when: a single
blocked case can then differ by a factor of two between equally good revisions.
"""

from __future__ import annotations

import argparse
import io
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import redirect_stdout
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import scoring
from benchmarks.scoring import Blockage, geometric_mean

# The other revision runs this file too, so it imports only what the first release had.
from nlos_localization import Estimate, Localizer, Range
from nlos_localization.cli.main import main as command_line
from nlos_localization.filters.registry import filter_names
from nlos_localization.io.input import open_input
from nlos_localization.io.replay import replay

ROOT = Path(__file__).resolve().parents[1]
MOST_RANGES = 8000  # a recording with more is left out: it has too few seconds for each measurement
MOST_MEASUREMENTS = 4000  # that are used, from the start of a case
WORKSHOP_DURATION = 50.0  # s
WORKSHOP_ROBOTS = {
    "ranges": ["--imu-rate=0", "--odom-rate=0"],
    "wheels": ["--imu-rate=0"],
    "drone": ["--robot=drone", "--imu-rate=50"],
}
NOTABLE_RATIO = 1.25  # a case that is worse or better by this factor is counted

Errors = dict[str, dict[str, float]]  # horizontal RMSE in metres, by filter and by case


class Case(NamedTuple):
    group: str
    name: str
    recording: str  # the folder
    truth: str  # the file


def recorded_cases(folder: Path, share: float, seeds: int, scratch: Path) -> list[Case]:
    """Each shorter recording as it is and, unless its NLOS is real, with each seed of added blockage."""
    cases = []
    for recording in scoring.recordings_in(folder):
        if len(scoring.read(recording / "ranges.csv")["t"]) > MOST_RANGES:
            continue
        blockages = {recording.name: Blockage()}
        if not scoring.is_labelled(recording):
            for seed in range(seeds):
                blockages[f"{recording.name}_{seed}"] = Blockage(share, seed, scoring.biases_beside(folder))
        for name, added in blockages.items():
            scoring.prepare(recording, scratch / name, added)
            group = f"{added.share:.0%} blocked" if added.share else "as recorded"
            cases.append(Case(group, name, str(scratch / name), str(recording / "truth.csv")))
    return cases


def workshop_cases(seeds: int, scratch: Path) -> list[Case]:
    """Each robot in the working tree's simulator, with each seed."""
    cases = []
    for robot, options in WORKSHOP_ROBOTS.items():
        for seed in range(seeds):
            folder = scratch / f"workshop_{robot}_{seed}"
            words = ["simulate", *options, f"--seed={seed}", f"--duration={WORKSHOP_DURATION}", f"--out={folder}"]
            with redirect_stdout(io.StringIO()):
                command_line(words)
            cases.append(Case("workshop", folder.name, str(folder), str(folder / "truth.csv")))
    return cases


def errors_here(cases: Sequence[Case], filters: Sequence[str]) -> Errors:
    """The errors of the package that this process has imported."""
    errors: Errors = {name: {} for name in filters}
    for case in cases:
        source = open_input(case.recording)
        measurements = list(islice(source.measurements(), MOST_MEASUREMENTS))
        range_t = np.array([each.t for each in measurements if isinstance(each, Range)])
        truth = scoring.read(Path(case.truth))
        site = {"floor_plan": source.floor_plan()} if hasattr(source, "floor_plan") else {}
        for name in filters:
            localizer = Localizer(source.anchors, {**source.settings, "filter": name}, **site)
            poses = [each for each in replay(localizer, measurements) if isinstance(each, Estimate)]
            errors[name][case.name] = float(scoring.accuracy(scoring.columns(poses), truth, range_t)["rmse_xy"])
    return errors


def answer_request() -> None:
    """Read cases and filters from standard input, and print their errors; both as JSON."""
    cases, filters = json.load(sys.stdin)
    json.dump(errors_here([Case(*case) for case in cases], filters), sys.stdout)


def errors_of(tree: Path, cases: Sequence[Case], filters: Sequence[str]) -> Errors:
    """The errors of the package in this folder, which has no benchmarks of its own unless it is the working tree."""
    done = subprocess.run(
        [sys.executable, "-c", "from benchmarks.releases import answer_request; answer_request()"],
        input=json.dumps([cases, filters]),
        cwd=tree,
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(tree), str(ROOT)])},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return json.loads(done.stdout)


def unpack(revision: str, folder: Path) -> None:
    """Write the package as it was at this revision."""
    archive = subprocess.run(["git", "archive", revision, "nlos_localization"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise SystemExit(f"cannot read the revision {revision}: {archive.stderr.decode().strip()}")
    folder.mkdir()
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)


def summary(cases: Sequence[Case], now: Errors, then: Errors) -> list[list[str]]:
    """A row for each filter: its mean error and ratio in each group, and how the single cases went."""
    groups = list(dict.fromkeys(case.group for case in cases))
    rows = [["filter", *groups, "all", "cases worse", "cases better", "worst case"]]
    for name in now:
        ratios = {case.name: now[name][case.name] / then[name][case.name] for case in cases}
        row = [name]
        for group in groups:
            members = [case.name for case in cases if case.group == group]
            error = geometric_mean(now[name][member] for member in members)
            ratio = geometric_mean(ratios[member] for member in members)
            row.append(f"{error:.3f} ({ratio:.2f})")
        worse = [ratio for ratio in ratios.values() if ratio > NOTABLE_RATIO]
        better = [ratio for ratio in ratios.values() if ratio < 1 / NOTABLE_RATIO]
        worst = max(ratios, key=ratios.get)
        row += [f"{geometric_mean(ratios.values()):.2f}", str(len(worse)), str(len(better))]
        rows.append([*row, f"{worst} ({ratios[worst]:.2f})"])
    return rows


def details(cases: Sequence[Case], now: Errors, then: Errors) -> list[list[str]]:
    """A row for each case: each filter's error and ratio."""
    rows = [["case", *now]]
    for case in cases:
        pairs = [(now[name][case.name], then[name][case.name]) for name in now]
        rows.append([case.name, *(f"{error:.3f} ({error / earlier:.2f})" for error, earlier in pairs)])
    return rows


def main(argv: Sequence[str] | None = None) -> None:
    from nlos_localization.io.tables import markdown  # the first release lacks it

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("revision", help="anything that git takes, such as 1e3ea5f")
    parser.add_argument("--recordings", type=Path, default=scoring.RECORDINGS, metavar="FOLDER")
    parser.add_argument("--filter", action="append", help="may be repeated; default: all but link_state")
    parser.add_argument("--seeds", type=int, default=3, help="of the added blockage and of the workshop")
    parser.add_argument("--blocked", type=float, default=0.3, metavar="SHARE", help="of the time, for each anchor")
    parser.add_argument("--cases", action="store_true", help="also print each case")
    arguments = parser.parse_args(argv)
    filters = arguments.filter or [name for name in filter_names() if name != "link_state"]

    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary)
        unpack(arguments.revision, scratch / "revision")
        cases = recorded_cases(arguments.recordings.resolve(), arguments.blocked, arguments.seeds, scratch)
        cases += workshop_cases(arguments.seeds, scratch)
        then = errors_of(scratch / "revision", cases, filters)
        now = errors_of(ROOT, cases, filters)

    print(f"Horizontal RMSE in metres (and its ratio to that at {arguments.revision}), as geometric means.")
    print(f"Of {len(cases)} cases, those count as worse or better that differ by a factor of {NOTABLE_RATIO}.\n")
    print(markdown(summary(cases, now, then)))
    if arguments.cases:
        print("\n" + markdown(details(cases, now, then)))


if __name__ == "__main__":
    main()
