"""For `inspect`: what a log's angles and moving anchors hold, and what looks wrong with them."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from statistics import median

import numpy as np

from nlos_localization.io.ids import listed, natural_order
from nlos_localization.io.input_checks import Finding, rate
from nlos_localization.measurements import AnchorPosition, Angle, Measurement, Range
from nlos_localization.settings import Settings

_MOST_ANCHORS = 40
_LARGEST_RADIANS = 6.3
_MOSTLY = 0.1  # share of the angles that are larger than that, from which they are in degrees


def describe(angles: Sequence[Angle], positions: Sequence[AnchorPosition]) -> Iterator[str]:
    """A line for each anchor."""
    for name, group in islice(_by_anchor(angles).items(), _MOST_ANCHORS):
        if azimuths := [math.degrees(each.azimuth) for each in group if math.isfinite(each.azimuth)]:
            spread = f"{min(azimuths):.0f}° to {max(azimuths):.0f}°, median {median(azimuths):.0f}°"
            yield f"  angles of anchor {name!r}: {len(group):,}, azimuth {spread}"
    for name, group in islice(_by_anchor(positions).items(), _MOST_ANCHORS):
        stated = [each.stddev for each in group if each.stddev is not None]
        error = f"median stddev {median(stated):.2f} m" if stated else "no stddev"
        yield f"  moving anchor {name!r}: {len(group):,} poses at {rate([each.t for each in group]):.1f} Hz, {error}"


def check_angles(angles: Sequence[Angle], anchors: Collection[str], settings: Settings) -> Iterator[Finding]:
    if unplaced := [name for name in _by_anchor(angles) if name not in anchors]:
        yield Finding(f"anchors: {listed(unplaced)} have angles but no position; positions are of {listed(anchors)}")
    if angles and np.mean([abs(each.azimuth) > _LARGEST_RADIANS for each in angles]) > _MOSTLY:
        yield Finding("angles: they seem to be in degrees: head the column 'azimuth (deg)', or set driver.angle_unit")
    on_robot = settings["angle.on_robot"]
    at_anchors = _by_anchor([each for each in angles if not (on_robot if each.on_robot is None else each.on_robot)])
    if unknown := [name for name in at_anchors if f"anchors.{name}.rpy" not in settings]:
        yield Finding(
            f"angles: {listed(unknown)} have no orientation, so they are taken to face along the map's x axis: "
            "give the anchors a column yaw, or set angle.on_robot if the robot measures the angles"
        )


def check_moving_anchors(
    positions: Sequence[AnchorPosition], ranges: Sequence[Range], settings: Settings
) -> Iterator[Finding]:
    groups, ranged = _by_anchor(positions), {each.anchor for each in ranges}
    if groups and ranged.isdisjoint(groups):
        yield Finding(
            f"moving anchors: {listed(groups)} have poses but no ranges: write the ids as the ranges do, "
            "or set moving_anchor.<id>.carrier"
        )
    unstated = [name for name, group in groups.items() if all(each.stddev is None for each in group)]
    if unstated and "moving_anchor.stddev" not in settings:
        yield Finding(
            f"moving anchors: the poses of {listed(unstated)} state no error, so it is taken to be "
            f"{settings['moving_anchor.stddev']:g} m: set moving_anchor.stddev if it is larger"
        )


def _by_anchor(measurements: Sequence[Measurement]) -> dict[str, list[Measurement]]:
    groups = defaultdict(list)
    for each in measurements:
        groups[each.anchor].append(each)
    return {name: groups[name] for name in sorted(groups, key=natural_order)}
