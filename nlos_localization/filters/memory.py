"""Carries the posterior of each link's latent noise variables over, as the prior of its next reading."""

from __future__ import annotations

import math
from typing import Any, Generic, TypeVar

from nlos_localization.core.setting import Setting

Parameters = TypeVar("Parameters", bound=tuple[Any, ...])


class LinkMemory(Generic[Parameters]):
    """What is kept fades back to the fresh prior, a named tuple of numbers, with the time constant `duration`."""

    def __init__(self, fresh: Parameters, duration: float) -> None:
        self._fresh, self._duration = fresh, duration
        self._kept: dict[str, tuple[float, Parameters]] = {}

    @staticmethod
    def setting(filter_name: str) -> Setting:
        text = "How long a link's latent noise variables are carried over. 0: their prior is reset for each reading."
        return Setting(f"{filter_name}.memory", 0.0, text, "s", 0.0)

    def recall(self, link: str, t: float) -> Parameters:
        if link not in self._kept:
            return self._fresh
        then, kept = self._kept[link]
        share = math.exp(-max(t - then, 0.0) / self._duration)
        return type(kept)(*(fresh + share * (old - fresh) for fresh, old in zip(self._fresh, kept)))

    def keep(self, link: str, t: float, posterior: Parameters) -> None:
        if self._duration:
            self._kept[link] = t, posterior
