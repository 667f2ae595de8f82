"""The links that the report draws: each anchor's state over time, and the distribution of the residuals."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.evaluation.page.time_axis import TimeAxis, longest_usual_wait, rounded
from nlos_localization.evaluation.recorder import LinkLog

_SHORTEST_STEP = 0.1  # s
_HISTOGRAM_BINS = 80
_HISTOGRAM_PERCENTILES = (2, 98)  # of the residuals, which the histogram covers
_HISTOGRAM_LEAST = (-0.5, 1.0)  # m, which it covers in any case


def link_data(links: LinkLog, names: Sequence[str], axis: TimeAxis, most_steps: int) -> dict[str, Any]:
    """The named anchors' mean probability of NLOS, residual and bias, in equal steps of time."""
    start, end = axis.shown(axis.span)
    step = max((end - start) / most_steps, _SHORTEST_STEP)
    count = math.floor((end - start) / step) + 1
    steps = np.floor((axis.shown(links.t) - start) / step).astype(int)
    selections = {name: links.of(name) for name in names}
    # A value stands until the next is overdue, or a slow link would look silent between its ranges.
    held_steps = longest_usual_wait(np.unique(links.t[own]) for own in selections.values()) / step
    bias = np.maximum(links.residual, 0.0) if links.bias is None else links.bias
    anchors = []
    for name, own in selections.items():
        latest = _latest_step(steps[own], count, held_steps)
        anchor = {"name": name, "share": float(links.blocked[own].mean()) if own.any() else None}
        columns = {}
        for key, values in (("nlos", links.p_nlos), ("residual", links.residual), ("bias", bias)):
            means = _means(steps[own], values[own], count)
            columns[key] = rounded(np.where(latest >= 0, means[latest], np.nan), 2)
        anchors.append(anchor | columns)
    return {"step": step, "anchors": anchors, "histogram": _histogram(links)}


def _latest_step(steps: Array, count: int, held_steps: float) -> Array:
    """For each step of time, the latest one that has a range; -1 if that is more than `held_steps` ago."""
    latest = np.full(count, -1)
    latest[steps] = steps
    latest = np.maximum.accumulate(latest)
    return np.where(np.arange(count) - latest <= held_steps, latest, -1)


def _means(steps: Array, values: Array, count: int) -> Array:
    known = np.isfinite(values)
    number = np.bincount(steps[known], minlength=count)
    return np.bincount(steps[known], values[known], count) / np.where(number, number, np.nan)


def _histogram(links: LinkLog) -> dict[str, Any] | None:
    known = np.isfinite(links.residual)
    if not known.any():
        return None
    low, high = np.percentile(links.residual[known], _HISTOGRAM_PERCENTILES)
    edges = np.linspace(min(low, _HISTOGRAM_LEAST[0]), max(high, _HISTOGRAM_LEAST[1]), _HISTOGRAM_BINS + 1)
    clear = np.histogram(links.residual[known & ~links.blocked], edges)[0]
    blocked = np.histogram(links.residual[known & links.blocked], edges)[0]
    return {
        "centres": rounded((edges[1:] + edges[:-1]) / 2, 4),
        "clear": clear.tolist(),
        "blocked": blocked.tolist(),
        "outside": int(known.sum() - clear.sum() - blocked.sum()),
    }
