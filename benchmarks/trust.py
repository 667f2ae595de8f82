"""How much of the time the pose is trusted, and how often wrongly: in the simulated warehouse and on recordings."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import aisles
from benchmarks.scoring import RECORDINGS, recordings_in
from nlos_localization import Estimate
from nlos_localization.io.input import open_input
from nlos_localization.io.replay import replay
from nlos_localization.io.tracks import Track, read_track

REAL_LIMIT, AISLES_LIMIT = 2.0, 0.5  # m
AISLES_SEEDS = (0, 1, 2)
HEADINGS = "Trusted", "Trusted, beyond the limit", "Within the limit", "Beyond the protection level", "Losses a minute"
LONGEST_TRUTH_GAP = 0.5  # s across which the truth is interpolated


class Shares(NamedTuple):
    """The first four are shares of the poses from the first fix on."""

    trusted: float
    misleading: float  # trusted, and yet further off than the limit
    within_limit: float  # the most that could rightly be trusted
    beyond_level: float  # further off than the protection level
    losses: float  # of trust, each minute


def shares(folder: Path, limit: float) -> Shares:
    source, truth = open_input(folder, overrides={"alert_limit": limit}), read_track(folder)
    estimates = [each for each in replay(source.localizer(), source.measurements()) if isinstance(each, Estimate)]
    track, levels = Track.from_estimates(estimates), np.array([each.protection_level for each in estimates])
    after = np.clip(np.searchsorted(truth.t, track.t), 1, len(truth.t) - 1)
    scored = (track.t >= truth.t[0]) & (track.t <= truth.t[-1]) & (np.diff(truth.t)[after - 1] < LONGEST_TRUTH_GAP)
    east, north = (track.position[:, axis] - np.interp(track.t, truth.t, truth.position[:, axis]) for axis in (0, 1))
    errors = np.hypot(east, north)[scored]
    beyond, trusted = errors > limit, track.trusted[scored] == 1
    losses = np.count_nonzero(np.diff(track.trusted) < 0) / (np.ptp(track.t) / 60.0)
    return Shares(trusted.mean(), (trusted & beyond).mean(), (~beyond).mean(), (errors > levels[scored]).mean(), losses)


def print_table(title: str, folders: list[Path], limit: float) -> None:
    def print_row(name: str, row: Shares) -> None:
        cells = [f"{row.trusted:.1%}", f"{row.misleading:.2%}", f"{row.within_limit:.1%}"]
        cells += [f"{row.beyond_level:.1%}", f"{row.losses:.1f}"]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)

    print(f"\n{title}, with an alert_limit of {limit:g} m\n")
    print(f"| Run | {' | '.join(HEADINGS)} |\n|---|{'---:|' * len(HEADINGS)}")
    rows = []
    for folder in folders:
        rows.append(shares(folder, limit))
        print_row(folder.name, rows[-1])
    print_row("Mean", Shares(*np.mean(rows, axis=0)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=RECORDINGS.with_name("real_nlos"), help="of recordings")
    parser.add_argument("--limit", type=float, default=REAL_LIMIT, help="the alert_limit for the recordings, in m")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folders = [Path(scratch, f"seed_{seed}") for seed in AISLES_SEEDS]
        for seed, folder in zip(AISLES_SEEDS, folders):
            aisles.record(folder, seed)
        print_table("The simulated warehouse with its floor plan", folders, AISLES_LIMIT)
    if arguments.folder.is_dir():
        print_table(f"The recordings in {arguments.folder.name}", recordings_in(arguments.folder), arguments.limit)
    else:
        print(f"\nThere is no folder {arguments.folder}, so no recordings are scored.")


if __name__ == "__main__":
    main()
