"""What a survey has found, from a drive or from ranges between the anchors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.errors import InputError
from nlos_localization.io.ids import listed, natural_order
from nlos_localization.io.tracks import Track

USELESS = 5.0  # range errors: a position that is less sure than this is no answer
_FEWEST_ANCHORS = 3


class SurveyedAnchor(NamedTuple):
    position: Array
    stddev: Array  # of x, y and z; 0 where it was given
    clear: float  # the share of its ranges that came straight
    mirror: Array | None = None  # another position that fits as well

    @property
    def is_given(self) -> bool:
        return not self.stddev.any()


@dataclass
class Survey:
    anchors: dict[str, SurveyedAnchor] = field(default_factory=dict)
    undetermined: dict[str, str] = field(default_factory=dict)  # the reason, by id
    range_stddev: float = 0.0
    common_offset: float = 0.0
    scale: float = 1.0
    warnings: list[str] = field(default_factory=list)
    guesses: dict[str, Array] = field(default_factory=dict)  # where some of the undetermined anchors may be
    track: Track | None = None  # if it was not known
    track_stddev: float = 0.0  # m, horizontal: of that track
    on_plan: bool = False  # whether a floor plan was used, and so is in the anchors' frame

    def positions(self) -> dict[str, tuple[float, float, float]]:
        """To the millimetre."""
        return {name: tuple((found.position.round(3) + 0.0).tolist()) for name, found in self.anchors.items()}

    def reasons(self) -> list[str]:
        """Why anchors are undetermined: a line for each reason."""
        reasons = dict.fromkeys(self.undetermined.values())
        return [f"{listed(n for n, why in self.undetermined.items() if why == each)}: {each}" for each in reasons]

    def check_enough(self) -> None:
        if len(self.anchors) < min(_FEWEST_ANCHORS, len(self.anchors) + len(self.undetermined)):
            raise InputError(f"the ranges do not determine the anchors. {'. '.join(self.reasons())}")

    def moved(self, given: Mapping[str, Sequence[float]]) -> dict[str, float]:
        """The given anchors that were found elsewhere, and by how many metres."""
        found = {name: anchor for name, anchor in self.anchors.items() if name in given and not anchor.is_given}
        return {name: float(np.linalg.norm(anchor.position - given[name])) for name, anchor in found.items()}

    def table(self) -> list[list[str]]:
        """With its headings."""
        rows = [["anchor", "x", "y", "z", "± xy", "± z", "clear"]]
        for name, (position, stddev, clear, _) in self.anchors.items():
            errors = (f"{error:.2f}" if error else "given" for error in (np.hypot(*stddev[:2]), stddev[2]))
            place = (f"{value:.2f}" for value in position.round(2) + 0.0)
            rows.append([name, *place, *errors, "not heard" if np.isnan(clear) else f"{clear:.0%}"])
        return rows

    def keep(self, given: Mapping[str, Sequence[float]]) -> None:
        """Add the given anchors about which the ranges say nothing."""
        for name in given.keys() - self.anchors.keys() - self.guesses.keys():
            self.anchors[name] = SurveyedAnchor(np.array(given[name], float), np.zeros(3), np.nan)
            self.undetermined.pop(name, None)
        self.anchors = {name: self.anchors[name] for name in sorted(self.anchors, key=natural_order)}
