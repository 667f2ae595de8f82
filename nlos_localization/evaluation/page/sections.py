"""The report's lists and tables, as HTML. All text passes through `escaped`."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from nlos_localization.evaluation.aids import AngleFit
from nlos_localization.evaluation.metrics import SETTLE
from nlos_localization.evaluation.page.time_axis import TimeAxis
from nlos_localization.evaluation.page.warning_rows import WarningRow
from nlos_localization.evaluation.plots import busiest_links
from nlos_localization.evaluation.recorder import Run
from nlos_localization.evaluation.summary import FIGURES, Summary, cell, finite_median
from nlos_localization.evaluation.warning_log import WarningSpan

_MOST_REMARKS = 50
_LONGEST_TEXT = 600  # characters
_SPANS_IN_VIEW = 10  # of one warning; the others are folded away
_OPEN_FILTERS = 2  # with more filters than this, each one's section starts folded


def escaped(text: str) -> str:
    """The text as HTML, cut short. A file name that is not UTF-8 has lone surrogates, which cannot be written."""
    if len(text) > _LONGEST_TEXT:
        text = text[:_LONGEST_TEXT] + "…"
    return escape(text).encode(errors="replace").decode()


def remarks(kind: str, texts: Sequence[str]) -> str:
    """A list in the style of `kind`: "notes" or "faults"."""
    shown = list(texts[:_MOST_REMARKS])
    if len(texts) > _MOST_REMARKS:
        shown.append(f"and {len(texts) - _MOST_REMARKS} more")
    items = "".join(f"<li>{escaped(text)}</li>" for text in shown)
    return f'<ul id="{kind}">{items}</ul>' if items else ""


def figures(summary: Summary, axis: TimeAxis) -> str:
    """The table of all runs, with the time of each one's largest error, and what its columns mean."""
    headings, *rows = summary.table()
    cells = [[escaped(text) for text in row] for row in rows]
    terms = [(FIGURES[name].heading, FIGURES[name].meaning) for name in summary.columns]
    scope = "There is no truth to measure against: these figures show agreement, not accuracy."
    if summary.scored:
        frame = f"aligned ({summary.align}) to each track" if summary.align else "with nothing aligned"
        scope = f"Measured against the truth, {frame}. Up to {SETTLE:g} s at the start of a track are not scored."
        column = summary.columns.index("max_xy") + 2  # after the filter's name and after max_xy
        headings.insert(column, "max at (s)")
        terms.insert(column - 1, ("max at", "when the error was largest; click it to see that moment"))
        for (name, *_), row in zip(rows, cells):
            row.insert(column, _worst_time(summary, name, axis))
    key = "".join(f"<div><dt>{term}</dt><dd>{escaped(meaning)}</dd></div>" for term, meaning in terms)
    return f'<section id="figures"><h2>Figures</h2><p>{scope}</p>{_table(headings, cells)}<dl>{key}</dl></section>'


def warning_list(warnings: Mapping[str, Sequence[WarningRow]], axis: TimeAxis) -> str:
    """Each filter's warnings: the code, the cause and remedy, and the start and end of each occurrence."""
    parts = {}
    for index, (name, rows) in enumerate(warnings.items()):
        items = "".join(_warning_item(row, index, axis) for row in rows)
        codes = ", ".join(dict.fromkeys(row.code for row in rows))
        parts[f"{name}: {codes or 'no warnings'}"] = f"<ul>{items}</ul>" if rows else "<p>There was no warning.</p>"
    return f'<section id="warnings"><h2>Warnings</h2>{_by_filter(parts)}</section>'


def anchor_tables(anchors: Mapping[str, Any], runs: Mapping[str, Run]) -> str:
    parts = {name: _anchor_table(anchors, run) for name, run in runs.items() if len(run.links.t) or run.unused}
    return f'<section id="anchors"><h2>Ranges by anchor</h2>{_by_filter(parts)}</section>' if parts else ""


def angle_table(fits: Sequence[AngleFit]) -> str:
    headings = ["anchor", "measured", "angles", "median azimuth error (°)", "median elevation error (°)"]
    rows = []
    for fit in fits:
        figures = math.degrees(fit.azimuth), math.degrees(fit.elevation), 100.0 * fit.far_off
        where = "on the robot" if fit.on_robot else "at the anchor"
        rows.append(
            [escaped(fit.anchor), where, f"{fit.readings:,}", *("-" if math.isnan(x) else f"{x:.1f}" for x in figures)]
        )
    table = _table([*headings, "over 10° off (%)"], rows)
    return f'<section id="angles"><h2>Angles by anchor</h2>{table}</section>' if rows else ""


def _worst_time(summary: Summary, name: str, axis: TimeAxis) -> str:
    if (errors := summary.errors[name]) is None:
        return "-"
    t = axis.shown(errors.worst_time)
    return _moment_button(f"{t:.1f}", list(summary.errors).index(name), t)


def _warning_item(row: WarningRow, run_index: int, axis: TimeAxis) -> str:
    buttons = [_span_button(span, run_index, axis) for span in row.spans]
    times = " ".join(buttons[:_SPANS_IN_VIEW])
    if folded := buttons[_SPANS_IN_VIEW:]:
        times += f" <details><summary>{len(folded):,} more</summary>{' '.join(folded)}</details>"
    count = "Once" if row.total == 1 else f"{row.total:,} times"
    if len(row.spans) < row.total:
        count += f", of which the {len(row.spans):,} longest are shown"
    longest = max(row.spans, key=lambda span: span.end - span.start)
    label = escaped(f"{row.code} {row.subject}".strip())
    return f'<li><code>{label}</code> {escaped(longest.message)}<div class="times">{count}: {times}</div></li>'


def _span_button(span: WarningSpan, run_index: int, axis: TimeAxis) -> str:
    start, end = axis.shown(span.start), axis.shown(span.end)
    label = f"{start:.1f} s" if f"{start:.1f}" == f"{end:.1f}" else f"{start:.1f}–{end:.1f} s"
    return _moment_button(label, run_index, (start + end) / 2)


def _moment_button(label: str, run_index: int, t: float) -> str:
    return f'<button class="moment" data-run="{run_index}" data-t="{t:.3f}">{label}</button>'


def _anchor_table(anchors: Mapping[str, Any], run: Run) -> str:
    links, names, parts = run.links, busiest_links(run.links, anchors), []
    if run.unused:
        reasons = ", ".join(f"{count:,} {status.replace('_', ' ')}" for status, count in sorted(run.unused.items()))
        parts.append(f"<p>Ranges that were not judged: {escaped(reasons)}.</p>")
    if len(names) < len(anchors):
        parts.append(f"<p>The report shows the {len(names)} anchors with the most ranges, of {len(anchors)}.</p>")
    rows = []
    for name in names:
        own = links.of(name)
        blocked, residual = links.blocked[own], links.residual[own]
        medians = (cell("residual", finite_median(residual[which])) for which in (~blocked, blocked))
        rows.append([escaped(name), f"{own.sum():,}", cell("nlos", blocked.mean() if own.any() else None), *medians])
    headings = ["anchor", "ranges", "NLOS (%)", "median residual, clear (m)", "median residual, NLOS (m)"]
    return "".join(parts) + _table(headings, rows)


def _by_filter(parts: Mapping[str, str]) -> str:
    """A section that folds for each title and its HTML; of a single filter, just the HTML."""
    if len(parts) == 1:
        return next(iter(parts.values()))
    tag = "<details open>" if len(parts) <= _OPEN_FILTERS else "<details>"
    return "".join(f"{tag}<summary>{escaped(title)}</summary>{html}</details>" for title, html in parts.items())


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """The cells of `rows` are HTML already."""
    lines = ["".join(f"<th>{escaped(heading)}</th>" for heading in headings)]
    lines += ["".join(f"<td>{html}</td>" for html in row) for row in rows]
    return '<div class="wide"><table>' + "".join(f"<tr>{line}</tr>" for line in lines) + "</table></div>"
