"""The interface that the tracker drives."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

from nlos_localization.core.observation import Observation
from nlos_localization.core.results import LinkReport
from nlos_localization.core.setting import Setting
from nlos_localization.core.state import State

LONGEST_SCALED = 200.0  # m, about as far as UWB reaches: a scale error grows no further


class RangeErrors(NamedTuple):
    """What is known of the ranges' errors. The defaults hold where nothing has been learnt."""

    offset: float = 0.0  # m, common to all anchors
    scale: float = 0.0  # relative error
    scale_stddev: float = 0.02
    noise: float = 0.0  # m, of the white part
    blocked: float = 0.35  # share of the links
    bias: float = 0.0  # m: the mean of a blocked link's
    anchor_offsets: Mapping[str, float] = {}  # m, beyond the common one
    blocked_now: Mapping[str, float] = {}  # for each anchor, the probability that its link is blocked
    outliers: float = 0.0  # share of the ranges
    log_prior: float = 0.0  # of these errors and of the model, against the usual ones


class StateFilter(ABC):
    """Updates the whole state, one observation at a time.

    It keeps what it estimates in the state, as blocks of its own or as `state.memory`, and none of it on `self`:
    the engine may copy a state, and run both copies through one filter.
    """

    options: ClassVar[tuple[Setting, ...]] = ()  # each named "<filter name>.<option>"
    adapts_process_noise: ClassVar[bool] = False  # the engine learns the motion's noise from its corrections
    hypotheses: ClassVar[int] = 1  # above 1, the engine runs up to so many rival states, by `update`'s likelihood
    variants: ClassVar[tuple[str, ...]] = ()  # models that rivals may `assume`; the first is the usual one
    rejects: bool = True  # it can disbelieve ranges, and so get lost: the engine starts it again more readily

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.settings = settings

    def start(self, state: State) -> None:  # noqa: B027
        """The state has been given a position. If it had one before, forget what was concluded from that."""

    def assume(self, state: State, variant: str) -> None:  # noqa: B027
        """Put a state that has just been started under one of the `variants`."""

    def recall(self, state: State, errors: RangeErrors) -> None:  # noqa: B027
        """Give a state that has just been started the offsets and the scale that an earlier run had learnt."""

    def predict(self, state: State, dt: float) -> None:  # noqa: B027
        """Move the filter's own variables on."""

    @abstractmethod
    def update(self, state: State, observation: Observation, report: LinkReport) -> float | None:
        """Use the observation, and fill in the report with the status "used": now, or at the latest in `flush`.

        With several `hypotheses`, do so now, and return the observation's log-likelihood.
        """

    def flush(self, state: State, before: float) -> None:  # noqa: B027
        """Use the observations from before this time that are still held back."""

    def range_errors(self, state: State) -> RangeErrors:
        return RangeErrors()
