import numpy as np
import pytest

from nlos_localization.filters import Epoch, Gaussian
from nlos_localization.filters.memory import LinkMemory
from nlos_localization.filters.skew_t import Latents, SkewT
from nlos_localization.noise.skew_t import SkewTNoise
from nlos_localization.settings import Settings

FAR = np.array([[-1e6, 0.0]])  # its range measures x


def update(method, residual, stddev, t=0.0):
    prior = Gaussian(np.zeros(4), stddev**2 * np.kron([[1.0, 0.5], [0.5, 1.0]], np.eye(2)))
    return method.update(prior, Epoch.of(t, FAR, np.array([1e6 + residual]))).belief


@pytest.mark.parametrize("stddev", [0.1, 2.0])
@pytest.mark.parametrize("residual", [-30.0, -1.0, 0.2, 2.0, 300.0])
@pytest.mark.parametrize(("skew", "dof"), [(0.6, 4.0), (-0.6, 1.2), (0.0, 3.0), (0.6, 30.0)])
def test_marginalizing_gives_the_moments_of_the_exact_posterior(skew, dof, residual, stddev):
    noise = SkewTNoise(-0.1, 0.3, skew, dof)
    x = np.linspace(-20 * stddev, 20 * stddev, 2001)
    log_posterior = noise.log_density(residual - x) - 0.5 * (x / stddev) ** 2
    weights = np.exp(log_posterior - log_posterior.max())
    mean = np.average(x, weights=weights)
    variance = np.average((x - mean) ** 2, weights=weights)
    belief = update(SkewT(Settings(noise.parameters())), residual, stddev)
    assert belief.mean == pytest.approx([mean, 0.0, 0.5 * mean, 0.0], abs=0.01 * stddev)
    assert belief.covariance[0, 0] == pytest.approx(variance, rel=0.02)
    assert belief.covariance[2, 2] == pytest.approx(0.75 * stddev**2 + 0.25 * variance, rel=0.02)


@pytest.mark.parametrize("latents", ["marginalize", "point"])
def test_without_skew_or_tails_it_is_the_kalman_filter(latents):
    belief = update(SkewT(Settings({"skew_t": {"noise": [0.5, 1.0, 0.0, 1e6], "latents": latents}})), 2.5, 1.0)
    assert (belief.mean[0], belief.covariance[0, 0]) == pytest.approx((1.0, 0.5), rel=1e-3)


def test_carried_over_the_latents_are_the_normal_gamma_posterior_of_all_errors():
    errors, variance, kappa = np.array([0.9, 1.2, 0.7, 1.1]), 0.09, 0.25
    latents = Latents(0.0, variance / kappa, 2.0, 2.0)
    for error in errors:
        latents = latents.updated(error, variance)
    scatter = 4 * errors.var() + kappa * 4 / (kappa + 4) * errors.mean() ** 2
    expected = errors.sum() / (kappa + 4), variance / (kappa + 4), 4.0, 2.0 + scatter / (2 * variance)
    assert latents == pytest.approx(expected)


def test_with_memory_a_steady_bias_is_learnt_and_later_forgotten():
    method = SkewT(Settings({"skew_t.memory": 10.0}))
    first, *_ = [update(method, 0.3, 0.03, t).mean[0] for t in np.arange(30) * 0.01]
    assert first > 0.0 > update(method, 0.2, 0.03, 0.3).mean[0]
    assert update(method, 0.3, 0.03, 1000.0).mean[0] == pytest.approx(first, rel=0.01)


def test_memory_fades_for_each_link_by_itself():
    memory = LinkMemory(Latents(0.0, 1.0, 2.0, 2.0), duration=2.0)
    memory.keep("A", 10.0, Latents(1.0, 1.0, 2.0, 2.0))
    assert (memory.recall("A", 12.0).bias, memory.recall("B", 12.0).bias) == pytest.approx((np.exp(-1.0), 0.0))
