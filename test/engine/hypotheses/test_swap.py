import math

import pytest
from engine.hypotheses.scene import ELSEWHERE, HERE, ROOM, context, hypothesis

from nlos_localization.engine.hypotheses.doubts.swap import SwapDoubt


def test_two_anchors_that_read_each_others_distance_are_exchanged():
    excess = math.dist(HERE, ROOM["B"]) - math.dist(HERE, ROOM["F"])
    (rival,) = SwapDoubt().propose(context(hypothesis(ELSEWHERE), errors={"F": excess, "B": -excess}))
    assert rival.assumes.swapped == ("B", "F") and rival.position == pytest.approx(HERE, abs=0.05)


def test_a_leader_at_the_wrong_place_is_no_cause_for_a_swap():
    assert list(SwapDoubt().propose(context(hypothesis(), tag=ELSEWHERE))) == []


def test_anchors_that_have_fitted_the_track_for_long_are_hardly_swapped():
    def log_odds(travel):
        doubt, excess = SwapDoubt(), math.dist(HERE, ROOM["B"]) - math.dist(HERE, ROOM["F"])
        assert list(doubt.propose(context(hypothesis(), travel=travel))) == []
        (rival,) = doubt.propose(context(hypothesis(), errors={"F": excess, "B": -excess}))
        return rival.log_weight

    assert log_odds(50.0) < log_odds(0.0) - 20.0
