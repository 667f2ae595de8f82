"""The angles that a radio gives beside a range."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

from nlos_localization.measurements import Angle, Range
from nlos_localization.measurements.angle import has_orientations
from nlos_localization.settings import Settings

# Those that the robot's tag measures, and those that the anchor does
AT_TAG, AT_ANCHOR = ("azimuth", "elevation"), ("anchor_azimuth", "anchor_elevation")
ANGLE_FIELDS = *AT_TAG, *AT_ANCHOR


class RadioAngles:
    """An angle is worthless until its antenna's orientation is known, so only those of such antennas are read."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._first_tag = settings, next(iter(settings["tags.ids"]), None)
        self.has_orientations = has_orientations(settings)

    def beside(
        self, reading: Range, values: Mapping[str, Any], unit: float, clockwise: bool, is_swapped: bool = False
    ) -> Iterator[Angle]:
        """`values` may have any of ANGLE_FIELDS, in this unit. With `is_swapped`, the anchor has reported them."""
        if sense := self._settings["driver.azimuth_sense"]:
            clockwise = sense == "clockwise"
        ends = (AT_ANCHOR, AT_TAG) if is_swapped else (AT_TAG, AT_ANCHOR)
        owners = f"tags.{reading.tag or self._first_tag}", f"anchors.{reading.anchor}"
        for names, owner, on_robot in zip(ends, owners, (True, False)):
            azimuth, elevation = (None if values.get(name) is None else unit * float(values[name]) for name in names)
            # A radio leaves zero where it has measured nothing.
            if azimuth is None or not (azimuth or elevation) or math.isnan(azimuth):
                continue
            if f"{owner}.rpy" in self._settings:
                azimuth = -azimuth if clockwise else azimuth
                yield Angle(reading.t, reading.anchor, azimuth, elevation or None, reading.tag, on_robot)
