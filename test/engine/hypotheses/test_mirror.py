import numpy as np
import pytest
from engine.hypotheses.scene import CONSTANTS, context, hypothesis, odds, yaw_of

from nlos_localization.engine.hypotheses.doubts.mirror import MirrorDoubt
from nlos_localization.site.symmetry import Plane


def images(leader, plane_at):
    return list(MirrorDoubt().propose(context(leader, planes=[Plane(np.array([0.0, 1.0, 0.0]), plane_at)])))


def test_the_rival_is_the_mirror_image_of_the_whole_pose():
    (rival,) = images(hypothesis(yaw=0.5), plane_at=3.0)
    assert rival.position == pytest.approx((1.0, 5.0, 0.0)) and yaw_of(rival) == pytest.approx(-0.5)


def test_it_is_the_likelier_the_less_sure_the_leader_is_of_its_side():
    crossing = CONSTANTS.mirror_rate * CONSTANTS.search_period
    for stddev in (1.0, 0.1):
        leader = hypothesis(stddev=stddev)  # 1 m from the plane
        assert odds(images(leader, 2.0)[0], leader) == pytest.approx(crossing / (1.0 + 1.0 / stddev**2))


def test_no_plane_or_a_near_image_gives_no_rival():
    assert list(MirrorDoubt().propose(context(hypothesis()))) == images(hypothesis(), plane_at=1.1) == []
