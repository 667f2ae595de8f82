import numpy as np
import pytest
from engine.hypotheses.scene import CONSTANTS, ELSEWHERE, HERE, NOW, context, hypothesis, odds

from nlos_localization.engine.hypotheses.doubts.position import PositionDoubt


def best_rival(leader, **scene):
    return max(PositionDoubt().propose(context(leader, **scene)), key=lambda rival: rival.log_weight)


def test_a_place_that_the_ranges_confirm_is_not_doubted():
    assert list(PositionDoubt().propose(context(hypothesis()))) == []
    assert list(PositionDoubt().propose(context(hypothesis(), errors={"A": 1.0, "C": 2.0}))) == []


def test_a_rival_starts_where_the_ranges_fit_and_doubts_its_heading():
    leader = hypothesis(yaw=0.0)
    rival = best_rival(leader, tag=ELSEWHERE)
    assert rival.position == pytest.approx(ELSEWHERE, abs=0.05) and leader.position == pytest.approx(HERE)
    assert odds(rival, leader) > 1.0 and rival.wrong_heading == CONSTANTS.turned_while_moved


def test_its_prior_is_the_faults_rate_times_the_time_since_the_last_confirmation():
    free, wheeled = hypothesis(yaw=0.0), hypothesis(yaw=0.0, on_wheels=True)
    early, late = (odds(best_rival(free, tag=ELSEWHERE, confirmed=NOW - since), free) for since in (2.0, 6.0))
    on_wheels = odds(best_rival(wheeled, tag=ELSEWHERE, confirmed=NOW - 2.0), wheeled)
    assert late / early == pytest.approx(3.0)
    assert on_wheels / early == pytest.approx(CONSTANTS.carried_rate / CONSTANTS.lost_rate)


def test_of_two_places_that_fit_alike_the_nearer_is_likelier():
    scene = context(hypothesis(), tag=ELSEWHERE)
    far = scene.fixes[0]
    assert scene.log_odds_of(far._replace(position=np.array([0.0, 0.0, 0.0]))) > scene.log_odds_of(far) + 2.0


def test_it_searches_once_in_a_period():
    doubt = PositionDoubt()
    stamps = NOW + CONSTANTS.search_period * np.array([0.0, 0.5, 1.1])
    proposed = [bool(list(doubt.propose(context(hypothesis(), tag=ELSEWHERE, t=t)))) for t in stamps]
    assert proposed == [True, False, True]
