"""The default filter on each recording, with constants that were fitted without its source and with the package's."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks import scoring
from benchmarks.fit import constants, loss, trials
from nlos_localization.core.constants import SHIPPED, Constants
from nlos_localization.io.tables import markdown

_COLUMNS = "rmse_xy", "ratio", "median_xy", "rmse_3d", "inside_95", "misled", "claimed", "detected", "false_alarms"
_CONSTANTS: dict[str, Callable[[str], Constants]] = {
    "source left out": constants.without,
    "as shipped": lambda source: SHIPPED,
}


def measure(recording: Path, chosen: Constants) -> dict[str, float]:
    trial = trials.load(recording, "")
    figures = loss.figures(trial, chosen)
    return figures | {"ratio": figures["rmse_xy"] / trial.peer}


def mean_ratio(results: Sequence[dict[str, float]]) -> float:
    """The geometric mean, over the recordings that have a peer."""
    ratios = [figures["ratio"] for figures in results if math.isfinite(figures["ratio"])]
    return scoring.geometric_mean(ratios or [math.nan])


def folders_beside(folder: Path) -> list[Path]:
    """The folder, after its sibling real_nlos if there is one."""
    return [each for each in dict.fromkeys([folder.parent / "real_nlos", folder]) if each.is_dir()]


def main() -> None:
    parser = scoring.recordings_parser(__doc__)
    parser.epilog = "Its sibling real_nlos is scored too. The peers' figures are read from each folder's peers.csv."
    for folder in folders_beside(parser.parse_args().folder):
        recordings = scoring.recordings_in(folder)
        for heading, constants_for in _CONSTANTS.items():
            chosen = [constants_for(recording.name.partition("_")[0]) for recording in recordings]
            with ProcessPoolExecutor() as pool:
                results = list(pool.map(measure, recordings, chosen))
            rows = [
                [recording.name, *(f"{figures.get(column, math.nan):.3f}" for column in _COLUMNS)]
                for recording, figures in zip(recordings, results)
            ]
            print(markdown([[heading, *_COLUMNS], *rows]))
            claimed = np.median([figures["claimed"] / figures["rmse_xy"] for figures in results])
            inside = np.median([figures["inside_95"] for figures in results])
            print(f"\nThe ratio's geometric mean is {mean_ratio(results):.3f}.")
            print(f"In the median it claims {claimed:.2f} times its RMSE, with {inside:.1%} inside.\n", flush=True)


if __name__ == "__main__":
    main()
