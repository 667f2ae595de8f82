"""One step of simultaneous perturbation (Spall 1992), taken only where the runs agree on its direction.

Each probe runs one trial twice: with every searched constant moved up or down at random, and with the opposite moves.
Whether a track is lost is partly luck, so most of the differences are noise. A fold uses the probes of its own trials.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

PERTURBATION = 1.4  # factor on each constant
STEP = 1.25  # factor by which a constant moves
SIGNIFICANT = 2.6  # standard errors, from which it does: by chance, 1 constant in 100
LARGEST_DIFFERENCE = 0.4  # of the loss, that one probe counts for

# Where the search starts. These values were chosen by trial and error, with all recordings in view.
START = {
    "errors.scale_share": 0.5,
    "errors.offset_share": 0.5,
    "errors.wide_offset_share": 1.3,
    "errors.multipath_share": 0.45,
    "errors.wheeled_multipath_share": 0.25,
    "errors.drift": 0.03,
    "errors.wander": 0.03,
    "errors.trend_wander": 0.7,
    "errors.wheeled_trend_wander": 1.4,
    "errors.short_range_density": 0.02,
    "errors.bias_penalty": 0.6,
    "errors.outlier_penalty": 3.5,
    "motion.least_level_noise": 0.15,
    "motion.least_climb_noise": 0.03,
    "motion.least_inertial_noise": 0.1,
    "motion.least_slip": 0.06,
    "motion.correlation_tolerance": 0.7,
    "motion.slip_tolerance": 1.3,
    "bank.lost_rate": 0.05,
    "bank.inertial_lost_rate": 0.003,
    "bank.mirror_rate": 0.3,
    "bank.correlation_time": 0.3,
    "bank.unchecked_time": 2.0,
    "bank.fix_error": 0.7,
    "bank.fix_inflation": 4.0,
    "bank.inflation": 1.8,
    "bank.blocked_inflation": 0.8,
    "bank.unseen_noise": 0.7,
    "bank.unseen_bias": 0.04,
    "bank.covariance_power": 0.35,
}


class Probe(NamedTuple):
    trial: int
    signs: np.ndarray  # 1 or -1 for each constant

    def values(self, start: Mapping[str, float], side: float) -> dict[str, float]:
        """The constants of its run on side 1 or -1."""
        return {name: value * PERTURBATION ** (side * sign) for (name, value), sign in zip(start.items(), self.signs)}


def probes(chances: np.ndarray, count: int, constants: int) -> list[Probe]:
    """Always the same ones. Each takes a trial with these chances."""
    rng = np.random.default_rng(0)
    return [Probe(rng.choice(len(chances), p=chances), rng.choice([-1.0, 1.0], constants)) for _ in range(count)]


def step(start: Mapping[str, float], done: Sequence[Probe], differences: Sequence[float]) -> dict[str, float]:
    """The constants after these probes. `differences` has each one's loss on side 1 less that on side -1."""
    clipped = np.clip(differences, -LARGEST_DIFFERENCE, LARGEST_DIFFERENCE)
    scores = clipped @ np.array([probe.signs for probe in done]) / (np.linalg.norm(clipped) + 1e-12)
    moves = np.where(np.abs(scores) > SIGNIFICANT, -np.sign(scores), 0.0)
    return {name: value * STEP**move for (name, value), move in zip(start.items(), moves)}
