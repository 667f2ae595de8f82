"""Tracks, ground truth and link reports as files."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from operator import itemgetter
from pathlib import Path

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.columns import AREA, SPEED, XYZ, Column, T
from nlos_localization.core.errors import InputError
from nlos_localization.core.results import Estimate, LinkReport
from nlos_localization.io.atomic import atomic_text
from nlos_localization.io.cells import text_cell
from nlos_localization.io.tables import Table, gather, write_table
from nlos_localization.settings import Settings

_QUATERNION = ("qx", "qy", "qz", "qw")
_VELOCITY = ("vx", "vy", "vz")
_COVARIANCE = {f"cov_{a}{b}": ("xyz".index(a), "xyz".index(b)) for a, b in ("xx", "xy", "yy", "xz", "yz", "zz")}
_POSITION_COVARIANCE = itemgetter(*(6 * i + j for i, j in _COVARIANCE.values()))  # from the pose's 36 numbers
_POSE = ("t", "x", "y", "z", *_QUATERNION)
_HEADINGS = (*_POSE, *_VELOCITY, *_COVARIANCE, "cov_yaw", "heading_known", "trusted")
_COLUMNS = (
    T,
    *XYZ,
    *(Column(name, required=False) for name in (*_QUATERNION, "cov_yaw", "trusted")),
    *(Column(name, SPEED, required=False) for name in _VELOCITY),
    *(Column(name, AREA, required=False) for name in _COVARIANCE),
)
_TUM_SUFFIXES = (".tum", ".txt")


@dataclass(frozen=True)
class Track:
    """Poses of the body over time: estimated, or true."""

    t: Array
    position: Array  # n x 3
    orientation: Array | None = None  # n x 4: x, y, z, w
    velocity: Array | None = None  # n x 3
    covariance: Array | None = None  # n x 3 x 3, of the position; NaN where a file has no column
    yaw_variance: Array | None = None
    trusted: Array | None = None  # 1 or 0

    @classmethod
    def from_estimates(cls, estimates: Iterable[Estimate]) -> Track:
        rows = np.array([_numbers(estimate) for estimate in estimates]).reshape(-1, len(_HEADINGS))
        return _from_columns(dict(zip(_HEADINGS, rows.T)))


def read_track(path: Path | str) -> Track:
    """A CSV or TUM track, or a recording's truth.csv, in order of time. Rows without a position are left out."""
    path = Path(path)
    if path.is_dir():
        path = path / "truth.csv"
    try:
        table = Table(path, _COLUMNS, gaps=True)
    except InputError:
        if path.suffix.lower() not in _TUM_SUFFIXES:
            raise
        table = Table(path, _COLUMNS, gaps=True, headings=_POSE)
    return track_of_columns(gather(table), str(path))


def track_of_columns(columns: dict[str, Array], source: str) -> Track:
    """The rows that have a time and a position, sorted; of several with one time, the first."""
    rows = np.flatnonzero(np.isfinite([columns[name] for name in "txyz"]).all(axis=0))
    if not len(rows):
        raise InputError(f"{source} has no row with a time and a position")
    rows = rows[np.unique(columns["t"][rows], return_index=True)[1]]
    return _from_columns({name: values[rows] for name, values in columns.items() if not np.isnan(values[rows]).all()})


def write_truth(path: Path | str, truth: Track) -> None:
    """Times and positions, and orientations if there are any."""
    rows = np.column_stack([truth.t, truth.position, *([] if truth.orientation is None else [truth.orientation])])
    write_table(path, _POSE[: rows.shape[1]], (row.tolist() for row in rows.round(6)))


@contextmanager
def track_writer(path: Path | str, settings: Settings | None = None) -> Iterator[Callable[[Estimate], object]]:
    """A function that writes one estimate. The name sets the format: TUM, a bag, or else CSV."""
    suffix = Path(path).suffix.lower()
    if suffix == ".bag":
        raise InputError(f"{path}: ROS 1 bags are not written; name it .mcap or .db3 for a ROS 2 bag")
    if suffix in (".mcap", ".db3") or str(path).endswith("/"):
        from nlos_localization.io.bags.writer import bag_writer

        with bag_writer(path, settings) as bag:
            yield bag.add_estimate
        return
    with atomic_text(path) as file:
        if suffix in _TUM_SUFFIXES:
            pose = "%r" + " %.6f" * 3 + " %.9f" * 4 + "\n"
            yield lambda estimate: file.write(pose % _numbers(estimate)[: len(_POSE)])
        else:
            row = "%r" + ",%.6f" * 10 + ",%.9g" * 7 + ",%d,%d\n"
            file.write(",".join(_HEADINGS) + "\n")
            yield lambda estimate: file.write(row % _numbers(estimate))


@contextmanager
def links_writer(path: Path | str) -> Iterator[Callable[[LinkReport], object]]:
    """A function that writes one link report. What is not known is an empty cell."""
    cell = lru_cache(maxsize=4096)(text_cell)
    with atomic_text(path) as file:
        file.write("t,anchor,range,residual,p_nlos,bias,tag,status,reference,reference_p_nlos,reference_bias\n")

        def write(link: LinkReport) -> None:
            figures = f"{link.range:.9g},{link.residual:.4f},{link.p_nlos:.4f},{link.bias:.4f}".replace("nan", "")
            end, other = link.reference, ",,"
            if end:
                other = cell(end.anchor) + f",{end.p_nlos:.4f},{end.bias:.4f}".replace("nan", "")
            file.write(f"{link.t},{cell(link.anchor)},{figures},{cell(link.tag or '')},{cell(link.status)},{other}\n")

        yield write


def _numbers(estimate: Estimate) -> tuple[float, ...]:
    covariance = estimate.pose_covariance.ravel().tolist()
    return (
        float(estimate.t),
        *estimate.position.tolist(),
        *estimate.orientation.tolist(),
        *estimate.velocity.tolist(),
        *_POSITION_COVARIANCE(covariance),
        covariance[-1],
        estimate.heading_known,
        estimate.trusted,
    )


def _from_columns(columns: dict[str, Array]) -> Track:
    def stacked(names: Iterable[str]) -> Array | None:
        return np.column_stack([columns[name] for name in names]) if set(names) <= set(columns) else None

    covariance = None
    if {"cov_xx", "cov_xy", "cov_yy"} <= set(columns):
        covariance = np.empty((len(columns["t"]), 3, 3))
        for name, (i, j) in _COVARIANCE.items():
            covariance[:, i, j] = covariance[:, j, i] = columns.get(name, np.nan)
    position = np.column_stack([columns[axis] for axis in "xyz"])
    orientation, velocity = stacked(_QUATERNION), stacked(_VELOCITY)
    yaw_variance, trusted = columns.get("cov_yaw"), columns.get("trusted")
    return Track(columns["t"], position, orientation, velocity, covariance, yaw_variance, trusted)
