"""What a plan's walls lead one to expect, and the rate that is learnt."""

import numpy as np
import pytest

from nlos_localization.core.constants import SHIPPED
from nlos_localization.site.floor_plan import OCCUPIED, UNKNOWN, FloorPlan
from nlos_localization.site.walls import WallModel

ANCHORS = {"west": (1.0, 5.0, 2.0), "other": (1.0, 3.0, 2.0)}
BEHIND_ONE, BEHIND_TWO = (5.0, 5.0, 0.5), (9.0, 5.0, 0.5)


def two_walls():
    """Of 0.2 m at x = 4, and of 0.4 m at x = 7."""
    cells = np.zeros((200, 240), np.int8)
    cells[:, 80:84] = cells[:, 140:148] = OCCUPIED
    cells[:, 220:] = UNKNOWN
    model = WallModel(ANCHORS, 0.1, SHIPPED.site)
    model.set_plan(FloorPlan(cells, 0.05, (0.0, 0.0, 0.0)))
    return model


def test_the_depth_is_the_length_of_the_ray_within_walls():
    model, places = two_walls(), [(3.0, 5.0, 0.5), BEHIND_ONE, BEHIND_TWO, (5.0, 9.0, 0.5)]
    depths = [0.0, 0.2, 0.6, 0.2 * np.sqrt(2.0)]
    assert [model.shadow("west", place, 0.0).depth for place in places] == pytest.approx(depths, abs=0.06)
    biases = model.shadows(["west"], np.array(places))[1][:, 0]
    assert biases / model.rate("west") == pytest.approx(depths, abs=0.06)


@pytest.mark.parametrize("rate", [0.0, 1.0, 6.0])
def test_the_rate_is_learnt_and_passes_to_an_anchor_that_has_not_been_heard(rate):
    model, rng = two_walls(), np.random.default_rng(0)
    for depth in rng.uniform(0.2, 0.6, 200):
        model.learn("west", depth, rate * depth + rng.normal(0.0, 0.05))
    assert [model.rate(name) for name in ANCHORS] == pytest.approx([rate, rate], abs=0.1)
    assert model.shadow("west", BEHIND_TWO, 0.0).chance == pytest.approx(1.0 if rate else 0.0, abs=0.05)


def test_an_anchor_that_looks_over_the_walls_is_freed_from_them_alone():
    model = two_walls()
    for _ in range(200):
        model.learn("west", 0.2, 0.0)
        model.learn("other", 0.2, 0.8)
    assert model.rate("west") < 0.1 * model.rate("other")


def test_a_wall_and_unknown_ground_are_unlikely_places_but_not_on_another_storey():
    places = np.array([BEHIND_ONE, (4.1, 5.0, 0.5), (11.6, 5.0, 0.5), (30.0, 5.0, 0.5), (4.1, 5.0, 6.0)])
    assert (two_walls().log_prior(places) < 0.0).tolist() == [False, True, True, True, False]
