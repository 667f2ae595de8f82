"""The positions of anchors that ride on other robots or on vehicles. docs/moving-anchors.md has the model."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Mapping
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from nlos_localization.core import rotations
from nlos_localization.core.arrays import Array
from nlos_localization.core.blocks import POSITION, XY, Z
from nlos_localization.core.columns import ANCHOR, LENGTH, XYZ, Column, T
from nlos_localization.core.errors import InputError
from nlos_localization.core.results import LinkReport
from nlos_localization.core.setting import Setting
from nlos_localization.measurements.base import Sensor
from nlos_localization.measurements.messages import Topic, xyz, xyzw
from nlos_localization.measurements.moving_range import AnchorPlace, MovingRange
from nlos_localization.measurements.range import Range
from nlos_localization.site.anchors import Site

MOST_MOVING_ANCHORS = 256
_FURTHEST = 1e8  # m
_OLDEST = 2.0  # s for which an anchor's last pose places it
_BASELINE = 0.15  # s: the least time between the two poses that give its velocity
_KEPT = 256  # poses of one anchor; at 1 kHz they still span that time
_ACCELERATION, _UNKNOWN_SPEED = 1.0, 1.0  # m/s² and m/s: what a robot or a slow vehicle may do unseen
_FASTEST = 50.0  # m/s: a larger step is a jump of the anchor's localizer
_POSES = {
    "geometry_msgs/msg/PoseWithCovarianceStamped": attrgetter("pose.pose"),
    "nav_msgs/msg/Odometry": attrgetter("pose.pose"),
    "geometry_msgs/msg/PoseStamped": attrgetter("pose"),
}
_ORIGIN = (0.0, 0.0, 0.0)


class AnchorPosition(NamedTuple):
    """Where a moving anchor is, in the map frame."""

    t: float
    anchor: str
    x: float
    y: float
    z: float
    stddev: float | None = None  # on each level axis; None: moving_anchor.stddev
    stddev_z: float | None = None  # None: as stddev


class MovingAnchorSensor(Sensor):
    """It observes nothing of this robot. It keeps the anchors' latest poses, and attaches them to their ranges."""

    name, record, table = "moving_anchor", AnchorPosition, "anchor_tracks.csv"
    noun, label, slowest_rate = "anchor's position", "moving anchors", 2.0
    columns = (T, ANCHOR, *XYZ, *(Column(name, LENGTH, required=False) for name in ("stddev", "stddev_z")))
    message_types = tuple(_POSES)
    options = (
        Setting("moving_anchor.enabled", True, "Use moving anchors. Set to true, it lets the fixed ones be left out."),
        Setting("moving_anchor.topic", "", "Their carriers' poses; {anchor} in it stands for a carrier. Empty: none."),
        Setting("moving_anchor.stddev", 0.05, "Error of a position that states none.", "m", 0.0, 1e4),
        Setting("moving_anchor.<id>.carrier", "", "The name in the topic of what it rides on. Empty: its own id."),
        Setting("moving_anchor.<id>.position", _ORIGIN, "Its position on its carrier.", "m", -1e3, 1e3, length=3),
        Setting("moving_anchor.<id>.offset", 0.0, "Calibration: how much too long its ranges read.", "m", -1e3, 1e3),
    )

    def __init__(self, settings: Mapping[str, Any], site: Site) -> None:
        super().__init__(settings, site)
        configured = [name for name in moving_anchor_ids(settings) if self.enabled and name not in self.tags]
        self.tracks: dict[str, deque[AnchorPosition]] = {name: deque(maxlen=_KEPT) for name in configured}
        self._stddev: float = settings["moving_anchor.stddev"]

    @classmethod
    def from_message(cls, message: Any, t: float, topic: Topic) -> list[AnchorPosition]:
        """One for each anchor that rides on this topic's carrier."""
        frame, wanted = message.header.frame_id.lstrip("/"), topic.settings["map_frame"].lstrip("/")
        if frame not in ("", wanted):
            raise InputError(f"{topic.name} is in the frame '{frame}': give a topic of poses in '{wanted}'")
        pose = _POSES[topic.type](message)
        covariance = np.reshape(getattr(message.pose, "covariance", np.zeros(36)), (6, 6))
        positions = []
        for name in _riders(topic):
            arm = _turned(topic.settings[f"moving_anchor.{name}.position"], xyzw(pose.orientation))
            x, y, z = (arm + xyz(pose.position)).tolist()
            positions.append(AnchorPosition(t, name, x, y, z, *_stddevs(covariance, arm)))
        return positions

    @classmethod
    def to_message(cls, position: AnchorPosition) -> dict[str, Any]:
        level = position.stddev or 0.0
        covariance = np.diag([level, level, position.stddev_z or level, 0.0, 0.0, 0.0]) ** 2
        point = {f"pose.pose.position.{axis}": getattr(position, axis) for axis in "xyz"}
        return {"header.frame_id": "", "pose.covariance": covariance.ravel(), "pose.pose.orientation.w": 1.0, **point}

    def receive(self, position: AnchorPosition) -> tuple[AnchorPosition, LinkReport | None, str]:
        """A fleet's robots may share one list of moving anchors, which then has this robot's own tags too."""
        position, report, refusal = super().receive(position)
        return position, report, refusal or ("other_tag" if position.anchor in self.tags else "")

    def anchors_of(self, position: AnchorPosition) -> list[str]:
        return []

    def reading(self, position: AnchorPosition) -> tuple[float, float, float]:
        return position.x, position.y, position.z

    def may_hold(self, position: AnchorPosition) -> bool:
        """Its carrier may be parked."""
        return True

    def reject_reason(self, position: AnchorPosition) -> str:
        stddevs = position.stddev or 0.0, position.stddev_z or 0.0
        if not all(0.0 <= each < _FURTHEST for each in stddevs):
            return "bad_stddev"
        if position.anchor not in self.tracks and len(self.tracks) >= MOST_MOVING_ANCHORS:
            return "too_many_anchors"
        return "implausible" if max(map(abs, self.reading(position))) > _FURTHEST else ""

    def check(self, position: AnchorPosition) -> str:
        """Also keeps one that passes."""
        if not (reason := super().check(position)):
            self.tracks.setdefault(position.anchor, deque(maxlen=_KEPT)).append(position)
        return reason

    def restart(self) -> None:
        for track in self.tracks.values():
            track.clear()

    def attach(self, measurement: Range) -> MovingRange:
        """The range to one of `tracks`, with the anchor's place at its stamp."""
        return MovingRange(*measurement, self._place(self.tracks[measurement.anchor], measurement.t))

    def _place(self, track: deque[AnchorPosition], t: float) -> AnchorPlace | None:
        """The latest position, carried on at its velocity: a later one would be knowledge of the future."""
        if not track or abs(age := t - track[-1].t) > _OLDEST:
            return None
        latest = track[-1]
        position, error = np.array(self.reading(latest)), _UNKNOWN_SPEED * age
        earlier = next((each for each in reversed(track) if latest.t - each.t >= _BASELINE), None)
        if earlier and (baseline := latest.t - earlier.t) <= _OLDEST:
            velocity = (position - self.reading(earlier)) / baseline
            if math.hypot(*velocity) < _FASTEST:
                position, error = position + age * velocity, 0.5 * _ACCELERATION * abs(age) * (abs(age) + baseline)
        x, y, z = (position - self.site.origin).tolist()
        level = self._stddev if latest.stddev is None else latest.stddev
        vertical = level if latest.stddev_z is None else latest.stddev_z
        return AnchorPlace((x, y, z), level**2, vertical**2, error**2)


def moving_anchor_ids(settings: Iterable[str]) -> list[str]:
    """Those of which the settings say anything."""
    names = (name.partition(".")[2].rpartition(".")[0] for name in settings if name.startswith("moving_anchor."))
    return list(dict.fromkeys(filter(None, names)))


def expects_moving_anchors(settings: Mapping[str, Any]) -> bool:
    """Whether they have been asked for: switched on by name, or given a topic. There then need be no fixed ones."""
    is_named = "moving_anchor.enabled" in settings or settings["moving_anchor.topic"]
    return bool(is_named and settings["moving_anchor.enabled"])


def _riders(topic: Topic) -> list[str]:
    """The anchors on the carrier that the topic names. A topic that names none carries all that are configured."""
    configured = moving_anchor_ids(topic.settings)
    if (carrier := topic.ids.get("anchor")) is not None:
        riders = [name for name in configured if (topic.settings[f"moving_anchor.{name}.carrier"] or name) == carrier]
        return riders or [carrier]
    if not configured:
        raise InputError("it names no anchor: put {anchor} in moving_anchor.topic, or set moving_anchor.<id>.position")
    return configured


def _turned(arm: tuple[float, ...], orientation: tuple[float, ...]) -> Array:
    if not any(arm):
        return np.zeros(3)
    if not 0.5 < (norm := math.hypot(*orientation)) < 2.0:
        raise InputError("its orientation is no unit quaternion, so the anchor's place on its carrier is not known")
    return rotations.to_matrix([each / norm for each in orientation]).dot(arm)


def _stddevs(covariance: Array, arm: Array) -> tuple[float | None, float | None]:
    """Of the point at the end of an arm: the largest level one, and the vertical one. None if the pose states none."""
    if not covariance.any():
        return None, None
    if not np.isfinite(covariance).all() or covariance.diagonal().min() < 0.0:
        return math.nan, math.nan
    x, y, z = arm.tolist()
    jacobian = np.hstack([np.eye(3), [[0.0, z, -y], [-z, 0.0, x], [y, -x, 0.0]]])
    spread = jacobian.dot(covariance).dot(jacobian.T)[POSITION, POSITION]
    return math.sqrt(abs(np.linalg.eigvalsh(spread[XY, XY])[-1])), math.sqrt(abs(spread.item(Z, Z)))
