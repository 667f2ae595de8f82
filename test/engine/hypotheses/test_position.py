import numpy as np
import pytest
from engine.hypotheses.scene import CONSTANTS, ELSEWHERE, HERE, NOW, context, hypothesis, odds

from nlos_localization.core.constants import SHIPPED
from nlos_localization.engine.hypotheses.doubts.position import PositionDoubt
from nlos_localization.geolocation.multilateration import Fix


def best_rival(leader, **scene):
    return max(PositionDoubt().propose(context(leader, **scene)), key=lambda rival: rival.log_weight)


def test_a_place_that_the_ranges_confirm_is_not_doubted():
    assert list(PositionDoubt().propose(context(hypothesis()))) == []
    assert list(PositionDoubt().propose(context(hypothesis(), errors={"A": 1.0, "C": 2.0}))) == []


def test_a_rival_starts_where_the_ranges_fit_and_doubts_its_heading():
    leader = hypothesis(yaw=0.0)
    rival = best_rival(leader, tag=ELSEWHERE)
    assert rival.position == pytest.approx(ELSEWHERE, abs=0.05) and leader.position == pytest.approx(HERE)
    assert rival.wrong_heading == CONSTANTS.turned_while_moved


def test_the_ranges_that_chose_a_fix_do_not_put_it_ahead():
    scene = context(leader := hypothesis(), tag=ELSEWHERE)
    assert odds(scene.restarted_at(scene.fixes[0], 5.0), leader) == 1.0


@pytest.mark.parametrize("since", [0.5, 1.5])
@pytest.mark.parametrize(("on_wheels", "rate"), [(False, CONSTANTS.lost_rate), (True, CONSTANTS.carried_rate)])
def test_its_prior_is_the_faults_rate_times_the_time_since_the_last_confirmation(on_wheels, rate, since):
    leader = hypothesis(yaw=0.0, on_wheels=on_wheels)
    scene = context(leader, errors={"A": 0.4, "B": 0.4, "E": 0.4}, confirmed=NOW - since, travel=1.0)
    rival = next(PositionDoubt().propose(scene))
    assert odds(rival, leader) == pytest.approx(rate * since * np.exp(max(map(scene.log_odds_of, scene.fixes))))


def test_of_two_places_that_fit_alike_the_nearer_is_likelier():
    scene = context(hypothesis(), tag=ELSEWHERE)
    cost = float(scene.snapshot.cost(scene.leader.position))
    near, far = (Fix(np.add(HERE, (shift, 0.0, 0.0)), 0.01 * np.eye(3), cost) for shift in (1.0, 2.0))
    assert scene.log_odds_of(near) - scene.log_odds_of(far) == pytest.approx(3.0 * np.log(2.0), abs=0.05)


def test_far_from_the_anchors_a_rival_stands_for_a_short_part_of_the_arc():
    scene = context(hypothesis())
    fix = Fix(np.array(ELSEWHERE), np.diag([0.01, 400.0, 0.0]), 0.0, nearest_anchor=40.0)
    stddevs = np.sqrt(scene.restarted_at(fix, 0.0).covariance.diagonal()[:2])
    assert stddevs == pytest.approx([0.1 * CONSTANTS.fix_inflation**0.5, 40.0 * SHIPPED.errors.curvature])


def test_it_searches_once_in_a_period():
    doubt = PositionDoubt()
    stamps = NOW + CONSTANTS.search_period * np.array([0.0, 0.5, 1.1])
    proposed = [bool(list(doubt.propose(context(hypothesis(), tag=ELSEWHERE, t=t)))) for t in stamps]
    assert proposed == [True, False, True]
