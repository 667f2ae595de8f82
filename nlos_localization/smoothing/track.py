"""The smoothed poses at any times."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from nlos_localization.core.results import Estimate
from nlos_localization.core.state import State
from nlos_localization.smoothing.interpolation import bridge

_GAP = 0.25  # s between two states, beyond which they are bridged
_ARRAYS = "position", "orientation", "velocity", "angular_velocity", "pose_covariance", "twist_covariance"


class PoseTable:
    """Poses with one array for each of their fields, which takes under half the memory of a list of them."""

    def __init__(self, times: Sequence[float], poses: Sequence[Estimate]) -> None:
        self._times = np.array(times)
        self._fields = {name: np.array([getattr(pose, name) for pose in poses]) for name in _ARRAYS}
        self._heading_known = [pose.heading_known for pose in poses]

    def __getitem__(self, index: int) -> Estimate:
        fields = {name: rows[index] for name, rows in self._fields.items()}
        return Estimate(self._times.item(index), heading_known=self._heading_known[index], **fields)

    def reverse_time(self) -> None:
        """Make them the poses of the same motion with time running the other way."""
        self._times *= -1.0
        self._fields["velocity"] *= -1.0
        self._fields["angular_velocity"] *= -1.0


def poses_at(
    times: Iterable[float], states: list[State], estimate: Callable[[State, float], Estimate], flat: bool
) -> list[Estimate]:
    """Times before the first state are left out."""
    stamps, estimates = [state.t for state in states], []
    for t in times:
        if (index := bisect_right(stamps, t) - 1) < 0:
            continue
        state = states[index]
        if index + 1 < len(states) and stamps[index + 1] - state.t > _GAP:
            before, after = (estimate(each, each.t) for each in states[index : index + 2])
            estimates.append(bridge(before, after, t, state.kinematics.density, flat))
        else:
            estimates.append(estimate(state, t))
    return estimates
