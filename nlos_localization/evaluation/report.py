"""The report: one HTML page of bounded size, with nothing to load."""

from __future__ import annotations

import io
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from nlos_localization.core.arrays import Array
from nlos_localization.evaluation import plots
from nlos_localization.evaluation.explorer import explorer
from nlos_localization.evaluation.metrics import SETTLE, Truth, claimed_radius
from nlos_localization.evaluation.recorder import Run, time_span
from nlos_localization.evaluation.summary import FIGURES, Summary, cell, finite_median
from nlos_localization.io.atomic import atomic_text
from nlos_localization.site.floor_plan import FloorPlan

_WIDTH = 10.0  # inches, of a figure as wide as the page
_SHOWN_AT_FIRST = 4  # runs
_MAX_NOTES = 50
_MOST_MAPS = 12
_CSS = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1f2933; background: #fff; max-width: 1280px; margin: auto;
  padding: 1.5em 1em 4em; overflow-wrap: anywhere }
h1 { font-size: 1.6em; margin: 0 } h2 { font-size: 1.2em; margin: 1.8em 0 .2em } h3 { font-size: 1em; margin: 1em 0 0 }
p, dl { color: #52606d; margin: .2em 0 .8em } dl { font-size: .85em; margin-top: .8em; columns: 2 24em }
dt { display: inline; font-weight: 600 } dd { display: inline; margin: 0 0 0 .4em }
.wide { overflow-x: auto } .wide > svg { width: 100%; min-width: 640px; height: auto; display: block }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; white-space: nowrap }
th, td { padding: .25em .6em; text-align: right; border-bottom: 1px solid #e4e7eb }
th { font-size: .85em; border-color: #9aa5b1 } th:first-child, td:first-child { text-align: left }
ul { background: #fff8e6; border-left: 4px solid #f2c14e; padding: .6em 1em .6em 2em }
nav { position: sticky; top: 0; background: #fffffff2; padding: .5em 0; margin-top: 1.4em;
  border-bottom: 1px solid #e4e7eb }
label { display: inline-block; margin-right: 1em; cursor: pointer; font-weight: 600 }
#explorer { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(460px, 100%), 1fr)); align-items: start }
#left { position: sticky; top: 0; background: #fff; z-index: 1 }
#moment { white-space: pre-line; height: 9em; overflow: auto }
select { font: inherit; max-width: 40% }
details { border-top: 1px solid #e4e7eb; padding: .5em 0 } summary { cursor: pointer; font-weight: 600 }
"""


def write_report(
    path: Path | str,
    title: str,
    anchors: Mapping[str, Sequence[float]],
    runs: Mapping[str, Run],
    summary: Summary,
    notes: Iterable[str] = (),
    plan: FloorPlan | None = None,
) -> None:
    """`runs` are by the filter's name; `notes` are shown at the top."""
    span, truth = time_span(runs.values()), next(iter(summary.truths.values()), None)
    ranges = max(len(run.links.t) + sum(run.unused.values()) for run in runs.values())
    with plots.styled():
        parts = [
            f"<h1>{_text(title)}</h1>",
            f"<p>{np.ptp(span):,.1f} s from t = {span[0]:.1f}; {ranges:,} ranges; {len(anchors)} anchors.</p>",
            _notes([*notes, *summary.notes]),
            *_figures(summary),
            "<h2>Where and when</h2><p>Point at a moment, in the plots or on the track, to see its links on the map: "
            "red ones are blocked. Drag to zoom, and double-click to zoom out. The plots show the warnings, each link "
            "from clear (green) to blocked (red), then x (m), y (m), height (m), heading and speed, with two standard "
            "deviations either way. Grey is the truth.</p>",
            explorer(anchors, runs, truth, summary.errors, plan, span),
            *_blockage(anchors, *next(iter(runs.items())), plan),
            "<div>",
            _switches(list(runs)),
            *_track(anchors, runs, truth) * (len(runs) > 1),
            *_errors(runs, summary, span),
            "</div>",
            "<h2>Links</h2><p>A residual is a range less the one expected of a clear link. Blank: no range.</p>",
            *(_links(name, run, anchors, span, index == 0) for index, (name, run) in enumerate(runs.items())),
        ]
    hiding = "".join(f'body:has(#show{i}:not(:checked)) [id^="run{i}-"] {{ display: none }}' for i in range(len(runs)))
    with atomic_text(path) as file:
        file.write('<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">')
        file.write('<meta name="viewport" content="width=device-width, initial-scale=1">')
        file.write(f"<title>{_text(title)}</title><style>{_CSS}{hiding}</style></head><body>\n")
        file.write("\n".join(parts) + "\n</body></html>\n")


def _notes(notes: Sequence[str]) -> str:
    shown = [*notes[:_MAX_NOTES], *[f"and {len(notes) - _MAX_NOTES} more"] * (len(notes) > _MAX_NOTES)]
    return "<ul>" + "".join(f"<li>{_text(note)}</li>" for note in shown) + "</ul>" if shown else ""


def _blockage(anchors: Mapping[str, Sequence[float]], title: str, run: Run, plan: FloorPlan | None) -> list[str]:
    """A small map for each of the links that were blocked most."""
    links = run.links
    counts = np.bincount(links.anchor[links.blocked].astype(int), minlength=len(links.ids))
    names = [
        links.ids[k] for k in np.argsort(-counts, kind="stable")[:_MOST_MAPS] if counts[k] and links.ids[k] in anchors
    ]
    if not names or not len(run.track.t):
        return []
    seen = np.vstack([np.percentile(run.track.position[:, :2], [1, 99], axis=0), [anchors[name][:2] for name in names]])
    margin = 0.06 * np.ptp(seen, axis=0).max() + 0.1
    low, high = seen.min(axis=0) - margin, seen.max(axis=0) + margin
    columns = min(max(len(names), 2), 3)
    rows, shape = -(-len(names) // columns), np.clip((high - low)[1] / (high - low)[0], 0.3, 1.2)
    figure = Figure(figsize=(_WIDTH, rows * (0.9 * _WIDTH / columns * shape + 0.3)), dpi=130, constrained_layout=True)
    longest = max(float(np.percentile(np.nan_to_num(links.residual[links.blocked]), 97)), 0.5)
    for number, name in enumerate(names, 1):
        axes = figure.add_subplot(rows, columns, number, xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        dots = plots.draw_blockage(axes, run, name, anchors[name], longest)
        plots.draw_floor_plan(axes, plan)
    figure.colorbar(dots, ax=figure.axes, label="too long by (m)", shrink=0.6, aspect=30)
    key = f"By {_text(title)}, for up to {_MOST_MAPS} links. The triangle is the anchor."
    return [f"<h2>Where each link was blocked</h2><p>{key}</p>", _svg(figure, "A map for each blocked link")]


def _figures(summary: Summary) -> list[str]:
    frame = f"aligned ({summary.align}) to each track" if summary.align else "with nothing aligned"
    scope = f"Against the truth, {frame}. Up to {SETTLE:g} s at the start are left out."
    if not summary.scored:
        scope = "There is no truth to measure against: these figures show agreement, not accuracy."
    terms = (FIGURES[name] for name in summary.columns)
    key = "".join(f"<div><dt>{term.heading}</dt><dd>{_text(term.meaning)}</dd></div>" for term in terms)
    return [f"<h2>Figures</h2><p>{scope}</p>", _table(summary.table()), f"<dl>{key}</dl>"]


def _switches(names: Sequence[str]) -> str:
    """The legend of the plots below it; a box shows or hides a filter's lines."""
    boxes = (
        f'<label style="color: {plots.colour(index)}; accent-color: {plots.colour(index)}"><input type="checkbox" '
        f'id="show{index}"{" checked" * (index < _SHOWN_AT_FIRST)}> {_text(name)}</label>'
        for index, name in enumerate(names)
    )
    return f"<nav>{''.join(boxes)}</nav>" if len(names) > 1 else ""


def _track(anchors: Mapping[str, Sequence[float]], runs: Mapping[str, Run], truth: Truth | None) -> list[str]:
    figure, (axes,) = _panels(5.4)
    plots.draw_map(axes, anchors, {name: run.track for name, run in runs.items()}, truth)
    axes.grid()
    axes.set_axisbelow(True)
    key = "From above. Triangles are anchors" + (
        "." if truth is None else "; the wide grey line is the truth, from the dot."
    )
    return [f"<h2>Track</h2><p>{key}</p>", _svg(figure, "The track among the anchors")]


def _errors(runs: Mapping[str, Run], summary: Summary, span: Array) -> list[str]:
    parts = []
    if summary.scored:
        figure, (over_time, distribution) = _panels(2.6, (2, 1))
        flat = {name: errors and (errors.t, errors.horizontal) for name, errors in summary.errors.items()}
        plots.draw_series(over_time, "error", flat, span)
        over_time.set_ylabel("horizontal error (m)")
        plots.draw_distribution(distribution, summary.errors)
        parts += ["<h2>Error</h2><p>The peak of each short stretch, and the distribution over all scored poses.</p>"]
        parts += [_svg(figure, "Error over time, and its distribution")]
    headings = {
        name: (errors.t, np.degrees(np.abs(errors.heading))) if errors and errors.heading is not None else None
        for name, errors in summary.errors.items()
    }
    claims = {
        name: None if run.track.covariance is None else (run.track.t, claimed_radius(run.track.covariance))
        for name, run in runs.items()
    }
    for panel, title, label, series in (
        ("heading", "Heading error", "heading error (°)", headings),
        ("claim", "Claimed uncertainty", "95 % radius (m)", claims),
    ):
        if any(pair is not None and len(pair[0]) for pair in series.values()):
            figure, (axes,) = _panels(1.8)
            plots.draw_series(axes, panel, series, span)
            axes.set_ylabel(label)
            parts += [f"<h2>{title}</h2>", _svg(figure, title)]
    return parts


def _links(name: str, run: Run, anchors: Mapping[str, Any], span: Array, is_open: bool) -> str:
    links, names = run.links, plots.busiest_links(run.links, anchors)
    parts = [f"<details{' open' * is_open}><summary>{_text(name)}</summary>"]
    if run.unused:
        reasons = ", ".join(f"{count:,} {status.replace('_', ' ')}" for status, count in sorted(run.unused.items()))
        parts.append(f"<p>Ranges that were not judged: {_text(reasons)}.</p>")
    if len(names) < len(anchors):
        parts.append(f"<p>These are the {len(names)} anchors with the most ranges, of {len(anchors)}.</p>")
    if len(links.t):
        for title, draw, label, ticks in (
            ("NLOS status", plots.draw_status, "probability", (0, 0.5, 1)),
            ("Residuals", plots.draw_residuals, "m", (-3, -0.3, 0, 0.3, 3)),
        ):
            figure, (axes,) = _panels(0.19 * max(len(names), 5))
            bar = figure.colorbar(draw(axes, links, names, span), axes.inset_axes((1.012, 0, 0.014, 1)), label=label)
            bar.set_ticks(ticks)
            bar.set_ticklabels([f"{tick:g}" for tick in ticks])
            bar.minorticks_off()
            parts += [f"<h3>{title}</h3>", _svg(figure, f"{title} of each link over time")]
        figure, (axes,) = _panels(1.6)
        plots.draw_residual_histogram(axes, links)
        parts += [_svg(figure, "Distribution of the residuals"), "<h3>By anchor</h3>", _table(_anchor_rows(run, names))]
    return "\n".join([*parts, "</details>"])


def _anchor_rows(run: Run, names: Sequence[str]) -> list[list[str]]:
    rows = [["anchor", "ranges", "NLOS (%)", "median residual, clear (m)", "median residual, NLOS (m)"]]
    for name in names:
        own = run.links.of(name)
        blocked, residual = run.links.blocked[own], run.links.residual[own]
        medians = (cell("residual", finite_median(residual[which])) for which in (~blocked, blocked))
        rows.append([name, f"{own.sum():,}", cell("nlos", blocked.mean() if own.any() else None), *medians])
    return rows


def _table(rows: Sequence[Sequence[str]]) -> str:
    tags = ["th"] + ["td"] * len(rows)
    lines = ("".join(f"<{tag}>{_text(text)}</{tag}>" for text in row) for tag, row in zip(tags, rows))
    return '<div class="wide"><table>' + "".join(f"<tr>{line}</tr>" for line in lines) + "</table></div>"


def _panels(height: float, widths: tuple[int, ...] = (1,)) -> tuple[Figure, Any]:
    """Side by side, `height` inches tall. The margins are fixed, so that time axes line up down the page."""
    total = height + 0.6
    figure = Figure(figsize=(_WIDTH, total))
    layout = {"left": 0.105, "right": 0.915, "bottom": 0.5 / total, "top": 1 - 0.1 / total, "wspace": 0.2}
    return figure, figure.subplots(1, len(widths), squeeze=False, gridspec_kw={"width_ratios": widths, **layout})[0]


def _svg(figure: Figure, description: str) -> str:
    buffer = io.StringIO()
    figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    drawing = buffer.getvalue().partition("<svg")[2]
    return f'<div class="wide"><svg role="img" aria-label="{description}"{drawing}</div>'


def _text(text: str) -> str:
    """Escaped and cut short. A file name that is not UTF-8 has lone surrogates, which cannot be written."""
    return escape(text if len(text) <= 600 else text[:600] + "…").encode(errors="replace").decode()
