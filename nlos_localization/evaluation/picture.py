"""The demo's picture."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import Patch

from nlos_localization.evaluation import plots
from nlos_localization.evaluation.metrics import Truth
from nlos_localization.evaluation.recorder import Run, time_span
from nlos_localization.evaluation.summary import summarize
from nlos_localization.simulation.site import Wall


def write_picture(
    path: Path | str,
    anchors: Mapping[str, Sequence[float]],
    runs: Mapping[str, Run],
    truth: Truth,
    walls: Sequence[Wall] = (),
) -> None:
    """The floor plan with the tracks, their errors, and the status of the first run's links."""
    summary, span = summarize(runs, truth), time_span(runs.values())
    labels = {name: f"{name}: {row['rmse_xy']:.2f} m" for name, row in summary.figures.items() if "rmse_xy" in row}
    with plots.saved_figure(path, 11.0, 4.7) as figure:
        grid = figure.add_gridspec(2, 2, width_ratios=(1.35, 1))
        floor, error, status = (figure.add_subplot(cell) for cell in (grid[:, 0], grid[0, 1], grid[1, 1]))

        for wall in walls:
            floor.plot(*zip(wall.start, wall.end), color="#52606d", lw=1.5 + 5 * wall.material.thickness, zorder=1.5)
        plots.draw_map(floor, anchors, {labels.get(name, name): run.track for name, run in runs.items()}, truth)
        floor.set_title("Tracks and RMSE")
        _legend_above(floor, floor.get_legend_handles_labels()[0][:-1])

        series = {name: errors and (errors.t, errors.horizontal) for name, errors in summary.errors.items()}
        plots.draw_series(error, series, span)
        error.set(title="Horizontal error (m)", xlabel="")

        name, first = next(iter(runs.items()))
        plots.draw_status(status, first.links, plots.busiest_links(first.links, anchors), span)
        status.set(title="Links", ylabel=f"as judged by {plots.literal(name)}")
        shades = {"clear": plots.CLEAR, "uncertain": plots.UNCERTAIN, "NLOS": plots.BLOCKED, "no range": "white"}
        _legend_above(status, [Patch(facecolor=shade, edgecolor="#9aa5b1", label=key) for key, shade in shades.items()])


def _legend_above(axes: Axes, handles: Sequence[Any]) -> None:
    placing: Any = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.0, "columnspacing": 0.9}
    axes.legend(handles=handles, ncol=min(len(handles), 4), handlelength=1.0, handletextpad=0.4, **placing)
