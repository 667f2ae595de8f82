import numpy as np
import pytest
from engine import rig
from engine.hypotheses import scene
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from nlos_localization import LinkReport, Localizer, Range
from nlos_localization.core import gaussian
from nlos_localization.core.blocks import DELAY
from nlos_localization.core.kinematics import Kinematics
from nlos_localization.filters import Observation, State
from nlos_localization.filters.link_state import LinkState
from nlos_localization.filters.link_state.links import MOST_LINKS
from nlos_localization.filters.link_state.mixture import keep_positive, merge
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


@pytest.mark.parametrize("mean", [-0.02, -0.3])
def test_a_bias_under_zero_is_truncated_and_moves_what_is_correlated_with_it(mean):
    state = State(0.0, np.array([1.0, mean]), np.array([[0.04, -0.012], [-0.012, 0.01]]), Kinematics())
    keep_positive(state, 1)
    truncated = stats.truncnorm(-mean / 0.1, np.inf, mean, 0.1)
    assert state.mean == pytest.approx([1.0 - 1.2 * (truncated.mean() - mean), truncated.mean()], rel=1e-4)
    assert state.covariance[1, 1] == pytest.approx(truncated.var(), rel=1e-4)


def correction(state, method, variance=0.01, **hints):
    """How far a range that is 0.15 m too long moves the position, and its report."""
    state, report = state.copy(), LinkReport(state.t, "A", 5.15)
    jacobian, before = [1.0] + [0.0] * DELAY, state.mean[0]
    method.update(state, Observation(state.t, 5.15, 5.0, jacobian, variance, (None, "A"), None, **hints), report)
    return state.mean[0] - before, report


def test_it_goes_by_the_observations_own_variance_and_hints():
    state, method = scene.hypothesis().state, LinkState(scene.SETTINGS)
    assert 0.0 < correction(state, method, variance=1.0)[0] < 0.2 * correction(state, method)[0]
    assert correction(state, method, nlos_flag=True)[1].bias > 1.5 * correction(state, method, nlos_flag=False)[1].bias


def test_another_block_among_the_links_changes_nothing():
    def track(with_block):
        localizer, inputs = Localizer(rig.ANCHORS, {"two_d_mode": True}), rig.measurements(3, flat=True)
        for measurement in inputs:
            localizer.add(measurement)
            state = localizer._supervisor.tracker.state
            if with_block and state and len(state.memory.in_state) == 2 and "other" not in state.blocks:
                state.add_block("other", [1.0, 1.0])
        assert ("other" in state.blocks) == with_block
        return localizer.estimate().position

    assert track(True) == pytest.approx(track(False), abs=1e-9)


def test_links_beyond_the_most_take_turns_in_one_place_and_displace_no_other():
    state = scene.hypothesis().state
    links, names = state.memory, [f"A{k}" for k in range(MOST_LINKS + 4)]
    for name in names * 2:
        links.find(state, Observation(state.t, 5.0, 5.0, [], 0.01, (None, name), None)).heard = state.t
    assert [anchor for _, anchor in links.in_state] == [*names[: MOST_LINKS - 1], names[-1]]


@pytest.mark.parametrize(("redrawn", "lasts"), [(False, True), (True, False)])
def test_it_learns_how_long_a_sites_biases_last(redrawn, lasts):
    rng, inputs = np.random.default_rng(0), []
    for each in rig.measurements(20, flat=True):
        bias = rng.uniform(0.5, 3.0) if redrawn else 1.5
        inputs.append(each._replace(range=each.range + bias) if each.anchor in ("A0", "A1") and each.t > 3 else each)
    localizer, track, _ = rig.run(inputs, {"two_d_mode": True})
    lifetime = 1.0 / localizer._supervisor.tracker.state.memory.site.rates.end
    between_ranges = len(rig.ANCHORS) / 50
    assert (lifetime > 2.0 if lasts else lifetime < 2 * between_ranges) and rig.rmse(track, True, since=5) < 0.15
