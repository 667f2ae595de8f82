"""The figures of one or several runs, and their table."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.errors import InputError
from nlos_localization.evaluation import alignment, metrics
from nlos_localization.evaluation.metrics import TrackErrors, Truth
from nlos_localization.evaluation.recorder import Run
from nlos_localization.io.tracks import Track


class Metric(NamedTuple):
    heading: str
    unit: str
    meaning: str


FIGURES = {
    "poses": Metric("poses", "", "how many poses were scored"),
    "rmse_xy": Metric("RMSE xy", "m", "root mean square of the horizontal error"),
    "p50_xy": Metric("median xy", "m", "half of the horizontal errors are smaller"),
    "p95_xy": Metric("p95 xy", "m", "95 % of the horizontal errors are smaller"),
    "max_xy": Metric("max xy", "m", "the largest horizontal error"),
    "rmse_z": Metric("RMSE z", "m", "root mean square of the error in height"),
    "rmse_3d": Metric("RMSE 3D", "m", "root mean square of the whole position error"),
    "inside_95": Metric("in ellipse", "%", "errors inside the filter's own 95 % ellipse; 95 is honest"),
    "nees_xy": Metric("NEES xy", "", "mean squared error in units of the covariance; 2 is honest"),
    "heading_rmse": Metric("heading", "°", "root mean square of the heading error, once it has converged"),
    "heading_time": Metric("converged", "s", "until the heading first stays within 10° for 5 s"),
    "claimed_xy": Metric("claimed", "m", "median radius of the filter's own 95 % ellipse"),
    "disagreement": Metric("off median", "m", "median distance from the median of all the filters' tracks"),
    "residual": Metric("residual", "m", "median size of the residuals of the ranges judged clear"),
    "nlos": Metric("NLOS", "%", "ranges judged NLOS"),
    "speed": Metric("speed", "×", "seconds of input for each second of CPU, reading included"),
}
_WITH_TRUTH = ("rmse_xy", "p95_xy", "max_xy", "rmse_z", "inside_95", "heading_rmse", "heading_time", "nlos", "speed")
_WITHOUT_TRUTH = ("claimed_xy", "disagreement", "residual", "nlos", "speed")


class Summary(NamedTuple):
    """Each mapping is by the run's name."""

    figures: dict[str, dict[str, float]]
    errors: dict[str, TrackErrors | None]
    notes: list[str]  # why a run is not scored, or how it is aligned
    truths: dict[str, Truth]  # in the run's frame
    align: str

    @property
    def scored(self) -> bool:
        return any(errors is not None for errors in self.errors.values())

    @property
    def columns(self) -> list[str]:
        """The figures worth a column: with the truth, the errors; without it, what the runs say of themselves."""
        wanted = _WITH_TRUTH if self.scored else _WITHOUT_TRUTH
        given = [name for name in wanted if any(name in figures for figures in self.figures.values())]
        return [name for name in given if name != "rmse_z" or any(row.get(name) for row in self.figures.values())]

    def table(self) -> list[list[str]]:
        """Headings, then a row for each run: the most accurate first."""
        names = sorted(self.figures, key=lambda name: self.figures[name].get("rmse_xy", math.inf))
        rows = [[name, *(cell(column, self.figures[name].get(column)) for column in self.columns)] for name in names]
        return [["filter", *map(heading, self.columns)], *rows]


def score(track: Track, truth: Truth, align: str, settle: float = metrics.SETTLE) -> tuple[TrackErrors, Truth, str]:
    """The errors, the truth as they were measured against, and what the user should know of its frame."""
    if not align:
        errors = metrics.track_errors(track, truth, settle)
        return errors, truth, alignment.frame_hint(track, errors)
    fitted = alignment.align(track, truth, align, settle)
    aligned = fitted.apply(truth)
    return metrics.track_errors(track, aligned, settle), aligned, f"aligned: {fitted}"


def summarize(
    runs: Mapping[str, Run], truth: Truth | None, speeds: Mapping[str, float] | None = None, align: str = ""
) -> Summary:
    summary = Summary({name: _own_figures(run) for name, run in runs.items()}, dict.fromkeys(runs), [], {}, align)
    for name, run in runs.items():
        if speeds and name in speeds:
            summary.figures[name]["speed"] = speeds[name]
        if not len(run.track.t):
            summary.notes.append(f"{name} gave no pose")
        elif truth is not None:
            try:
                errors, seen, note = score(run.track, truth, align)
                summary.notes.extend([f"{name}: {note}"] if note and not summary.truths else [])
                summary.errors[name], summary.truths[name] = errors, seen
                summary.figures[name] |= metrics.figures_of(errors)
            except InputError as error:
                summary.notes.append(f"{name} is not scored: {error}")
    for name, distance in _disagreements(runs).items():
        summary.figures[name]["disagreement"] = distance
    return summary


def heading(name: str) -> str:
    figure = FIGURES[name]
    return f"{figure.heading} ({figure.unit})" if figure.unit else figure.heading


def cell(name: str, value: float | None) -> str:
    """A figure in the unit of its heading."""
    if value is None or math.isnan(value):
        return "-"
    if math.isinf(value) and name == "heading_time":
        return "never"
    factor, digits = {"m": (1, 3), "%": (100, 1), "°": (180 / math.pi, 1), "×": (1, 0)}.get(FIGURES[name].unit, (1, 1))
    return f"{value * factor:.{0 if name == 'poses' else digits}f}" if abs(value) < 1e7 else f"{value * factor:.1e}"


def finite_median(values: Array) -> float:
    values = values[np.isfinite(values)]
    return float(np.median(values)) if len(values) else math.nan


def _own_figures(run: Run) -> dict[str, float]:
    figures = {}
    if run.track.covariance is not None and len(run.track.t):
        figures["claimed_xy"] = finite_median(metrics.claimed_radius(run.track.covariance))
    if len(run.links.t):
        figures["nlos"] = float(run.links.blocked.mean())
        figures["residual"] = finite_median(np.abs(run.links.residual[~run.links.blocked]))
    return figures


def _disagreements(runs: Mapping[str, Run]) -> dict[str, float]:
    tracks = {name: run.track for name, run in runs.items() if len(run.track.t)}
    if len(tracks) < 2:
        return {}
    t = max((track.t for track in tracks.values()), key=len)
    places = np.array([metrics.interpolate(t, track.t, track.position[:, :2]) for track in tracks.values()])
    return dict(zip(tracks, map(finite_median, np.linalg.norm(places - np.median(places, axis=0), axis=2))))
