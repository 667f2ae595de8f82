import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, interpolate, stats

from nlos_localization.core.errors import InputError
from nlos_localization.noise.fitting import fit_skew_laplace, fit_skew_t, fit_spline
from nlos_localization.noise.skew_laplace import SkewLaplaceNoise
from nlos_localization.noise.skew_t import SkewTNoise
from nlos_localization.noise.spline import KNOTS, SplineNoise

SKEW_T = SkewTNoise(-0.1, 0.3, 0.6, 4.0)
SKEW_LAPLACE = SkewLaplaceNoise(0.1, 0.3, 0.2)
SPLINE = SplineNoise(np.exp(KNOTS / 2), np.exp(KNOTS / 2) / 2)
FITS = [fit_skew_t, fit_skew_laplace, fit_spline]
X = np.linspace(-3.0, 5.0, 17)


@pytest.mark.parametrize("model", [SKEW_T, SKEW_LAPLACE, SPLINE])
def test_samples_follow_the_density(model):
    grid = np.linspace(-20.0, 60.0, 16001)
    cumulative = integrate.cumulative_trapezoid(np.exp(model.log_density(grid)), grid, initial=0.0)
    assert cumulative[-1] == pytest.approx(1.0, abs=1e-3)
    samples = model.sample(np.random.default_rng(0), 20_000)
    assert stats.kstest(samples, lambda x: np.interp(x, grid, cumulative)).pvalue > 0.01


def test_skew_t_has_student_and_skew_normal_as_limits():
    assert SkewTNoise(1.0, 0.5, 0.0, 3.0).log_density(X) == pytest.approx(stats.t.logpdf(X, 3.0, 1.0, 0.5))
    skew_normal = stats.skewnorm.logpdf(X, 4 / 3, 1.0, 5.0)
    assert SkewTNoise(1.0, 3.0, 4.0, 1e6).log_density(X) == pytest.approx(skew_normal, rel=1e-4)


def test_skew_t_moments_match_integration():
    mean, square = (
        integrate.quad(lambda x, n: x**n * np.exp(SKEW_T.log_density(x)), -np.inf, np.inf, (n,))[0] for n in (1, 2)
    )
    assert SKEW_T.moments() == pytest.approx((mean, np.sqrt(square - mean**2)))


def test_skew_laplace_matches_scipy():
    expected = stats.laplace_asymmetric.logpdf(X, 0.5, 1.0, 0.4)
    assert SkewLaplaceNoise.from_tails(1.0, 0.2, 0.8).log_density(X) == pytest.approx(expected)


def test_the_spline_matches_scipy_and_continues_straight():
    inside = np.linspace(-4.0, 4.0, 61)
    reference = interpolate.CubicHermiteSpline(KNOTS, SPLINE.values, SPLINE.slopes)
    assert SPLINE(inside) == pytest.approx(reference(inside))
    assert SPLINE.derivative(inside) == pytest.approx(reference(inside, 1))
    assert SPLINE(np.array([-6.0, 8.0])) == pytest.approx([0.0, 3 * np.exp(2.0)])
    assert SPLINE.inverse(SPLINE(2 * inside)) == pytest.approx(2 * inside, abs=1e-6)


@pytest.mark.parametrize(
    ("fit", "model"),
    [(fit_skew_t, SKEW_T), (fit_skew_t, SkewTNoise(0.0, 30.0, -60.0, 3.0)), (fit_skew_laplace, SKEW_LAPLACE)],
)
def test_fitting_recovers_the_parameters(fit, model):
    fitted = fit(model.sample(np.random.default_rng(1), 50_000))
    assert fitted == pytest.approx(model, rel=0.05, abs=0.05 * model.scale)


def test_a_fitted_spline_follows_the_quantile_function():
    spline = fit_spline(np.random.default_rng(2).standard_t(3, 100_000))
    normal = np.linspace(-3.0, 3.0, 25)
    assert spline(normal) == pytest.approx(stats.t.ppf(stats.norm.cdf(normal), 3), rel=0.1, abs=0.05)


@given(st.integers(0, 1000), st.integers(50, 3000), st.sampled_from([0, 1, 6]), st.booleans())
def test_the_spline_increases_even_for_rounded_and_one_sided_errors(seed, count, decimals, one_sided):
    errors = np.random.default_rng(seed).standard_cauchy(count).round(decimals)
    errors = np.abs(errors) if one_sided else errors
    assert fit_spline(errors).is_increasing()
    assert fit_skew_laplace(errors).scale > 0.0


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize(
    ("errors", "cause"),
    [(np.arange(10.0), "at least 50"), (np.ones(100), "equal 1"), (np.r_[np.arange(99.0), np.nan], "NaN")],
)
def test_errors_that_determine_no_model_are_refused(fit, errors, cause):
    with pytest.raises(InputError, match=cause):
        fit(errors)
