"""What looks wrong in the start of a log, and the settings that would mend it."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.columns import ACCELERATION, LENGTH
from nlos_localization.core.kinematics import GRAVITY
from nlos_localization.core.rotations import from_rpy, to_matrix
from nlos_localization.io.anchors import Anchors
from nlos_localization.io.ids import listed, natural_order
from nlos_localization.localizer import Localizer
from nlos_localization.measurements import Angle, Imu, Measurement, Odometry, Range
from nlos_localization.settings import Settings

_LONGEST_USUAL_RANGE = 150.0  # m
_SLOWEST_USUAL_STEP = 2.0  # s
_FASTEST_USUAL_TURN = 10.0  # rad/s
_SHOWN_BY_A_TRACK = (
    "mirrored_anchors",
    "anchor_swapped",
    "uncalibrated",
    "imu_disagrees",
    "odom_disagrees",
    "pose_disagrees",
    "pose_jumped",
    "pose_restarted",
    "pose_erratic",
    "pose_mounting",
    "not_a_rotation",
    "anchors_coincide",
    "impossible_difference",
    "input_disagrees",
    "map_pose_lost",
    "map_pose_unused",
    "input_frozen",
    "anchor_frozen",
    "no_reading",
    "angle_disagrees",
    "anchor_track_disagrees",
    "anchor_pose_old",
    "bad_stddev",
)
_ACCELERATION_UNITS = {unit: ACCELERATION[unit] for unit in ("g", "mg")}


class Finding(NamedTuple):
    text: str
    remedy: dict[str, Any] = {}


def rate(stamps: Sequence[float]) -> float:
    """Hz, leaving out long gaps and jumps back; 0 if it cannot be told."""
    steps = np.diff(stamps)
    steps = steps[(steps > -1.0) & (steps < 10.0)]
    return float(len(steps) / steps.sum()) if steps.sum() > 0 else 0.0


def check_stamps(name: str, stamps: Sequence[float], slowest: float) -> Iterator[Finding]:
    steps = np.diff(stamps)
    if (back := steps[steps < -0.01]).size:
        yield Finding(
            f"{name}: stamps go back {back.size} times, by up to {-back.min():.3g} s; "
            "what is later than reorder_window is dropped"
        )
    if (forward := steps[steps > 0.0]).size > 20 and (usual := float(np.median(forward))) >= _SLOWEST_USUAL_STEP:
        yield Finding(
            f"{name}: stamps are {usual:.3g} s apart, so they may not be in seconds: "
            "head a table's column 't (ms)', or check driver.stamp"
        )
    elif 0.0 < rate(stamps) < slowest:
        yield Finding(f"{name}: {rate(stamps):.2g} Hz is slow; {slowest:g} Hz or more is advised")
    elif (gaps := steps[steps > 1.0]).size:
        yield Finding(f"{name}: {gaps.size} gaps of more than 1 s, the longest {gaps.max():.3g} s")


def by_anchor(ranges: Sequence[Range]) -> dict[str, list[Range]]:
    groups = defaultdict(list)
    for reading in ranges:
        if math.isfinite(reading.range):
            groups[reading.anchor].append(reading)
    return {name: groups[name] for name in sorted(groups, key=natural_order)}


def check_ranges(
    ranges: Sequence[Range],
    anchors: Anchors,
    settings: Settings,
    unit: str | None,
    angles: Collection[Angle] = (),
    moving: Collection[str] = (),
) -> Iterator[Finding]:
    """`unit` is the one that the driver's description gives; None for a table. `moving` are the moving anchors."""
    groups = by_anchor(ranges)
    if not groups:
        yield Finding("ranges: there is no valid one")
        return
    yield from check_unit(float(np.median([r.range for group in groups.values() for r in group])), anchors, unit)
    if fixed := [name for name in groups if name not in moving or name in anchors]:
        yield from check_heard(fixed, anchors, needs_three=len(groups) < 3 and not angles)
    if frozen := [name for name, group in groups.items() if len(group) > 20 and len({r.range for r in group}) == 1]:
        yield Finding(f"ranges: those to {listed(frozen)} never change, so the driver may be repeating an old value")


def check_tags(label: str, measurements: Iterable[Measurement], settings: Settings) -> Iterator[Finding]:
    tags = sorted({tag for each in measurements if (tag := getattr(each, "tag", None)) is not None})
    if len(tags) > 1 and not settings["tags.ids"]:
        yield Finding(
            f"tags: {label} come from {listed(tags)}, and only the first is listed below; "
            "list all that are on this robot, each with its position",
            {"tags.ids": tags[:1], f"tags.{tags[0]}.position": (0.0, 0.0, 0.0)},
        )


def check_heard(heard: Collection[str], anchors: Anchors, needs_three: bool = True) -> Iterator[Finding]:
    if needs_three and len(heard) < 3:
        yield Finding(f"ranges: a position needs three anchors or more, and only {listed(heard)} were heard")
    if not anchors:
        yield Finding("anchors: their positions are not known; list them in a file for --anchors or anchors_file")
    else:
        if unknown := [name for name in heard if name not in anchors]:
            yield Finding(f"anchors: {listed(unknown)} have ranges but no position; positions are of {listed(anchors)}")
        if silent := [name for name in anchors if name not in heard]:
            yield Finding(f"anchors: {listed(silent)} have a position but no ranges")


def check_imu(samples: Sequence[Imu], settings: Settings) -> Iterator[Finding]:
    rows = np.array([(*sample.acceleration, *sample.angular_velocity) for sample in samples])
    rows = rows[np.isfinite(rows[:, 3:]).all(axis=1)]
    if not len(rows):
        yield Finding("IMU: no message has a turn rate", {"imu.enabled": False})
        return
    if len(forces := rows[np.isfinite(rows).all(axis=1), :3]):
        yield from _check_gravity(forces, settings)
    else:
        yield Finding("IMU: no message has an acceleration, so only its gyro is used")
    turn = np.percentile(np.linalg.norm(rows[:, 3:], axis=1), 95) * settings["imu.angular_velocity_scale"]
    if turn > _FASTEST_USUAL_TURN:
        text = f"IMU: turn rates reach {turn:.3g}, so they seem to be in degrees a second"
        yield Finding(text, {"imu.angular_velocity_scale": round(math.radians(1.0), 7)})


def check_odometry(samples: Sequence[Odometry]) -> Iterator[Finding]:
    if not any(sample.vx or sample.wz for sample in samples):
        yield Finding(
            "odometry: its twist is always zero; if the robot moved, set odom.enabled to false and use its poses"
        )


def check_track(
    measurements: Iterable[Measurement], anchors: Anchors, settings: Mapping[str, Any]
) -> Iterator[Finding]:
    """The faults that only a track shows."""
    localizer = Localizer(anchors, {**settings, "filter": Settings()["filter"]})
    for measurement in measurements:
        localizer.add(measurement)
    yield from (Finding(found.message) for found in localizer.problems_seen() if found.code in _SHOWN_BY_A_TRACK)


def check_unit(typical: float, anchors: Anchors, unit: str | None = None) -> Iterator[Finding]:
    """Whether a typical range, in metres as read, suits the size of the site."""
    size = float(np.linalg.norm(np.ptp(list(anchors.values()), axis=0))) if len(anchors) > 1 else 0.0
    expected = max(size / 2, 5.0)
    if 0.02 * expected <= typical <= max(25 * expected if size else _LONGEST_USUAL_RANGE, 50.0) or typical <= 0:
        return
    raw = typical / LENGTH[unit or "m"]
    better = min(("m", "cm", "mm"), key=lambda name: abs(math.log(raw * LENGTH[name] / expected)))
    text = f"ranges: the median is {typical:.4g} m"
    if better == (unit or "m") and size > _LONGEST_USUAL_RANGE and typical < size:
        yield Finding(f"{text}, but the anchors span {size:.0f} m: give them in metres, or head the columns 'x (mm)'")
    elif better == (unit or "m"):
        yield Finding(f"{text}, which is unlikely: check their unit" + (", and the anchors'" if size else ""))
    elif unit:
        yield Finding(f"{text}, so they seem to be in {better}", {"driver.unit": better})
    else:
        yield Finding(f"{text}, so they seem to be in {better}: head the column 'range ({better})'")


def _check_gravity(forces: Array, settings: Settings) -> Iterator[Finding]:
    raw = float(np.median(np.linalg.norm(forces, axis=1)))
    strength, mean = raw * settings["imu.acceleration_scale"], forces.mean(axis=0)
    steady = np.linalg.norm(mean) > 0.5 * raw > 0.0
    units = [name for name, factor in _ACCELERATION_UNITS.items() if steady and abs(raw * factor / GRAVITY - 1) < 0.15]
    if abs(strength / GRAVITY - 1.0) > 0.3 and not units:
        text = f"IMU: the acceleration is about {strength:.3g} m/s², not 9.81: publish it in m/s² with gravity left in"
        yield Finding(text, {"imu.enabled": False})
        return
    if abs(strength / GRAVITY - 1.0) > 0.3:
        text = f"IMU: the acceleration is about {raw:.3g}, so it seems to be in {units[0]}"
        yield Finding(text, {"imu.acceleration_scale": _ACCELERATION_UNITS[units[0]]})
    elif abs(strength / GRAVITY - 1.0) > 0.04:
        yield Finding(f"IMU: gravity reads {strength:.2f} m/s²; if it does at rest, set imu.acceleration_scale")
    up = to_matrix(from_rpy(*settings["imu.rpy"])) @ mean
    tilt = math.degrees(math.atan2(math.hypot(up[0], up[1]), up[2]))
    if steady and tilt > 25.0:
        roll, pitch = math.atan2(mean[1], mean[2]), math.atan2(-mean[0], math.hypot(mean[1], mean[2]))
        yield Finding(
            f"IMU: up is {tilt:.0f}° from the body's z axis. imu.rpy below levels it; its yaw is yours to give",
            {"imu.rpy": (round(roll, 3), round(pitch, 3), 0.0)},
        )
