from itertools import combinations

import numpy as np
import pytest
from calibration.scenes import errors_of, ranges_along, tour

from nlos_localization.calibration.network import links_between_anchors, survey_network
from nlos_localization.calibration.ranges_at_poses import collect_ranges
from nlos_localization.core.errors import InputError
from nlos_localization.measurements import Range
from nlos_localization.settings import Settings

pytest.importorskip("cvxpy")

# Already in the survey's frame.
HALL = {
    "1": (0.0, 0.0, 2.5),
    "2": (12.0, 0.0, 2.5),
    "3": (13.0, 9.0, 2.5),
    "4": (5.0, 11.0, 0.3),
    "5": (-1.0, 8.0, 3.0),
    "6": (6.0, -2.0, 0.4),
    "10": (7.0, 4.0, 0.5),
}
HEIGHTS = {name: z for name, (_, _, z) in HALL.items()}


def survey(anchors=HALL, heights=HEIGHTS, frame=(), pairs=None, biases=None, noise=0.0, seed=0, taped=None):
    rng = np.random.default_rng(seed)
    ranges = [
        Range(
            0.0,
            a,
            np.linalg.norm(np.subtract(anchors[a], anchors[b])) + rng.normal((biases or {}).get((a, b), 0), noise),
            b,
        )
        for a, b in pairs or combinations(anchors, 2)
    ]
    known = {name: z for name, z in heights.items() if name in anchors}
    return survey_network(links_between_anchors(collect_ranges(ranges)), Settings(), known, frame, taped)


def test_exact_ranges_give_the_layout_in_the_stated_frame():
    found = survey()
    assert np.abs(errors_of(found, HALL)).max() < 0.02
    assert "'1' at x = y = 0, '2' on the +x axis and '3' at +y" in found.warnings[0]
    assert len(found.warnings) == 1


def test_another_frame():
    found = survey(frame=("2", "1", "6"))
    assert found.anchors["3"].position == pytest.approx([-1.0, -9.0, 2.5], abs=0.02)


def test_blocked_links_are_named_and_left_out():
    found = survey(biases={("1", "3"): 1.5, ("2", "5"): 0.8}, noise=0.02)
    assert np.abs(errors_of(found, HALL)).max() < 0.1
    assert [warning.split()[2] for warning in found.warnings[1:]] == ["1-3", "2-5"]


def test_the_stated_error_is_the_actual_one():
    runs = [survey(noise=0.1, seed=seed) for seed in range(12)]
    stddevs = np.array([anchor.stddev for anchor in runs[0].anchors.values()])
    actual = np.sqrt(np.mean([errors_of(run, HALL) ** 2 for run in runs]))
    assert actual == pytest.approx(np.sqrt(np.mean(stddevs**2)), rel=0.35)


def test_three_level_heights_leave_a_mirror_image_and_a_fourth_settles_it():
    found = survey(heights={"1": 2.5, "2": 2.5, "3": 2.5})
    assert sorted([found.anchors["4"].position[2], found.anchors["4"].mirror[2]]) == pytest.approx([0.3, 4.7], abs=0.3)
    found = survey(heights={"1": 2.5, "2": 2.5, "3": 2.5, "4": 0.3})
    assert np.abs(errors_of(found, HALL)).max() < 0.3


def test_without_heights_the_frame_is_level_and_says_so():
    square = {"1": (0, 0, 0), "2": (6, 0, 0), "3": (6, 5, 0), "4": (0, 5, 0)}
    found = survey(square, {})
    assert np.abs(errors_of(found, square)[:, :2]).max() < 0.05
    assert found.anchors["4"].stddev[2] > 0.5
    assert "taken to be at z = 0" in found.warnings[1]
    assert "would go unnoticed" in found.warnings[2]


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"pairs": [*combinations("1234", 2), ("5", "1"), ("5", "2")], "heights": {}}, "5: .* only through 1 and 2"),
        ({"pairs": [*combinations("123", 2), *combinations("456", 2)], "heights": {}}, "not joined"),
        ({"anchors": {name: (int(name), 0, 2) for name in "1234"}, "heights": {}}, "one line"),
        ({"frame": ("1", "2", "9")}, "three different anchors"),
        ({"frame": ("1", "10", "3")}, "choose others"),
        ({"heights": {"1": 2.5, "10": 0.5, "3": 2.5}, "anchors": HALL | {"10": (6.5, 4.5, 2.5)}}, "could tilt"),
    ],
)
def test_what_ranges_cannot_determine_is_refused(arguments, reason):
    with pytest.raises(InputError, match=reason):
        survey(**arguments)


def test_an_anchor_that_sees_only_a_row_of_others_is_refused():
    anchors = {"1": (0, 0, 2), "2": (5, 0, 2), "3": (5, 6, 2), "4": (10, 0, 2), "5": (5, -4, 2), "6": (0, 7, 2)}
    pairs = [*combinations("12346", 2), ("5", "1"), ("5", "2"), ("5", "4")]
    with pytest.raises(InputError, match="anchor '5'"):
        survey(anchors, dict.fromkeys(anchors, 2.0), pairs=pairs)


@pytest.mark.parametrize("tag", [None, "robot", "a"])
def test_a_robots_ranges_are_not_taken_for_links(tag):
    assert links_between_anchors(collect_ranges(ranges_along(tour(duration=1.0), tag=tag))) is None


def test_the_frame_is_not_that_of_two_neighbours_whose_ids_come_first():
    anchors = {"1": (0, 0, 2), "2": (0.5, 0, 2), "3": (12, 0, 2), "4": (6, 0.8, 2), "5": (11, 9, 2), "6": (0, 8, 2)}
    found = survey(anchors, dict.fromkeys(anchors, 2.0), noise=0.03)
    assert "'1' at x = y = 0, '3' on the +x axis and '5' at +y" in found.warnings[0]
    assert np.abs(errors_of(found, anchors)).max() < 0.15


def test_taped_anchors_set_the_frame_and_its_handedness():
    mirrored = {name: (100.0 + y, 50.0 + x, z) for name, (x, y, z) in HALL.items()}
    found = survey(noise=0.02, taped={name: mirrored[name] for name in "135"})
    assert np.abs(errors_of(found, mirrored)).max() < 0.1 and not found.warnings
    with pytest.raises(InputError, match="three of these"):
        survey(taped={name: mirrored[name] for name in "13"})


def test_a_corridor_that_another_layout_fits_is_refused():
    places = (0, 0), (3, 3.5), (7, 3.6), (9, 0), (14, 0), (15, 3.6), (19, 0), (20, 3.8), (28, 0), (28, 4)
    anchors, rng = {f"A{k}": (x, y, 2.0) for k, (x, y) in enumerate(places)}, np.random.default_rng(0)
    biases = {pair: rng.uniform(0.2, 1.7) * (rng.random() < 0.3) - 0.15 for pair in combinations(anchors, 2)}
    with pytest.raises(InputError, match="another layout fits"):
        survey(anchors, dict.fromkeys(anchors, 2.0), biases=biases, noise=0.12)
