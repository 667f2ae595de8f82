"""What the sigma-point filters have in common: ukf, skew_t, skew_laplace and empirical."""

from dataclasses import replace

import numpy as np
import pytest
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter
from hypothesis import given
from hypothesis import strategies as st

from nlos_localization.core.errors import InputError
from nlos_localization.filters import Epoch, Gaussian
from nlos_localization.filters.registry import load_filter
from nlos_localization.settings import Settings

CORNERS = np.array([[0, 0, 0], [10, 0, 3], [10, 8, 0], [0, 8, 3], [5, -2, 3], [5, 10, 0.0]])
TAG = np.array([4.0, 3.0, 1.0])
ROBUST = [
    ("skew_t", {}),
    ("skew_t", {"latents": "point", "memory": 5.0}),
    ("skew_t", {"rule": "gauss_hermite", "memory": 5.0}),
    ("skew_laplace", {}),
    ("skew_laplace", {"memory": 5.0, "clusters": ["0,1", "2"]}),
    ("empirical", {}),
]
ALL = [*ROBUST, ("ukf", {}), ("skew_laplace", {"measurement": "rx_power"})]


def make(name, options, **general):
    return load_filter(name)(Settings({name: options, **general}))


def belief_at(position, variance):
    size = len(position)
    return Gaussian(np.r_[position, np.zeros(size)], variance * np.kron([[1.0, 0.5], [0.5, 1.0]], np.eye(size)))


def exact_epoch(anchors, position):
    return Epoch.of(0.0, anchors, np.linalg.norm(anchors - position, axis=1))


@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize(("name", "options"), ROBUST)
def test_a_blocked_link_is_named_and_moves_the_track_less_than_the_ukf(name, options, size):
    prior, epoch = belief_at(TAG[:size], 0.02), exact_epoch(CORNERS[:, :size], TAG[:size])
    epoch.ranges[2] += 3.0
    update, plain = make(name, options).update(prior, epoch), make("ukf", {}).update(prior, epoch)
    moved, dragged = (np.linalg.norm(each.belief.mean - prior.mean) for each in (update, plain))
    assert moved < 0.2 * dragged
    assert (update.p_nlos > 0.5).tolist() == [False, False, True, False, False, False]
    assert update.residuals == pytest.approx([0, 0, 3, 0, 0, 0], abs=0.01)


@pytest.mark.parametrize(("name", "options"), ALL)
def test_the_defaults_follow_range_stddev(name, options):
    def update(scale):
        epoch = exact_epoch(scale * CORNERS, scale * (TAG + 0.1))
        epoch.ranges[1] += scale
        return make(name, options, range_stddev=0.1 * scale).update(belief_at(scale * TAG, 0.05 * scale**2), epoch)

    small, large = update(1.0), update(1000.0)
    assert large.belief.mean == pytest.approx(1e3 * small.belief.mean, rel=1e-5)
    assert large.belief.covariance == pytest.approx(1e6 * small.belief.covariance, rel=1e-5)


@pytest.mark.parametrize(("name", "options"), ALL)
def test_an_unknown_height_does_not_silence_the_ranges(name, options):
    level = CORNERS * [1.0, 1.0, 0.0]
    prior = Gaussian(np.array([4.2, 3.0, 0, 0, 0, 0]), np.diag([0.04, 0.04, 400.0, 1.0, 1.0, 1.0]))
    belief = make(name, options).update(prior, exact_epoch(level, [4.0, 3.0, 0.0])).belief
    assert belief.mean[:2] == pytest.approx([4.0, 3.0], abs=0.09)


@pytest.mark.parametrize(("name", "options"), ALL)
@given(
    size=st.sampled_from([2, 3]),
    at_anchor=st.booleans(),
    variance=st.sampled_from([1e-10, 1e-2, 1e2, 1e6]),
    readings=st.lists(
        st.tuples(st.sampled_from([0.0, 1e-3, 5.0, 60.0, 1e4, 1e12]), st.sampled_from([np.nan, -80.0, 0.0, -1e9])),
        min_size=1,
        max_size=6,
    ),
)
def test_any_finite_input_gives_a_proper_belief(name, options, size, at_anchor, variance, readings):
    ranges, powers = np.array(readings).T
    epoch = replace(Epoch.of(0.0, CORNERS[: len(ranges), :size], ranges), rx_power=powers)
    method, prior = make(name, options), belief_at((CORNERS[0] if at_anchor else TAG)[:size], variance)
    for _ in range(2):  # the second time with what it remembers of the first
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            belief, residuals, p_nlos = method.update(prior, epoch)
        assert np.isfinite([*belief.mean, *residuals]).all()
        assert np.linalg.eigvalsh(belief.covariance).min() > 0.0
        assert ((p_nlos >= 0.0) & (p_nlos <= 1.0)).all()


def test_the_ukf_matches_filterpy():
    anchor, prior = np.array([[1.0, 2.0]]), Gaussian(np.array([4.0, 3.0]), np.array([[0.9, 0.3], [0.3, 0.4]]))
    epoch = Epoch.of(0.0, anchor, np.array([2.5]))
    points = MerweScaledSigmaPoints(2, alpha=0.5, beta=2.0, kappa=1.0)
    reference = UnscentedKalmanFilter(2, 1, 1.0, epoch.distances, lambda state, dt: state, points)
    (reference.x, reference.P), reference.Q = prior, np.zeros((2, 2))
    reference.predict()
    reference.update(epoch.ranges, R=1.0)
    belief = make("ukf", {"alpha": 0.5}, range_stddev=1.0).update(prior, epoch).belief
    assert belief.mean == pytest.approx(reference.x)
    assert belief.covariance == pytest.approx(reference.P)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("skew_t", {"noise": [0.0, 0.0, 0.1, 4.0]}, "skew_t.noise needs a positive scale"),
        ("skew_t", {"noise": [0.0, 0.1, 0.1, 0.5]}, "degree of freedom"),
        ("skew_laplace", {"power_noise": [0.0, -1.0, 0.0]}, "skew_laplace.power_noise needs a positive scale"),
        ("skew_laplace", {"clusters": ["A, B", "B"]}, "anchor 'B' in two clusters"),
        ("empirical", {"model_version": 2}, "this release reads 1"),
        ("empirical", {"values": list(range(9))}, "set together"),
        ("empirical", {"values": list(range(9)), "slopes": [9.0] * 9}, "increasing"),
    ],
)
def test_an_impossible_model_is_refused_by_name(name, options, message):
    with pytest.raises(InputError, match=message):
        make(name, options)
