"""What the fit minimizes: the error, and all else that a user would mind, in units of the error's logarithm."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from benchmarks import scoring
from benchmarks.fit.trials import Trial
from nlos_localization import Estimate, Localizer, Settings
from nlos_localization.core.constants import Constants
from nlos_localization.io.replay import replay

GROUP_WEIGHTS = {
    "real NLOS": 2.0,
    "real NLOS, varied": 2.0,
    "recordings": 2.5,
    "recordings, varied": 1.0,
    "sparse": 0.8,
    "added blockage": 2.0,
    "buildings": 2.0,
    "buildings, unaided": 0.5,
    "faults": 2.5,
    "faults under NLOS": 1.0,
}
ACCUSATIONS = frozenset({"odom_disagrees", "imu_disagrees", "mirrored_anchors", "anchor_swapped"})
_LEAST_TRAVEL = 1.0  # m: a still tag's run is one sample of its error, and says little of the covariance
_NO_FIX = 5.0


def weights(trials: list[Trial]) -> np.ndarray:
    sizes = Counter(trial.group for trial in trials)
    each = np.array([GROUP_WEIGHTS[trial.group] / sizes[trial.group] for trial in trials])
    return each / each.sum()


def figures(trial: Trial, constants: Constants) -> dict:
    """Those of `scoring.accuracy`, the detection rates, the mean number of hypotheses, and the diagnostics' codes."""
    localizer = Localizer(trial.anchors, Settings(trial.settings).with_constants(constants))
    poses, flags, counts = [], [], []
    for result in replay(localizer, trial.measurements):
        if not isinstance(result, Estimate):
            flags.append(result.p_nlos > 0.5)
        elif result.t >= trial.scored_from:
            poses.append(result)
            counts.append(len(localizer._supervisor.tracker._bank.hypotheses))
    found = {"codes": {problem.code for problem in localizer.problems_seen()}}
    if poses:
        found |= scoring.accuracy(scoring.columns(poses), trial.truth, np.array([each.t for each in trial.ranges]))
        found["hypotheses"] = np.mean(counts)
    if trial.labels is not None and trial.labels.any():
        found["detected"], found["false_alarms"] = (
            np.array(flags)[rows].mean() for rows in (trial.labels, ~trial.labels)
        )
    return found


def loss(trial: Trial, constants: Constants) -> float:
    found = figures(trial, constants)
    if "rmse_xy" not in found:
        return _NO_FIX
    rmse, ranges = found["rmse_xy"], trial.ranges
    total = math.log(rmse + (0.05 if trial.group == "faults" else 0.01))  # m that make no difference
    if math.isfinite(trial.peer):
        total += 4.0 * max(math.log(rmse / (0.95 * trial.peer)), 0.0)
    if np.ptp(trial.truth["x"]) + np.ptp(trial.truth["y"]) > _LEAST_TRAVEL or trial.group.startswith("faults"):
        total += 1.5 * max(0.93 - found["inside_95"], 0.0) + 4.0 * min(found["misled"], 0.25)
        total += 0.12 * max(math.log(found["claimed"] / (1.4 * rmse)), 0.0)
    rate = min(len(ranges) / (ranges[-1].t - ranges[0].t), 300.0)
    total += (0.02 + rate / 4000.0) * found["hypotheses"]
    if trial.faults - found["codes"]:  # a fault is not named
        total += 0.3
    if found["codes"] & ACCUSATIONS - trial.faults:  # or something sound is blamed
        total += 0.3
    return total + 0.2 * (1.0 - found.get("detected", 1.0)) + 0.6 * found.get("false_alarms", 0.0)
