import sys

import numpy as np
import pytest
from calibration.scenes import ROOM, ranges_along, tour

from nlos_localization.calibration.calibrate import calibrate
from nlos_localization.core.errors import InputError
from nlos_localization.io.tracks import Track
from nlos_localization.settings import Settings

OFFSETS = {"a": 0.12, "b": -0.1, "c": 0.0, "d": 0.2, "e": -0.05}
TRACK = tour()


def calibrated(ranges, anchors=ROOM, truth=TRACK, **values):
    return calibrate(lambda: ranges, anchors, Settings(values), truth)


def offsets_of(result, names=ROOM):
    return {name: result.parameters()[f"anchors.{name}.offset"] for name in names}


def test_offsets_and_scale_are_those_of_the_clear_ranges():
    result = calibrated(ranges_along(TRACK, offsets=OFFSETS, scale=1.03, blocked=0.4))
    assert offsets_of(result) == pytest.approx(OFFSETS, abs=0.03)
    assert result.parameters()["range_scale"] == pytest.approx(1.03, abs=0.004)
    assert (result.ranges.stddevs < 0.03).all()
    assert not result.warnings


def test_an_earlier_calibration_is_replaced_and_not_added_to():
    result = calibrated(ranges_along(TRACK, offsets=OFFSETS), **{"anchors.a.offset": 0.3, "range_scale": 1.02})
    assert offsets_of(result) == pytest.approx(OFFSETS, abs=0.02)


def test_a_large_antenna_delay_is_an_offset_and_is_pointed_out():
    result = calibrated(ranges_along(TRACK, offsets={"e": 0.8}))
    assert offsets_of(result)["e"] == pytest.approx(0.8, abs=0.02)
    assert not result.suspects
    assert "anchor 'e' reads +0.80 m" in result.warnings[0]


def test_a_slope_in_one_corner_is_not_carried_across_the_site():
    result = calibrated(ranges_along(TRACK, scale=1.02), ROOM | {"far": (90.0, 0.0, 2.0)})
    assert result.parameters()["range_scale"] == 1.0
    assert "far" in result.left_out


def test_swapped_anchors_are_named_and_get_no_offset():
    result = calibrated(ranges_along(TRACK, offsets=OFFSETS), ROOM | {"a": ROOM["b"], "b": ROOM["a"]})
    assert "'a' and 'b' look swapped" in result.warnings[0]
    assert "anchors.a.offset" not in result.parameters()
    assert offsets_of(result, "cde") == pytest.approx({name: OFFSETS[name] for name in "cde"}, abs=0.03)


def test_a_misplaced_anchor_is_named_with_its_position(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)  # as after rosdep
    result = calibrated(ranges_along(TRACK, blocked=0.2), ROOM | {"e": (5.7, 8.5, 2.2)})
    assert list(result.suspects) == ["e"]
    assert result.suspects["e"].position == pytest.approx(ROOM["e"], abs=0.15)


def test_without_truth_offsets_are_found_and_a_misplaced_anchor_too():
    anchors = ROOM | {"f": (4.0, -1.0, 2.4), "g": (11.0, 4.0, 1.5)}
    flat = tour(climb=0.0, origin=(0, 0, -1))
    ranges = ranges_along(flat, anchors, OFFSETS)
    result = calibrated(ranges, anchors | {"g": (11.0, 5.5, 1.5)}, None, two_d_mode=True)
    assert list(result.suspects) == ["g"]
    assert offsets_of(result) == pytest.approx(OFFSETS, abs=0.06)


def test_what_cannot_be_calibrated_is_refused():
    ranges, three = ranges_along(TRACK), {name: ROOM[name] for name in "abc"}
    still = Track(TRACK.t, np.tile([3.0, 3.0, 1.0], (len(TRACK.t), 1)), TRACK.orientation)
    with pytest.raises(InputError, match="hardly moves"):
        calibrated(ranges_along(still), truth=still)
    with pytest.raises(InputError, match="frame"):
        calibrated(ranges, three, Track(TRACK.t, TRACK.position + [3.0, -2.0, 0.0]))
    with pytest.raises(InputError, match="unit"):
        calibrated(ranges_along(TRACK, three, scale=100.0), three)
    with pytest.raises(InputError, match="takes 4 anchors"):
        calibrated(ranges_along(tour(duration=12.0), three), three, None)
    with pytest.raises(InputError, match="record for longer"):
        calibrated(ranges[:30])
