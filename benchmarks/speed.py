"""CPU time against the peers, side by side, and against the size of the site."""

from __future__ import annotations

import os
import shutil
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks import scoring
from nlos_localization import Localizer
from nlos_localization.io.replay import replay
from nlos_localization.io.tables import markdown
from nlos_localization.simulation.simulator import Simulator

_RUN = scoring.OURS[:-2]  # like the peers, it writes the track alone
_TIMED = ("inrol_env1_filter", "iasl_hw1")  # the recordings that the docs give times for


def timed_recordings(recordings: list[Path]) -> list[Path]:
    """Those that the docs give times for, or else the first."""
    return [recording for name in _TIMED for recording in recordings if recording.name == name] or recordings[:1]


def timed_recording(recordings: list[Path]) -> Path:
    return timed_recordings(recordings)[0]


def cpu_time(command: Sequence[str], recording: Path, scratch: Path) -> float:
    """Of the whole process: start-up, reading and writing too."""
    before = os.times()
    scoring.execute(command, recording, scratch)
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def against_peers(recording: Path, rounds: int) -> list[list[str]]:
    with tempfile.TemporaryDirectory() as folder:
        scratch, bare = Path(folder), Path(folder, "ranges")
        shutil.copytree(recording, bare, ignore=shutil.ignore_patterns("imu.csv", "odom.csv"))
        pairs = {
            "link_state and gtsam_robust_imu, all input": (_RUN, scoring.PEERS["gtsam_robust_imu"], recording),
            "ekf and filterpy_ekf, ranges alone": ((*_RUN, "--filter", "ekf"), scoring.PEERS["filterpy_ekf"], bare),
        }
        rows = [[recording.name, "ours (s)", "peer (s)", "times as fast"]]
        for name, (*commands, source) in pairs.items():
            ours, peer = np.min([[cpu_time(c, source, scratch) for c in commands] for _ in range(rounds)], axis=0)
            rows.append([name, f"{ours:.2f}", f"{peer:.2f}", f"{peer / ours:.2f}"])
    return rows


def against_site_size(rounds: int) -> str:
    simulator = Simulator()
    measurements = simulator.run(60.0).measurements
    heights = [position[2] for position in simulator.anchors.values()]
    far = {f"far{n}": (100.0 + 10 * (n % 25), 10.0 * (n // 25), heights[n % 2]) for n in range(500 - len(heights))}

    def cost(anchors: dict) -> float:
        started = time.process_time()
        for _ in replay(Localizer(anchors, simulator.settings), measurements):
            pass
        return time.process_time() - started

    small, large = np.min([(cost(simulator.anchors), cost(simulator.anchors | far)) for _ in range(rounds)], axis=0)
    return f"500 anchors with {len(heights)} in view cost {large / small:.2f} times those {len(heights)} alone."


def main(argv: Sequence[str] | None = None) -> None:
    parser = scoring.recordings_parser(__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="the quickest counts; default: %(default)s")
    arguments = parser.parse_args(argv)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    for recording in timed_recordings(scoring.recordings_in(arguments.folder)):
        print(markdown(against_peers(recording, arguments.rounds)), end="\n\n")
    print(against_site_size(arguments.rounds))


if __name__ == "__main__":
    main()
