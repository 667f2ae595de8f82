"""Two simulated robots with wheels that range to each other, and pass each other their poses."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from nlos_localization import AnchorPosition, Estimate, Localizer, Odometry, Range
from nlos_localization.io.tables import markdown

ANCHORS = {"A": (0.0, 0.0, 2.0), "B": (20.0, 0.0, 2.0), "C": (20.0, 14.0, 2.0), "D": (0.0, 14.0, 2.0)}
CIRCLES = {"one": ((6.0, 7.0), 3.0, 0.2), "two": ((14.0, 7.0), 2.5, -0.3)}  # the centre, the radius and rad/s
STEP = 0.2  # s
RANGE_NOISE, SPEED_NOISE, TURN_NOISE = 0.05, 0.03, 0.02  # m, m/s and rad/s
SEEDS, DURATION, BLIND_FROM = range(5), 120.0, 15.0  # the last two in s


class Figures(NamedTuple):
    rmse: float
    inside: float  # share of the poses in the 95 % ellipse
    surest: float  # m: the last standard deviation, along the level axis on which it is least


def true_position(name: str, t: float) -> np.ndarray:
    (x, y), radius, rate = CIRCLES[name]
    return np.array([x + radius * math.cos(rate * t), y + radius * math.sin(rate * t), 0.0])


def drive(
    duration: float, blind_from: Mapping[str, float], seed: int = 0, ranging: bool = True
) -> dict[str, list[Estimate]]:
    """Each robot's estimates, once a step. `blind_from` has the time from which each hears no fixed anchor."""
    rng = np.random.default_rng(seed)
    localizers = {name: Localizer(ANCHORS, {"two_d_mode": True}) for name in CIRCLES}
    estimates: dict[str, list[Estimate]] = {name: [] for name in CIRCLES}
    for t in np.arange(STEP, duration, STEP).tolist():
        poses = {name: localizer.estimate(t) for name, localizer in localizers.items()}
        between = math.dist(*(true_position(name, t) for name in CIRCLES)) + rng.normal(0.0, RANGE_NOISE)
        for name, other in (("one", "two"), ("two", "one")):
            inputs = _own_input(name, t, t < blind_from[name], rng)
            if ranging and (pose := poses[other]):
                x, y, z = pose.position.tolist()
                stddev = math.sqrt(np.linalg.eigvalsh(pose.pose_covariance[:2, :2])[-1])
                inputs += [AnchorPosition(t, other, x, y, z, stddev), Range(t, other, between)]
            for each in inputs:
                localizers[name].add(each)
            if estimate := localizers[name].estimate(t):
                estimates[name].append(estimate)
    return estimates


def _own_input(name: str, t: float, hears_anchors: bool, rng: np.random.Generator) -> list[Any]:
    (_, radius, rate), place = CIRCLES[name], true_position(name, t)
    inputs: list[Any] = [Odometry(t, rng.normal(abs(rate) * radius, SPEED_NOISE), rng.normal(rate, TURN_NOISE))]
    for anchor, position in ANCHORS.items() if hears_anchors else ():
        inputs.append(Range(t, anchor, rng.normal(math.dist(place, position), RANGE_NOISE)))
    return inputs


def figures(name: str, estimates: Mapping[str, list[Estimate]], since: float) -> Figures:
    chosen = [each for each in estimates[name] if each.t >= since]
    errors = np.array([(each.position - true_position(name, each.t))[:2] for each in chosen])
    covariances = np.array([each.pose_covariance[:2, :2] for each in chosen])
    squares = np.einsum("ni,nij,nj->n", errors, np.linalg.inv(covariances), errors)
    surest = math.sqrt(np.linalg.eigvalsh(covariances[-1])[0])
    return Figures(math.sqrt(np.mean(np.sum(errors**2, axis=1))), float(np.mean(squares < 5.991)), surest)


def main() -> None:
    """The figures are those of the first robot, which is always blind."""
    rows = [["the other robot", "median RMSE (m)", "worst RMSE (m)", "least inside the ellipse", "least stddev (m)"]]
    for label, other, ranging in (
        ("is not ranged to", BLIND_FROM, False),
        ("is blind too", BLIND_FROM, True),
        ("hears the anchors", math.inf, True),
    ):
        runs = (drive(DURATION, {"one": BLIND_FROM, "two": other}, seed, ranging) for seed in SEEDS)
        rmse, inside, surest = np.array([figures("one", each, BLIND_FROM) for each in runs]).T
        rows.append(
            [label, f"{np.median(rmse):.2f}", f"{rmse.max():.2f}", f"{100 * inside.min():.0f} %", f"{surest.min():.2f}"]
        )
    print(markdown(rows))


if __name__ == "__main__":
    main()
