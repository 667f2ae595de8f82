"""The height over a level floor, as a drone's downward rangefinder gives it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from nlos_localization.core.blocks import KINEMATIC, Z
from nlos_localization.core.columns import HEIGHT, T
from nlos_localization.core.observation import Observation
from nlos_localization.core.setting import Setting
from nlos_localization.core.state import State
from nlos_localization.measurements.base import Listener, Sensor
from nlos_localization.measurements.messages import Topic
from nlos_localization.site.anchors import Site

_HIGHEST = 1e4  # m
_NO_ECHO = -1.0  # what many drivers give for no reading
_BLIND_ZONE = 0.35  # m: many rangefinders read one value for all that is nearer, as when the drone has landed


class Height(NamedTuple):
    """Along the body's vertical."""

    t: float
    height: float


class HeightSensor(Sensor):
    name, record, table = "height", Height, "height.csv"
    columns = (T, HEIGHT)
    message_types = ("sensor_msgs/msg/Range",)
    options = (
        Setting("height.enabled", True, "Use the height input when its messages arrive; never in two_d_mode."),
        Setting("height.topic", "", "A downward sensor_msgs/Range. Empty: none."),
        Setting("height.column", "", "The column of a table of ranges that has the height. Empty: none."),
        Setting("height.offset", 0.0, "The body's z when the height reads zero.", "m", -1e4, 1e4),
        Setting("height.stddev", 0.05, "Error of the height.", "m", 1e-3, 100.0),
    )

    def __init__(self, settings: Mapping[str, Any], site: Site) -> None:
        super().__init__(settings, site)
        self.enabled &= not settings["two_d_mode"]
        self._offset, self._variance = settings["height.offset"], settings["height.stddev"] ** 2
        self._tag_rise = next((settings[f"tags.{tag}.position"][Z] for tag in self.tags), 0.0)

    @classmethod
    def from_message(cls, message: Any, t: float, topic: Topic) -> list[Height]:
        """None if it is beyond the limits that it states."""
        has_limits = message.min_range < message.max_range
        is_beyond = has_limits and not message.min_range <= message.range <= message.max_range
        return [] if is_beyond or math.isinf(message.range) else [Height(t, message.range)]

    @classmethod
    def to_message(cls, measurement: Height) -> dict[str, Any]:
        return {"range": measurement.height}

    def reject_reason(self, measurement: Height) -> str:
        if measurement.height == _NO_ECHO:
            return "no_reading"
        return "implausible" if abs(measurement.height) > _HIGHEST else ""

    def may_hold(self, measurement: Height) -> bool:
        return 0.0 <= measurement.height < _BLIND_ZONE

    def tell(self, measurement: Height, listener: Listener) -> None:
        listener.hear_height(measurement.t, measurement.height + self._offset + self._tag_rise)

    def observations(self, measurement: Height, state: State) -> Iterable[Observation]:
        t, (x, y, _, _) = measurement.t, state.kinematics.tilt
        point, jacobian = self.body_position(state, t)
        value = measurement.height * (1.0 - 2.0 * (x * x + y * y)) + self._offset
        return (
            Observation(t, value, point.item(Z), jacobian[Z, KINEMATIC].tolist(), self._variance, None, measurement),
        )
