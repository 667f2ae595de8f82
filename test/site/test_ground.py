"""A mapped site as a likelihood over places: two parallel roads up a hill, of which one hears the second anchor."""

from types import SimpleNamespace

import numpy as np
import pytest

from nlos_localization import Localizer, Range
from nlos_localization.core.constants import SHIPPED
from nlos_localization.core.kinematics import Kinematics
from nlos_localization.core.state import State
from nlos_localization.engine.hypotheses import places as place_update
from nlos_localization.engine.hypotheses.hypothesis import Hypothesis
from nlos_localization.engine.hypotheses.places import PlaceUpdate
from nlos_localization.site.error_field import ErrorField
from nlos_localization.site.ground import Ground
from nlos_localization.site.site_map import Layer, SiteMap

ANCHORS = {"A": (-10.0, 0.0, 3.0), "B": (90.0, -30.0, 9.0), "C": (30.0, 60.0, 5.0)}
GRADE = 0.08
X = np.arange(0.0, 80.0, 0.05)
NORTH, SOUTH = (np.column_stack([X, np.full(len(X), y), GRADE * X]) for y in (6.0, -6.0))


def field(places, values):
    return ErrorField.of(places, values + np.zeros(len(places)), np.ones(len(places)))


def roads():
    both = np.concatenate([NORTH, SOUTH])
    errors = {"A": field(both, 0.0), "B": field(SOUTH, 1.5), "C": field(both[both[:, 0] < 5.0], 0.0)}
    layers = {name: Layer(at, 0.0, 1.0, errors[name]) for name, at in ANCHORS.items()}
    return SiteMap("map", (0.0, 0.0, 0.0), layers, detail=0.8, heights=field(both, both[:, 2]))


def test_the_ground_has_its_height_and_slope_and_the_anchors_that_are_heard():
    ground, places = Ground(roads(), SHIPPED.site), np.array([NORTH[800], SOUTH[800], (40.0, 20.0, 0.0)])
    height = ground.height(places[0] - (0, 0, 5), 0.1)
    assert height.mean == pytest.approx(40.0 * GRADE, abs=0.05) and height.slope[0] == pytest.approx(GRADE, rel=0.6)
    assert np.exp(ground.log_prior(places)) == pytest.approx([1.0, 1.0, SHIPPED.site.off_ground], abs=0.05)
    assert (ground.log_reception(places, {"A": True, "B": True}) < -1.0).tolist() == [True, False, False]
    assert (ground.log_reception(places, {"A": True, "B": False}) < -1.0).tolist() == [False, True, False]


def test_the_best_match_is_where_the_ranges_read_so_with_their_mapped_errors():
    ranges = np.linalg.norm(SOUTH[500] - [ANCHORS["A"], ANCHORS["B"]], axis=1) + (0.0, 1.5)
    matches = Ground(roads(), SHIPPED.site).best_matches(["A", "B"], ranges, np.full(2, 0.1), 5)
    assert len(matches) == 5 and matches[0] == pytest.approx(SOUTH[500], abs=0.5)


def test_a_place_update_gives_the_posterior_of_a_gaussian_likelihood(monkeypatch):
    """With many points it must tend to the Kalman update, also in what is only correlated with the position."""
    monkeypatch.setattr(place_update, "_NORMAL", place_update._normal_points(20_000))
    root = np.tril(np.random.default_rng(0).uniform(0.2, 0.6, (9, 9)))
    state = State(0.0, np.zeros(9), root @ root.T, Kinematics(arms={None: (0.0, 0.0, 0.0)}))
    expected, variance = state.copy(), state.covariance[1, 1] + 1.0
    expected.update(np.eye(9)[1], 0.7, 1.0)
    priors = SimpleNamespace(constants=SHIPPED.site, log_prior=lambda places, heard: -0.5 * (places[:, 1] - 0.7) ** 2)
    hypothesis = Hypothesis(state)
    PlaceUpdate(priors).by_floor([hypothesis], {}, 10.0)
    assert state.mean == pytest.approx(expected.mean, abs=0.001)
    assert state.covariance == pytest.approx(expected.covariance, abs=0.001)
    assert hypothesis.log_weight == pytest.approx(-0.5 * (np.log(variance) + 0.49 / variance), abs=0.001)


@pytest.mark.parametrize("offset", [0.0, 15.0])
def test_one_anchor_follows_a_vehicle_along_its_road_and_three_follow_it_off_the_map(offset):
    localizer, rng = Localizer(ANCHORS, {"acceleration_density": 1.0}, site_map=roads()), np.random.default_rng(0)
    for number, place in enumerate(NORTH[::4] + (0.0, offset, 0.0)):
        for name in ANCHORS if offset or place[0] < 5.0 else "A":
            localizer.add(Range(number / 20.0, name, np.linalg.norm(place - ANCHORS[name]) + rng.normal(0.0, 0.04)))
    assert localizer.estimate().position[:2] == pytest.approx(place[:2], abs=0.7)
