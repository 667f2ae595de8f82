"""Peak memory and CPU time of `nlos-localization run` on long inputs: 200 Hz IMU and 200 ranges a second.

python benchmarks/long_run.py [--minutes 6 60] [--bag]
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

COMMAND = [sys.executable, "-c", "import sys; from nlos_localization.cli.main import main; sys.exit(main())"]
RATES = ["--imu-rate", 200, "--range-rate", 27, "--odom-rate", 0]  # of 8 x 27 ranges, walls swallow about 7 %


def measure(*words: object) -> tuple[float, float]:
    """CPU seconds and peak MB of one command. This process stays small, as a child's peak starts at its parent's."""
    process = subprocess.Popen([*COMMAND, *map(str, words)], stdout=sys.stderr)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{words[0]} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--minutes", type=float, nargs="+", default=[6.0, 60.0])
    parser.add_argument("--bag", action="store_true", help="read an mcap bag instead of a recording")
    arguments = parser.parse_args()
    print("minutes  CPU s  CPU s a minute  peak MB", flush=True)
    for minutes in arguments.minutes:
        with tempfile.TemporaryDirectory() as scratch:
            source, track, links = (Path(scratch, name) for name in ("input", "track.csv", "links.csv"))
            form = ["--bag"] if arguments.bag else []
            measure("simulate", "--out", source, "--robot", "drone", "--duration", 60 * minutes, *RATES, *form)
            seconds, peak = measure("run", source, "--out", track, "--links", links)
        print(f"{minutes:7g} {seconds:6.1f} {seconds / minutes:15.2f} {peak:8.0f}", flush=True)


if __name__ == "__main__":
    main()
