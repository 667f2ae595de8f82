import math

import pytest
from engine.hypotheses.scene import CONSTANTS, NOW, ROOM, context, hypothesis

from nlos_localization.engine.hypotheses.doubts.calibration import CalibrationDoubt

DELAYS = dict.fromkeys(ROOM, 0.6)


def proposals(errors, travel):
    """Over ten reviews, with this travel between two."""
    doubt, found = CalibrationDoubt(), []
    for k in range(10):
        place = k * travel - 2.0, 1.0, 0.0
        found += doubt.propose(context(hypothesis(place), tag=place, errors=errors, travel=travel, t=NOW + k))
    return found


def test_ranges_that_keep_missing_on_the_move_raise_it():
    rival = proposals(DELAYS, travel=0.6)[0]
    assert rival.assumes.variant == 1 and not rival.state.memory.calibrated
    assert rival.log_weight == pytest.approx(math.log(CONSTANTS.uncalibrated))


def test_ranges_that_fit_do_not():
    assert proposals({}, travel=0.6) == []


def test_no_misfit_at_rest_does():
    assert proposals(DELAYS, travel=0.0) == []


def test_one_range_that_misses_for_a_few_metres_is_a_blocked_link():
    assert proposals({"A": 0.6}, travel=0.6) == []
