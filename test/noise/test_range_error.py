"""The one density of a range's error, against scipy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from nlos_localization.noise.range_error import (
    REFLECTED_SHARE,
    REFLECTED_SIZE,
    RangeErrorDensity,
    new_bias,
    normal_density,
    outlier_density,
)

DENSITY = RangeErrorDensity(blocked=0.3, bias=0.2, outlier=0.01, outlier_width=1.0)


def blocked_density(residual, stddev):
    direct, reflected = (
        stats.exponnorm.pdf(residual, mean / stddev, scale=stddev)
        for mean in (DENSITY.bias, REFLECTED_SIZE * DENSITY.bias)
    )
    return (1.0 - REFLECTED_SHARE) * direct + REFLECTED_SHARE * reflected


@given(st.floats(-0.5, 20.0), st.floats(0.05, 1.0))
def test_its_terms_are_scipys_and_the_filters_scalar_forms_agree(residual, stddev):
    expected = np.array(
        [
            stats.norm.pdf(residual, scale=stddev),
            blocked_density(residual, stddev),
            stats.cauchy.pdf(residual, scale=np.hypot(DENSITY.outlier_width, stddev)),
        ]
    )
    terms = np.ravel(DENSITY.terms(np.array([residual]), stddev))
    assert terms == pytest.approx(expected * [0.99 * 0.7, 0.99 * 0.3, 0.01], rel=1e-3, abs=1e-200)
    scalars = [
        normal_density(residual, stddev**2),
        new_bias(residual, stddev**2, DENSITY.bias).density,
        outlier_density(residual, stddev**2, DENSITY.outlier_width),
    ]
    assert scalars == pytest.approx(expected, rel=1e-3, abs=1e-200)


def test_it_integrates_to_one():
    residuals = np.sinh(np.linspace(-8.0, 8.0, 20001))
    assert integrate.trapezoid(sum(DENSITY.terms(residuals, 0.1)), residuals) == pytest.approx(1.0, abs=1e-3)


@pytest.mark.parametrize("residual", [-0.2, 0.1, 0.8, 4.0])
def test_a_new_bias_has_the_moments_of_both_exponentials_together(residual):
    biases = np.linspace(0.0, 6.0, 60001)
    direct, reflected = (stats.expon.pdf(biases, scale=size * DENSITY.bias) for size in (1.0, REFLECTED_SIZE))
    weights = ((1.0 - REFLECTED_SHARE) * direct + REFLECTED_SHARE * reflected) * stats.norm.pdf(residual, biases, 0.1)
    mean = np.average(biases, weights=weights)
    found = new_bias(residual, 0.1**2, DENSITY.bias)
    variance = np.average((biases - mean) ** 2, weights=weights)
    assert (found.mean, found.variance) == pytest.approx((mean, variance), rel=5e-3)
