"""What goes into the Localizer: one kind a file. Times are seconds on one clock; units are SI.

It also has all that a sensor in another package needs: see docs/plugins.md.
"""

from nlos_localization.core.columns import ANGLE, LENGTH, Column, T
from nlos_localization.core.observation import Observation
from nlos_localization.core.setting import Setting
from nlos_localization.diagnostics.status import Problem
from nlos_localization.measurements.angle import Angle, AngleSensor
from nlos_localization.measurements.base import Measurement, PositionFix, Sensor
from nlos_localization.measurements.difference import DifferenceSensor, RangeDifference
from nlos_localization.measurements.height import Height, HeightSensor
from nlos_localization.measurements.imu import Imu, ImuSensor
from nlos_localization.measurements.map_pose import MapPose, MapPoseSensor
from nlos_localization.measurements.messages import Topic
from nlos_localization.measurements.moving_anchor import AnchorPosition, MovingAnchorSensor
from nlos_localization.measurements.odometry import Odometry, OdometrySensor
from nlos_localization.measurements.pose import OdometryPose, PoseSensor
from nlos_localization.measurements.position import Position, PositionSensor
from nlos_localization.measurements.range import Range, RangeSensor

# The built-in kinds. The first is the clock. `registry.sensor_kinds` adds those of other packages.
SENSORS: list[type[Sensor]] = [
    RangeSensor,
    ImuSensor,
    OdometrySensor,
    DifferenceSensor,
    PositionSensor,
    HeightSensor,
    PoseSensor,
    MapPoseSensor,
    AngleSensor,
    MovingAnchorSensor,
]

__all__ = [
    "ANGLE",
    "LENGTH",
    "SENSORS",
    "AnchorPosition",
    "Angle",
    "Column",
    "Height",
    "Imu",
    "MapPose",
    "Measurement",
    "Observation",
    "Odometry",
    "OdometryPose",
    "Position",
    "PositionFix",
    "Problem",
    "Range",
    "RangeDifference",
    "Sensor",
    "Setting",
    "T",
    "Topic",
]
