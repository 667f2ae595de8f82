"""A recording: a folder of tables."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from itertools import repeat
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from nlos_localization.core.errors import InputError
from nlos_localization.core.measurements import Imu, Measurement, Odometry, Range
from nlos_localization.io.anchors import Anchors, write_anchors
from nlos_localization.io.arrival import interleave
from nlos_localization.io.atomic import atomic_path
from nlos_localization.io.columns import ACCELERATION, ANCHOR, POWER, RANGE, SPEED, TURN_RATE, Column, T
from nlos_localization.io.ids import IdMatcher
from nlos_localization.io.parameters import write_parameters
from nlos_localization.io.source import Input
from nlos_localization.io.tables import Table, format_row
from nlos_localization.io.tracks import Track, read_track, write_truth
from nlos_localization.settings import Settings

TABLES = {
    "ranges.csv": (
        T,
        ANCHOR,
        RANGE,
        Column("tag", kind=str, required=False, aliases=("tag_id",)),
        Column("rx_power", POWER, required=False),
        Column("fp_power", POWER, required=False),
        Column("nlos_flag", kind=bool, required=False),
    ),
    "imu.csv": (
        T,
        *(Column(f"a{axis}", ACCELERATION) for axis in "xyz"),
        *(Column(f"g{axis}", TURN_RATE) for axis in "xyz"),
    ),
    "odom.csv": (T, Column("vx", SPEED), Column("wz", TURN_RATE), Column("vy", SPEED, required=False)),
}
_LATEST_STAMP = 1e11  # s; a Unix time in milliseconds is larger


def member(folder: Path, *names: str) -> Path | None:
    """The file in a recording with the first of these names that is there, in any case."""
    present = {path.name.lower(): path for path in sorted(folder.iterdir())}
    return next((present[name] for name in names if name in present), None)


class Recording(Input):
    def __init__(self, path: Path, settings: Settings, anchors: Anchors, files: list[Path]) -> None:
        own = (member(path, name) for name in (*TABLES, "truth.csv", "anchors.csv", "params.yaml"))
        super().__init__(path, settings, anchors, [*files, *filter(None, own)])
        wanted = {"ranges.csv": True, "imu.csv": settings["imu.enabled"], "odom.csv": settings["odom.enabled"]}
        self._tables = {
            name: Table(file, columns, gaps=True)
            for name, columns in TABLES.items()
            if wanted[name] and (file := member(path, name))
        }

    def measurements(self) -> Iterator[Measurement]:
        # Ranges come last, so that the motion up to a range's stamp is known when it is used.
        return interleave([self._imu(), self._odometry(), self.ranges()])

    def ranges(self) -> Iterator[Range]:
        anchor_id, tag_id = IdMatcher(self.anchors), IdMatcher(self.settings["tags.ids"])
        for chunk in self._chunks("ranges.csv"):
            tags = (tag or None for tag in tag_id.each(chunk["tag"])) if "tag" in chunk else repeat(None)
            rx_power, fp_power = (
                [power if math.isfinite(power) else None for power in chunk[name]] if name in chunk else repeat(None)
                for name in ("rx_power", "fp_power")
            )
            anchors, flags = anchor_id.each(chunk["anchor"]), chunk.get("nlos_flag", repeat(None))
            yield from map(Range, chunk["t"], anchors, chunk["range"], tags, rx_power, fp_power, flags)

    def size(self) -> int:
        rows = 0.0
        for table in self._tables.values():
            with table.path.open("rb") as file:
                start = file.read(1 << 20)
            rows += start.count(b"\n") * table.path.stat().st_size / len(start)
        return round(rows)

    def truth(self, topic: str | None = None) -> Track | None:
        if topic:
            raise InputError(f"{self.path} is a recording, and has no topic {topic}: its track is truth.csv")
        file = member(self.path, "truth.csv")
        return read_track(file) if file else None

    def _imu(self) -> Iterator[Imu]:
        for chunk in self._chunks("imu.csv"):
            acceleration, turn_rate = (zip(*(chunk[sensor + axis] for axis in "xyz")) for sensor in "ag")
            yield from map(Imu, chunk["t"], acceleration, turn_rate)

    def _odometry(self) -> Iterator[Odometry]:
        for chunk in self._chunks("odom.csv"):
            sideways = [0.0 if math.isnan(vy) else vy for vy in chunk["vy"]] if "vy" in chunk else repeat(0.0)
            yield from map(Odometry, chunk["t"], chunk["vx"], chunk["wz"], sideways)

    def _chunks(self, name: str) -> Iterator[dict[str, list[Any]]]:
        if table := self._tables.get(name):
            for index, chunk in enumerate(table.chunks()):
                if index == 0:
                    _check_stamps(table, chunk)
                yield chunk
            self.note(*table.notes)


def _check_stamps(table: Table, chunk: dict[str, list[Any]]) -> None:
    stamps = np.array(chunk["t"])
    stamps = stamps[np.isfinite(stamps)]
    if np.count_nonzero(stamps > _LATEST_STAMP) > len(stamps) / 2:
        raise table.error(chunk["line"][0], "t is too large for seconds: name its unit in the heading, as in 't (ms)'")
    steps = np.diff(stamps)
    if np.count_nonzero(steps < 0) > 1 + 4 * np.count_nonzero(steps > 0):
        raise table.error(chunk["line"][1], "t runs backwards: sort the rows by time, the earliest first")


def write_recording(
    path: Path | str,
    anchors: Mapping[str, Iterable[float]],
    measurements: Iterable[Measurement],
    settings: Mapping[str, Any] | None = None,
    truth: Track | None = None,
    labels: Iterable[bool] | None = None,
) -> None:
    """Write a new folder, with a table for each kind of measurement that comes.

    `labels` say for each range whether its link is truly blocked. Each is drawn just after its range.
    """
    blocked = None if labels is None else iter(labels)
    with atomic_path(path) as folder, ExitStack() as stack:
        folder.mkdir()
        write_anchors(folder / "anchors.csv", anchors)
        if settings is not None:
            write_parameters(folder / "params.yaml", settings)
        files: dict[str, TextIO] = {}
        for measurement in measurements:
            name, row = _row(measurement)
            label = {"nlos": next(blocked)} if blocked and isinstance(measurement, Range) else {}
            if name not in files:
                files[name] = stack.enter_context((folder / name).open("w", encoding="utf-8", newline=""))
                files[name].write(format_row([*(column.name for column in TABLES[name]), *label]))
            cells = (round(float(cell), 6) if isinstance(cell, float) else cell for cell in row)
            files[name].write(format_row([*cells, *label.values()]))
        if truth is not None:
            write_truth(folder / "truth.csv", truth)


def _row(measurement: Measurement) -> tuple[str, Iterable[Any]]:
    if isinstance(measurement, Imu):
        return "imu.csv", (measurement.t, *measurement.acceleration, *measurement.angular_velocity)
    return "ranges.csv" if isinstance(measurement, Range) else "odom.csv", measurement
