"""Prints the measured and the searched constants: those that are shipped, and those of each fold.

    python -m benchmarks.fit [SHARED] > benchmarks/fit/constants.csv

The probes of the search are run once, with the error model that is measured on all sources, and the folds share them.
"""

from __future__ import annotations

import argparse
import csv
import multiprocessing
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from benchmarks import scoring
from benchmarks.fit import error_model, loss, search, trials
from benchmarks.fit.constants import ALL_SOURCES, FOLDS
from nlos_localization.core.constants import SHIPPED

PROBES = 240
_TRIALS: list[trials.Trial] = []  # the workers inherit them


def rounded(values: Mapping[str, float]) -> dict[str, float]:
    """To two digits: the sources differ by more than that."""
    return {name: float(f"{value:.2g}") for name, value in values.items()}


def _difference(probe: search.Probe, measured: Mapping[str, float]) -> float:
    up, down = (SHIPPED.changed({**measured, **probe.values(search.START, side)}) for side in (1.0, -1.0))
    return loss.loss(_TRIALS[probe.trial], up) - loss.loss(_TRIALS[probe.trial], down)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, nargs="?", default=scoring.RECORDINGS.parent, metavar="SHARED")
    parser.add_argument("--probes", type=int, default=PROBES, help="default: %(default)s, as for the shipped constants")
    arguments = parser.parse_args()
    left_out = {ALL_SOURCES: [], **{fold: fold.split() for fold in FOLDS}}

    sources = error_model.by_source(trials.real_recordings(arguments.folder))
    columns = {}
    for heading, names in left_out.items():
        found = error_model.medians(each for source, each in sources.items() if source not in names)
        columns[heading] = rounded({f"errors.{name}": found[name] for name in sorted(found)})

    with tempfile.TemporaryDirectory() as scratch:
        _TRIALS.extend(trials.all_trials(arguments.folder, Path(scratch)))
    worth = loss.weights(_TRIALS) / np.sqrt([len(trial.measurements) for trial in _TRIALS])  # short runs cost less
    probes = search.probes(worth / worth.sum(), arguments.probes, len(search.START))
    with multiprocessing.get_context("fork").Pool() as pool:
        differences = pool.starmap(_difference, [(probe, columns[ALL_SOURCES]) for probe in probes], 1)
    for heading, names in left_out.items():
        kept = [k for k, probe in enumerate(probes) if _TRIALS[probe.trial].source not in names]
        columns[heading] |= rounded(
            search.step(search.START, [probes[k] for k in kept], [differences[k] for k in kept])
        )

    table = csv.writer(sys.stdout, lineterminator="\n")
    table.writerow(["name", *columns])
    table.writerows([name, *(column[name] for column in columns.values())] for name in columns[ALL_SOURCES])


if __name__ == "__main__":
    main()
