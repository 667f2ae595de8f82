"""A user's StateFilter with hypotheses and variants, which knows only what docs/plugins.md says."""

import math

import numpy as np
import pytest

from nlos_localization import Localizer, Range
from nlos_localization.filters import StateFilter
from nlos_localization.simulation.simulator import Simulator
from nlos_localization.simulation.site import OPEN_HALL

DELAYS = {"calibrated": 0.0, "delayed": 1.5}  # m by which every range reads too long
OUTLIER_DENSITY = 1e-3  # 1/m
CARRIED_AT = 8.0  # s
RECOVERY = 5.0  # s
CLOSE = 0.3  # m


class Gated(StateFilter):
    """A Kalman filter that skips what is more likely an outlier. Once lost, it has no way back of its own."""

    hypotheses = 4
    variants = tuple(DELAYS)

    def start(self, state):
        state.memory = state.memory or {"delay": DELAYS["calibrated"]}

    def assume(self, state, variant):
        state.memory["delay"] = DELAYS[variant]

    def update(self, state, observation, report):
        row = np.zeros(len(state.mean))
        row[: len(observation.jacobian)] = observation.jacobian
        residual = observation.value - observation.expected - state.memory["delay"]
        variance = row @ state.covariance @ row + observation.variance
        density = math.exp(-0.5 * residual**2 / variance) / math.sqrt(math.tau * variance)
        if density > OUTLIER_DENSITY:
            state.update(row, residual, observation.variance)
        likelihood = density + OUTLIER_DENSITY
        report.residual, report.p_nlos, report.status = residual, OUTLIER_DENSITY / likelihood, "used"
        report.bias = state.memory["delay"]
        return math.log(likelihood)


def robot(seed, odom_rate):
    return Simulator(site=OPEN_HALL, seed=seed, people=0, range_rate=5.0, imu_rate=0.0, odom_rate=odom_rate)


def feed(localizer, measurements):
    return [report for measurement in measurements for report in localizer.add(measurement)]


def error(localizer, simulator):
    estimate = localizer.estimate()
    return math.dist(estimate.position, simulator.truth([estimate.t]).position[0])


@pytest.mark.parametrize("odom_rate", [0.0, 10.0], ids=["ranges", "wheels"])
def test_a_carried_robot_is_found_again(odom_rate, plugin):
    before, after = robot(1, odom_rate), robot(2, odom_rate)
    localizer = Localizer(before.anchors, before.settings | {"filter": plugin("gated", Gated)})
    feed(localizer, before.measurements(CARRIED_AT))
    after.run(CARRIED_AT)
    assert error(localizer, before) < CLOSE
    assert error(localizer, after) > 10 * CLOSE

    feed(localizer, after.measurements(RECOVERY))
    assert error(localizer, after) < CLOSE
    assert "filter_error" not in {problem.code for problem in localizer.problems_seen()}


@pytest.mark.parametrize("variant", DELAYS)
def test_the_variant_that_fits_the_radio_takes_the_lead(variant, plugin):
    simulator = robot(1, odom_rate=10.0)
    localizer = Localizer(simulator.anchors, simulator.settings | {"filter": plugin("gated", Gated)})
    measurements = [
        each._replace(range=each.range + DELAYS[variant]) if isinstance(each, Range) else each
        for each in simulator.measurements(30.0)
    ]
    reports = feed(localizer, measurements)
    assert reports[-1].bias == DELAYS[variant]
    assert error(localizer, simulator) < CLOSE
