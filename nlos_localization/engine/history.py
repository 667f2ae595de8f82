"""What the backward pass of the smoother needs from each motion step."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.gaussian import symmetric
from nlos_localization.core.smoothing import smoother_gain
from nlos_localization.core.state import MOTION, MOTION_SIZE, State
from nlos_localization.engine.body import Posture


class _Moment(NamedTuple):
    """Given the next state x, this one is N(mean + gain x, covariance)."""

    t: float
    posture: Posture
    mean: Array
    gain: Array
    covariance: Array


class History:
    """Rauch-Tung-Striebel smoothing of the motion's marginal, whichever filter made the updates."""

    def __init__(self) -> None:
        self._moments: list[_Moment] = []

    def end(self, state: State, posture: Posture) -> None:
        """Keep a filtered state that no later one depends on."""
        self._moments.append(_last(state, posture))

    def continued(self, predicted: State, transition: Array) -> None:
        """The state that was last kept has been predicted to this one."""
        last = self._moments[-1]
        cross = last.covariance @ transition.T
        gain = smoother_gain(cross, predicted.covariance[MOTION, MOTION])
        mean, covariance = last.mean - gain @ predicted.mean[MOTION], last.covariance - gain @ cross.T
        self._moments[-1] = _Moment(last.t, last.posture, mean, gain, covariance)

    def mirrored(self, height: float) -> None:
        """The present state has been mirrored in the level plane at this height."""
        if self._moments:
            last = self._moments[-1]
            last.mean[:] += 2.0 * height * last.gain[:, 2]
            last.gain[:, 2:6:3] *= -1.0

    def smooth(self, state: State, posture: Posture, times: Iterable[float]) -> Iterator[tuple[float, State, Posture]]:
        """For each time, the smoothed state that is the last before it."""
        moments = [*self._moments, _last(state, posture)]
        stamps = [moment.t for moment in moments]
        wanted = [(t, bisect_right(stamps, t) - 1) for t in times if t >= stamps[0]]
        smoothed: dict[int, State | None] = dict.fromkeys(index for _, index in wanted)
        mean, covariance = np.zeros(MOTION_SIZE), np.zeros((MOTION_SIZE, MOTION_SIZE))
        for index in reversed(range(len(moments))):
            t, _, offset, gain, own = moments[index]
            mean, covariance = offset + gain @ mean, symmetric(own + gain @ covariance @ gain.T)
            if index in smoothed:
                smoothed[index] = State(t, mean, covariance)
        for t, index in wanted:
            if found := smoothed[index]:
                yield t, found, moments[index].posture


def _last(state: State, posture: Posture) -> _Moment:
    independent = np.zeros((MOTION_SIZE, MOTION_SIZE))
    return _Moment(state.t, posture, state.mean[MOTION].copy(), independent, state.covariance[MOTION, MOTION].copy())
