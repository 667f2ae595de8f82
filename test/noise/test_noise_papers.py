"""Quick, seeded versions of the experiments of the skew-t, skew-Laplace and empirical papers."""

import pytest

from nlos_localization.simulation.papers.runner import run_experiment


def figures(name, case, methods, runs):
    """For each method, the experiment's figures in order."""
    result = run_experiment(name, cases=[case], methods=methods, runs=runs, quick=True)
    return [[result.value(case, method, figure) for figure in result.experiment.figures] for method in methods]


def test_skew_t_smoothers_keep_the_order_and_size_of_table_1():
    methods = ["clairvoyant", "skew_t", "skew_t, point", "Gaussian, as stated"]
    smoothed, filtered, _ = zip(*figures("skew-t", "ν = 4", methods, runs=6))
    assert list(smoothed) == sorted(smoothed)
    assert smoothed[:2] == pytest.approx([0.0653, 0.1033], rel=0.3)
    assert all(after < before for after, before in zip(smoothed, filtered))


def test_skew_t_gains_most_under_heavy_tails_with_either_rule():
    methods = ["skew_t", "skew_t, Gauss-Hermite", "Gaussian, true moments"]
    cubature, quadrature, gaussian = figures("skew-t", "ν = 2", methods, runs=2)
    assert quadrature == pytest.approx(cubature, rel=0.01)
    assert cubature[0] < 0.7 * gaussian[0]


@pytest.mark.parametrize("case", ["100 sensors, λ = 0.2", "9 clusters of 9, λ = 0.2"])
def test_skew_laplace_is_nearer_the_optimum_than_the_gaussian_filter(case):
    methods = ["optimal CKF", "skew_laplace", "Gaussian CKF or CIF"]
    (optimal,), (ours,), (gaussian,) = figures("skew-laplace", case, methods, runs=3)
    assert optimal < ours < (optimal + gaussian) / 2


def test_empirical_reaches_table_i_and_beats_the_kalman_filter():
    ours, kalman = figures("empirical-student-t", "Student-t", ["empirical, 10³ samples", "Kalman filter"], runs=10)
    assert ours[0] < min(5.16, kalman[0])
    assert ours[1] < 2.05


def test_empirical_halves_the_gaussian_filters_error_on_uwb_errors():
    ours, gaussian = figures("empirical-uwb", "walk", ["empirical", "ukf, the errors' moments"], runs=2)
    assert ours[0] < 0.5 * gaussian[0]
