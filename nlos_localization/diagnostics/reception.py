"""Learns where each anchor is heard, to tell whether a silent one should be heard at the robot's place."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

Place: TypeAlias = Sequence[float]  # m, in the anchors' frame
# Whether the floor plan has a wall between an anchor and a place; None where there is no plan.
WallTest: TypeAlias = Callable[[str, Place], bool | None]
_Cell: TypeAlias = tuple[int, int, int]

_CELL, _STOREY = 1.0, 3.0  # m: a cell's side, about as sharp as a shadow's edge; and its height
_CONFIRMING_CELLS = 3  # a shadow's edge may lie within one cell or two
_SAME_PLACE = 0.3  # m
_SETTLED = 3.0  # s for which an anchor must have been heard at one place to be expected there
_LEAST_REACH = 15.0  # m over which any UWB radio is heard on a free path
_SURE_REACH = 0.9  # share of the longest distance over which an anchor has been heard
_SAFE_SHARE = 0.5  # of the shortest distance at which an anchor has been hidden: the next may be hidden nearer


@dataclass
class _Absence:
    """One anchor's silence, while it lasts."""

    has_faded: bool  # it was last heard through an obstacle
    cells: set[_Cell] = field(default_factory=set)
    heard_before: set[_Cell] = field(default_factory=set)  # those of the cells in which it has always been heard
    distance: float = math.inf  # m: the robot's least from it


class Reception:
    def __init__(self, anchors: Mapping[str, Place], is_walled_off: WallTest) -> None:
        self._anchors, self._is_walled_off = anchors, is_walled_off
        # For each cell, the anchors that were heard there as bits of one number: a set would take far more memory.
        self._heard: defaultdict[_Cell, int] = defaultdict(int)
        self._bits = {name: 1 << index for index, name in enumerate(anchors)}
        self._hidden: defaultdict[str, set[_Cell]] = defaultdict(set)  # where it was silent, and came back by itself
        self._hidden_from = math.inf  # m: the shortest distance at which any anchor was
        self._reach = _LEAST_REACH  # m
        self._stays: dict[str, tuple[Place, float, float]] = {}  # where it was last heard, from when and until when
        self._absences: dict[str, _Absence] = {}

    def note_heard(self, name: str, t: float, place: Place) -> None:
        self.end_absence(name)
        self._heard[_cell(place)] |= self._bits[name]
        self._reach = max(self._reach, _SURE_REACH * math.dist(place, self._anchors[name]))
        where, since, _ = self._stays.get(name, (place, t, t))
        self._stays[name] = (where, since, t) if math.dist(where, place) < _SAME_PLACE else (place, t, t)

    def note_silent(self, name: str, place: Place, has_faded: bool) -> None:
        absence, cell = self._absences.setdefault(name, _Absence(has_faded)), _cell(place)
        absence.cells.add(cell)
        absence.distance = min(absence.distance, math.dist(place, self._anchors[name]))
        if self._heard[cell] & self._bits[name] and cell not in self._hidden[name]:
            absence.heard_before.add(cell)

    def end_absence(self, name: str) -> None:
        """The anchor has turned out to be sound, so it was hidden or out of reach where it was silent."""
        if absence := self._absences.pop(name, None):
            self._hidden[name] |= absence.cells
            self._hidden_from = min(self._hidden_from, absence.distance)

    def discard_absence(self, name: str) -> None:
        """The anchor is at fault, so its silence says nothing of the site."""
        self._absences.pop(name, None)

    def is_expected(self, name: str, place: Place) -> bool:
        """Whether a silent anchor would be heard here if it were sound.

        Its own record of this place decides, failing that the floor plan, and failing that the other anchors' record.
        """
        where, since, until = self._stays.get(name, (place, 0.0, 0.0))
        if until - since >= _SETTLED and math.dist(where, place) < 2.0 * _SAME_PLACE:
            return True
        if name in self._absences and len(self._absences[name].heard_before) >= _CONFIRMING_CELLS:
            return True
        distance = math.dist(place, self._anchors[name])
        if distance > self._reach or _cell(place) in self._hidden[name]:
            return False
        if (is_walled_off := self._is_walled_off(name, place)) is not None:
            return not is_walled_off
        faded = (each.distance for other, each in self._absences.items() if each.has_faded and other != name)
        return distance < _SAFE_SHARE * min([self._hidden_from, *faded])


def _cell(place: Place) -> _Cell:
    return math.floor(place[0] / _CELL), math.floor(place[1] / _CELL), round(place[2] / _STOREY)
