"""Beside a simulated AMCL: the fused error, how soon a lost one is named, and whether a sound one ever is.

    python -m benchmarks.other_localizer [--seeds N ...] [--recordings FOLDER ...]

Two tables are of simulated robots. The third has the recordings' real ranges, and an AMCL that is simulated from their
truth.
"""

from __future__ import annotations

import argparse
import heapq
import math
import tempfile
from collections.abc import Callable, Iterable
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import aisles, faults
from benchmarks.scoring import CHI2_95_2D, RECORDINGS, SETTLE_S, recordings_in
from benchmarks.trust import LONGEST_TRUTH_GAP
from nlos_localization import Estimate, Localizer, Range
from nlos_localization.core.rotations import from_yaw, split_turn
from nlos_localization.io.input import open_input
from nlos_localization.io.replay import replay
from nlos_localization.io.tracks import Track, read_track
from nlos_localization.simulation.other_localizer import LOST_BY, SimulatedLocalizer

DURATION, ONSET, END = 120.0, 40.0, 90.0  # s: of a run, and of its fault
DRIFT = 0.05  # m/s along the aisles, as where a lidar sees nothing but two smooth rows
MODES = "watch", "fuse"
SCAN_RATE = 10.0  # Hz
REAL = [RECORDINGS.with_name(name) for name in ("real_nlos", "sites")]

Fault = Callable[[float], tuple[float, float]]


class Case(NamedTuple):
    fault: Fault | None = None
    onset: float = ONSET  # s
    without_ranges: tuple[float, float] = (0.0, 0.0)  # s: from and until
    parked: bool = False


CASES = {
    "Both sound": Case(),
    "Both sound, parked": Case(parked=True),
    "Out of the anchors' reach for 50 s": Case(without_ranges=(ONSET, END)),
    "AMCL in the wrong aisle for 50 s": Case(lambda t: LOST_BY if ONSET <= t < END else (0.0, 0.0)),
    "AMCL in the wrong aisle from the start": Case(lambda t: LOST_BY, onset=0.0),
    "AMCL in the wrong aisle, parked": Case(lambda t: LOST_BY, onset=0.0, parked=True),
    "AMCL drifts along the aisle": Case(lambda t: (DRIFT * max(t - ONSET, 0.0), 0.0)),
}


class Result(NamedTuple):
    rmse: float  # m, horizontal
    worst: float  # m
    inside: float  # share of the poses within their 95 % ellipse
    named: float  # s: when the other localizer was first blamed
    smoothed: float = math.nan  # m, the RMSE


def map_poses(truth: Track, seed: int, fault: Fault | None) -> list[Any]:
    """Those of an AMCL that scans at the truth's own times. It gives no yaw where the truth has none."""
    scans = np.unique(np.floor(truth.t * SCAN_RATE + 1e-6), return_index=True)[1]
    yaws = (
        np.zeros(len(truth.t)) if truth.orientation is None else np.array([split_turn(q)[0] for q in truth.orientation])
    )
    poses = SimulatedLocalizer(np.random.default_rng(seed), fault).measure(
        truth.t[scans], truth.position[scans], yaws[scans]
    )
    return [pose._replace(yaw=None) for pose in poses] if truth.orientation is None else poses


def score(estimates: Iterable[Estimate], truth: Track) -> tuple[float, float, float]:
    poses = Track.from_estimates(estimates)
    after = np.clip(np.searchsorted(truth.t, poses.t), 1, len(truth.t) - 1)
    scored = (poses.t >= truth.t[0] + SETTLE_S) & (poses.t <= truth.t[-1])
    scored &= np.diff(truth.t)[after - 1] < LONGEST_TRUTH_GAP
    true = np.column_stack([np.interp(poses.t, truth.t, truth.position[:, axis]) for axis in (0, 1)])
    errors = (poses.position[:, :2] - true)[scored]
    squares = np.einsum("ni,nij,nj->n", errors, np.linalg.inv(poses.covariance[scored][:, :2, :2]), errors)
    lengths = np.linalg.norm(errors, axis=1)
    return math.sqrt(np.mean(lengths**2)), lengths.max(), np.mean(squares < CHI2_95_2D)


def run(folder: Path, case: Case, seed: int, mode: str, smooth: bool = False) -> Result:
    source, truth = open_input(folder, overrides={"map_pose.mode": mode}), read_track(folder)
    start, end = case.without_ranges
    own = (each for each in source.measurements() if not (isinstance(each, Range) and start <= each.t < end))
    measurements = heapq.merge(own, map_poses(truth, seed, case.fault), key=itemgetter(0))
    return track(source.localizer(keep_history=smooth), measurements, truth, smooth)


def track(localizer: Localizer, measurements: Iterable[Any], truth: Track, smooth: bool = False) -> Result:
    estimates, named = [], math.inf
    for each in replay(localizer, measurements):
        if isinstance(each, Estimate):
            estimates.append(each)
            if localizer.cross_check.is_lost:
                named = min(named, each.t)
    smoothed = score(localizer.smoothed([each.t for each in estimates]), truth)[0] if smooth else math.nan
    return Result(*score(estimates, truth), named, smoothed)


def delay(results: list[Result], onset: float) -> str:
    """The longest time from a fault's onset until it was named."""
    latest = max(result.named for result in results)
    return "never" if latest == math.inf else f"{latest - onset:.1f}"


def print_warehouse(seeds: list[int], smooth: bool) -> None:
    print(f"The simulated warehouse with its floor plan: the worst of the seeds {seeds}\n")
    print(
        "| Case | Without AMCL (m) | Fused (m) | Smoothed (m) | Largest error (m) | In the ellipse | Named after (s) |"
    )
    print(f"|---|{'---:|' * 6}")
    with tempfile.TemporaryDirectory() as scratch:
        for name, case in CASES.items():
            watched, fused = [], []
            for seed in seeds:
                folder = Path(scratch, f"{seed}_{case.parked}")
                if not folder.exists():
                    aisles.record(folder, seed, DURATION, case.parked)
                watched.append(run(folder, case, seed, "watch"))
                fused.append(run(folder, case, seed, "fuse", smooth))
            rmse, worst, _, _, smoothed = np.max(fused, axis=0)
            figures = max(each.rmse for each in watched), rmse, smoothed, worst
            cells = ["" if math.isnan(each) else f"{each:.2f}" for each in figures]
            cells.append(f"{min(each.inside for each in fused):.0%}")
            both = watched + fused
            cells.append(delay(both if case.fault else [min(both, key=lambda each: each.named)], case.onset))
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


def print_recordings(folders: list[Path], seed: int) -> None:
    print("\nReal ranges with a simulated AMCL, which is sound, or 4.5 m off from half-way on\n")
    print("| Recording | Without AMCL (m) | Fused (m) | Sound one blamed | Fused, AMCL lost (m) | Named after (s) |")
    print(f"|---|{'---:|' * 5}")
    for folder in folders:
        truth = read_track(folder)
        middle = float(truth.t[0] + truth.t[-1]) / 2.0
        watched, fused = (run(folder, Case(), seed, mode) for mode in MODES)
        lost = run(folder, Case(lambda t, middle=middle: LOST_BY if t >= middle else (0.0, 0.0)), seed, "fuse")
        blamed = "yes" if min(watched.named, fused.named) < math.inf else "no"
        cells = f"{watched.rmse:.2f}", f"{fused.rmse:.2f}", blamed, f"{lost.rmse:.2f}", delay([lost], middle)
        print(f"| {folder.name} | {' | '.join(cells)} |", flush=True)


def print_other_faults(seed: int) -> None:
    print("\nA sound AMCL on a robot with another fault\n")
    print("| Fault | Without AMCL (m) | Fused (m) | AMCL blamed | Not named when fused |\n|---|---:|---:|---:|---|")
    for name, make in faults.FAULTS.items():
        robot = make(seed)
        truth = Track(robot.t, robot.position, np.array([from_yaw(yaw) for yaw in robot.yaw.tolist()]))
        measurements = list(heapq.merge(robot.measurements(), map_poses(truth, seed, None), key=itemgetter(0)))
        anchors, settings = robot.setup()
        scored = robot.t >= robot.scored_from - SETTLE_S
        localizers = [Localizer(anchors, {**settings, "map_pose.mode": mode}) for mode in MODES]
        watched, fused = (
            track(each, measurements, Track(robot.t[scored], robot.position[scored])) for each in localizers
        )
        missed = robot.codes - {found.code for found in localizers[1].problems_seen()}
        blamed = "yes" if min(watched.named, fused.named) < math.inf else "no"
        print(f"| {name} | {watched.rmse:.2f} | {fused.rmse:.2f} | {blamed} | {' '.join(missed)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, nargs="*", default=[0, 1, 2], metavar="N", help="none: no simulation")
    parser.add_argument("--recordings", type=Path, nargs="*", default=REAL, metavar="FOLDER", help="of recordings")
    parser.add_argument("--smooth", action="store_true", help="also smooth the fused runs, which takes far longer")
    arguments = parser.parse_args()
    if arguments.seeds:
        print_warehouse(arguments.seeds, arguments.smooth)
        print_other_faults(arguments.seeds[0])
    if folders := [each for folder in arguments.recordings if folder.is_dir() for each in recordings_in(folder)]:
        print_recordings(folders, seed=0)


if __name__ == "__main__":
    main()
