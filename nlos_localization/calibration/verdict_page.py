"""A commissioning's verdict as one HTML page, with its pictures inside."""

from __future__ import annotations

import base64
from collections.abc import Callable, Iterable, Sequence
from html import escape
from pathlib import Path

import numpy as np
from matplotlib.patches import Ellipse

from nlos_localization.calibration.commissioning import Commissioned
from nlos_localization.calibration.site_plots import plot_coverage, plot_site_map
from nlos_localization.calibration.verdict import Verdict
from nlos_localization.evaluation.plots import BLOCKED, FAINT, INK, colour, draw_floor_plan, draw_map, saved_figure
from nlos_localization.io.atomic import atomic_text
from nlos_localization.settings import Settings

_GREY = "#9aa5b1"
_MOST_POINTS = 6000  # of one track
_STYLE = f"""
body {{ font: 16px/1.5 system-ui, sans-serif; color: {INK}; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }}
h1 span {{ color: white; padding: 0.1em 0.5em; border-radius: 0.2em; margin-right: 0.3em; }}
.PASS {{ background: #1d7a50; }} .FAIL {{ background: {BLOCKED}; }}
img {{ max-width: 100%; }} li, h1 {{ overflow-wrap: anywhere; }}
table {{ border-collapse: collapse; display: block; overflow-x: auto; }}
td, th {{ padding: 0.2em 0.8em; text-align: right; border-bottom: 1px solid {FAINT}; }}
td:first-child, th:first-child {{ text-align: left; }}
"""


def write_page(path: Path, title: str, result: Commissioned, verdict: Verdict, settings: Settings) -> None:
    """The page's folder must be one that is being written, as the pictures pass through it."""

    def picture(caption: str, draw: Callable[[Path], None]) -> str:
        file = path.with_name(".picture.png")
        draw(file)
        data = base64.b64encode(file.read_bytes()).decode()
        file.unlink()
        return f'<p>{caption}</p><img alt="{caption}" src="data:image/png;base64,{data}">'

    site, plan, stddev, coverage = result.site, result.plan, settings["range_stddev"], verdict.coverage
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{verdict.headline}: {escape(title)}</title><style>{_STYLE}</style></head><body>",
        f'<h1><span class="{verdict.headline}">{verdict.headline}</span> {escape(title)}</h1>',
        _section("Why it failed", verdict.failures),
        _section("Accuracy", verdict.accuracy),
        _section("What changed", verdict.changes),
        _section("What to do next", [advice.text for advice in verdict.advice], "ol"),
        _section("Warnings", verdict.warnings),
        "<h2>The check</h2>",
        picture(
            "The error along the drive. Each ellipse is two standard deviations of an anchor. "
            "The numbers are those of the list of what to do next.",
            lambda file: _plot_check(file, result, verdict, settings["alert_limit"]),
        ),
        f"<h2>Anchors</h2>{_table(result.survey.table())}<p>Metres; ± is one standard deviation.</p>",
    ]
    if coverage:
        caption = "The error of a single fix at each place, which the filter then averages down."
        parts += [
            "<h2>Coverage</h2>",
            picture(caption, lambda file: plot_coverage(file, coverage, site.anchors, stddev, plan)),
        ]
    if site_map := site.site_map:
        caption = "By how much the ranges to each anchor read long."
        parts += ["<h2>Site map</h2>", picture(caption, lambda file: plot_site_map(file, site_map, plan, stddev))]
    with atomic_text(path) as file:
        file.write("\n".join([*parts, "</body></html>\n"]))


def _section(heading: str, lines: Sequence[str], kind: str = "ul") -> str:
    return f"<h2>{heading}</h2><{kind}>{_each('li', lines)}</{kind}>" if lines else ""


def _table(rows: Sequence[Sequence[str]]) -> str:
    lines = [_each("th", rows[0]), *(_each("td", row) for row in rows[1:])]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _each(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _plot_check(path: Path, result: Commissioned, verdict: Verdict, alert_limit: float) -> None:
    check, anchors = result.check, result.site.anchors
    marked = {number: advice.place[:2] for number, advice in enumerate(verdict.advice, 1) if advice.place is not None}
    extent = np.vstack([check.places, np.array(list(anchors.values()))[:, :2], *marked.values()])
    low, high = extent.min(axis=0), extent.max(axis=0)
    margin = 0.06 * (high - low).max()
    height = 9.0 * np.clip((high - low)[1] / ((high - low)[0] + 1e-9), 0.3, 1.0)
    shown = slice(None, None, len(check.t) // _MOST_POINTS + 1)
    with saved_figure(path, 10.0, height + 2.4) as figure:
        above, below = figure.subplots(2, 1, gridspec_kw={"height_ratios": [height, 2.0]})
        draw_floor_plan(above, result.plan)
        for track in result.tracks:
            above.plot(*track.position[:: len(track.t) // _MOST_POINTS + 1, :2].T, color=_GREY, lw=0.6)
        order = np.argsort(check.errors[shown])  # the worst on top
        places, errors = check.places[shown][order], check.errors[shown][order]
        dots = above.scatter(*places.T, 12, errors, cmap="viridis_r", vmin=0.0, lw=0, zorder=3)
        figure.colorbar(dots, ax=above, label="error (m)", shrink=0.8)
        draw_map(above, anchors, {}, None)
        for anchor in result.survey.anchors.values():
            x, y, _ = anchor.position
            above.add_patch(Ellipse((x, y), *4.0 * anchor.stddev[:2], fill=False, color=BLOCKED, zorder=6))
        for number, (x, y) in marked.items():
            disc = {"boxstyle": "circle", "facecolor": "#f2c14e", "edgecolor": INK}
            above.text(x, y, str(number), ha="center", va="center", bbox=disc, zorder=7)
        above.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))

        t, top = check.t - check.t[0], 1.1 * check.errors.max()
        below.fill_between(t, 0.0, top, where=check.held_out, color=FAINT, label="left out of the fit")
        below.plot(t, check.errors, color=colour(0))
        if alert_limit < top:
            below.axhline(alert_limit, color=BLOCKED, label="alert_limit")
        below.set(xlabel="time (s)", ylabel="error (m)", ylim=(0.0, top))
        below.legend(loc="lower right", bbox_to_anchor=(1.0, 1.0), ncol=2)
