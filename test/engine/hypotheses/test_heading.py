import pytest
from engine.hypotheses.scene import HERE, context, hypothesis, odds

from nlos_localization.engine.hypotheses.doubts.heading import HeadingDoubt


def test_a_heading_in_doubt_gets_one_rival_without_it():
    leader, doubt = hypothesis(yaw=1.0), HeadingDoubt()
    leader.wrong_heading = 0.1
    (rival,) = doubt.propose(context(leader))
    assert odds(rival, leader) == pytest.approx(0.1) and rival.position == pytest.approx(HERE)
    assert leader.state.kinematics.heading_known and not rival.state.kinematics.heading_known
    assert list(doubt.propose(context(leader))) == []


def test_a_heading_that_was_found_by_driving_is_not_doubted():
    assert list(HeadingDoubt().propose(context(hypothesis(yaw=1.0)))) == []
