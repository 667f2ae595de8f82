"""How far a track is from the truth, and whether its covariance says so."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from scipy.spatial.transform import Rotation

from nlos_localization.core.arrays import Array
from nlos_localization.core.errors import InputError
from nlos_localization.io.tracks import Track

if TYPE_CHECKING:
    from nlos_localization.simulation.robots import Trajectory

SETTLE = 5.0  # s at the start that are not scored
SCORE_RATE = 10.0  # Hz: the last pose in each period counts, so that dense stretches weigh no more
TRUTH_GAP = 0.5  # s: the truth is not interpolated over this much, unless its rows are usually that far apart
CHI2_95 = -2 * math.log(0.05)  # two degrees of freedom
HEADING_TOLERANCE = math.radians(10)
HEADING_HOLD = 5.0  # s
_UNKNOWN_YAW = 3.0  # rad²: about the variance of a heading that could be anything
Truth: TypeAlias = "Track | Trajectory"


class TrackErrors(NamedTuple):
    """Of each pose that the truth covers."""

    t: Array
    position: Array  # n x 3: track less truth
    nees: Array | None  # horizontal; infinite where the covariance is not positive definite
    heading: Array | None  # rad
    settled: Array  # which of them are scored
    start: float  # of the track

    @property
    def horizontal(self) -> Array:
        return np.hypot(self.position[:, 0], self.position[:, 1])

    @property
    def worst_time(self) -> float:
        """The time of the largest horizontal error that is scored."""
        return float(self.t[self.settled][np.argmax(self.horizontal[self.settled])])


def evaluate(track: Track, truth: Truth, settle: float = SETTLE) -> dict[str, float]:
    """Figures in metres, radians, seconds and shares. Those that the two cannot give are left out."""
    return figures_of(track_errors(track, truth, settle))


def figures_of(errors: TrackErrors) -> dict[str, float]:
    flat, full = errors.horizontal[errors.settled], np.linalg.norm(errors.position[errors.settled], axis=1)
    figures = {
        "poses": len(flat),
        "rmse_xy": rms(flat),
        "p50_xy": np.median(flat),
        "p95_xy": np.percentile(flat, 95),
        "max_xy": flat.max(),
        "rmse_z": rms(errors.position[errors.settled, 2]),
        "rmse_3d": rms(full),
    }
    if errors.nees is not None:
        figures["inside_95"] = np.mean(errors.nees[errors.settled] < CHI2_95)
        figures["nees_xy"] = np.mean(errors.nees[errors.settled])
    if errors.heading is not None:
        converged = convergence_time(errors.t, np.abs(errors.heading) < HEADING_TOLERANCE)
        after = errors.settled & (errors.t >= converged)
        figures["heading_rmse"] = rms(errors.heading[after if after.any() else errors.settled])
        figures["heading_time"] = converged - errors.start
    return {name: float(value) for name, value in figures.items()}


def track_errors(track: Track, truth: Truth, settle: float = SETTLE) -> TrackErrors:
    """At most the first half of the track is left to settle."""
    rows = _covered_rows(track.t, truth.t)
    t = track.t[rows]
    settled = t >= track.t[0] + min(settle, np.ptp(track.t) / 2)
    if not settled.any():
        raise InputError(
            f"the truth covers only the track's first {t[-1] - track.t[0]:.1f} s, which are left to settle"
        )
    position = track.position[rows] - interpolate(t, truth.t, truth.position)
    nees = None
    if track.covariance is not None and np.isfinite(track.covariance[:, 0, 0]).any():
        nees = _nees(position, track.covariance[rows])
    return TrackErrors(t, position, nees, _heading_errors(track, rows, truth), settled, track.t[0])


def convergence_time(t: Array, good: Array) -> float:
    """When `good` first begins to hold for HEADING_HOLD on end; infinite if it never does."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], good, [0]])))
    starts, ends = t[edges[::2]], t[edges[1::2] - 1]
    return float(starts[ends - starts >= min(HEADING_HOLD, np.ptp(t) / 2)].min(initial=math.inf))


def claimed_radius(covariance: Array) -> Array:
    """The longer half-axis of each horizontal 95 % ellipse."""
    xx, xy, yy = covariance[:, 0, 0], covariance[:, 0, 1], covariance[:, 1, 1]
    return np.sqrt(CHI2_95 * np.maximum((xx + yy) / 2 + np.hypot((xx - yy) / 2, xy), 0))


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def interpolate(t: Array, known_t: Array, rows: Array) -> Array:
    return np.column_stack([np.interp(t, known_t, column) for column in rows.T])


def _covered_rows(t: Array, truth_t: Array) -> Array:
    if not len(t) or len(truth_t) < 2:
        raise InputError(f"there is nothing to compare: the track has {len(t)} rows and the truth {len(truth_t)}")
    after = np.clip(np.searchsorted(truth_t, t), 1, len(truth_t) - 1)
    gaps = np.diff(truth_t)
    covered = (t >= truth_t[0]) & (t <= truth_t[-1]) & (gaps[after - 1] < max(TRUTH_GAP, 1.5 * np.median(gaps)))
    rows = np.flatnonzero(covered & np.append(np.diff(np.floor(t * SCORE_RATE)) > 0, True))
    if not len(rows):
        raise InputError(
            f"the truth (t = {truth_t[0]:.1f} to {truth_t[-1]:.1f} s) covers no pose of the track "
            f"(t = {t[0]:.1f} to {t[-1]:.1f} s): both must be in seconds on one clock, or add --align time"
        )
    return rows


def _nees(errors: Array, covariance: Array) -> Array:
    x, y, xx, xy, yy = errors[:, 0], errors[:, 1], covariance[:, 0, 0], covariance[:, 0, 1], covariance[:, 1, 1]
    determinant = xx * yy - xy * xy
    valid = (xx > 0) & (determinant > 0)
    return np.divide(yy * x * x - 2 * xy * x * y + xx * y * y, determinant, out=np.full(len(x), np.inf), where=valid)


def _heading_errors(track: Track, rows: Array, truth: Truth) -> Array | None:
    """The part of the attitude error that is about the vertical; unlike a difference of yaws, it holds at any tilt."""
    estimated, true = orientation_at(track.t[rows], track), orientation_at(track.t[rows], truth)
    if estimated is None or true is None:
        return None
    if track.yaw_variance is not None and np.all(track.yaw_variance > _UNKNOWN_YAW):
        return None
    error = (estimated * true.inv()).as_quat()
    return (2 * np.arctan2(error[:, 2], error[:, 3]) + np.pi) % (2 * np.pi) - np.pi


def orientation_at(t: Array, poses: Truth) -> Rotation | None:
    """The interpolated orientations. None where there are only placeholders: empty cells, zeros or identities."""
    if (quaternions := poses.orientation) is None:
        return None
    valid = np.abs(np.linalg.norm(quaternions, axis=1) - 1) < 0.1
    quaternions = quaternions[valid]
    if not quaternions[:, :3].any():
        return None
    flips = np.einsum("ni,ni->n", quaternions[1:], quaternions[:-1]) < 0  # q and -q are one rotation
    signs = np.cumprod(np.concatenate([[1.0], np.where(flips, -1.0, 1.0)]))
    return Rotation.from_quat(interpolate(t, poses.t[valid], quaternions * signs[:, None]))
