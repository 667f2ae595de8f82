"""The things that the leading hypothesis takes for granted, and that a rival may doubt: one a file."""

from nlos_localization.engine.hypotheses.doubts.base import Doubt
from nlos_localization.engine.hypotheses.doubts.calibration import CalibrationDoubt
from nlos_localization.engine.hypotheses.doubts.gyro import GyroDoubt
from nlos_localization.engine.hypotheses.doubts.handedness import HandednessDoubt
from nlos_localization.engine.hypotheses.doubts.heading import HeadingDoubt
from nlos_localization.engine.hypotheses.doubts.mirror import MirrorDoubt
from nlos_localization.engine.hypotheses.doubts.position import PositionDoubt
from nlos_localization.engine.hypotheses.doubts.sensor import RecoveryDoubt, SensorDoubt
from nlos_localization.engine.hypotheses.doubts.swap import SwapDoubt

DOUBTS: list[type[Doubt]] = [
    PositionDoubt,
    MirrorDoubt,
    HeadingDoubt,
    SensorDoubt,
    RecoveryDoubt,
    GyroDoubt,
    HandednessDoubt,
    SwapDoubt,
    CalibrationDoubt,
]
