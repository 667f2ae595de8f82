"""What angles of arrival and moving anchors add on the real recordings that have them, filtered and smoothed."""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks import scoring
from nlos_localization.io.tables import markdown

# For each table that a recording may have: the rows, and the input that each of them switches off
_ROWS = {
    "angles.csv": {"without angles": "angle", "with angles": "", "angles alone": "tdoa"},
    "anchor_tracks.csv": {"without moving anchors": "moving_anchor", "with moving anchors": ""},
}


def measure(recording: Path, table: str, switched_off: str, smooth: bool) -> dict[str, float]:
    """All rows of one recording are scored over the same time."""
    options = ["--set", f"{switched_off}.enabled=false"] if switched_off else []
    options += ["--smooth"] if smooth else []
    clock = recording / "ranges.csv" if (recording / "ranges.csv").exists() else recording / table
    with tempfile.TemporaryDirectory() as scratch:
        track, _ = scoring.execute((*scoring.OURS, *options), recording, Path(scratch))
        stamps = scoring.read(clock)["t"].astype(float)
        return scoring.accuracy(scoring.read(track), scoring.read(recording / "truth.csv"), stamps)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=scoring.RECORDINGS.with_name("aided"))
    rows = [["recording", "input", "RMSE (m)", "95th percentile (m)", "inside the 95 % ellipse", "smoothed RMSE (m)"]]
    for recording in scoring.recordings_in(parser.parse_args(argv).folder):
        for table in (name for name in _ROWS if (recording / name).exists()):
            for label, switched_off in _ROWS[table].items():
                live, smoothed = (measure(recording, table, switched_off, smooth) for smooth in (False, True))
                figures = f"{live['rmse_xy']:.3f}", f"{live['p95_xy']:.2f}", f"{100 * live['inside_95']:.0f} %"
                rows.append([recording.name, label, *figures, f"{smoothed['rmse_xy']:.3f}"])
    print(markdown(rows))


if __name__ == "__main__":
    main()
