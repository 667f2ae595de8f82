"""The panels of the PNG pictures, and the report's floor plan. What each draws is bounded, however long the input."""

from __future__ import annotations

import base64
import io
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator
from matplotlib.transforms import Affine2D

from nlos_localization.core.arrays import Array
from nlos_localization.evaluation.metrics import Truth
from nlos_localization.evaluation.recorder import LinkLog
from nlos_localization.io.atomic import atomic_path
from nlos_localization.io.tracks import Track
from nlos_localization.site.floor_plan import UNKNOWN, WALL, FloorPlan

INK, FAINT = "#1f2933", "#e4e7eb"
CLEAR, UNCERTAIN, BLOCKED = "#a9d3c5", "#f2c14e", "#c8372d"  # a link's probability of NLOS: 0, 0.5 and 1
STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#9aa5b1",
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-6, 9),
    "grid.color": FAINT,
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "text.color": INK,
}
MAX_LINKS = 32  # rows of a timeline, and anchors that are named on the map
_COLOURS = "#1668c7 #ee8a1d #2a9d6a #9b59c7 #d1477a #17a8bd #8c6239 #a3a815 #64748b #e0b000 #7a1f1f"
_TRUTH = "#c3cad3"
_MAP_POINTS = 24_000  # of all tracks together
_TIME_BINS = 600
_PLAN_PIXELS = 700


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        # _make_legible deals with these.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


@contextmanager
def saved_figure(path: Path | str, width: float, height: float) -> Iterator[Figure]:
    """A figure of this size in inches, written to `path` at the end of the block."""
    with _styled():
        figure = Figure(figsize=(width, height), constrained_layout=True)
        yield figure
        for text in figure.findobj(Text):
            _make_legible(text)
        with atomic_path(path) as draft:
            figure.savefig(draft, dpi=110)


def _make_legible(text: Any) -> None:
    """Takes another installed font where matplotlib's own lacks a script, or else spells out the code points."""

    def missing(file: Any) -> set[str]:
        glyphs = font_manager.get_font(file)
        return {letter for letter in text.get_text() if not letter.isascii() and not glyphs.get_char_index(ord(letter))}

    if text.get_text().isascii() or not (lacking := missing(font_manager.findfont(text.get_fontproperties()))):
        return
    for font in font_manager.fontManager.ttflist:
        with suppress(OSError, RuntimeError):  # uninstalled since matplotlib listed it
            if "Last Resort" not in font.name and not missing(font.fname):
                text.set_fontproperties(font_manager.FontProperties(fname=font.fname, size=text.get_fontsize()))
                return
    text.set_text("".join(f"<{ord(letter):X}>" if letter in lacking else letter for letter in text.get_text()))


def colour(index: int) -> str:
    colours = _COLOURS.split()
    return colours[index % len(colours)]


def literal(text: str, longest: int = 32) -> str:
    """A user's name as a short label that matplotlib does not read as mathematics."""
    shown = "".join(character if character.isprintable() else "?" for character in text)
    if len(shown) > longest:
        shown = f"{shown[: longest // 3]}…{shown[longest // 3 + 1 - longest :]}"
    return shown.replace("$", r"\$")


def draw_floor_plan(axes: Axes, plan: FloorPlan | None) -> None:
    """Coarsened so that no wall is lost."""
    if plan is None:
        return
    step, cells = max(plan.cells.shape) // _PLAN_PIXELS + 1, plan.cells
    for axis in (0, 1):
        cells = np.maximum.reduceat(cells, np.arange(0, cells.shape[axis], step), axis)
    x, y, yaw = plan.origin
    turned = Affine2D().scale(plan.resolution * step).rotate(yaw).translate(x, y) + axes.transData
    pixels = np.zeros((*cells.shape, 4), np.uint8)
    pixels[cells == UNKNOWN], pixels[cells >= WALL] = (228, 231, 235, 255), (62, 76, 89, 255)
    limits = axes.get_xlim(), axes.get_ylim()
    extent = (0.0, cells.shape[1], 0.0, cells.shape[0])
    axes.imshow(pixels, origin="lower", extent=extent, transform=turned, zorder=1.5)
    axes.set(xlim=limits[0], ylim=limits[1])


def floor_plan_image(plan: FloorPlan) -> dict[str, Any]:
    """As plotly takes an image: upright, with its upper left corner and its size."""
    (x, y, yaw), (height, width) = plan.origin, np.array(plan.cells.shape) * plan.resolution
    corners = Affine2D().rotate(yaw).translate(x, y).transform([(0, 0), (width, 0), (0, height), (width, height)])
    low, size = corners.min(axis=0), np.ptp(corners, axis=0)
    figure, buffer = Figure(figsize=tuple(np.maximum(10 * size / size.max(), 0.1))), io.BytesIO()
    axes = figure.add_axes((0, 0, 1, 1), xlim=(low[0], low[0] + size[0]), ylim=(low[1], low[1] + size[1]))
    draw_floor_plan(axes, plan)
    axes.set_aspect("auto")
    axes.set_axis_off()
    figure.savefig(buffer, format="png", dpi=100, transparent=True)
    source = "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
    return {"source": source, "x": low[0], "y": low[1] + size[1], "sizex": size[0], "sizey": size[1]}


def draw_map(
    axes: Axes, anchors: Mapping[str, Sequence[float]], tracks: Mapping[str, Track], truth: Truth | None
) -> None:
    """From above. The view holds the anchors and the truth; a track that runs far away leaves it."""
    budget = _MAP_POINTS // (len(tracks) + 1)
    if truth is not None:
        axes.plot(*_polyline(truth.t, truth.position, budget), color=_TRUTH, lw=4.5, label="truth", zorder=1)
        axes.plot(*truth.position[0, :2], "o", color=_TRUTH, ms=11, zorder=1)  # all there is to see of a still tag
    for index, (name, track) in enumerate(tracks.items()):
        x, y = _polyline(track.t, track.position, budget)
        axes.plot(x, y, **_dots_where_alone(x), **_line(index, name))
    places = np.array([position[:2] for position in anchors.values()], dtype=float).reshape(-1, 2)
    size = 9 if len(places) <= MAX_LINKS else 4
    axes.plot(*places.T, "^", color=INK, mec="white", mew=0.8, ms=size, label="anchors", zorder=5)

    extents = [np.percentile(track.position[:, :2], [1, 99], axis=0) for track in tracks.values() if len(track.t)]
    seen = np.vstack([places, np.median(extents, axis=0)]) if extents else places
    if truth is not None:
        known = np.vstack([places, truth.position[:, :2]])
        reach = 0.15 * np.ptp(known, axis=0).max()
        seen = np.vstack([known, np.clip(seen, known.min(axis=0) - reach, known.max(axis=0) + reach)])
    if 0 < len(places) <= MAX_LINKS:
        _name_anchors(axes, list(anchors), places, seen)
    margin = 0.07 * np.ptp(seen, axis=0).max() + 0.1
    (left, bottom), (right, top) = seen.min(axis=0) - margin, seen.max(axis=0) + margin
    spare_x, spare_y = max(0, 0.7 * (top - bottom) - (right - left)), max(0, 0.55 * (right - left) - (top - bottom))
    axes.set(xlim=(left - spare_x / 2, right + spare_x / 2), ylim=(bottom - spare_y / 2, top + spare_y / 2))
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    axes.locator_params(steps=(1, 2, 5, 10))


def draw_series(axes: Axes, series: Mapping[str, tuple[Array, Array] | None], span: Array) -> None:
    """A positive quantity of each run over time, on a log scale: its peak in each short stretch."""
    start, end = _time_axis(axes, span)
    for index, (name, pair) in enumerate(series.items()):
        if pair is not None and len(pair[0]):
            t, values = pair
            count = int(np.clip(np.ptp(span) / (2 * np.median(np.diff(t)) + 1e-9), 1, _TIME_BINS)) if len(t) > 1 else 1
            peaks = np.full(count, np.nan)
            np.fmax.at(peaks, _bins(t, span, count), np.clip(values, 1e-4, 1e9))
            centres = start + (np.arange(count) + 0.5) * (end - start) / count
            axes.plot(centres, peaks, **_dots_where_alone(peaks), **_line(index, name))
    axes.set(yscale="log", xlim=(start, end))
    _plain_log_ticks(axes.yaxis, axes.get_ylim())
    axes.grid()


def busiest_links(links: LinkLog, anchors: Mapping[str, Any]) -> list[str]:
    """At most MAX_LINKS anchors, in their given order; silent ones too where there is room."""
    counts = dict.fromkeys(anchors, 0) | dict(zip(links.ids, np.bincount(links.anchor).tolist()))
    kept = set(sorted(counts, key=lambda name: -counts[name])[:MAX_LINKS])
    return [name for name in counts if name in kept]


def draw_status(axes: Axes, links: LinkLog, names: Sequence[str], span: Array) -> Any:
    """Each link's mean probability of NLOS over time; blank where no range was used."""
    rows = [links.of(name) for name in names]
    # Bins longer than the usual wait for a range, or a slow link would look silent between its ranges.
    waits = [np.percentile(np.diff(links.t[row]), 90) for row in rows if row.sum() > 1]
    count = int(np.clip(np.ptp(span) / (2.1 * np.median(waits) + 1e-9), 1, _TIME_BINS)) if waits else 1
    cells = np.full((len(names), count), np.nan)
    for cell, row in zip(cells, rows):
        where = _bins(links.t[row], span, count)
        number = np.bincount(where, minlength=count)
        np.divide(np.bincount(where, links.p_nlos[row], count), number, out=cell, where=number > 0)
    start, end = _time_axis(axes, span)
    extent = (start, end, len(names) - 0.5, -0.5)
    shades = LinearSegmentedColormap.from_list("status", [CLEAR, UNCERTAIN, BLOCKED])
    image = axes.imshow(cells, aspect="auto", interpolation="none", extent=extent, cmap=shades, vmin=0, vmax=1)
    axes.hlines(np.arange(1, len(names)) - 0.5, start, end, color="white", lw=2)
    axes.set_yticks(range(len(names)))
    axes.set_yticklabels([literal(name, 12) for name in names])
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    return image


def time_origin(span: Array) -> int:
    return math.floor(span[0]) if abs(span[0]) > 1e5 else 0


def _time_axis(axes: Axes, span: Array) -> Array:
    """Label the axis and give its ends: in the input's time, unless that is too long a number to read."""
    origin = time_origin(span)
    axes.set_xlabel(f"time (s) after t = {origin}" if origin else "time (s)")
    return span - origin


def _line(index: int, name: str) -> dict[str, Any]:
    """The first run lies on top."""
    return {"color": colour(index), "label": literal(name), "zorder": 2 + 1 / (1 + index)}


def _dots_where_alone(values: Array) -> dict[str, Any]:
    """The style that marks each value between two gaps, for which a line draws nothing."""
    known = np.pad(np.isfinite(values), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    return {"marker": ".", "markersize": 4, "markevery": alone.tolist()} if alone.any() else {}


def _bins(t: Array, span: Array, count: int) -> Array:
    return np.clip((t - span[0]) / np.ptp(span) * count, 0, count - 1).astype(int)


def _polyline(t: Array, position: Array, budget: int) -> Array:
    """Rows x and y of at most `budget` points, broken at gaps in time."""
    stride = max(1, math.ceil(len(t) / budget))
    waits, points = np.diff(t[::stride]), position[::stride, :2]
    gaps = np.flatnonzero(waits > max(1.0, 5 * np.median(waits))) + 1 if len(waits) else np.zeros(0, int)
    return np.insert(points.astype(float), gaps, np.nan, axis=0).T


def _name_anchors(axes: Axes, names: Sequence[str], places: Array, seen: Array) -> None:
    """Anchors that stand above or close to one another share a label."""
    near = np.linalg.norm(places[:, None] - places, axis=2) <= 0.02 * np.ptp(seen, axis=0).max()
    leaders = near.argmax(axis=1)
    backing = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none"}  # legible on any colour
    for leader in np.unique(leaders):
        label = ", ".join(literal(name, 12) for name, led in zip(names, leaders) if led == leader)
        right, up = places[leader] <= (seen.min(axis=0) + seen.max(axis=0)) / 2  # inwards, clear of outer walls
        side: Any = {"ha": "left" if right else "right", "va": "bottom" if up else "top"}
        offset = (6 if right else -6, 3 if up else -6)
        axes.annotate(label, tuple(places[leader]), offset, textcoords="offset points", zorder=6, bbox=backing, **side)


def _plain_log_ticks(axis: Any, limits: tuple[float, float]) -> None:
    decades = math.log10(limits[1] / limits[0])
    axis.set_major_locator(LogLocator(subs=(1,) if decades > 2.5 else (1, 2, 5) if decades > 0.7 else range(1, 10)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())
