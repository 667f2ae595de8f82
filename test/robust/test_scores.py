"""Hammes's score functions and regression, against scipy and numerical derivatives."""

import numpy as np
import pytest
from scipy import optimize, stats

from nlos_localization.geolocation.kernel_score import KernelScore
from nlos_localization.geolocation.regression import Clipping, regress, robust_scale


def skewed(count=60):
    rng = np.random.default_rng(1)
    return rng.normal(size=count) + (rng.random(count) < 0.3) * rng.exponential(4, count)


@pytest.mark.parametrize(("clip", "reject"), [(1.5, 2.5), (0.6, 0.8), (0.1, 1000.0), (100.0, 100.001)])
def test_the_redescending_score_is_linear_then_falls_to_zero_without_a_jump(clip, reject):
    score = Clipping(clip, reject).score
    linear = np.linspace(-clip, clip, 9)
    np.testing.assert_allclose(score(linear), linear, rtol=1e-6)
    falling = score(np.linspace(clip + 1e-12, reject, 50))
    assert falling[0] == pytest.approx(clip, rel=1e-6)
    assert (np.diff(falling) <= 0).all()
    assert not score(np.array([reject, 2 * reject, -1e300])).any()


def test_scales():
    values = skewed()
    assert robust_scale(values, "median") == pytest.approx(stats.median_abs_deviation(values, scale="normal"), rel=1e-3)
    assert robust_scale(values[1:]) == pytest.approx(1.483 * np.abs(values[1:] - np.median(values[1:])).mean())


def test_the_soft_limiter_finds_scipys_huber_estimate():
    design = np.column_stack([np.ones(60), np.linspace(-1, 1, 60)])
    observations = design @ [2.0, -3.0] + skewed()

    found = regress(design, observations, Clipping(1.5, average="median"))

    clip = 1.5 * robust_scale(observations - design @ found, "median")
    huber = optimize.least_squares(lambda x: observations - design @ x, [0, 0], loss="huber", f_scale=clip).x
    np.testing.assert_allclose(found, huber, atol=0.01)
    assert abs(found[0] - np.linalg.lstsq(design, observations, rcond=None)[0][0]) > 0.1


def test_the_transform_is_scipys_yeo_johnson():
    shape, transformed, _ = KernelScore().fit(skewed())
    assert shape == pytest.approx(stats.yeojohnson_normmax(skewed()), abs=0.03)
    np.testing.assert_allclose(transformed, stats.yeojohnson(skewed(), shape))


def test_the_modulus_transform_is_box_cox_of_the_size():
    values = np.random.default_rng(0).standard_t(2, 200)
    shape, transformed, _ = KernelScore("modulus").fit(values)
    assert shape < 0.5
    np.testing.assert_allclose(transformed, np.sign(values) * stats.boxcox(np.abs(values) + 1, shape))


@pytest.mark.parametrize("name", ["yeo_johnson", "modulus"])
def test_the_kernel_score_is_that_of_scipys_density_estimate(name):
    residuals = skewed()
    shape, transformed, _ = KernelScore(name).fit(residuals)
    mirrored = np.concatenate([transformed, -transformed])
    bandwidth = 1.06 * robust_scale(transformed) * len(residuals) ** -0.2
    density = stats.gaussian_kde(mirrored, bandwidth / mirrored.std(ddof=1))

    def cost(values):
        sizes = stats.yeojohnson(np.abs(values), shape)
        return -density.logpdf(stats.yeojohnson(values, shape) if name == "yeo_johnson" else np.sign(values) * sizes)

    below, at, above = (cost(residuals + step) for step in (-1e-4, 0.0, 1e-4))
    score, slope = KernelScore(name).score(residuals)
    np.testing.assert_allclose(score, (above - below) / 2e-4, atol=1e-5)
    np.testing.assert_allclose(slope, (above - 2 * at + below) / 1e-8, atol=1e-4)
