"""What a filter is given, and what it returns."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.gaussian import Gaussian
from nlos_localization.core.setting import Setting


@dataclass(frozen=True)
class Epoch:
    """One tag's ranges, at most one for each anchor, brought to the time t. Arrays have a row for each range."""

    t: float
    ids: tuple[str, ...]  # of the anchors
    anchors: Array  # m x 2 in two_d_mode, else m x 3; in the belief's frame
    heights: Array  # of the anchors above the tag in two_d_mode, else zero
    ranges: Array
    rx_power: Array  # NaN where the radio gives none, as in the next two
    fp_power: Array
    nlos_flag: Array  # 1 or 0

    @classmethod
    def of(cls, t: float, anchors: Array, ranges: Array) -> Epoch:
        """Bare ranges to anchors that are numbered from 0."""
        absent = np.full(len(ranges), np.nan)
        ids = tuple(map(str, range(len(ranges))))
        return cls(t, ids, anchors, np.zeros(len(ranges)), ranges, absent, absent, absent)

    @property
    def dimension(self) -> int:
        return self.anchors.shape[1]

    def distances(self, states: Array) -> Array:
        """What clear links would read, for one state or a stack of them. A state begins with the position."""
        offsets = states[..., None, : self.dimension] - self.anchors
        return np.sqrt((offsets * offsets).sum(axis=-1) + self.heights**2)

    def jacobian(self, state: Array) -> Array:
        """The derivative of `distances` by the state."""
        jacobian = np.zeros((len(self.ranges), len(state)))
        offsets = state[: self.dimension] - self.anchors
        jacobian[:, : self.dimension] = offsets / np.maximum(self.distances(state), 1e-9)[:, None]
        return jacobian


class Update(NamedTuple):
    belief: Gaussian
    residuals: Array  # m: each range less the distance that the prior expects
    p_nlos: Array


class Filter(ABC):
    """A measurement update. The engine makes one for each tag, and new ones when it starts again.

    The belief is over the tag's position and then its velocity: 4 numbers in two_d_mode, else 6.
    The engine predicts it, and carries the update over to the rest of the motion model's state.
    """

    options: ClassVar[tuple[Setting, ...]] = ()  # each named "<filter name>.<option>"
    needs_epochs: ClassVar[bool] = True  # False: it is given each range alone, without waiting for the others
    rejects: bool = True  # it can disbelieve ranges, and so get lost: the engine starts it again more readily

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.settings = settings

    @abstractmethod
    def update(self, prior: Gaussian, epoch: Epoch) -> Update: ...
