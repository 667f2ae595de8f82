"""A sensor from another package that needs no ranges: each anchor gives the tag's bearing and level distance."""

import math
from typing import NamedTuple

from nlos_localization.measurements import ANGLE, LENGTH, Column, Observation, PositionFix, Sensor, Setting, T

STDDEV = 0.01  # rad


class Bearing(NamedTuple):
    t: float
    anchor: str
    angle: float
    distance: float


class BearingSensor(Sensor):
    name, record, table, locates = "bearing", Bearing, "bearings.csv", True
    columns = (T, Column("anchor", kind=str), Column("angle", ANGLE), Column("distance", LENGTH))
    message_types = ("geometry_msgs/msg/Vector3Stamped", "geometry_msgs/msg/PointStamped")
    options = (Setting("bearing.<id>.yaw", 0.0, "The anchor's mounting.", "rad"),)

    @classmethod
    def from_message(cls, message, t, topic):
        fields = message.point if topic.type.endswith("PointStamped") else message.vector
        return [Bearing(t, topic.ids["anchor"], fields.x, 1.0 / float(fields.y))]

    @classmethod
    def to_message(cls, bearing):
        return {"vector.x": bearing.angle, "vector.y": 1.0 / bearing.distance}

    def fix(self, bearing):
        x, y, _ = self.site.positions[bearing.anchor]
        angle = bearing.angle + self.settings[f"bearing.{bearing.anchor}.yaw"]
        return PositionFix(x + bearing.distance * math.cos(angle), y + bearing.distance * math.sin(angle), None, 0.5)

    def observations(self, bearing, state):
        error = state.process(f"bearing_error_{bearing.anchor}", 1, 0.05**2, math.inf).start
        position, jacobian = self.tag_position(state, bearing.t)
        x, y, _ = position - self.site.positions[bearing.anchor]
        row = (x * jacobian[1] - y * jacobian[0]) / (x * x + y * y)
        row[error] = 1.0
        expected = math.atan2(y, x) - self.settings[f"bearing.{bearing.anchor}.yaw"] + state.mean[error]
        value = expected + math.remainder(bearing.angle - expected, math.tau)
        yield Observation(bearing.t, value, expected, row.tolist(), STDDEV**2, None, bearing)
