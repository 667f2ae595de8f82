"""The scale, the latency and the robust fit of a site map's fields, on errors whose structure is known."""

import numpy as np
import pytest

from nlos_localization.calibration.field_fitting import Samples, best_detail, best_latency, robust_field
from nlos_localization.site.error_field import CELL

T = np.arange(0.0, 240.0, 0.05)
RNG = np.random.default_rng(0)
LANES = RNG.normal(0.0, 0.1, 30)


def place_at(t):
    """To and fro along a corridor, at 1 m/s, each time in another lane."""
    return np.column_stack([np.abs(t % 20.0 - 10.0), LANES[(t // 10.0).astype(int)], np.zeros(len(t))])


def test_fine_detail_that_repeats_is_kept_and_noise_is_averaged_away():
    places, noise = place_at(T), np.random.default_rng(1).normal(size=len(T))
    fine = Samples(T, places, 0.1 * np.sin(10.0 * places[:, 0]) + 0.02 * noise)
    detail, repeatability = best_detail([fine], True, 0.1)
    assert detail == CELL and repeatability > 0.9
    sparse = Samples(T[::7], places[::7], 0.3 * places[::7, 0] + 0.7 * noise[::7])
    assert best_detail([sparse] * 2, True, 0.1)[0] >= 0.4


def test_one_pass_shows_nothing_that_repeats():
    places = np.column_stack([T, 0.0 * T, 0.0 * T])
    assert best_detail([Samples(T, places, np.sin(T))], True, 0.1) == (CELL, 0.0)


@pytest.mark.parametrize("latency", [0.0, 0.2, 1.0])
def test_ranges_that_are_stamped_late_are_found_so(latency):
    anchor = np.array([-3.0, 2.0, 2.0])
    ranges = np.linalg.norm(place_at(T - latency) - anchor, axis=1) + np.random.default_rng(2).normal(0, 0.05, len(T))

    def layers_at(tried):
        places = place_at(T - tried)
        return [Samples(T, places, ranges - np.linalg.norm(places - anchor, axis=1))]

    assert best_latency(layers_at, 0.4, True, 0.1) == latency


def test_a_person_on_one_pass_in_four_is_left_out():
    places, errors = place_at(T), 0.5 * (T // 10.0 % 4 == 0)
    assert (
        robust_field(Samples(T, places * (1, 0, 0), errors), CELL, True, 0.1).means.mean() < 0.03 < 0.1 < errors.mean()
    )
