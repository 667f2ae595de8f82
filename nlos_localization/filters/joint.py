"""Filters that work on the whole state, one range at a time. Not part of the plugin interface."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

from nlos_localization.core.measurements import Range
from nlos_localization.core.results import LinkReport
from nlos_localization.core.setting import Setting
from nlos_localization.core.state import State

LONGEST_SCALED = 200.0  # m, about as far as UWB reaches: a scale error grows no further


class Radio(NamedTuple):
    """What is known of the ranges in general. The defaults hold where nothing has been learnt."""

    offset: float = 0.0  # m
    scale: float = 0.0  # relative error
    scale_stddev: float = 0.02
    noise: float = 0.0  # m, of the white part
    blocked: float = 0.35  # share of the links
    bias: float = 0.0  # m: the mean of a blocked link's


class JointFilter(ABC):
    options: ClassVar[tuple[Setting, ...]] = ()
    learns_motion: ClassVar[bool] = False  # whether the process noise is learnt from its corrections
    caution: ClassVar[float] = 1.0  # factor on the position's covariance as it is given out
    rejects: bool = True  # as in Filter

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.settings = settings

    @abstractmethod
    def observe(
        self, state: State, measured: Range, tag: str | None, distance: float, gradient: list[float], out: LinkReport
    ) -> None:
        """Use a calibrated range, given the distance the state expects and its derivative by SEEN_BY_RANGE."""

    def begin(self, state: State) -> None:  # noqa: B027
        """Add the filter's own variables to a new state."""

    def restart(self) -> None:  # noqa: B027
        """The position has been replaced: forget what was concluded from the old one."""

    def radio(self, state: State) -> Radio:
        return Radio()

    def elapse(self, state: State, dt: float) -> None:  # noqa: B027
        """Move the filter's own variables on."""

    def offset(self, state: State, anchor: str) -> float:
        """How much too long the anchor reads on a clear link, as far as the filter has learnt it."""
        return 0.0
