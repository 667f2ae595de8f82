"""The default filter against a plain and a gated EKF in the wall simulator: python -m benchmarks.walls"""

from __future__ import annotations

import argparse
import multiprocessing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nlos_localization import Localizer, Range
from nlos_localization.cli.options import progress
from nlos_localization.evaluation.metrics import evaluate
from nlos_localization.evaluation.recorder import Run, record
from nlos_localization.evaluation.summary import cell
from nlos_localization.io.replay import replay
from nlos_localization.io.tables import markdown
from nlos_localization.simulation.simulator import SimulationStep, Simulator

CASES: dict[str, dict[str, Any]] = {
    "ground, ranges alone": {"imu_rate": 0, "odom_rate": 0},
    "ground, IMU": {"odom_rate": 0},
    "ground, odometry": {"imu_rate": 0},
    "ground, IMU and odometry": {},
    "drone, ranges alone": {"robot": "drone", "imu_rate": 0},
    "drone, IMU": {"robot": "drone"},
}
FILTERS: dict[str, dict[str, Any]] = {
    "link_state": {},
    "gated ekf": {"filter": "ekf", "ekf.gate": 3.0},
    "ekf": {"filter": "ekf"},
}
HEADINGS = {
    "inside_95": "in ellipse (%)",
    "detected": "detected (%)",
    "false_alarms": "false alarms (%)",
    "heading_rmse": "heading (°)",
    "heading_time": "converged (s)",
}


def localize(simulator: Simulator, step: SimulationStep, settings: Mapping[str, Any]) -> Run:
    return record(replay(Localizer(simulator.anchors, {**simulator.settings, **settings}), step.measurements))


def trial(task: tuple[str, int, float]) -> dict[str, dict[str, float]]:
    """Each filter's figures on one run."""
    case, seed, duration = task
    simulator = Simulator(seed=seed, **CASES[case])
    step = simulator.run(duration)
    stamps = [measurement.t for measurement in step.measurements if isinstance(measurement, Range)]
    figures = {}
    for name, settings in FILTERS.items():
        run = localize(simulator, step, settings)
        blocked = np.array(step.blocked)[np.searchsorted(stamps, run.links.t)]  # no two ranges share a stamp
        rates = {"detected": run.links.blocked[blocked].mean(), "false_alarms": run.links.blocked[~blocked].mean()}
        figures[name] = evaluate(run.track, step.truth) | rates
    return figures


def row(case: str, trials: Sequence[dict[str, dict[str, float]]]) -> list[str]:
    errors = np.array([[figures[name]["rmse_xy"] for figures in trials] for name in FILTERS])
    means = np.exp(np.log(errors).mean(axis=1))
    cells = [case, *(f"{mean:.3f} ({worst:.2f})" for mean, worst in zip(means, errors.max(axis=1)))]
    cells.append(f"{means[0] / means[1]:.2f}")
    for name in HEADINGS:
        values = [figures["link_state"][name] for figures in trials if name in figures["link_state"]]
        cells.append(cell(name if name.startswith("heading") else "nlos", np.median(values) if values else None))
    return cells


def draw(path: Path, seed: int, duration: float) -> None:
    from nlos_localization.evaluation.picture import write_picture

    simulator = Simulator(seed=seed)
    step = simulator.run(duration)
    runs = {name: localize(simulator, step, FILTERS[name]) for name in ("link_state", "ekf")}
    write_picture(path, simulator.anchors, runs, step.truth, simulator.site.walls)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of the first run; default: %(default)s")
    parser.add_argument("--runs", type=int, default=5, help="of each case; default: %(default)s")
    parser.add_argument("--duration", type=float, default=60.0, help="s; default: %(default)g")
    parser.add_argument("--jobs", type=int, default=multiprocessing.cpu_count(), help="default: one for each core")
    parser.add_argument("--picture", type=Path, metavar="PNG", help="draw the ground robot's first run instead")
    arguments = parser.parse_args(argv)
    if min(arguments.runs, arguments.jobs, arguments.duration) < 1 or arguments.seed < 0:
        parser.error("--runs, --jobs and --duration must be at least 1, and --seed at least 0")
    if arguments.picture:
        draw(arguments.picture, arguments.seed, arguments.duration)
        return

    seeds = range(arguments.seed, arguments.seed + arguments.runs)
    tasks = [(case, seed, arguments.duration) for case in CASES for seed in seeds]
    with multiprocessing.get_context("spawn").Pool(arguments.jobs) as pool:
        results = list(progress(pool.imap(trial, tasks), len(tasks)))
    rows = [row(case, [result for task, result in zip(tasks, results) if task[0] == case]) for case in CASES]
    print(markdown([["case", *FILTERS, "against gated", *HEADINGS.values()], *rows]))
    print(
        f"\nHorizontal RMSE in metres: the geometric mean (and the worst) of seeds {seeds[0]} to {seeds[-1]}, "
        f"{arguments.duration:g} s each. The last five columns are medians for link_state."
    )


if __name__ == "__main__":
    main()
