"""Writes the report: one HTML page of bounded size, with nothing to load."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path

import numpy as np
from plotly.offline import get_plotlyjs

from nlos_localization.evaluation import page
from nlos_localization.evaluation.aids import AidLog
from nlos_localization.evaluation.page import sections
from nlos_localization.evaluation.page.data import page_data
from nlos_localization.evaluation.page.time_axis import TimeAxis
from nlos_localization.evaluation.page.warning_rows import warning_rows
from nlos_localization.evaluation.recorder import Run
from nlos_localization.evaluation.summary import Summary
from nlos_localization.io.atomic import atomic_text
from nlos_localization.site.floor_plan import FloorPlan

_ALL_WARNING_SPANS = 6000  # of all runs together
_SCRIPTS = ("common", "gestures", "map", "timeline", "readout", "distributions", "main")  # joined into one scope


def write_report(
    path: Path | str,
    title: str,
    anchors: Mapping[str, Sequence[float]],
    runs: Mapping[str, Run],
    summary: Summary,
    notes: Sequence[str] = (),
    plan: FloorPlan | None = None,
    faults: Sequence[str] = (),
    aids: AidLog | None = None,
) -> None:
    """`runs` are by the filter's name. `notes` inform, and `faults` ask the user to act; both are shown at the top."""
    axis = TimeAxis(runs.values())
    warnings = {name: warning_rows(run.warnings, _ALL_WARNING_SPANS // len(runs)) for name, run in runs.items()}
    script = "\n".join(_resource(f"{name}.js") for name in _SCRIPTS)
    data = page_data(anchors, runs, summary, warnings, plan, axis, aids.ways() if aids else {})
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{sections.escaped(title)}</title><style>{_resource('style.css')}</style></head><body>",
        f"<h1>{sections.escaped(title)}</h1><p>{_extent(anchors, axis)}</p>",
        sections.remarks("faults", faults),
        sections.remarks("notes", [note for note in (*notes, *summary.notes) if note not in faults]),
        sections.figures(summary, axis),
        sections.warning_list(warnings, axis),
        _resource("plots.html"),
        sections.anchor_tables(anchors, runs),
        sections.angle_table(aids.angle_fits(next(iter(runs.values()))) if aids else []),
        f'<script type="application/json" id="data">{data}</script>',
        f'<script>{get_plotlyjs()}</script><script type="module">{script}</script>',
        "</body></html>\n",
    ]
    with atomic_text(path) as file:
        file.write("\n".join(parts))


def _extent(anchors: Mapping[str, Sequence[float]], axis: TimeAxis) -> str:
    text = f"{np.ptp(axis.span):,.1f} s from t = {axis.span[0]:.1f} s. Anchors: {len(anchors) or 'none'}."
    return f"{text} All times below are seconds after t = {axis.origin}." if axis.origin else text


def _resource(name: str) -> str:
    return files(page).joinpath(name).read_text(encoding="utf-8")
