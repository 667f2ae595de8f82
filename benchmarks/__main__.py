"""Reruns the figures in the docs: make benchmark ARGS="[SECTION ...] [--recordings FOLDER]"."""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
from pathlib import Path

from benchmarks.scoring import RECORDINGS

ON_RECORDINGS = ("held_out", "recordings", "jitter", "filters", "aiding", "speed", "commissioning")
USUAL = (*ON_RECORDINGS, "indoors", "walls", "papers", "projection", "node_cpu")
ON_REQUEST = (
    "ablate",
    "poses",
    "angles_and_peers",
    "two_robots",
    "sound",
    "long_run",
    "sites",
    "real_sites",
    "large_site",
    "commission_sites",
    "node_load",
    "soak",
    "waypoints",
    "trust",
    "other_localizer",
    "decentralized",
)
_RANGING_EXPERIMENTS = ("skew-t", "empirical-uwb", "constrained-ukf", "hammes-*")


def command(section: str, folder: Path) -> list[str]:
    if section == "papers":
        return ["nlos_localization", "reproduce", *_RANGING_EXPERIMENTS]
    return [f"benchmarks.{section}", *([str(folder)] if section in ON_RECORDINGS else [])]


def main() -> int:
    sections = f"default: {', '.join(USUAL)}; on request: {', '.join(ON_REQUEST)}"
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=sections)
    parser.add_argument("--recordings", type=Path, metavar="FOLDER", help="of recordings, each with truth.csv")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - {*USUAL, *ON_REQUEST}:
        parser.error(f"there is no section {', '.join(sorted(unknown))} ({sections})")
    if arguments.recordings and not arguments.recordings.is_dir():
        parser.error(f"{arguments.recordings} is not a folder")
    folder = arguments.recordings or RECORDINGS
    # The sections that start nodes use the tests' harness.
    path = os.pathsep.join(filter(None, [str(Path(__file__).parents[1] / "test"), os.environ.get("PYTHONPATH")]))
    failed = []
    for section in arguments.sections or USUAL:
        print(f"\n## {section}\n", flush=True)
        if section in ON_RECORDINGS and not folder.is_dir():
            print("Skipped: name a folder of recordings with --recordings.", flush=True)
        elif subprocess.call([sys.executable, "-m", *command(section, folder)], env=os.environ | {"PYTHONPATH": path}):
            failed.append(section)
    if failed:
        print(f"\nFailed: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
