import pytest
from engine.hypotheses.scene import CONSTANTS, NOW, context, hypothesis, odds

from nlos_localization.engine.hypotheses.doubts.handedness import HandednessDoubt
from nlos_localization.engine.hypotheses.hypothesis import ODOM, Assumptions
from nlos_localization.engine.hypotheses.turns import Turns
from nlos_localization.motion.inputs import Controls


def test_the_first_turn_alone_raises_it():
    doubt, leader, turns = HandednessDoubt(), hypothesis(yaw=0.0), Turns()
    assert list(doubt.propose(context(leader, sensors=[ODOM], turns=turns))) == []
    turns.add(Controls(NOW, 0.3, 0.0, twist=(0.5, 0.0, 0.5)))
    (rival,) = doubt.propose(context(leader, sensors=[ODOM], turns=turns))
    assert rival.assumes == Assumptions(mirrored=True) and odds(rival, leader) == pytest.approx(CONSTANTS.left_handed)
    assert list(doubt.propose(context(leader, sensors=[ODOM], turns=turns))) == []


def test_it_competes_with_blaming_the_wheels():
    leader = hypothesis(yaw=0.0, assumes=Assumptions(frozenset({ODOM})))
    (rival,) = HandednessDoubt().propose(context(leader, sensors=[ODOM]))
    assert rival.assumes == Assumptions(mirrored=True) and not rival.state.kinematics.heading_known
