"""The poses and the truth that the report draws. Each pose drawn is one that the filter gave; none is interpolated."""

from __future__ import annotations

from typing import Any

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.evaluation.metrics import SCORE_RATE, TrackErrors, Truth, claimed_radius, orientation_at
from nlos_localization.evaluation.page.time_axis import TimeAxis, longest_usual_wait, rounded
from nlos_localization.evaluation.recorder import Run

_SHARES = np.linspace(0.5, 100, 200)  # %: the points of the error's distribution


def pose_data(run: Run, errors: TrackErrors | None, axis: TimeAxis, most: int) -> dict[str, Any]:
    """Columns with a value for each of about `most` poses at most."""
    track = run.track
    columns = _state_columns(run) | _error_columns(run, errors)
    rows = _rows_to_draw(track.t, columns["error" if errors else "radius"], axis, most)
    if errors:
        rows = np.union1d(rows, np.searchsorted(track.t, errors.worst_time))
    t = axis.shown(track.t[rows])
    # The variances under the ellipse need twice the digits of a length.
    data = {name: rounded(values[rows], 6 if name.startswith("cov") else 3) for name, values in columns.items()}
    return data | {"t": t.tolist(), "gap": longest_usual_wait([t])}


def score_data(errors: TrackErrors, axis: TimeAxis) -> dict[str, Any]:
    """When scoring starts, the largest scored error, and the distribution of the scored errors."""
    scored = errors.horizontal[errors.settled]
    return {
        "start": axis.shown(errors.t[errors.settled][0]),
        "worstTime": axis.shown(errors.worst_time),
        "worst": rounded(scored.max(keepdims=True))[0],
        "shares": rounded(_SHARES),
        "quantiles": rounded(np.percentile(scored, _SHARES), 4),
    }


def truth_data(truth: Truth, axis: TimeAxis, most: int) -> dict[str, Any]:
    """The truth during the run, with one row before and one after it."""
    first, last = np.searchsorted(truth.t, axis.span)
    rows = np.arange(max(first - 1, 0), min(last + 1, len(truth.t)))
    rows = rows[:: len(rows) // most + 1]
    t = axis.shown(truth.t[rows])
    columns = dict(zip("xyz", truth.position[rows].T))
    if (orientation := orientation_at(truth.t[rows], truth)) is not None:
        columns["heading"] = _heading(orientation.as_quat())
    return {name: rounded(values) for name, values in columns.items()} | {
        "t": t.tolist(),
        "gap": longest_usual_wait([t]),
    }


def _rows_to_draw(t: Array, size: Array, axis: TimeAxis, most: int) -> Array:
    """The row of the largest `size` in each of up to `most` equal intervals, so that thinning loses no peak."""
    step = max(np.ptp(axis.span) / most, 1 / SCORE_RATE)
    interval = np.floor(t * (1 / step))
    order = np.lexsort((np.nan_to_num(size, nan=-1.0), interval))
    is_last_of_interval = np.diff(interval[order], append=np.inf) > 0
    return order[is_last_of_interval]


def _state_columns(run: Run) -> dict[str, Array]:
    """Each quantity, and as NAMESpread twice its standard deviation."""
    track = run.track
    covariance = np.full((len(track.t), 3, 3), np.nan) if track.covariance is None else track.covariance
    columns = {
        "radius": claimed_radius(covariance),
        "covXX": covariance[:, 0, 0],
        "covXY": covariance[:, 0, 1],
        "covYY": covariance[:, 1, 1],
    }
    for index, name in enumerate("xyz"):
        columns[name] = track.position[:, index]
        columns[f"{name}Spread"] = _spread(covariance[:, index, index])
    if track.orientation is not None:
        columns["heading"] = _where_heading_known(run, _heading(track.orientation))
        if track.yaw_variance is not None:
            columns["headingSpread"] = np.degrees(_spread(track.yaw_variance))
    if track.velocity is not None:
        columns["speed"] = np.linalg.norm(track.velocity, axis=1)
        if run.speed_variance is not None:
            columns["speedSpread"] = _spread(run.speed_variance)
    return columns


def _error_columns(run: Run, errors: TrackErrors | None) -> dict[str, Array]:
    """Each pose's errors and its true position; NaN where the truth does not cover it."""
    if errors is None:
        return {}
    rows = np.searchsorted(run.track.t, errors.t)

    def for_each_pose(values: Array) -> Array:
        column = np.full(len(run.track.t), np.nan)
        column[rows] = values
        return column

    columns = {"error": for_each_pose(errors.horizontal)}
    for name, true in zip(("trueX", "trueY", "trueZ"), (run.track.position[rows] - errors.position).T):
        columns[name] = for_each_pose(true)
    if errors.heading is not None:
        columns["headingError"] = _where_heading_known(run, for_each_pose(np.degrees(np.abs(errors.heading))))
    return columns


def _where_heading_known(run: Run, values: Array) -> Array:
    return values if run.heading_known is None else np.where(run.heading_known, values, np.nan)


def _heading(quaternions: Array) -> Array:
    """The rotation about the vertical, from -180° to 180°."""
    return (np.degrees(2 * np.arctan2(quaternions[:, 2], quaternions[:, 3])) + 180) % 360 - 180


def _spread(variance: Array) -> Array:
    return 2 * np.sqrt(np.abs(variance))
