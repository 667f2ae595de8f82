"""Robots with nothing wrong: the track must not restart, no sensor may be blamed, and a parked pose must stay.

    python -m benchmarks.sound [--site NAME] [--robot NAME] [--minutes 60] [--seed N] [--no-plan] [--jobs N]

Nothing flies in the buildings or the aisles: there a ground robot with an IMU and no wheels stands in for the drone.
The exit code is 1 if any run fails.
"""

from __future__ import annotations

import argparse
import math
import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import aisles, buildings
from nlos_localization import Estimate, Imu, Localizer, Odometry, Range
from nlos_localization.io.input import open_input
from nlos_localization.io.replay import replay
from nlos_localization.simulation.simulator import Simulator

SETTLING = 5.0  # s from the start that count for neither the error nor the drift
END_SHARE = 0.1  # of the run: its first and its last part, whose mean positions are compared
MOST_DRIFT = 0.1  # m between those two
MOST_WANDER = 0.3  # m from the first, at any time
BLAMING_CODES = (
    "odom_disagrees",
    "imu_disagrees",
    "mirrored_anchors",
    "anchor_swapped",
    "uncalibrated",
    "anchor_misplaced",
    "ranges_disagree",
    "floor_plan_misfit",
)
COLUMNS = "site", "robot", "RMSE (m)", "restarts", "blamed", "drift (m)", "wander (m)", "fails by"


class Robot(NamedTuple):
    inputs: tuple[type, ...]
    parked: bool = False
    flies: bool = False


ROBOTS = {
    "drone": Robot((Range, Imu), flies=True),
    "wheels_imu": Robot((Range, Odometry, Imu)),
    "wheels": Robot((Range, Odometry)),
    "ranges": Robot((Range,)),
    "parked_wheels": Robot((Range, Odometry), parked=True),
    "parked_ranges": Robot((Range,), parked=True),
}
SITES = ("workshop", *buildings.BUILDINGS, "aisles")


class Scene(NamedTuple):
    localizer: Localizer
    measurements: Iterable
    truth: Callable[[np.ndarray], np.ndarray]  # the body's x and y at these times


class Result(NamedTuple):
    """The distances are horizontal, in metres. Only a parked robot has a drift and a wander."""

    site: str
    robot: str
    rmse: float
    restarts: int
    blamed: list[str]
    drift: float | None = None
    wander: float | None = None

    @property
    def failures(self) -> list[str]:
        """What a sound robot should not have shown; empty if the run passes."""
        found = {
            "no pose": math.isnan(self.rmse),
            "restart": self.restarts > 0,
            "blame": bool(self.blamed),
            "drift": self.drift is not None and self.drift > MOST_DRIFT,
            "wander": self.wander is not None and self.wander > MOST_WANDER,
        }
        return [name for name, failed in found.items() if failed]


def workshop_scene(robot: Robot, duration: float, seed: int, plan: bool) -> Scene:
    """The simulator's stream. A parked robot stands where this seed's tour would start."""
    options = {"robot": "drone" if robot.flies else "ground", "seed": seed}
    if Imu not in robot.inputs:
        options["imu_rate"] = 0.0
    if Odometry not in robot.inputs:
        options["odom_rate"] = 0.0
    simulator = Simulator(**options)
    if robot.parked:
        start = simulator.truth()
        simulator = Simulator(start=(*start.position[0, :2], start.yaw[0]), **options)

    def truth(t: np.ndarray) -> np.ndarray:
        return simulator.truth(None if robot.parked else t).position[:, :2]

    localizer = Localizer(simulator.anchors, simulator.settings, floor_plan=simulator.floor_plan if plan else None)
    return Scene(localizer, simulator.measurements(duration), truth)


def recorded_scene(site: str, robot: Robot, duration: float, seed: int, plan: bool, folder: Path) -> Scene:
    """A recording of a building or the aisles, written to this folder and opened as `run` opens it."""
    if site == "aisles":
        aisles.record(folder, seed, duration, robot.parked)
    else:
        buildings.record(site, buildings.BUILDINGS[site](), seed, duration, folder, robot.parked)
    for kind, file in ((Imu, "imu.csv"), (Odometry, "odom.csv")):
        if kind not in robot.inputs:
            (folder / file).unlink()
    true_t, true_x, true_y = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1, usecols=(0, 1, 2)).T

    def truth(t: np.ndarray) -> np.ndarray:
        return np.column_stack([np.interp(t, true_t, true_x), np.interp(t, true_t, true_y)])

    source = open_input(folder, overrides={"floor_plan.enabled": plan})
    return Scene(source.localizer(), source.measurements(), truth)


def drift_and_wander(positions: np.ndarray) -> tuple[float, float]:
    """The distances from the mean of the first positions: to the mean of the last, and to the furthest of all."""
    count = math.ceil(END_SHARE * len(positions))
    first, last = positions[:count].mean(axis=0), positions[-count:].mean(axis=0)
    return math.dist(first, last), float(np.linalg.norm(positions - first, axis=1).max())


def run(site: str, robot: str, minutes: float = 60.0, seed: int = 0, plan: bool = True) -> Result:
    """The result of one of the ROBOTS at one of the SITES, with the default filter."""
    kind, duration = ROBOTS[robot], 60.0 * minutes
    with tempfile.TemporaryDirectory() as scratch:
        if site == "workshop":
            scene = workshop_scene(kind, duration, seed, plan)
        else:
            scene = recorded_scene(site, kind, duration, seed, plan, Path(scratch))
        poses = (each for each in replay(scene.localizer, scene.measurements) if isinstance(each, Estimate))
        track = np.array([(pose.t, *pose.position[:2]) for pose in poses if pose.t >= SETTLING])

    seen = {problem.code for problem in scene.localizer.problems_seen()}
    blamed = [code for code in BLAMING_CODES if code in seen]
    restarts = scene.localizer.status().restarts
    if len(track) == 0:
        return Result(site, robot, math.nan, restarts, blamed)
    t, positions = track[:, 0], track[:, 1:]
    errors = np.linalg.norm(positions - scene.truth(t), axis=1)
    rmse = math.sqrt(np.mean(errors**2))
    if kind.parked:
        return Result(site, robot, rmse, restarts, blamed, *drift_and_wander(positions))
    return Result(site, robot, rmse, restarts, blamed)


def cells(result: Result) -> list[str]:
    """A result's text under each of the COLUMNS."""
    stands_in = ROBOTS[result.robot].flies and result.site != "workshop"
    robot = "IMU on the ground, for the drone" if stands_in else result.robot
    at_rest = ["" if distance is None else f"{distance:.3f}" for distance in (result.drift, result.wander)]
    blamed, failures = ", ".join(result.blamed), ", ".join(result.failures)
    return [result.site, robot, f"{result.rmse:.3f}", str(result.restarts), blamed, *at_rest, failures]


def print_row(row: Iterable[str]) -> None:
    print("| " + " | ".join(row) + " |", flush=True)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--site", action="append", choices=SITES, help="may be repeated; default: all")
    parser.add_argument("--robot", action="append", choices=ROBOTS, help="may be repeated; default: all")
    parser.add_argument("--minutes", type=float, default=60.0, help="of each run")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--no-plan", action="store_true", help="leave the floor plans out")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    arguments = parser.parse_args(argv)
    if not 60.0 * arguments.minutes > SETTLING:
        parser.error(f"--minutes must give more than the first {SETTLING:g} s, which do not count")
    runs = [(site, robot) for site in arguments.site or SITES for robot in arguments.robot or ROBOTS]
    one = partial(run, minutes=arguments.minutes, seed=arguments.seed, plan=not arguments.no_plan)

    print_row(COLUMNS)
    print_row("---" for _ in COLUMNS)
    failed = 0
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for result in pool.map(one, *zip(*runs)):
            print_row(cells(result))
            if result.failures:
                failed += 1
    print(f"\n{failed} of {len(runs)} runs fail. Errors are horizontal, after the first {SETTLING:g} s.")
    print(f"Drift: between the mean positions of the first and last {END_SHARE:.0%} of a run; limit {MOST_DRIFT} m.")
    print(f"Wander: the largest distance from the former; limit {MOST_WANDER} m.")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
