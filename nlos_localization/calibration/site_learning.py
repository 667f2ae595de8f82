"""A site map from runs whose tracks are known, or have been estimated."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from nlos_localization.calibration.field_fitting import PASS, Samples, best_detail, best_latency, robust_field
from nlos_localization.calibration.offsets import fit_offsets
from nlos_localization.calibration.ranges_at_poses import FEWEST_RANGES, RangesAtPoses
from nlos_localization.core.arrays import Array
from nlos_localization.core.errors import InputError
from nlos_localization.io.ids import listed
from nlos_localization.settings import Settings
from nlos_localization.site.error_field import ErrorField
from nlos_localization.site.floor_plan import FloorPlan, Shadows
from nlos_localization.site.site_map import Layer, SiteMap, has_storeys, origin_for

Anchors = Mapping[str, Sequence[float]]

_SHADOW_BLUR = 0.15  # m
_SPEED_TIME = 0.5  # s
_LEAST_FITTING = 0.15  # share of the ranges that are clear against a track in the right frame
_WORST_NOISE = 5.0  # range_stddev
_WORST_SHARE = 0.1  # of the distances' standard deviation, where that is more


def joined(runs: Sequence[RangesAtPoses], anchors: Anchors, pause: float = PASS) -> RangesAtPoses:
    """One run after the other, with the configured anchors that have enough ranges."""
    runs = [run.of(anchors) for run in runs]
    starts = np.cumsum([0.0, *(np.ptp(run.t) + pause if len(run.t) else 0.0 for run in runs)])
    t = np.concatenate([run.t - run.t[:1].sum() + start for run, start in zip(runs, starts)])
    columns = (np.concatenate([getattr(run, name) for run in runs]) for name in ("anchor", "range", "tag_position"))
    seen = RangesAtPoses(tuple(anchors), t, *columns)
    counts = np.bincount(seen.anchor, minlength=len(anchors))
    seen = seen.of(name for name, count in zip(anchors, counts) if count >= FEWEST_RANGES)
    if not seen.ids:
        raise InputError(f"no anchor of {listed(anchors)} has {FEWEST_RANGES} ranges on the track: record for longer")
    if not seen.moves():
        raise InputError("the tag hardly moves, so there is nothing to map: drive where the robot will work")
    return seen


def learn_site_map(
    seen: RangesAtPoses,
    anchors: Anchors,
    settings: Settings,
    plan: FloorPlan | None = None,
    old: SiteMap | None = None,
    track_stddev: float = 0.0,
) -> SiteMap:
    """`old` is extended, and its layers keep their calibration."""
    offsets, scale = _calibration(seen, anchors, settings, plan)
    site_map = (
        old.without(old.moved(anchors)) if old else SiteMap(settings["map_frame"], origin_for(seen.tag_position), {})
    )
    calibrations = {name: (offsets[name], scale) for name in seen.ids}
    calibrations |= {name: (layer.offset, layer.scale) for name, layer in site_map.layers.items()}
    origin, velocities = site_map.origin, _velocities(seen)

    def samples_at(latency: float) -> list[Samples]:
        layers = []
        for number, name in enumerate(seen.ids):
            rows, (offset, factor) = seen.anchor == number, calibrations[name]
            places = seen.tag_position[rows] - latency * velocities[rows]
            errors = (seen.range[rows] - offset) / factor - np.linalg.norm(places - anchors[name], axis=1)
            layers.append(Samples(seen.t[rows], places - origin, errors))
        return layers

    places = seen.tag_position - origin
    heights = ErrorField.of(places, places[:, 2], np.ones(len(places)))
    one_storey = not has_storeys(heights)
    if not site_map.layers:
        detail, repeatability = best_detail(samples_at(0.0), one_storey, settings["range_stddev"])
        # A track that was estimated from these ranges is as late as they are.
        latency = 0.0 if track_stddev else best_latency(samples_at, detail, one_storey, settings["range_stddev"])
        site_map = replace(site_map, detail=detail, repeatability=repeatability, latency=latency)
    layers = {}
    for name, each in zip(seen.ids, samples_at(site_map.latency)):
        x, y, z = anchors[name]
        field = robust_field(each, site_map.detail, one_storey, settings["range_stddev"])
        layers[name] = Layer((x, y, z), *calibrations[name], field)
    extended = site_map.extended(layers, heights)
    new = 1.0 - site_map.size / extended.size
    stddev = math.sqrt(new * track_stddev**2 + (1.0 - new) * site_map.track_stddev**2)
    return replace(extended, track_stddev=round(stddev, 4))


def _velocities(seen: RangesAtPoses) -> Array:
    """The tags' at each range, from their mean places in short spans of time."""
    _, span = np.unique(seen.t // _SPEED_TIME, return_inverse=True)
    counts = np.bincount(span)
    if len(counts) < 2:
        return np.zeros_like(seen.tag_position)
    t, *means = (np.bincount(span, column) / counts for column in (seen.t, *seen.tag_position.T))
    return np.column_stack([np.gradient(mean, t) for mean in means])[span]


def _calibration(
    seen: RangesAtPoses, anchors: Anchors, settings: Settings, plan: FloorPlan | None
) -> tuple[dict[str, float], float]:
    """An anchor that is never in sight gets the usual offset, and its wall stays in its layer."""
    seen = seen.thinned()
    clear = seen.rows(_in_sight(seen, anchors, plan))
    counts = np.bincount(clear.anchor, minlength=len(clear.ids))
    clear = clear.of(name for name, count in zip(clear.ids, counts) if count >= FEWEST_RANGES)
    fit = fit_offsets(clear if clear.ids else seen, anchors, settings, true_track=True)
    # A track in another frame, or on another clock, is off by a good share of the distances themselves.
    distances = np.linalg.norm(np.array([anchors[name] for name in seen.ids])[seen.anchor] - seen.tag_position, axis=1)
    worst = max(_WORST_NOISE * settings["range_stddev"], _WORST_SHARE * float(distances.std()))
    if fit.fit.clear.mean() < _LEAST_FITTING or fit.fit.errors.stddev > worst:
        raise InputError(
            "the ranges do not fit the track: check their unit, and that track and anchors share a frame and a clock"
        )
    found = dict(zip(fit.seen.ids, fit.model.offsets.tolist()))
    usual = float(np.median(fit.model.offsets))
    return {name: found.get(name, usual) for name in seen.ids}, float(np.clip(fit.model.scale, 0.5, 2.0))


def _in_sight(seen: RangesAtPoses, anchors: Anchors, plan: FloorPlan | None) -> Array:
    """Which ranges cross no wall of the plan."""
    if plan is None:
        return np.ones(len(seen.t), bool)
    shadows = [Shadows(plan, anchors[name]) for name in seen.ids]
    lines = seen.tag_position - np.array([anchors[name] for name in seen.ids])[seen.anchor]
    rows = zip(seen.anchor.tolist(), lines.tolist())
    return np.array([not shadows[number].share(x, y, _SHADOW_BLUR) for number, (x, y, _) in rows])
