import numpy as np
import pytest
from calibration.scenes import ROOM
from scipy.optimize import least_squares

from nlos_localization.calibration.coverage import map_coverage
from nlos_localization.core.errors import InputError
from nlos_localization.settings import Settings

SQUARE = {"a": (-5, -5, 2), "b": (5, -5, 2), "c": (5, 5, 2), "d": (-5, 5, 2)}
FLOOR = Settings({"two_d_mode": True})


def at(x, y):
    return x - 0.001, y - 0.001, x + 0.001, y + 0.001


def test_the_centre_of_a_square_has_the_closed_form():
    slant = np.sqrt(54 / 50)
    coverage = map_coverage(SQUARE, FLOOR, 0.0, at(0, 0))
    assert coverage.horizontal == pytest.approx(0.1 * slant, rel=1e-3)
    assert coverage.one_blocked == pytest.approx(0.1 * slant * np.sqrt(1.5), rel=1e-3)
    assert coverage.vertical is None
    assert not coverage.mirrored.any()


def test_the_map_is_the_error_of_least_squares():
    anchors, tag, rng = np.array(list(ROOM.values())), np.array([2.0, 5.0, 1.0]), np.random.default_rng(0)
    ranges = rng.normal(np.linalg.norm(anchors - tag, axis=1), 0.01, (600, 5))
    fixes = [least_squares(lambda p, r=r: np.linalg.norm(anchors - p, axis=1) - r, tag, method="lm").x for r in ranges]
    x, y, z = np.sqrt(np.mean((fixes - tag) ** 2, axis=0))
    coverage = map_coverage(ROOM, Settings({"range_stddev": 0.01}), 1.0, at(2, 5))
    assert coverage.horizontal.mean() == pytest.approx(np.hypot(x, y), rel=0.1)
    assert coverage.vertical.mean() == pytest.approx(z, rel=0.1)
    assert not coverage.mirrored.any()


def test_in_the_anchors_plane_height_is_unobservable_but_the_floor_position_is_not():
    coverage = map_coverage(SQUARE, Settings(), 2.0)
    assert coverage.vertical.min() > 1.0
    assert coverage.horizontal.max() < 0.15
    assert coverage.mirrored.all()


def test_the_one_anchor_off_a_row_is_critical():
    coverage = map_coverage({"a": (0, 0, 2), "b": (5, 0, 2), "off": (5, 6, 2), "c": (10, 0, 2)}, FLOOR, 0.0)
    assert np.isfinite(coverage.horizontal).all()
    assert np.isinf(coverage.one_blocked).all()
    assert (coverage.critical == 2).all()


def test_anchors_reach_as_far_as_max_range():
    coverage = map_coverage(SQUARE, Settings({"two_d_mode": True, "max_range": 9.0}), 0.0)
    assert np.isinf(coverage.horizontal[0, 0])
    assert np.isfinite(coverage.horizontal[len(coverage.y) // 2, len(coverage.x) // 2])


@pytest.mark.parametrize(
    ("anchors", "values", "area", "reason"),
    [
        ({"a": (0, 0, 0), "b": (1, 1, 1)}, {}, None, "three anchors"),
        ({name: (x, x, x % 2) for x, name in enumerate("abcd")}, {}, None, "one line"),
        (SQUARE, {"max_range": 1.0}, None, "max_range"),
        (SQUARE, {}, (1, 1, 0, 2), "X_MIN"),
        (SQUARE, {}, (0, 0, np.nan, 2), "X_MIN"),
    ],
)
def test_layouts_with_no_answer_are_refused(anchors, values, area, reason):
    with pytest.raises(InputError, match=reason):
        map_coverage(anchors, Settings(values), 1.0, area)
