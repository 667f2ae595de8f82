"""Switches each mechanism of the default filter off, and runs the test that must then fail.

    python -m benchmarks.ablate [MECHANISM ...]

The exit code is 1 if a test still passes: that mechanism should then go, or get a test that shows its use.
"""

from __future__ import annotations

import argparse
import io
import math
import multiprocessing
import pkgutil
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pytest

from nlos_localization.core import constants
from nlos_localization.engine.hypotheses.doubts import DOUBTS

_TESTS = Path(__file__).resolve().parents[1] / "test"
_OUTCOMES = {pytest.ExitCode.TESTS_FAILED: "fails", pytest.ExitCode.OK: "STILL PASSES"}


class Ablation(NamedTuple):
    switch_off: Callable[[], None]
    file: str
    test: str


def without_doubt(name: str) -> Callable[[], None]:
    return lambda: DOUBTS.remove(next(doubt for doubt in DOUBTS if doubt.__name__ == name))


def with_constants(values: dict[str, float]) -> Callable[[], None]:
    return lambda: setattr(constants, "SHIPPED", constants.SHIPPED.changed(values))


def replaced(path: str, value: Any = lambda *_: None) -> Callable[[], None]:
    """Put a value in the place of the package's name with this path; by default, a function that does nothing."""
    owner, _, name = path.rpartition(".")
    return lambda: setattr(pkgutil.resolve_name(f"nlos_localization.{owner}"), name, value)


_rivals = partial(Ablation, file="system/faults/test_rivals.py")
_hard = partial(Ablation, file="system/test_hard_runs.py")
_NAMED = "test_the_fault_is_named_and_nothing_else_is_blamed"
_MANAGER, _FILTER = "engine.hypotheses.manager", "filters.link_state"

MECHANISMS = {
    "position doubt": _rivals(without_doubt("PositionDoubt"), test="test_a_lost_track_is_found_within_two_seconds"),
    "mirror doubt": _hard(without_doubt("MirrorDoubt"), test="test_a_line_of_anchors_may_be_crossed_unseen"),
    "heading doubt": _rivals(without_doubt("HeadingDoubt"), test="test_the_heading_is_found_despite_the_fault"),
    "sensor doubt": _rivals(without_doubt("SensorDoubt"), test=f"{_NAMED}[carried]"),
    "recovery doubt": _rivals(without_doubt("RecoveryDoubt"), test="test_wheels_that_agree_again_are_taken_back"),
    "gyro doubt": _rivals(without_doubt("GyroDoubt"), test=f"{_NAMED}[gyro_sign]"),
    "handedness doubt": _rivals(without_doubt("HandednessDoubt"), test=f"{_NAMED}[mirrored]"),
    "swap doubt": _rivals(without_doubt("SwapDoubt"), test=f"{_NAMED}[swapped]"),
    "calibration doubt": _rivals(without_doubt("CalibrationDoubt"), test=f"{_NAMED}[antenna_delays]"),
    "a fault's age": _hard(
        with_constants({"bank.fault_decay": 0.0}),
        test="test_a_rival_that_blames_the_wheels_does_not_outlast_a_long_stop",
    ),
    "no evidence at rest": Ablation(
        with_constants({"bank.steady_time": math.inf}),
        "engine/hypotheses/test_bank.py",
        "test_an_hour_at_rest_gives_no_more_evidence_than_a_few_seconds",
    ),
    "likelihood of the place": Ablation(
        replaced("engine.hypotheses.places.PlaceUpdate.by_floor"),
        "site/test_ground.py",
        "test_one_anchor_follows_a_vehicle_along_its_road_and_three_follow_it_off_the_map",
    ),
    "walls' prior of a lasting bias": Ablation(
        with_constants({"errors.wall_length": math.inf}),
        "system/test_real_sites.py",
        "test_an_architects_plan_keeps_the_track_in_the_offices_corridors",
    ),
    "margin for the lead": _hard(
        with_constants({"bank.switch_odds": 1.0}), test="test_the_pose_does_not_flicker_between_mirror_images"
    ),
    "penalty on a bias": _hard(
        with_constants({"errors.bias_penalty": 0.0}), test="test_a_start_at_the_wrong_place_is_left_once_links_clear"
    ),
    "penalty on an outlier": _hard(
        with_constants({"errors.outlier_penalty": 0.0}),
        test="test_wheels_that_turn_wrong_are_left_before_the_pose_is_far_off",
    ),
    "short arc at a start": _hard(
        replaced("engine.initializer._SHORTEST_ARC", math.inf), test="test_a_start_far_from_a_cluster_of_anchors"
    ),
    "height's prior": _hard(
        replaced(f"{_MANAGER}.HypothesisManager._hold_height"), test="test_a_height_that_few_ranges_show_stays_near"
    ),
    "unseen errors": Ablation(
        replaced(f"{_MANAGER}.unseen_dilution", lambda *_: 0.0),
        "engine/test_reliability.py",
        "test_a_parked_robots_ellipse_holds_a_small_bias_that_it_cannot_see",
    ),
    "flattened weights": _hard(
        with_constants({"bank.covariance_power": 1.0}),
        test="test_the_ellipse_spans_a_place_that_the_evidence_is_against_for_a_while",
    ),
    "vibration": Ablation(
        replaced("motion.inputs.MotionInputs._shakes"),
        "motion/test_models.py",
        "test_an_accelerometer_that_shakes_is_left_out_until_it_calms_and_the_gyro_is_kept",
    ),
    "curvature": _hard(
        replaced(f"{_FILTER}.filter._MOST_CURVATURE", 0.0), test="test_three_anchors_in_a_plane_keep_an_honest_ellipse"
    ),
    "short ranges widen the position": _hard(
        with_constants({"errors.short_range_density": 0.0}), test="test_five_anchors_that_are_mostly_blocked"
    ),
    "positive bias": _hard(
        replaced(f"{_FILTER}.mixture.keep_positive"), test="test_a_link_behind_a_wall_still_bounds_the_position"
    ),
    "bias's trend": _hard(
        with_constants({"errors.trend_wander": 0.0, "errors.wheeled_trend_wander": 0.0}),
        test="test_a_bias_that_keeps_growing_does_not_drag_the_pose",
    ),
    "whole scale on wheels": _hard(
        replaced(f"{_FILTER}.links.Links._free_the_scale"), test="test_wheels_show_a_radio_that_reads_far_too_long"
    ),
    "averaged repeats": _hard(
        with_constants({"errors.repeat_time": 0.0}), test="test_a_radio_that_repeats_itself_is_no_surer"
    ),
}


def outcome(name: str) -> str:
    """Of the mechanism's test, in this process, which cannot be used again."""
    ablation = MECHANISMS[name]
    ablation.switch_off()
    with redirect_stdout(io.StringIO()):
        code = pytest.main([f"{_TESTS / ablation.file}::{ablation.test}", "--exitfirst", "-p", "no:cacheprovider"])
    return _OUTCOMES.get(code, "COULD NOT RUN")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="MECHANISM", help=f"default: {'; '.join(MECHANISMS)}")
    names = parser.parse_args().names or list(MECHANISMS)
    if unknown := set(names) - set(MECHANISMS):
        parser.error(f"there is no mechanism {', '.join(sorted(unknown))}: see --help")
    print("| Without | Test | It |\n|---|---|---|")
    outcomes = []
    with multiprocessing.get_context("fork").Pool(maxtasksperchild=1) as pool:
        for name, found in zip(names, pool.imap(outcome, names)):
            print(f"| {name} | {MECHANISMS[name].test} | {found} |", flush=True)
            outcomes.append(found)
    return 0 if set(outcomes) == {"fails"} else 1


if __name__ == "__main__":
    sys.exit(main())
