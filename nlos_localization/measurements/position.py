"""Positions that a radio has worked out by itself."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import repeat
from typing import Any, NamedTuple

from nlos_localization.core.columns import LENGTH, Column, T
from nlos_localization.core.observation import Observation
from nlos_localization.core.state import State
from nlos_localization.measurements.base import Listener, Sensor
from nlos_localization.site.anchors import Site

_FURTHEST = 1e8  # m
_WHITE_SHARE = 0.5  # of range_stddev
_ERROR_TIME = 2.0  # s for which the slow error lasts, as multipath does


class Position(NamedTuple):
    """Of the first tag, in the map frame."""

    t: float
    x: float
    y: float
    z: float | None = None
    stddev: float | None = None  # on each level axis; None: range_stddev


class PositionSensor(Sensor):
    """Each axis is one observation. A stated standard deviation is its white noise.

    A radio that states none errs as its ranges do: by white noise, and by a slow error of range_stddev.
    """

    name, record, table, locates, is_usual = "position", Position, "positions.csv", True, False
    columns = (
        T,
        Column("x", LENGTH),
        Column("y", LENGTH),
        *(Column(name, LENGTH, required=False) for name in ("z", "stddev")),
    )

    def __init__(self, settings: Mapping[str, Any], site: Site) -> None:
        super().__init__(settings, site)
        self._origin, self._flat, self._stddev = site.origin.tolist(), settings["two_d_mode"], settings["range_stddev"]
        self._tag = next(iter(settings["tags.ids"]), None)
        self._last: Position | None = None

    @classmethod
    def from_columns(cls, cells: Mapping[str, list[Any]]) -> Iterable[Position]:
        return map(
            Position, cells["t"], cells["x"], cells["y"], *(cells.get(name, repeat(None)) for name in ("z", "stddev"))
        )

    def receive(self, measurement: Position) -> tuple[Position, None, str]:
        t, x, y, z, stddev = measurement
        z = None if z is None or self._flat or not abs(z) < _FURTHEST else z
        plain = Position(t, x, y, z, stddev if stddev and 0.0 < stddev < _FURTHEST else None)
        return plain, None, "" if self.enabled else "disabled"

    def reject_reason(self, position: Position) -> str:
        if not math.isfinite(position.x + position.y):
            return "not_finite"
        if max(abs(position.x), abs(position.y)) > _FURTHEST:
            return "implausible"
        last, self._last = self._last, position
        return "duplicate" if position == last else ""

    def tell(self, position: Position, listener: Listener) -> None:
        x, y = position.x - self._origin[0], position.y - self._origin[1]
        listener.hear_position(position.t, x, y, position.z, position.stddev or self._stddev)

    def observations(self, position: Position, state: State) -> Iterator[Observation]:
        t, variance = position.t, (position.stddev or _WHITE_SHARE * self._stddev) ** 2
        slow = None if position.stddev else state.process("position_error", 3, self._stddev**2, _ERROR_TIME)
        for axis, value in enumerate((position.x, position.y, position.z)):
            if value is None:
                continue
            point, jacobian = state.kinematics.point(state.mean, state.kinematics.arms[self._tag], t - state.t)
            expected, row = point.item(axis) + self._origin[axis], jacobian[axis]
            if slow:
                expected += state.mean.item(slow.start + axis)
                row[slow.start + axis] = 1.0
            yield Observation(t, value, expected, row.tolist(), variance, None, position)
