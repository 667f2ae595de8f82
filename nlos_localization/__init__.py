"""UWB and IMU localization that withstands blocked links, and names them."""

from nlos_localization.core.errors import InputError
from nlos_localization.core.results import Estimate, LinkReport
from nlos_localization.localizer import Localizer
from nlos_localization.measurements import (
    AnchorPosition,
    Angle,
    Height,
    Imu,
    MapPose,
    Odometry,
    OdometryPose,
    Position,
    Range,
    RangeDifference,
)
from nlos_localization.settings import Settings

__all__ = [
    "AnchorPosition",
    "Angle",
    "Estimate",
    "Height",
    "Imu",
    "InputError",
    "LinkReport",
    "Localizer",
    "MapPose",
    "Odometry",
    "OdometryPose",
    "Position",
    "Range",
    "RangeDifference",
    "Settings",
]
