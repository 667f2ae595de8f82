import numpy as np
import pytest
from engine import rig
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from nlos_localization import Localizer, Range
from nlos_localization.core import gaussian
from nlos_localization.filters.link_state.mixture import merge
from nlos_localization.noise.range_error import NewBias, exponential_bias


@pytest.mark.parametrize("residual", [-1.5, -0.59, -0.1, 0.0, 0.3, 4.0])
def test_a_new_bias_has_the_moments_that_integration_gives(residual):
    biases = np.linspace(0, max(residual, 0) + 1, 200_001)
    joint = stats.expon.pdf(biases, scale=0.8) * stats.norm.pdf(residual - biases, scale=0.1)
    mass, first, second = (integrate.simpson(joint * biases**power, x=biases) for power in range(3))
    density, mean, variance = exponential_bias(residual, 0.01, 0.8)
    assert (density / mass, mean, variance) == pytest.approx((1, first / mass, second / mass - mean**2), rel=2e-3)


def merged(seed, weights, residual, kept):
    """A prior over (y, two others, b), the verdict, and the posterior by `merge`."""
    root = np.random.default_rng(seed).normal(0, 0.2, (4, 4))
    prior = gaussian.Gaussian(np.array([0.0, 1.0, 2.0, 0.5]), root @ root.T + 1e-4 * np.eye(4))
    (yy, yb), (_, bb) = prior.covariance[::3, ::3]
    verdict = (*weights, *exponential_bias(residual, yy + 0.01, 0.8)[1:])
    rows, bias, bias_variance = merge(
        (*weights, NewBias(1.0, *verdict[4:], 0.0), 1.0), residual, 0.01, yy, yb, bb, 0.5, kept
    )
    cross = prior.covariance[::3]
    changes = np.array(rows) @ cross
    mean, covariance = prior.mean + changes[2], prior.covariance + cross.T @ changes[:2]
    covariance[3] = covariance[:, 3] = changes[3]
    mean[3], covariance[3, 3] = bias, bias_variance
    return prior, verdict, gaussian.Gaussian(mean, covariance)


def if_newly_blocked(prior, residual, bias, bias_variance):
    """The update for a known bias, averaged over that bias, which takes the old one's place."""
    given_bias = gaussian.kalman_update(prior, np.array([residual - bias]), np.eye(1, 4), np.array([[0.01]]))
    slope = -prior.covariance[0] / (prior.covariance[0, 0] + 0.01)
    return given_bias, slope, bias_variance


mixtures = st.lists(st.floats(1e-3, 1), min_size=4, max_size=4).map(lambda weights: np.divide(weights, sum(weights)))


@given(st.integers(0, 99), mixtures, st.floats(-1, 3), st.floats(0, 1))
def test_the_merge_has_the_moments_of_four_kalman_updates(seed, weights, residual, kept):
    prior, verdict, posterior = merged(seed, weights, residual, kept)
    noise = np.array([[0.01]])
    clear = gaussian.kalman_update(prior, np.array([residual]), np.eye(1, 4), noise)
    still = gaussian.kalman_update(prior, np.array([residual - 0.5]), np.array([[1.0, 0, 0, 1]]), noise)
    (mean, covariance), slope, variance = if_newly_blocked(prior, residual, *verdict[4:])
    new = mean, covariance + variance * np.outer(slope, slope)
    expected = gaussian.merge(weights, *map(np.array, zip(clear, still, new, prior)))
    assert posterior.mean[:3] == pytest.approx(expected.mean[:3])
    assert posterior.covariance[:3, :3] == pytest.approx(expected.covariance[:3, :3])
    assert np.linalg.eigvalsh(posterior.covariance).min() > 0


def test_a_sure_new_blockage_gives_the_exact_joint_of_state_and_bias():
    prior, verdict, posterior = merged(0, (0, 0, 1, 0), 1.2, kept=0.0)
    _, slope, variance = if_newly_blocked(prior, 1.2, *verdict[4:])
    assert posterior.mean[3] == pytest.approx(verdict[4])
    assert posterior.covariance[3] == pytest.approx(variance * np.append(slope[:3], 1))


def blocked(inputs, spells):
    bias = {name: lambda t, s=spell: s[2] * (s[0] < t < s[1]) for name, spell in spells.items()}
    return [m._replace(range=m.range + bias[m.anchor](m.t)) if m.anchor in bias else m for m in inputs]


def test_half_the_links_blocked_are_named_measured_and_not_followed():
    spells = {"A0": (4, 10, 1.5), "A1": (5, 11, 0.6), "A4": (6, 9, 3.0)}
    inputs = blocked(rig.measurements(14, flat=True), spells)
    _, track, reports = rig.run(inputs, {"two_d_mode": True})
    assert rig.rmse(track, True, since=4) < 0.15
    assert rig.rmse(rig.run(inputs, {"two_d_mode": True, "filter": "ekf"})[1], True, since=4) > 0.6
    right = [
        (r.p_nlos > 0.5) == (r.anchor in spells and spells[r.anchor][0] < r.t < spells[r.anchor][1]) for r in reports
    ]
    assert np.mean(right) > 0.98
    for name, (_, _, bias) in spells.items():
        assert np.median([r.bias for r in reports if r.anchor == name and 7 < r.t < 9]) == pytest.approx(bias, abs=0.2)


def test_a_range_that_is_far_too_short_is_ignored_and_is_not_called_nlos():
    inputs = rig.measurements(6, flat=True)
    inputs[250] = inputs[250]._replace(range=inputs[250].range - 3)
    _, track, reports = rig.run(inputs, {"two_d_mode": True})
    assert reports[250].p_nlos < 0.1 and rig.rmse(track, True, since=4.9) < 0.15


def test_it_learns_a_common_offset_and_scale():
    inputs = [m._replace(range=1.02 * m.range + 0.2) for m in rig.measurements(20, flat=True)]
    _, track, reports = rig.run(inputs, {"two_d_mode": True})
    assert rig.rmse(track, True, since=10) < 0.12
    assert abs(np.mean([r.residual for r in reports if r.t > 10])) < 0.02


def test_the_state_holds_the_links_in_view_and_not_all_that_were():
    anchors = {f"{side}{k}": (5.0 * k, y, 2.0) for k in range(40) for side, y in (("L", 4.0), ("R", -4.0))}
    localizer, generator = Localizer(anchors, {"two_d_mode": True}), np.random.default_rng(0)
    for t in np.arange(0, 90, 0.25):
        for name, place in anchors.items():
            if (distance := np.linalg.norm(np.subtract(place, (2 * t, 0, 0)))) < 9:
                localizer.add(Range(t, name, generator.normal(distance, 0.03)))
    assert localizer.estimate().position == pytest.approx((179.5, 0, 0), abs=0.3)
    assert len(localizer._supervisor.tracker.state.memory.in_state) <= 12


@pytest.mark.parametrize(
    ("hint", "no_hint"),
    [({"nlos_flag": True}, {"nlos_flag": False}), ({"rx_power": -80.0, "fp_power": -92.0}, {"rx_power": -80.0})],
)
def test_the_radios_hints_tip_a_doubtful_case_but_do_not_block_a_clear_link(hint, no_hint):
    def chance(bias, radio):
        inputs = blocked(rig.measurements(5, flat=True), {"A0": (-1, 9, bias)})
        inputs = [m._replace(**radio) if m.anchor == "A0" else m for m in inputs]
        return np.mean([r.p_nlos for r in rig.run(inputs, {"two_d_mode": True})[2] if r.anchor == "A0" and r.t > 2])

    assert chance(0.2, hint) > chance(0.2, no_hint) + 0.1
    assert chance(0.0, hint) < 0.3
