"""The anchors' positions that come with the readings, kept safe from single damaged readings."""

from __future__ import annotations

from collections import Counter, deque
from statistics import median_low

from nlos_localization.core.arrays import Vector3
from nlos_localization.io.anchors import MAX_ANCHORS, Anchors, distinct, is_surveyed

_LATEST = 5  # readings of an anchor, whose median is its position
_ESTABLISHED = 3  # readings of one anchor, from which on an id that came only once is suspect
_RARE = 0.05  # of the readings that another id has at the same position


class HeardAnchors:
    """A line has no checksum, so one reading must neither move an anchor, nor add or remove one."""

    def __init__(self) -> None:
        self._latest: dict[str, deque[Vector3]] = {}
        self._counts: Counter[str] = Counter()

    def add(self, name: str, position: Vector3) -> None:
        if not is_surveyed(position):
            return
        if name not in self._latest:
            if len(self._latest) == MAX_ANCHORS:
                return
            self._latest[name] = deque(maxlen=_LATEST)
        self._latest[name].append(position)
        self._counts[name] += 1

    def positions(self) -> Anchors:
        """Each anchor's median position, without placeholders and without the ids that damage has made up."""
        medians = {name: _median(latest) for name, latest in self._latest.items()}
        most_at: Counter[Vector3] = Counter()
        for name, position in medians.items():
            most_at[position] = max(most_at[position], self._counts[name])
        fewest = 2 if max(self._counts.values(), default=0) >= _ESTABLISHED else 1
        genuine = {
            name: position
            for name, position in medians.items()
            if self._counts[name] >= max(fewest, _RARE * most_at[position])
        }
        return distinct(genuine)


def _median(positions: deque[Vector3]) -> Vector3:
    x, y, z = map(median_low, zip(*positions))
    return x, y, z
