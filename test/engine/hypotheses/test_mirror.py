import numpy as np
import pytest
from engine.hypotheses.scene import context, hypothesis, odds, yaw_of

from nlos_localization.engine.hypotheses.doubts.mirror import MirrorDoubt
from nlos_localization.site.symmetry import Plane


def images(leader, plane_at):
    return list(MirrorDoubt().propose(context(leader, planes=[Plane(np.array([0.0, 1.0, 0.0]), plane_at)])))


def test_the_rival_is_the_mirror_image_of_the_whole_pose():
    (rival,) = images(hypothesis(yaw=0.5), plane_at=3.0)
    assert rival.position == pytest.approx((1.0, 5.0, 0.0)) and yaw_of(rival) == pytest.approx(-0.5)


def test_it_is_the_likelier_the_less_sure_the_leader_is_of_its_side():
    unsure, sure = hypothesis(stddev=1.0), hypothesis(stddev=0.1)
    assert odds(images(unsure, 2.0)[0], unsure) > 0.01 > 1e-4 > odds(images(sure, 2.0)[0], sure)


def test_no_plane_or_a_near_image_gives_no_rival():
    assert list(MirrorDoubt().propose(context(hypothesis()))) == images(hypothesis(), plane_at=1.1) == []
