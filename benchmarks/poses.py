"""What an odometry's poses add to real ranges, when they are sound and when they have a fault.

The ranges are real. The poses are simulated from each recording's truth.csv, and the fault comes halfway through.
"""

from __future__ import annotations

import argparse
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial.transform import Rotation

from benchmarks import scoring
from nlos_localization import Range
from nlos_localization.io.input import open_input
from nlos_localization.io.replay import replay_all
from nlos_localization.io.tables import markdown

SCALE_ERROR = 0.01
POSITION_DRIFT = 0.02  # m/√m
YAW_DRIFT = np.radians(0.1)  # rad/√s
JITTER = 0.003  # m
FAULT_TIME = 20.0  # s
_DIVERGENCE = 0.1  # m/s²
_FACING_SAMPLES, _FACING_SPEED = 21, 0.2  # over which, and from how many m/s, a body is taken to face the way it goes

NO_POSES = "no_poses"
# What each case does to the poses, and the code that should name it.
CASES = {
    NO_POSES: ("Ranges alone", ""),
    "sound": ("Sound poses", ""),
    "jump": ("A jump of 3 m and 20°", "pose_jumped"),
    "reset": ("A restart at the origin", "pose_restarted"),
    "stall": ("The position stands still for 20 s", "pose_disagrees"),
    "freeze": ("The whole pose repeats for 20 s", "pose_disagrees"),
    "silence": ("No poses for 20 s", "input_silent"),
    "diverge": ("They run away at 0.1 m/s² for 20 s", "pose_disagrees"),
    "late": ("All stamps are 0.2 s late", ""),
    "scale": ("All distances are 15 % too long", ""),
    "slow": ("Two poses a second", ""),
}
_RECORDINGS = ("viral_*", "mcd_*")


class Result(NamedTuple):
    rmse: float  # m
    inside: float  # share of the poses that are inside their 95 % ellipse
    codes: set[str]  # of the problems with the poses


def _attitudes(truth: np.ndarray, steps: np.ndarray) -> Rotation:
    """Where the truth has no orientation, the body faces the way that it goes."""
    if "qw" in truth.dtype.names:
        return Rotation.from_quat(np.column_stack([truth["q" + axis] for axis in "xyzw"]))
    t, way = truth["t"], uniform_filter1d(steps, _FACING_SAMPLES, axis=0)
    moving = np.flatnonzero(np.hypot(way[:, 0], way[:, 1]) > _FACING_SPEED * np.median(np.diff(t)))
    heading = np.interp(t, t[moving], np.unwrap(np.arctan2(way[moving, 1], way[moving, 0])))
    return Rotation.from_euler("z", heading[:, None])


def simulated_poses(truth: np.ndarray, seed: int, case: str) -> np.ndarray:
    """The rows of poses.csv. They start at the origin of a level frame of unknown heading, and drift with the path."""
    t, rng = truth["t"], np.random.default_rng(seed)
    places = np.column_stack([truth[axis] for axis in "xyz"])
    steps, dt = np.diff(places, axis=0, prepend=places[:1]), np.diff(t, prepend=t[0])
    attitudes = _attitudes(truth, steps)
    yaw = rng.uniform(-np.pi, np.pi) + np.cumsum(rng.normal(size=len(t)) * YAW_DRIFT * np.sqrt(dt))
    drift = rng.normal(size=steps.shape) * POSITION_DRIFT * np.sqrt(np.linalg.norm(steps, axis=1, keepdims=True))
    steps = steps * (1.15 if case == "scale" else 1.0 + SCALE_ERROR) + drift

    half = len(t) // 2
    during = (t >= t[half]) & (t < t[half] + FAULT_TIME)
    if case == "jump":
        yaw[half:] += np.radians(20.0)
        steps[half, 0] += 3.0
    elif case == "reset":
        yaw[half:] -= yaw[half] + attitudes[half].as_euler("ZYX")[0]
    elif case in ("stall", "freeze"):
        steps[during] = 0.0
    elif case == "diverge":
        steps[during, 0] += _DIVERGENCE * (t[during] - t[half]) * dt[during]
    frame = Rotation.from_euler("z", yaw[:, None])
    positions = np.cumsum(frame.apply(steps), axis=0)
    if case == "reset":
        positions[half:] -= positions[half].copy()
    positions += rng.normal(size=positions.shape) * JITTER

    rows = np.column_stack([t, positions, (frame * attitudes).as_quat()])
    if case == "freeze":
        rows[during, 1:] = rows[half, 1:]
    elif case == "late":
        rows[:, 0] += 0.2
    elif case == "silence":
        return rows[~during]
    elif case == "slow":
        return rows[np.unique(np.floor(2.0 * t), return_index=True)[1]]
    return rows


def add_poses(recording: Path, out: Path, seed: int, case: str) -> None:
    """Copy what a robot would know of a recording, and add poses.csv."""
    shutil.copytree(recording, out, ignore=shutil.ignore_patterns("truth*"), copy_function=shutil.copyfile)
    out.chmod(0o755)
    if case != NO_POSES:
        rows = simulated_poses(np.genfromtxt(recording / "truth.csv", delimiter=",", names=True), seed, case)
        np.savetxt(out / "poses.csv", rows, "%.6f", ",", header="t,x,y,z,qx,qy,qz,qw", comments="")


def measure(recording: Path, seed: int, case: str, method: str, smooth: bool) -> Result:
    with tempfile.TemporaryDirectory() as scratch:
        add_poses(recording, Path(scratch, "recording"), seed, case)
        source = open_input(Path(scratch, "recording"))
        localizer, measurements = source.localizer(smooth, filter=method), list(source.measurements())
    poses, _ = replay_all(localizer, measurements)
    if smooth:
        poses = localizer.smoothed([pose.t for pose in poses])
    stamps = np.array([each.t for each in measurements if isinstance(each, Range)])
    figures = scoring.accuracy(scoring.columns(poses), scoring.read(recording / "truth.csv"), stamps)
    seen = localizer.problems_seen()
    codes = {each.code for each in seen if each.code.startswith("pose_") or " pose message" in each.message}
    return Result(figures["rmse_xy"], figures["inside_95"], codes)


def row(case: str, results: list[Result]) -> list[str]:
    title, code = CASES[case]
    errors = [each.rmse for each in results]
    return [
        title,
        f"{scoring.geometric_mean(errors):.2f}",
        f"{max(errors):.2f}",
        f"{100.0 * min(each.inside for each in results):.0f}",
        f"{sum(code in each.codes for each in results)} of {len(results)}" if code else "",
        str(sum(bool(each.codes - {code}) for each in results)),
    ]


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, nargs="*", help=f"default: {' and '.join(_RECORDINGS)} of real_nlos")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--seeds", type=int, default=3, help="how many")
    parser.add_argument("--filter", default="link_state")
    parser.add_argument("--smooth", action="store_true")
    parser.add_argument("--each", action="store_true", help="also print each run")
    arguments = parser.parse_args(argv)
    usual = [path for pattern in _RECORDINGS for path in sorted(scoring.RECORDINGS.parent.glob(f"real_nlos/{pattern}"))]
    recordings = arguments.recordings or usual
    if not recordings or not all((each / "truth.csv").exists() for each in recordings):
        raise SystemExit("name one or more recordings, each with a truth.csv")
    rows = []
    for case in arguments.cases:
        results = []
        for recording in recordings:
            for seed in range(1 if case == NO_POSES else arguments.seeds):
                results.append(result := measure(recording, seed, case, arguments.filter, arguments.smooth))
                if arguments.each:
                    figures = f"{result.rmse:.3f} m, {result.inside:.1%} inside"
                    print(f"{case} {recording.name} {seed}: {figures}", *sorted(result.codes), flush=True)
        rows.append(row(case, results))
    heads = ["case", "RMSE (m)", "worst RMSE (m)", "least inside (%)", "named", "runs with another fault named"]
    print(markdown([heads, *rows]))


if __name__ == "__main__":
    main()
