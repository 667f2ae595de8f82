import numpy as np
import pytest

from nlos_localization.engine.hypotheses.travel import Odometer


def travelled(speed, seconds):
    """By a track whose position is off by 0.1 m and whose speed reads 0.1 m/s too much."""
    odometer, rng = Odometer(range_stddev=0.1), np.random.default_rng(0)
    times = np.arange(0.0, seconds, 0.25)
    return sum(
        odometer.travel(t, np.array([speed * t, 0, 0]) + rng.uniform(-0.1, 0.1, 3), speed + 0.1, 0.25) for t in times
    )


def test_the_noise_of_a_parked_robots_speed_does_not_add_up():
    assert travelled(0.0, 600.0) == pytest.approx(travelled(0.0, 20.0))


@pytest.mark.parametrize("speed", [0.1, 1.0])
def test_a_robot_that_drives_is_never_taken_to_be_at_rest(speed):
    assert travelled(speed, 60.0) == pytest.approx(60.0 * (speed + 0.1))
