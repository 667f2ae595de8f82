import numpy as np
import pytest
from filterpy.kalman import MerweScaledSigmaPoints, unscented_transform

from nlos_localization.core.gaussian import Gaussian, kalman_update
from nlos_localization.core.sigma_points import cubature, gauss_hermite, linearize, unscented
from nlos_localization.core.square_root import square_root, square_root_update, triangularize

RULES = [cubature(3), gauss_hermite(3), unscented(3), unscented(3, 0.1, 2.0, 1.0)]
ROOT = np.array([[1.0, 0.0, 0.0], [0.5, 0.7, 0.0], [-0.2, 0.3, 0.4]])
BELIEF = Gaussian(np.array([1.0, -2.0, 0.5]), ROOT @ ROOT.T)
SLOPES = np.array([[1.0, 2.0, -1.0], [0.0, 0.5, 3.0]])


def curved(states):
    return np.stack([np.linalg.norm(states, axis=-1), states[..., 0] * states[..., 1]], axis=-1)


@pytest.mark.parametrize("rule", RULES)
def test_rules_are_exact_to_the_third_degree(rule):
    x = rule.points(BELIEF.mean, ROOT)[:, 1]
    mean, variance = BELIEF.mean[1], BELIEF.covariance[1, 1]
    moments = [rule.weights @ x**power for power in range(4)]
    assert moments == pytest.approx([1.0, mean, mean**2 + variance, mean**3 + 3 * mean * variance])


def test_gauss_hermite_is_exact_to_the_fifth_degree_in_each_variable():
    rule = gauss_hermite(2)
    x, y = rule.nodes.T
    assert rule.weights @ (x**4 * y**4) == pytest.approx(9.0)


@pytest.mark.parametrize("rule", RULES)
def test_a_linear_function_is_its_own_linearization(rule):
    line = linearize(lambda states: states @ SLOPES.T + 4.0, BELIEF, rule)
    assert line.mean == pytest.approx(SLOPES @ BELIEF.mean + 4.0)
    assert line.jacobian == pytest.approx(SLOPES)
    assert line.error == pytest.approx(0.0, abs=1e-12)


def test_unscented_moments_match_filterpy():
    reference = MerweScaledSigmaPoints(3, alpha=0.5, beta=2.0, kappa=1.0)
    mean, covariance = unscented_transform(curved(reference.sigma_points(*BELIEF)), reference.Wm, reference.Wc)
    line = linearize(curved, BELIEF, unscented(3, 0.5, 2.0, 1.0))
    assert line.mean == pytest.approx(mean)
    assert line.jacobian @ BELIEF.covariance @ line.jacobian.T + line.error == pytest.approx(covariance)
    assert line.variances(BELIEF.covariance) == pytest.approx(covariance.diagonal())


def test_a_smaller_rule_covers_the_leading_states_of_a_singular_belief():
    line = linearize(lambda states: 2.0 * states, Gaussian(np.ones(3), np.diag([4.0, 0.0, 1.0])), cubature(2))
    assert line.jacobian == pytest.approx(np.array([[2.0, 0.0, 0.0], [0.0, 0.0, 0.0]]))


def test_roots_of_singular_and_slightly_indefinite_matrices():
    direction = np.array([[1.0], [2.0], [-3.0]])
    singular = direction @ direction.T
    for root in square_root(singular - 1e-13 * np.eye(3)), triangularize(direction):
        assert root @ root.T == pytest.approx(singular)
        assert root == pytest.approx(np.tril(root))


def test_triangularize_gives_the_cholesky_factor():
    assert triangularize(ROOT, SLOPES.T) == pytest.approx(np.linalg.cholesky(ROOT @ ROOT.T + SLOPES.T @ SLOPES))


@pytest.mark.parametrize("rule", RULES[:3])
def test_the_square_root_update_equals_the_plain_one(rule):
    residuals, noise = np.array([0.3, -1.0]), np.diag([0.2, 0.5])
    points = rule.points(BELIEF.mean, ROOT)
    spreads = rule.spread(points)[1], rule.spread(curved(points))[1]
    mean, root = square_root_update(BELIEF.mean, *spreads, np.sqrt(noise), residuals)
    line = linearize(curved, BELIEF, rule)
    plain = kalman_update(BELIEF, residuals, line.jacobian, line.error + noise)
    assert mean == pytest.approx(plain.mean)
    assert root @ root.T == pytest.approx(plain.covariance)
