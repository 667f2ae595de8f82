"""Measures the model of the ranges' errors on recordings with truth. No filter is run.

A residual is a range less the true distance. Each recording is fitted by itself, by expectation-maximization. A source
has the median of its recordings, and the constant is the median of the sources.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks import scoring
from nlos_localization.io.input import open_input
from nlos_localization.noise.range_error import RangeErrorDensity, new_bias

STATED_STDDEV = 0.1  # m: the default range_stddev, which is the unit of the noise and of the biases
_NORMAL_MAD = 1.48  # standard deviations of a normal variable, for each unit of its median size
_ITERATIONS = 30
_LEAST_RANGES = 100  # of a link
_LEAST_TRAVEL = 1.0  # m: a still tag shows one sample of each slow error
_LEAST_BIAS = 2.0  # standard deviations of a clear link's error: a smaller mean could not be told from that
_OUTLIER_WIDTH = 1.0  # m
_NEXT = 0.35  # s within which a link's next range shows the white noise, and whether a bias has lasted
_LAGS = np.geomspace(0.1, 30.0, 40)  # s
_STEP = 3.0  # standard deviations of a clear link's error, by which a bias must change to count as a new one
_LEAST_PAIRS = 50
_SAMPLE = 3000  # ranges, on which the mean bias is estimated


class Residuals(NamedTuple):
    t: np.ndarray
    link: np.ndarray  # numbered from 0
    distance: np.ndarray  # m
    error: np.ndarray  # m


def residuals_of(recording: Path) -> Residuals | None:
    """Those of the links with enough ranges, where the truth has no gap; None if the tag stands still."""
    source, truth = open_input(recording), scoring.read(recording / "truth.csv")
    truth = {name: column.astype(float) for name, column in truth.items()}
    if np.ptp(truth["x"]) + np.ptp(truth["y"]) < _LEAST_TRAVEL:
        return None
    ranges = [each for each in source.ranges() if each.range > 0.0 and truth["t"][0] < each.t < truth["t"][-1]]
    t, first_tag = np.array([each.t for each in ranges]), source.settings["tags.ids"][0]
    after = np.searchsorted(truth["t"], t)
    arms = np.array([source.settings[f"tags.{each.tag or first_tag}.position"] for each in ranges])
    if "qw" in truth:
        arms = Rotation.from_quat(np.column_stack([truth[f"q{axis}"][after] for axis in "xyzw"])).apply(arms)
    tags = arms + np.column_stack([np.interp(t, truth["t"], truth[axis]) for axis in "xyz"])
    distance = np.linalg.norm(tags - [source.anchors[each.anchor] for each in ranges], axis=1)
    error = np.array([each.range for each in ranges]) - distance
    _, link, counts = np.unique([f"{each.tag} {each.anchor}" for each in ranges], False, True, True)
    kept = (counts[link] >= _LEAST_RANGES) & (truth["t"][after] - truth["t"][after - 1] < 0.5)
    if not kept.any():
        return None
    return Residuals(t[kept], np.unique(link[kept], return_inverse=True)[1], distance[kept], error[kept])


def measure(residuals: Residuals) -> dict[str, float]:
    """The constants of one recording. One that it cannot show is left out."""
    _, link, distance, error = residuals
    design = np.column_stack([np.eye(link.max() + 1)[link], distance])
    coefficients = _least_squares(design, error, np.ones(len(error)))
    for _ in range(_ITERATIONS):  # least absolute deviations, as a start that blocked links do not move
        coefficients = _least_squares(design, error, 1.0 / (np.abs(error - design @ coefficients) + 0.01))
    stddev = _NORMAL_MAD * float(np.median(np.abs(error - design @ coefficients)))
    density = RangeErrorDensity(0.1, _LEAST_BIAS * stddev, 0.01, _OUTLIER_WIDTH)
    for _ in range(_ITERATIONS):
        left = error - design @ coefficients
        terms = np.array(density.terms(left, stddev))
        clear, blocked, outlier = terms / terms.sum(axis=0)
        stddev = math.sqrt(np.average(left**2, weights=clear))
        sample = slice(None, None, len(left) // _SAMPLE + 1)
        sizes = [new_bias(value, stddev**2, density.bias).size for value in left[sample].tolist()]
        bias = max(float(np.average(sizes, weights=blocked[sample] + 1e-12)), _LEAST_BIAS * stddev)
        density = RangeErrorDensity(blocked.mean(), bias, outlier.mean(), _OUTLIER_WIDTH)
        coefficients = _least_squares(design, error, clear)
    offsets, scale = coefficients[:-1], coefficients[-1]
    found = {
        "radio_offset": _NORMAL_MAD * abs(offsets.mean()),
        "radio_scale": _NORMAL_MAD * abs(scale),
        "link_offset": offsets.std(ddof=1),
        "bias": density.bias / STATED_STDDEV,
        "outlier_share": density.outlier,
    }
    left = residuals._replace(error=left)
    return found | _clear_errors(left, clear > 0.5) | _biases(left, stddev)


def _least_squares(design: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    weighted = design.T * weights
    return np.linalg.solve(weighted @ design + 1e-9 * np.eye(design.shape[1]), weighted @ values)


def _pairs(residuals: Residuals, lag: float, slack: float) -> tuple[np.ndarray, np.ndarray]:
    """The rows of ranges, each with its link's first one more than `lag` later, if that is within `slack` more."""
    first, second = [], []
    for link in range(residuals.link.max() + 1):
        rows = np.flatnonzero(residuals.link == link)
        t = residuals.t[rows]
        later = np.minimum(np.searchsorted(t, t + lag, side="right"), len(t) - 1)
        near = (t[later] > t + lag) & (t[later] <= t + lag + slack)
        first.append(rows[near])
        second.append(rows[later[near]])
    return np.concatenate(first), np.concatenate(second)


def _clear_errors(residuals: Residuals, clear: np.ndarray) -> dict[str, float]:
    """The white noise, and the size and correlation time of the multipath, from the clear ranges' autocovariance."""

    def covariance(lag: float, slack: float) -> float:
        first, second = _pairs(residuals, lag, slack)
        products = (residuals.error[first] * residuals.error[second])[clear[first] & clear[second]]
        return products.mean() if len(products) >= _LEAST_PAIRS else math.nan

    slow = covariance(_LAGS[0], _NEXT)
    if not slow > 0.0:
        return {}
    time = next((lag for lag in _LAGS if covariance(lag, max(lag, _NEXT)) < slow / math.e), _LAGS[-1])
    white = np.mean(residuals.error[clear] ** 2) - slow
    return {"noise": math.sqrt(white) / STATED_STDDEV, "multipath": math.sqrt(slow), "multipath_time": time}


def _biases(residuals: Residuals, stddev: float) -> dict[str, float]:
    """The rates of the links' Markov chain, counted between each range and its link's next.

    Only a bias that stands out of a clear link's error counts: a smaller one cannot be followed from range to range.
    """
    first, second = _pairs(residuals, 0.0, _NEXT)
    before, after = residuals.error[first], residuals.error[second]
    elapsed, blocked = residuals.t[second] - residuals.t[first], before > _STEP * stddev
    if blocked.sum() < _LEAST_PAIRS:
        return {}
    ends = np.sum(np.abs(after - before)[blocked] > _STEP * stddev)
    onsets = np.sum(after[~blocked] > _STEP * stddev)
    return {"bias_time": elapsed[blocked].sum() / (ends + 1), "onset_rate": onsets / elapsed[~blocked].sum()}


def by_source(recordings: Iterable[Path]) -> dict[str, dict[str, float]]:
    """The constants of each source, which is the first word of a recording's name."""
    groups = defaultdict(list)
    for recording in recordings:
        if residuals := residuals_of(recording):
            groups[recording.name.partition("_")[0]].append(measure(residuals))
    return {source: medians(found) for source, found in groups.items()}


def medians(measured: Iterable[Mapping[str, float]]) -> dict[str, float]:
    values = defaultdict(list)
    for each in measured:
        for name, value in each.items():
            values[name].append(value)
    return {name: float(np.median(found)) for name, found in values.items()}
