"""The constrained UKF's dedicated solver beside cvxpy: CPU time and agreement, on the same problems.

    python benchmarks/projection.py

A problem is one update's projection of its sigma points. cvxpy's programs are compiled before the clock starts.
"""

from __future__ import annotations

import time
from collections.abc import Callable

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.sigma_points import unscented
from nlos_localization.geolocation.projection import project, project_with_cvxpy

PROBLEMS = 30
ROUNDS = 3  # each solver's fastest counts


def problem(dimension: int, count: int, generator: np.random.Generator) -> tuple[Array, ...]:
    """A belief some 0.3 m wide in a 20 m room, and discs that clear the truth by 0.1 m on average."""
    while True:
        truth, centres = generator.uniform(5, 15, dimension), generator.uniform(0, 20, (count, dimension))
        shape = generator.normal(0, 0.3 / np.sqrt(dimension), (dimension, dimension))
        root = np.linalg.cholesky(shape @ shape.T + 0.01 * np.eye(dimension))
        points = unscented(dimension, kappa=3.0).points(truth + root @ generator.normal(size=dimension), root)
        radii = np.linalg.norm(centres - truth, axis=1) + generator.exponential(0.1, count)
        if (np.linalg.norm(points[:, None] - centres, axis=2) > radii).any():
            return points, root, centres, radii


def measure(solve: Callable[..., Array | None], problems: list[tuple[Array, ...]]) -> tuple[float, Array]:
    started = time.process_time()
    solutions = [solve(*each) for each in problems]
    return (time.process_time() - started) / len(problems), np.array(solutions)


def main() -> None:
    generator = np.random.default_rng(0)
    print("| Dimension | Discs | Dedicated (ms) | cvxpy (ms) | Ratio | Largest difference (m) |\n" + "|---" * 6 + "|")
    for dimension in (2, 3):
        for count in (1, 2, 4, 8):
            problems = [problem(dimension, count, generator) for _ in range(PROBLEMS)]
            project_with_cvxpy(*problems[0])
            rounds = [(*measure(project, problems), *measure(project_with_cvxpy, problems)) for _ in range(ROUNDS)]
            fast, ours, slow, theirs = zip(*rounds)
            print(
                f"| {dimension} | {count} | {1e3 * min(fast):.3f} | {1e3 * min(slow):.1f} "
                f"| {min(slow) / min(fast):.0f} | {np.abs(ours[0] - theirs[0]).max():.0e} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
