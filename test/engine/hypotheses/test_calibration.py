import math

import pytest
from engine.hypotheses.scene import CONSTANTS, NOW, ROOM, context, hypothesis

from nlos_localization.engine.hypotheses.doubts.calibration import CalibrationDoubt


def proposals(errors, travel):
    """Over 20 s, with this travel between two reviews."""
    doubt, leader = CalibrationDoubt(), hypothesis()
    scenes = (context(leader, errors=errors, travel=travel, t=NOW + k) for k in range(20))
    return [rival for scene in scenes for rival in doubt.propose(scene)]


def test_ranges_that_keep_missing_on_the_move_raise_it():
    rival = proposals(dict.fromkeys(ROOM, 0.6), travel=0.6)[0]
    assert rival.assumes.variant == 1 and not rival.state.memory.calibrated
    assert rival.log_weight == pytest.approx(math.log(CONSTANTS.uncalibrated))


def test_ranges_that_fit_do_not_and_neither_does_any_misfit_at_rest():
    assert proposals({}, travel=0.6) == proposals(dict.fromkeys(ROOM, 0.6), travel=0.0) == []


def test_one_range_that_misses_for_a_few_metres_is_a_blocked_link():
    assert proposals({"A": 0.6}, travel=0.26) == []
