"""For the report: the moving anchors' ways, and how well each anchor's angles fit a track."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from nlos_localization.core.arrays import Array
from nlos_localization.evaluation.recorder import Run
from nlos_localization.geolocation.directions import AZIMUTH, CONE, ELEVATION, angles_of, wrapped
from nlos_localization.measurements import AnchorPosition, Angle, Measurement

_MOST_SAMPLES, _MOST_SOURCES = 1000, 40  # of one source; of each kind
_NEAREST_POSE = 0.15  # s between an angle and the pose that it is compared with
_FAR_OFF = np.radians(10.0)
_LEVEL = (0.0, 0.0, 0.0)


class AngleFit(NamedTuple):
    """Of one anchor's angles against a track. The errors are in radians, and NaN where there is none."""

    anchor: str
    on_robot: bool
    readings: int
    azimuth: float  # the median error
    elevation: float
    far_off: float  # share of the azimuths that are over 10° off


class _Subsample:
    """Every n-th of a source's measurements, where n doubles whenever they get too many."""

    def __init__(self) -> None:
        self.kept: list[Any] = []
        self.count, self._stride = 0, 1

    def add(self, measurement: Measurement) -> None:
        if self.count % self._stride == 0:
            self.kept.append(measurement)
        self.count += 1
        if len(self.kept) == _MOST_SAMPLES:
            self.kept, self._stride = self.kept[::2], 2 * self._stride


class AidLog:
    def __init__(self, anchors: Mapping[str, Sequence[float]], settings: Mapping[str, Any]) -> None:
        self._anchors, self._settings = anchors, settings
        self._tags: tuple[str, ...] = settings["tags.ids"]
        self._angles: defaultdict[tuple[str, bool], _Subsample] = defaultdict(_Subsample)
        self._positions: defaultdict[str, _Subsample] = defaultdict(_Subsample)

    def watch(self, measurements: Iterable[Measurement]) -> Iterator[Measurement]:
        for each in measurements:
            if isinstance(each, Angle) and each.anchor in self._anchors and self._is_ours(each.tag):
                source = each.anchor, bool(self._settings["angle.on_robot"] if each.on_robot is None else each.on_robot)
                if source in self._angles or len(self._angles) < _MOST_SOURCES:
                    self._angles[source].add(each)
            elif isinstance(each, AnchorPosition) and (
                each.anchor in self._positions or len(self._positions) < _MOST_SOURCES
            ):
                self._positions[each.anchor].add(each)
            yield each

    def ways(self) -> dict[str, Array]:
        """For each moving anchor, rows of t, x and y in the order of time."""
        ways = {}
        for name, sample in self._positions.items():
            rows = np.array([(each.t, each.x, each.y) for each in sample.kept], dtype=float)
            if len(rows := rows[np.isfinite(rows).all(axis=1)]):
                ways[name] = rows[np.argsort(rows[:, 0])]
        return ways

    def angle_fits(self, run: Run) -> list[AngleFit]:
        order = {name: index for index, name in enumerate(self._anchors)}
        fits = []
        for anchor, on_robot in sorted(self._angles, key=lambda source: order[source[0]]):
            sample = self._angles[anchor, on_robot]
            azimuths, elevations = (each[np.isfinite(each)] for each in self._errors(sample.kept, on_robot, run))
            medians = (float(np.median(each)) if len(each) else np.nan for each in (azimuths, elevations))
            far_off = float(np.mean(np.abs(azimuths) > _FAR_OFF)) if len(azimuths) else np.nan
            fits.append(AngleFit(anchor, on_robot, sample.count, next(medians), next(medians), far_off))
        return fits

    def _is_ours(self, tag: str | None) -> bool:
        return tag is None or not self._tags or tag in self._tags

    def _errors(self, angles: list[Angle], on_robot: bool, run: Run) -> tuple[Array, Array]:
        """Each angle less what the nearest pose gives with the antenna as configured."""
        track, anchor = run.track, angles[0].anchor
        t, azimuth, elevation = np.array([(each.t, each.azimuth, each.elevation) for each in angles], dtype=float).T
        rows = np.interp(np.nan_to_num(t), track.t, np.arange(len(track.t))).round().astype(int)
        is_usable = np.abs(track.t[rows] - t) < _NEAREST_POSE
        tags = [each.tag if each.tag in self._tags else next(iter(self._tags), None) for each in angles]
        assert track.orientation is not None
        body = Rotation.from_quat(track.orientation[rows])
        arms = np.array([self._settings[f"tags.{tag}.position"] for tag in tags])
        rays = track.position[rows] + body.apply(arms) - self._anchors[anchor]
        if on_robot:
            rays = -body.inv().apply(rays)
            is_usable &= True if run.heading_known is None else run.heading_known[rows]
        owners = [f"tags.{tag}" if on_robot else f"anchors.{anchor}" for tag in tags]
        antennas = Rotation.from_euler("xyz", [self._settings[f"{owner}.rpy"] or _LEVEL for owner in owners])
        expected = np.where(is_usable[:, None], angles_of(antennas.inv().apply(rays)), np.nan)
        is_cone = np.isnan(elevation) & self._settings["angle.two_antennas"]
        return wrapped(azimuth - np.where(is_cone, expected[:, CONE], expected[:, AZIMUTH])), elevation - expected[
            :, ELEVATION
        ]
