"""The covariances that are given out, against the errors; and the process noise that keeps them true."""

from functools import cache

import numpy as np
import pytest
from engine import rig

from benchmarks.faults import LAP, Run, wait
from nlos_localization import Localizer
from nlos_localization.filters.ekf import Ekf
from nlos_localization.io.replay import replay_all
from nlos_localization.simulation.simulator import Simulator
from nlos_localization.simulation.site import OPEN_HALL

SEEDS = range(9)  # a run is about one sample, as a link's error lasts
each_filter = pytest.mark.parametrize("name", ["link_state", "ekf"])


class AdaptiveEkf(Ekf):
    adapts_process_noise = True


def nees(errors, covariances):
    """The normalized squared error for each level axis: 1 if the covariance is right."""
    return np.mean([x[:2] @ np.linalg.solve(c[:2, :2], x[:2]) for x, c in zip(errors, covariances)]) / 2


@cache
def median_nees(name, seeds=SEEDS):
    """Of the position, and of the velocity."""
    runs = []
    for seed in seeds:
        simulator = Simulator(site=OPEN_HALL, seed=seed, people=0, range_rate=4.0, imu_rate=0.0, odom_rate=0.0)
        _, track, _ = rig.run(simulator.measurements(20), {**simulator.settings, "filter": name}, simulator.anchors)
        track = [estimate for estimate in track if estimate.t > 3]
        truth = simulator.truth([estimate.t for estimate in track])
        position = nees([e.position for e in track] - truth.position, [e.pose_covariance for e in track])
        runs.append((position, nees([e.velocity for e in track] - truth.velocity, [e.twist_covariance for e in track])))
    return np.median(runs, axis=0)


@each_filter
def test_the_positions_covariance_is_of_the_size_of_its_errors(name):
    assert 1 / 3 < median_nees(name)[0] < 3


@each_filter
def test_the_velocitys_covariance_covers_its_errors(name):
    """The default process noise is for a more agile robot than this one, so the covariance may be generous."""
    assert 0.05 < median_nees(name)[1] < 2


@pytest.mark.parametrize("wheels", [False, True])
def test_the_turn_rates_variance_covers_its_errors(wheels):
    _, track, _ = rig.run(rig.measurements(8, flat=True, wheels=wheels), {"filter": "ekf", "two_d_mode": True})
    t = np.array([estimate.t for estimate in track])
    rates = (rig.attitude(t - 1e-3, True).inv() * rig.attitude(t + 1e-3, True)).as_rotvec()[:, 2] / 2e-3
    squares = [(e.angular_velocity[2] - rate) ** 2 / e.twist_covariance[5, 5] for e, rate in zip(track, rates)]
    assert 0.1 < np.median(squares) < 4


@pytest.mark.parametrize("name", ["link_state", "adaptive"])
def test_too_little_process_noise_is_raised_to_what_the_motion_needs(name, plugin):
    plugin("adaptive", AdaptiveEkf)

    def rmse(name, density):
        settings = {"filter": name, "two_d_mode": True, "acceleration_density": density}
        return rig.rmse(rig.run(rig.measurements(15, flat=True), settings)[1], True, since=7)

    assert rmse(name, 0.1) < 2 * rmse(name, 1.0) < 0.5 * rmse("ekf", 0.1)


def test_without_ranges_the_uncertainty_grows_as_the_wheels_error_does():
    run = Run.drive(0, [wait(3), *LAP])
    run.imu, run.error = None, lambda tick, *_: np.nan if run.t[tick] > 30 else 0.0
    pose = replay_all(Localizer(*run.setup()), run.measurements())[0][-1]
    error = np.linalg.norm(pose.position - run.position[round(pose.t * 100)])
    assert pose.t > 50 and error < np.sqrt(pose.pose_covariance[:2, :2].trace()) < 0.5
