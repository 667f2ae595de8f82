"""The bank: Bayes' rule, and prune, merge and cap."""

import math

import numpy as np
import pytest
from engine.hypotheses.scene import CONSTANTS, ELSEWHERE, HERE, NOW, bank_of, hypothesis
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax

from nlos_localization.core.observation import Observation
from nlos_localization.engine.hypotheses.hypothesis import Assumptions
from nlos_localization.engine.hypotheses.novelty import Novelty
from nlos_localization.engine.pose import Margin, estimate, widen


def apart(*log_weights):
    return [hypothesis((2.0 * k, 0.0, 0.0), log_weight=weight) for k, weight in enumerate(log_weights)]


@given(st.integers(0, 99), st.permutations(range(3)))
def test_the_weights_are_prior_times_likelihood_whoever_leads(seed, order):
    rng = np.random.default_rng(seed)
    priors, likelihoods, shares = rng.uniform(-2, 0, 3), rng.uniform(-1, 0, (6, 3)), rng.random(6)
    hypotheses = apart(*priors)
    bank = bank_of(*(hypotheses[k] for k in order))
    for row, share in zip(likelihoods, shares):
        bank.weigh([row[hypotheses.index(each)] for each in bank], share)
        bank.reduce()
    expected = softmax(priors + shares @ likelihoods)
    assert bank.weights() == pytest.approx([expected[hypotheses.index(each)] for each in bank])
    assert len(bank.hypotheses) == 3


def test_one_that_gives_no_likelihood_keeps_its_odds_against_the_best():
    bank = bank_of(*apart(0.0, 0.0, 0.0))
    bank.weigh([-3.0, None, -1.0], 1.0)
    assert bank.weights() == pytest.approx(softmax([-2.0, 0.0, 0.0]))


def test_the_improbable_are_pruned():
    least = math.log(CONSTANTS.least_weight)
    bank = bank_of(*(hypotheses := apart(0.0, least + 0.1, least - 0.1)))
    bank.reduce()
    assert bank.hypotheses == hypotheses[:2]


def test_the_cap_keeps_the_most_probable():
    bank = bank_of(*(hypotheses := apart(0.0, -3.0, -1.0, -2.0)), capacity=3)
    bank.reduce()
    assert bank.hypotheses == [hypotheses[k] for k in (0, 2, 3)]


def test_those_that_coincide_are_merged_and_gain_nothing_by_it():
    first, twin, other = hypothesis(), hypothesis((1.01, 1.0, 0.0), log_weight=-0.1), hypothesis(ELSEWHERE)
    bank = bank_of(first, twin, other)
    bank.reduce()
    assert bank.hypotheses == [first, other] and bank.weights() == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize("difference", [{"yaw": 2.0}, {"yaw": None}, {"assumes": Assumptions(mirrored=True)}])
def test_another_heading_or_fault_at_one_place_is_not_merged(difference):
    bank = bank_of(hypothesis(yaw=0.0), hypothesis(**{"yaw": 0.0} | difference))
    bank.reduce()
    assert len(bank.hypotheses) == 2


@pytest.mark.parametrize(("excess", "leads"), [(-0.1, 0), (0.1, 1)])
def test_the_lead_changes_only_by_a_margin(excess, leads):
    bank = bank_of(*(hypotheses := apart(0.0, math.log(CONSTANTS.switch_odds) + excess)))
    bank.reduce()
    assert bank.leader is hypotheses[leads] and max(bank.weights()) > 0.6


def test_a_places_prior_counts_once_however_often_it_is_reviewed():
    bank = bank_of(*apart(0.0, 0.0))
    bank.rivals[0].log_prior = -1.0
    for _ in range(20):
        bank.reduce()
    assert bank.weights() == pytest.approx(softmax([0.0, -1.0]))


def test_the_covariance_is_the_mixtures_second_moment_in_position_and_in_yaw():
    leader, rival = hypothesis(yaw=0.0), hypothesis(ELSEWHERE, yaw=1.0)
    alone, mixed = (estimate(leader.state, NOW, np.zeros(3), True, Margin(), 0.0) for _ in range(2))
    widen(mixed, [(0.1, 0.2, rival.state)], np.zeros(3), Margin())
    shift, added = np.subtract(ELSEWHERE, HERE), mixed.pose_covariance - alone.pose_covariance
    assert added[:3, :3] == pytest.approx(0.2 * np.outer(shift, shift), abs=1e-5)
    assert added[5, 5] == pytest.approx(0.1 * 1.0**2)


def independent_readings(rate, duration, speed):
    novelty, stamps = Novelty(CONSTANTS), np.arange(0.0, duration, 1.0 / rate).tolist()
    novelty.correlation_time = CONSTANTS.correlation_time
    return sum(novelty.share("A", Observation(t, 5.0 + speed * t, 0.0, [], 0.01, None, None)) for t in stamps)


def test_a_faster_radio_gives_no_more_evidence():
    assert independent_readings(50, 60, 1.0) <= independent_readings(5, 60, 1.0)
    assert independent_readings(5, 60, 1.0) == pytest.approx(60 / CONSTANTS.correlation_time, rel=0.1)


def test_an_hour_at_rest_gives_no_more_evidence_than_a_few_seconds():
    expected = CONSTANTS.steady_time / CONSTANTS.correlation_time
    at_rest = independent_readings(5, 3600, 0.0)
    assert at_rest == pytest.approx(expected, rel=0.1) and at_rest < independent_readings(5, 10, 1.0)
