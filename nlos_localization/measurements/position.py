"""Positions that a radio has worked out by itself."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from operator import attrgetter
from typing import Any, NamedTuple

from nlos_localization.core.columns import LENGTH, TAG, Column, T
from nlos_localization.core.errors import InputError
from nlos_localization.core.observation import Observation
from nlos_localization.core.results import LinkReport
from nlos_localization.core.setting import Setting
from nlos_localization.core.state import State
from nlos_localization.measurements.base import PositionFix, Sensor
from nlos_localization.measurements.messages import Topic, xyz
from nlos_localization.site.anchors import Site

_FURTHEST = 1e8  # m
_WHITE_SHARE = 0.5  # of range_stddev
_ERROR_TIME = 2.0  # s for which the slow error lasts, as multipath does
_POINTS = {
    "geometry_msgs/msg/PoseWithCovarianceStamped": attrgetter("pose.pose.position"),
    "geometry_msgs/msg/PoseStamped": attrgetter("pose.position"),
    "geometry_msgs/msg/PointStamped": attrgetter("point"),
}


class Position(NamedTuple):
    """Of a tag, in the map frame."""

    t: float
    x: float
    y: float
    z: float | None = None
    stddev: float | None = None  # on each level axis; None: range_stddev
    tag: str | None = None  # None: the first of tags.ids


class PositionSensor(Sensor):
    """Each axis is one observation. A stated standard deviation is its white noise.

    A radio that states none errs as its ranges do: by white noise, and by a slow error of range_stddev.
    """

    name, record, table = "position", Position, "positions.csv"
    locates, from_radio = True, True
    noun, label, slowest_rate = "position", "positions", 1.0
    columns = (
        T,
        Column("x", LENGTH),
        Column("y", LENGTH),
        *(Column(name, LENGTH, required=False) for name in ("z", "stddev")),
        TAG,
    )
    message_types = tuple(_POINTS)
    options = (
        Setting("position.enabled", True, "Use a radio's own positions. Set to true, it lets the anchors be left out."),
        Setting("position.topic", "", "A radio's own positions, where driver.topic has its ranges. Empty: none."),
    )

    def __init__(self, settings: Mapping[str, Any], site: Site) -> None:
        super().__init__(settings, site)
        self._flat, self._stddev = settings["two_d_mode"], settings["range_stddev"]

    @classmethod
    def from_message(cls, message: Any, t: float, topic: Topic) -> list[Position]:
        """The orientation is not used: a radio has none to give."""
        unit = metres_per_unit(topic.settings)
        x, y, z = (unit * each for each in xyz(_POINTS[topic.type](message)))
        if x == y == z == 0.0:
            return []
        covariance = getattr(getattr(message, "pose", None), "covariance", None)
        variance = 0.0 if covariance is None else 0.5 * float(covariance[0] + covariance[7])
        return [Position(t, x, y, z, unit * math.sqrt(variance) if variance > 0.0 else None, topic.ids.get("tag"))]

    @classmethod
    def to_message(cls, position: Position) -> dict[str, Any]:
        covariance = [0.0] * 36
        covariance[0] = covariance[7] = (position.stddev or 0.0) ** 2
        point = zip("xyz", (position.x, position.y, math.nan if position.z is None else position.z))
        return {"pose.covariance": covariance, **{f"pose.pose.position.{axis}": value for axis, value in point}}

    def receive(self, measurement: Position) -> tuple[Position, LinkReport | None, str]:
        t, x, y, z, stddev, tag = measurement
        z = None if z is None or self._flat or not abs(z) < _FURTHEST else z
        return super().receive(Position(t, x, y, z, stddev if stddev and 0.0 < stddev < _FURTHEST else None, tag))

    def reading(self, position: Position) -> tuple[float, float]:
        """Many radios are told their height, and some go on filtering it while they have no fix."""
        return position.x, position.y

    def reject_reason(self, position: Position) -> str:
        if position.x == position.y == 0.0:
            return "no_reading"
        return "implausible" if max(abs(position.x), abs(position.y)) > _FURTHEST else ""

    def fix(self, position: Position) -> PositionFix:
        return PositionFix(position.x, position.y, position.z, position.stddev or self._stddev)

    def observations(self, position: Position, state: State) -> Iterator[Observation]:
        t, variance = position.t, (position.stddev or _WHITE_SHARE * self._stddev) ** 2
        slow = None
        if not position.stddev:
            slow = state.process("position_error", 3, self._stddev**2, _ERROR_TIME, may_grow=True)
        for axis, value in enumerate((position.x, position.y, position.z)):
            if value is None:
                continue
            point, jacobian = self.tag_position(state, t, position.tag)
            expected, row = point.item(axis), jacobian[axis]
            if slow:
                expected += state.mean.item(slow.start + axis)
                row[slow.start + axis] = 1.0
            yield Observation(t, value, expected, row.tolist(), variance, None, position)


def metres_per_unit(settings: Mapping[str, Any]) -> float:
    """Of the positions in the radio's messages. driver.unit describes driver.topic, and not position.topic."""
    unit = "m" if settings["position.topic"] else settings["driver.unit"] or "m"
    if unit not in LENGTH:
        raise InputError(f"driver.unit is '{unit}': set it to m, cm or mm")
    return LENGTH[unit]
