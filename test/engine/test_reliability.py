"""The part of the covariance that stands for errors which no residual shows."""

import numpy as np
import pytest

from benchmarks.faults import SIX, Run, wait
from nlos_localization import Localizer
from nlos_localization.engine.reliability import unseen_dilution
from nlos_localization.io.replay import replay_all


def ring(count):
    angles = np.linspace(0.0, 2.0 * np.pi, count, endpoint=False)
    return np.column_stack([np.cos(angles), np.sin(angles), np.zeros(count)])


@pytest.mark.parametrize("count", [3, 4, 8])
def test_on_a_ring_of_anchors_it_is_the_dilution_over_the_redundancy(count):
    redundancy = 1.0 - 2.0 / count + 0.1
    found = unseen_dilution(ring(count), np.ones(count), on_wheels=False, is_relative=False)
    assert found[:2, :2] == pytest.approx(2.0 / count / redundancy * np.eye(2), rel=0.02, abs=1e-9)


def test_a_blocked_link_checks_nothing():
    blocked = unseen_dilution(ring(6), np.array([1.0, 0.0] * 3), on_wheels=False, is_relative=False)
    assert blocked == pytest.approx(unseen_dilution(ring(3), np.ones(3), on_wheels=False, is_relative=False))


@pytest.mark.parametrize("seed", range(3))
def test_a_parked_robots_ellipse_holds_a_small_bias_that_it_cannot_see(seed):
    run = Run.drive(seed, [wait(20)], SIX, start=(5, 4, 0))
    run.error = lambda _, anchor, __: {"A": 0.15, "D": 0.15, "B": 2.0, "F": 1.0}.get(anchor, 0.0)
    pose = replay_all(Localizer(*run.setup()), run.measurements())[0][-1]
    error = (pose.position - run.position[-1])[:2]
    assert np.hypot(*error) > 0.08 and error @ np.linalg.solve(pose.pose_covariance[:2, :2], error) < 5.99
