"""Split covariance intersection along one direction (Julier and Uhlmann 1997; Li, Nashashibi and Yang 2013).

Another robot's position may hold what this robot has told it. So the part of a range's error that comes from that
position has an unknown correlation with the state, and the update must hold for the worst one. With the gain K, the
variance along the link is then at most

    ((1 - K) √own + K √shared)² + K² independent

That is never less than the smaller of `own` and `shared`, so two robots cannot talk each other's variance down.
"""

from __future__ import annotations

import math

from nlos_localization.core.arrays import Array
from nlos_localization.core.state import State


def safe_update(own: float, shared: float, independent: float) -> tuple[float, float]:
    """The gain that minimizes that bound, and the variance that it removes. The arguments are variances."""
    gap = math.sqrt(max(own, 0.0)) - math.sqrt(shared)
    if gap <= 0.0:
        return 0.0, 0.0
    gain = min(math.sqrt(own) * gap / (gap * gap + independent), 1.0)
    return gain, own - (math.sqrt(own) - gain * gap) ** 2 - gain * gain * independent


def limit_update(state: State, mean: Array, covariance: Array, own: float, shared: float, independent: float) -> None:
    """Take back as much of an update as it went beyond the safe one. `mean` and `covariance` are from before it.

    The filter has taken all errors for independent. Variables that it has added since keep their new variances.
    """
    gain, removed = safe_update(own, shared, independent)
    kalman_gain = max(own / (own + shared + independent), 1e-12)
    moved, narrowed = min(gain / kalman_gain, 1.0), min(removed / (kalman_gain * max(own, 1e-12)), 1.0)
    old, new = slice(len(mean)), slice(len(mean), None)
    state.mean[old] = mean + moved * (state.mean[old] - mean)
    state.covariance[old, old] = covariance + narrowed * (state.covariance[old, old] - covariance)
    state.covariance[old, new] *= narrowed
    state.covariance[new, old] *= narrowed
