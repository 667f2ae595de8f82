import numpy as np
import pytest
from engine.hypotheses.scene import CONSTANTS, NOW, context, hypothesis, odds, yaw_of

from nlos_localization.engine.hypotheses.doubts.gyro import GyroDoubt
from nlos_localization.engine.hypotheses.hypothesis import IMU, ODOM
from nlos_localization.engine.hypotheses.turns import Turns
from nlos_localization.motion.inputs import Controls


def turning(gyro, wheels):
    """For 0.3 s at these rates."""
    turns = Turns()
    turns.add(Controls(NOW, 0.3, 0.0, rate=np.array([0.0, 0.0, gyro]), twist=(0.0, 0.0, wheels)))
    return context(hypothesis(yaw=0.3 * gyro, on_wheels=True), sensors=[IMU, ODOM], turns=turns)


@pytest.mark.parametrize("wheels", [1.0, 1.4])
def test_wheels_that_agree_or_skid_a_little_raise_no_doubt(wheels):
    assert list(GyroDoubt().propose(turning(1.0, wheels))) == []


def test_the_rival_has_turned_as_the_wheels_did():
    scene = turning(0.0, 1.0)
    (rival,) = GyroDoubt().propose(scene)
    assert rival.assumes.ignored == {IMU} and yaw_of(rival) == pytest.approx(0.3)
    assert odds(rival, scene.leader) == pytest.approx(CONSTANTS.gyro_fault_odds)


def test_only_a_first_opposite_turn_is_likelier_the_gyros_fault():
    doubt = GyroDoubt()
    (first,), (second,) = (doubt.propose(turning(-1.0, 1.0)) for _ in range(2))
    assert first.log_weight > 0.0 > second.log_weight
