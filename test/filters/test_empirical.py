import numpy as np
import pytest
import yaml

from nlos_localization.core.gaussian import kalman_update
from nlos_localization.filters import Epoch, Gaussian
from nlos_localization.filters.empirical import Empirical, default_noise
from nlos_localization.noise.fitting import fit_spline
from nlos_localization.noise.spline import KNOTS, SplineNoise
from nlos_localization.settings import Settings
from nlos_localization.simulation.papers.empirical import walk
from nlos_localization.simulation.papers.experiment import experiments

ANCHORS = 1e4 * np.array([[-1.0, 0.0], [0.0, -1.0], [0.6, 0.8]])
PRIOR = Gaussian(np.zeros(4), 0.04 * np.kron([[1.0, 0.5], [0.5, 1.0]], np.eye(2)))


def update(errors, values=None):
    epoch = Epoch.of(0.0, ANCHORS[: len(errors)], 1e4 + np.array(errors))
    return Empirical(Settings(values)).update(PRIOR, epoch).belief


@pytest.fixture(scope="module")
def measured(shared):
    """The error of each measured range, and the number of its link."""
    files = sorted((shared / "ranging_errors").glob("*.csv"))
    rows = np.concatenate([np.loadtxt(file, str, delimiter=",", skiprows=1, usecols=(0, 1, 2)) for file in files])
    return rows[:, 2].astype(float) - rows[:, 1].astype(float), np.unique(rows[:, 0], return_inverse=True)[1]


def test_with_a_straight_spline_saved_as_yaml_it_is_the_kalman_filter():
    saved = yaml.safe_dump(SplineNoise(0.5 + 0.3 * KNOTS, np.full(9, 0.3)).parameters())
    errors = np.array([1.2, 0.1, 0.6])
    belief = update(errors, yaml.safe_load(saved))
    expected = kalman_update(PRIOR, errors - 0.5, np.c_[-ANCHORS / 1e4, np.zeros((3, 2))], 0.09 * np.eye(3))
    assert belief.mean == pytest.approx(expected.mean, abs=1e-4)
    assert belief.covariance == pytest.approx(expected.covariance, abs=1e-6)


@pytest.mark.parametrize("error", [-0.6, 0.0, 0.4, 1.0, 3.0])
def test_the_iterations_end_near_the_mode_of_the_augmented_state(error):
    x = np.linspace(-1.5, 1.5, 3001)
    cost = default_noise(0.1).inverse(error - x) ** 2 + x**2 / 0.04
    assert update([error]).mean[0] == pytest.approx(x[cost.argmin()], abs=0.04)


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_each_iteration_moves_the_noise_by_one_deviation_at_most(sign):
    model = SplineNoise(0.2 * KNOTS, np.full(9, 0.2)).parameters()
    means = [update([sign * 1.4], {**model, "empirical.iterations": count}).mean[0] for count in range(1, 6)]
    assert means == pytest.approx(sign * np.array([0.2, 0.4, 0.6, 0.7, 0.7]), abs=1e-4)


@pytest.mark.parametrize("garbage", [-50.0, 500.0])
def test_a_range_beyond_the_model_does_not_hold_the_others_back(garbage):
    assert update([0.3, -0.2, garbage]).mean == pytest.approx(update([0.3, -0.2]).mean)


def test_the_built_in_model_is_the_fit_to_the_measured_errors(measured):
    fitted, built_in = fit_spline(np.quantile(measured[0], np.arange(1, 2001) / 2001)), default_noise(0.1)
    assert np.r_[built_in.values, built_in.slopes] == pytest.approx(np.r_[fitted.values, fitted.slopes], abs=1e-3)


def test_on_measured_errors_of_other_links_it_halves_the_gaussian_filters_error(measured):
    errors, links = measured
    rng, methods = np.random.default_rng(0), experiments()["empirical-uwb"].methods
    trials = [walk((errors[links % 2 == 0], errors[links % 2 == 1]), rng, quick=True) for _ in range(3)]
    ours, gaussian = (
        np.mean([methods[name](trial)["error"] for trial in trials])
        for name in ("empirical", "ukf, the errors' moments")
    )
    print(f"mean error: empirical {ours:.3f} m, Gaussian {gaussian:.3f} m")
    assert ours < 0.5 * gaussian
