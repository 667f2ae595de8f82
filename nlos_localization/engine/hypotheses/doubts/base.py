"""What each kind of doubt does."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

from nlos_localization.engine.hypotheses.context import Context
from nlos_localization.engine.hypotheses.hypothesis import Hypothesis

REFUTED = 0.02  # factor on the odds of a fault of the set-up, for each rival that has stood for it in vain


class Doubt(ABC):
    """Proposes rivals of the leader. Each has the prior odds of its fault, and the bank does the rest.

    A rival costs as much CPU as the leader, so a doubt proposes one only where the input gives some cause.
    """

    def __init__(self) -> None:
        self._proposed = -math.inf  # s

    @abstractmethod
    def propose(self, context: Context) -> Iterator[Hypothesis]: ...

    def _is_due(self, t: float, period: float) -> bool:
        """True at most once in each period."""
        if t - self._proposed < period:
            return False
        self._proposed = t
        return True
