"""The anchors, and what their layout says about the tag's place."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from nlos_localization.core.constants import constants_of
from nlos_localization.site.priors import SitePriors
from nlos_localization.site.site_map import SiteMap

_OVERHEAD = 1.2  # m: anchors above this are taken to look down on the tag
_FLAT = 0.02  # of the anchors' level spread


class Site:
    """Positions are kept relative to `origin`, so that UTM-sized coordinates cost no precision."""

    def __init__(
        self, anchors: Mapping[str, Sequence[float]], settings: Mapping[str, Any], site_map: SiteMap | None = None
    ) -> None:
        self.positions = anchors  # in the map frame
        positions = np.array(list(anchors.values()) or [(0.0, 0.0, 1.0)], dtype=float)
        self.origin = np.array([*positions[:, :2].mean(axis=0).round(), 0.0])
        self.anchors = dict(zip(anchors, map(tuple, (positions - self.origin).tolist())))
        self.offsets, self.unused_offsets = anchor_offsets(anchors, settings)
        self.scales = dict.fromkeys(anchors, settings["range_scale"])
        self.priors = SitePriors(anchors, self.origin, site_map, settings["range_stddev"], constants_of(settings).site)
        # An anchor that has been moved keeps its calibration, which is the radio's and not the place's.
        for name, layer in site_map.layers.items() if site_map else ():
            if name in anchors:
                self.offsets[name], self.scales[name] = layer.offset, layer.scale
        heights = positions[:, 2]
        self.plane = float(heights.mean())
        spread = min(float(np.linalg.norm(positions[:, :2].std(axis=0))), 10.0)
        self.flat = bool(anchors) and bool(heights.std() <= max(_FLAT * spread, 0.5 * settings["range_stddev"]))
        across, along = np.sqrt(np.abs(np.linalg.eigvalsh(np.cov((positions - self.origin)[:, :2].T, bias=True))))
        self.in_line = len(anchors) > 2 and bool(across <= _FLAT * min(along, 10.0))
        side = settings["tag_side"]
        self.side_is_a_guess = side == "auto"
        self.side = -1.0 if side == "below" or (side == "auto" and self.plane > _OVERHEAD) else 1.0
        counts = Counter(map(tuple, anchors.values()))
        self.coincident = [name for name, position in anchors.items() if counts[tuple(position)] > 1]
        self.height = self.height_among(list(anchors)) if anchors else 0.0
        self.height_stddev = 0.7 * max(1.0, float(np.ptp(heights)) / 2, 10.0 * settings["range_stddev"])

    def position_of(self, anchor: str) -> tuple[float, ...]:
        """Where an anchor is now, if the ranges have shown that it was moved; else where it is configured."""
        shift = self.priors.displaced.get(anchor)
        return tuple(np.add(self.anchors[anchor], shift).tolist()) if shift else self.anchors[anchor]

    def height_among(self, heard: Sequence[str]) -> float:
        """Where to look for the tag first: off the anchors' plane, on which ranges say nothing about height.

        On several floors, it is the anchors that are heard that tell.
        """
        heights = [self.anchors[name][2] for name in heard]
        mean, lowest = sum(heights) / len(heights), min(heights)
        if self.flat:
            return self.plane + self.side
        if not self.side_is_a_guess:
            return mean + self.side
        return lowest - 1.0 if lowest > _OVERHEAD else min(mean - 0.5, lowest + 1.0)


def anchor_offsets(anchors: Collection[str], settings: Mapping[str, Any]) -> tuple[dict[str, float], list[str]]:
    """Each anchor's calibration, and the ids whose offsets fit none. As in a log, an id matches in any case."""
    names = (name for name in settings if name.startswith("anchors.") and name.endswith(".offset"))
    given = {name.removeprefix("anchors.").removesuffix(".offset"): settings[name] for name in names}
    offsets, unused = {name: given.get(name, 0.0) for name in anchors}, []
    for spelling in sorted(given.keys() - offsets.keys()):
        matches = [name for name in anchors if name.casefold() == spelling.casefold()]
        if len(matches) == 1 and matches[0] not in given:
            offsets[matches[0]] = given[spelling]
        else:
            unused.append(spelling)
    return offsets, unused
