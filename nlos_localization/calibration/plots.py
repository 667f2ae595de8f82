"""The picture of `calibrate`."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtr

from nlos_localization.calibration.noise_models import FittedModel
from nlos_localization.calibration.offsets import RangeFit
from nlos_localization.core.arrays import Array
from nlos_localization.evaluation.plots import BLOCKED, INK, MAX_LINKS, colour, literal, saved_figure

_GREY = "#c3cad3"
_ANCHORS_IN_A_ROW = 4


def plot_calibration(path: Path, errors: Array, models: Mapping[str, FittedModel], ranges: RangeFit | None) -> None:
    """Each noise model's density and quantiles, and each anchor's errors with its fitted line."""
    shown = [] if ranges is None else sorted(np.argsort(ranges.clear_shares())[:MAX_LINKS])
    rows = -(-len(shown) // _ANCHORS_IN_A_ROW)
    with saved_figure(path, 11.0, 5.4 + 2.0 * rows) as figure:
        # Two grids: in one, with spans of unlike widths, matplotlib 3.6 lets the panels overlap.
        heights = [2.7, rows] if rows else [1.0]
        parts = figure.add_gridspec(len(heights), 1, height_ratios=heights)
        grid = parts[0].subgridspec(2, len(models))
        for column, (name, fitted) in enumerate(models.items()):
            _draw_density(figure.add_subplot(grid[0, column]), errors, name, fitted)
            _draw_quantiles(figure.add_subplot(grid[1, column]), errors, fitted)
        if ranges is None:
            return
        grid = parts[1].subgridspec(rows, _ANCHORS_IN_A_ROW)
        for index, number in enumerate(shown):
            _draw_anchor(figure.add_subplot(grid[index]), ranges, number, label=index % _ANCHORS_IN_A_ROW == 0)


def _draw_density(axes: Axes, errors: Array, name: str, fitted: FittedModel) -> None:
    low, high = np.quantile(errors, [0.005, 0.97])
    edges = np.linspace(low - 0.1 * (high - low), high + 0.1 * (high - low), 61)
    axes.stairs(np.histogram(errors, edges)[0] / len(errors) / np.diff(edges), edges, fill=True, color=_GREY)
    grid = np.linspace(edges[0], edges[-1], 400)
    axes.plot(grid, np.exp(fitted.model.log_density(grid)), color=colour(0), lw=1.6)
    axes.set(title=f"{name}: largest gap {fitted.gap:.1%}", xlabel="error (m)", ylabel="density (1/m)")


def _draw_quantiles(axes: Axes, errors: Array, fitted: FittedModel) -> None:
    scores = np.linspace(-3.0, 3.0, 49)
    axes.plot(scores, np.quantile(errors, ndtr(scores)), "o", color="#9aa5b1", ms=3.5, label="measured")
    axes.set_ylim(axes.get_ylim())  # a heavy-tailed model may leave the panel
    axes.plot(scores, np.quantile(fitted.draws, ndtr(scores)), color=colour(0), lw=1.6, label="model")
    axes.set(xlabel="percentile", ylabel="error (m)", xticks=range(-3, 4))
    axes.set_xticklabels(["0.1", "2", "16", "50", "84", "98", "99.9"])
    axes.legend(loc="upper left")


def _draw_anchor(axes: Axes, ranges: RangeFit, number: int, label: bool) -> None:
    rows, model = ranges.seen.anchor == number, ranges.model
    measured, offset = ranges.seen.range[rows], model.offsets[number]
    distances = (measured - offset) / model.scale - ranges.errors[rows]
    colours = np.where(ranges.fit.clear[rows] > 0.5, colour(0), BLOCKED)
    axes.scatter(distances, measured - distances, s=3, c=colours, alpha=0.4, linewidths=0)
    ends = np.array([distances.min(), distances.max()])
    line = offset + (model.scale - 1.0) * ends
    axes.plot(ends, line, color=INK)
    spread = ranges.fit.errors.stddev
    top = np.clip(np.quantile(ranges.errors, 0.98), 6.0 * spread, 30.0 * spread)
    axes.set(ylim=(line.min() - 4.0 * spread, line.max() + top), xlabel="distance (m)")
    axes.set_title(f"{literal(ranges.seen.ids[number])}: offset {offset:+.2f} m")
    axes.set_ylabel("range − distance (m)" if label else "")
