"""A ground robot's track from its own sensors and its ranges to anchors that nobody has placed: range-only SLAM."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from nlos_localization.calibration.adjustment import Adjustment
from nlos_localization.calibration.anchor_search import first_positions
from nlos_localization.calibration.dead_reckoning import MotionLog, Path
from nlos_localization.calibration.frames import onto_taped
from nlos_localization.calibration.pose_graph import WHEEL_ERRORS, PoseGraph
from nlos_localization.calibration.range_model import (
    TYPICAL_RADIOS,
    UNKNOWN,
    RadioSpreads,
    RangeModel,
    likely_positions,
    spreads,
)
from nlos_localization.calibration.ranges_at_poses import (
    FEWEST_RANGES,
    RangeLog,
    RangesAtPoses,
    on_the_body,
    pair_with_poses,
)
from nlos_localization.calibration.relaxation import thinnest_axis
from nlos_localization.calibration.robust_fit import fit_robustly
from nlos_localization.calibration.survey import Knowledge, survey_along
from nlos_localization.calibration.survey_result import Survey
from nlos_localization.calibration.track_models import RANGES_EACH, DrivenTrack, GivenTrack, LevelMotion, TrackModel
from nlos_localization.core.arrays import Array
from nlos_localization.core.errors import InputError
from nlos_localization.io.tracks import Track
from nlos_localization.settings import Settings
from nlos_localization.site.anchors import anchor_offsets

_SPACING = 0.4  # m driven or rad turned between two poses
_ADDED = 25  # poses at a time
_GROWTH, _MOST_UNADJUSTED = 1.5, 400  # of the track, and poses added to it, between two fits of all of it
_WIDE = 0.04  # of an anchor's range: how far the path must spread across its own direction to place it
_SETTLED = 0.8  # share of clear ranges from which an anchor is not looked for again
_USUAL_RISE, _RISE_STDDEV = 1.5, 1.5  # m of an anchor over the tag
_RADIOS = RadioSpreads(0.08, 0.2, TYPICAL_RADIOS.scale)
_TRACK_STDDEV = 0.5  # m: so wide that a track which was made to fit some anchors does not vouch for them
_MOVING = 0.1  # m/s
_LEAST_ALIGNMENT = 0.7  # of the course with the gyro's heading
_GYRO_BIASES = np.linspace(-0.02, 0.02, 801)  # rad/s
_STARTS = 0.2, 0.5, 0.8  # where the anchors' distances are first put, between their bounds
_FEWEST_WITHOUT_WHEELS = 4


def survey_by_itself(
    log: RangeLog, motion: MotionLog, settings: Settings, known: Knowledge, estimate: Track | None = None
) -> Survey:
    """The anchors and the track together. `estimate` is a track from the anchors that are known, if there is one."""
    seen, heights = on_the_body(log, settings), known.all_heights()
    track: TrackModel
    if motion.has_path and (estimate is None or settings["two_d_mode"]):
        if estimate:
            seen = seen.rows((seen.t >= estimate.t[0]) & (seen.t <= estimate.t[-1]))
        path = motion.path()
        seen = replace(seen, tag_position=seen.tag_position + np.outer(path.at(seen.t).height, (0.0, 0.0, 1.0)))
        graph = _graph(seen, path)
        driven = _following(graph, estimate) if estimate else _grown(graph, settings, heights)
        track = replace(driven, every=seen)
    else:
        rough = estimate or _without_wheels(seen, motion, settings, heights)
        stddev = _TRACK_STDDEV * np.array([1.0, 1.0, 0.0 if settings["two_d_mode"] else 1.0])
        track = GivenTrack(pair_with_poses(log, rough, settings), stddev, rough)
    if estimate is None:
        track = track.moved(_into_frame(track.located(), settings, known))
    return survey_along(track, settings, known)


def _into_frame(seen: RangesAtPoses, settings: Settings, known: Knowledge) -> LevelMotion:
    """From the frame of the start to that of the given anchors, or else of the given start."""
    x, y, yaw = known.start or (0.0, 0.0, 0.0)
    placeable = [name for name in seen.ids if _can_place(seen.of([name]))]
    taped = [name for name in placeable if name in known.positions]
    if not taped:
        return LevelMotion(complex(x, y), yaw)
    found = first_positions(seen.of(placeable), settings, known.all_heights(), {})
    found, given = found[[placeable.index(name) for name in taped]], np.array([known.positions[n] for n in taped])
    if len(taped) > 1:
        return onto_taped(found, given)
    return onto_taped(LevelMotion(turn=yaw).of_points(found), given)._replace(turn=yaw)


def _graph(seen: RangesAtPoses, path: Path) -> PoseGraph:
    """With a bounded number of ranges, spread along the path."""
    covered = seen.rows((seen.t >= path.t[0]) & (seen.t <= path.t[-1]))
    covered = covered.of(covered.ids[number] for number in np.unique(covered.anchor))
    if len(covered.t) < FEWEST_RANGES:
        raise InputError(
            f"the ranges run from {seen.t[0]:.1f} to {seen.t[-1]:.1f} s, and the odometry from {path.t[0]:.1f} to "
            f"{path.t[-1]:.1f} s. Both must be on one clock"
        )
    places = path.at(covered.t).position
    driven = replace(covered, tag_position=np.column_stack([places.real, places.imag, np.zeros(len(places))]))
    return PoseGraph.of(covered.rows(driven.thinned_rows(RANGES_EACH)), path, _SPACING)


def _following(graph: PoseGraph, estimate: Track) -> DrivenTrack:
    """The poses nearest to a track of positions. The headings are those that turn the driven path onto it."""
    assert graph.path
    points = np.interp(graph.t, estimate.t, estimate.position[:, 0] + 1j * estimate.position[:, 1])
    driven = graph.path.at(graph.t)
    turns = np.gradient(points) * np.conj(np.gradient(driven.position))
    yaws = driven.yaw + np.unwrap(np.angle(uniform_filter1d(turns, 2 * _ADDED)))
    return DrivenTrack(graph, np.column_stack([points.real, points.imag, yaws]))


def _grown(graph: PoseGraph, settings: Settings, heights: Mapping[str, float]) -> DrivenTrack:
    """Dead reckoning drifts, so each next piece is fitted to the anchors placed so far, and now and then all of it."""
    poses, wheels, adjusted = np.zeros((1, 3)), np.zeros_like(WHEEL_ERRORS), 0
    if graph.seen.round is not None:  # differences place no anchor alone
        return DrivenTrack(graph, _continued(poses, *graph.steps(wheels)[:2], len(graph.t)))
    adjustment: Adjustment | None = None
    while len(poses) < len(graph.t):
        first, count = len(poses) - 1, min(len(poses) + _ADDED, len(graph.t))
        poses = _continued(poses, *graph.steps(wheels)[:2], count)
        if adjustment:
            piece = graph.part(first, count, adjustment.seen.ids)
            poses[first:] = _fitted_piece(DrivenTrack(piece, poses[first:], wheels), adjustment)
        if count < min(_GROWTH * adjusted, adjusted + _MOST_UNADJUSTED, len(graph.t)):
            continue
        placed = _placed(graph.part(0, count, graph.seen.ids).located(poses), adjustment, settings, heights)
        if placed:
            scatter = adjustment.fit.errors.stddev if adjustment else settings["range_stddev"]
            track = DrivenTrack(graph.part(0, count, placed), poses, wheels)
            adjustment = Adjustment(track, np.array(list(placed.values())), settings, heights)
            adjustment.radios, adjustment.scatter = _RADIOS, scatter
            adjustment.adjust()
            assert isinstance(adjustment.track, DrivenTrack)
            poses, wheels, adjusted = adjustment.track.poses, adjustment.track.wheels, count
            graph = replace(graph, veer=adjustment.track.graph.veer)
    return DrivenTrack(graph, poses, wheels)


def _fitted_piece(piece: DrivenTrack, adjustment: Adjustment) -> Array:
    """Its poses, with the first one, the anchors and the wheels' errors held."""
    if not len(piece.graph.seen.t):
        return piece.poses
    model = adjustment.model
    nothing = spreads(np.zeros_like(model.positions), RadioSpreads(0.0, 0.0, 0.0))
    problem, of_track = piece.problem(model, nothing, adjustment.settings["range_stddev"])
    problem = replace(problem, prior_stddev=np.where(np.asarray(problem.local), problem.prior_stddev, 0.0))
    return piece.fitted(fit_robustly(problem, np.append(model.vector(), of_track)).x[-len(of_track) :]).poses


def _placed(
    seen: RangesAtPoses, last: Adjustment | None, settings: Settings, heights: Mapping[str, float]
) -> dict[str, Array]:
    """The anchors that can be placed by now. One that has fitted well stays, and one that has a rival waits."""
    placed, stddev, common, scale = {}, settings["range_stddev"], 0.0, settings["range_scale"]
    if last:
        stddev, common, scale = max(stddev, last.fit.errors.stddev), last.model.common_offset, last.model.scale
        clear = np.bincount(last.seen.anchor, last.fit.clear) / np.bincount(last.seen.anchor)
        placed = {name: at for name, at, share in zip(last.seen.ids, last.model.positions, clear) if share >= _SETTLED}
    for name, offset in anchor_offsets(seen.ids, settings)[0].items():
        if name not in placed and _can_place(alone := seen.of([name])):
            position, *rivals = likely_positions(
                alone, (alone.range - offset - common) / scale, stddev, heights.get(name)
            )
            level = alone.tag_position[:, 2].mean()
            position[2] = heights.get(name, level + max(abs(position[2] - level), stddev))
            if not rivals:
                placed[name] = position
    return placed


def _can_place(alone: RangesAtPoses) -> bool:
    points = alone.tag_position[:, :2]
    return len(points) >= FEWEST_RANGES and np.std(points @ thinnest_axis(points)) > _WIDE * np.median(alone.range)


def _continued(poses: Array, moves: Array, turns: Array, count: int) -> Array:
    (x, y, yaw), new = poses[-1], slice(len(poses) - 1, count - 1)
    yaws = yaw + np.cumsum(turns[new])
    points = x + 1j * y + np.cumsum(moves[new] * np.exp(1j * (yaws - turns[new])))
    return np.vstack([poses, np.column_stack([points.real, points.imag, yaws])])


def _without_wheels(seen: RangesAtPoses, motion: MotionLog, settings: Settings, heights: Mapping[str, float]) -> Track:
    if not settings["two_d_mode"]:
        raise InputError(
            "without wheels, only a robot on a level floor can be followed: set two_d_mode, or give --truth"
        )
    if seen.round is not None:
        raise InputError("time differences need a known track or an odometry: record one, or give --truth")
    if len(seen.ids) < _FEWEST_WITHOUT_WHEELS:
        raise InputError(f"without wheels, it takes {_FEWEST_WITHOUT_WHEELS} anchors: record the odometry too")
    return _with_gyro(seen, motion, settings, heights)


def _priors(seen: RangesAtPoses, settings: Settings, heights: Mapping[str, float]) -> tuple[RangeModel, RangeModel]:
    usual = seen.tag_position[:, 2].mean() + _USUAL_RISE
    positions = np.array([(0.0, 0.0, heights.get(name, usual)) for name in seen.ids])
    free = np.array([(UNKNOWN, UNKNOWN, 0.0 if name in heights else _RISE_STDDEV) for name in seen.ids])
    offsets = np.array(list(anchor_offsets(seen.ids, settings)[0].values()))
    return RangeModel(positions, offsets, 0.0, settings["range_scale"]), spreads(free, _RADIOS._replace(scale=0.0))


def _with_gyro(seen: RangesAtPoses, motion: MotionLog, settings: Settings, heights: Mapping[str, float]) -> Track:
    """The ranges give the tag's track but for a turn and a mirror. The gyro gives those, as the robot drives ahead."""
    arm = complex(*seen.tag_position[:, :2].mean(axis=0))
    graph = PoseGraph.of(replace(seen, tag_position=seen.tag_position * (0.0, 0.0, 1.0)), None)
    prior, spread = _priors(seen, settings, heights)
    rises = prior.positions[:, 2] - seen.tag_position[:, 2].mean()
    ranges = np.column_stack([np.interp(graph.t, (each := seen.of([name])).t, each.range) for name in seen.ids])
    level = np.sqrt(np.maximum(ranges**2 - rises**2, 0.01))
    fits = []
    for share in _STARTS:
        anchors, points = _unfolded(level, share)
        start = prior._replace(positions=np.column_stack([anchors, prior.positions[:, 2]]))
        poses = np.column_stack([points, np.zeros(len(points))])
        fits.append(graph.fit(prior, spread, start, poses, np.zeros_like(WHEEL_ERRORS), settings["range_stddev"]))
    x, y, _ = min(fits, key=lambda each: each[0].cost)[2].T
    turned = motion.turned(graph.t) - motion.turned(graph.t[:1])
    options = (
        _aligned(graph.t, x + 1j * side * y, turned - bias * (graph.t - graph.t[0]))
        for side in (1, -1)
        for bias in _GYRO_BIASES
    )
    alignment, points, turned = max(options, key=lambda option: option[0])
    if alignment < _LEAST_ALIGNMENT:
        raise InputError(
            "the track that the ranges give does not turn as the gyro does: drive a loop, forwards and in sight of "
            "the anchors, or record the odometry too"
        )
    points += arm - arm * np.exp(1j * turned) - points[0]
    return graph.track(np.column_stack([points.real, points.imag, turned]), np.unique(seen.t))


def _unfolded(ranges: Array, share: float) -> tuple[Array, Array]:
    """Anchors and tag positions, roughly: the triangle inequality bounds the anchors' distances; then scaling."""
    least = np.quantile(np.abs(ranges[:, :, None] - ranges[:, None, :]), 0.95, axis=0)
    most = np.quantile(ranges[:, :, None] + ranges[:, None, :], 0.02, axis=0)
    squares = (least + share * (most - least)) ** 2 * (1.0 - np.eye(len(least)))
    centring = np.eye(len(least)) - 1.0 / len(least)
    values, vectors = np.linalg.eigh(-0.5 * centring @ squares @ centring)
    anchors = vectors[:, -2:] * np.sqrt(np.abs(values[-2:]))
    return anchors, 0.5 * ((anchors**2).sum(axis=1) - ranges**2) @ centring @ np.linalg.pinv(anchors).T


def _aligned(t: Array, points: Array, turned: Array) -> tuple[float, Array, Array]:
    """How well the course follows the gyro, and the points in the frame in which it starts along x; and `turned`."""
    velocity = np.gradient(points, t) * np.exp(-1j * turned)
    velocity = velocity[np.abs(velocity) > _MOVING]
    total = velocity.sum()
    return abs(total) / (np.abs(velocity).sum() + 1e-9), points * np.exp(-1j * np.angle(total)), turned
