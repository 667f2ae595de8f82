"""A recording: a folder of tables."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from nlos_localization.core.errors import InputError
from nlos_localization.io.anchors import Anchors, write_anchors
from nlos_localization.io.arrival import OTHER_CLOCK, interleave
from nlos_localization.io.atomic import atomic_path
from nlos_localization.io.floor_plan import write_floor_plan
from nlos_localization.io.ids import IdMatcher
from nlos_localization.io.near_names import LOG_SUFFIXES
from nlos_localization.io.parameters import write_parameters
from nlos_localization.io.paths import resolved
from nlos_localization.io.source import RecordedSource, member, only_located
from nlos_localization.io.stamps import quantile
from nlos_localization.io.tables import Table, format_row
from nlos_localization.io.tracks import Track, read_track, write_truth
from nlos_localization.measurements import AnchorPosition, Measurement, Position, Range, Sensor
from nlos_localization.measurements.registry import kind_of, sensor_kinds
from nlos_localization.settings import Settings
from nlos_localization.site.floor_plan import FloorPlan

if TYPE_CHECKING:
    from nlos_localization.io.logs.opening import Log

_LATE_START = 30.0  # s between the starts of two tables
_NOTED_LOGS = 2
_RUN = 20  # rows of one anchor


def is_recording(folder: Path) -> bool:
    return bool(member(folder, *(kind.table for kind in sensor_kinds() if kind.locates)))


class Recording(RecordedSource):
    """A folder of the standard tables. Logs of any kind may stand in for its ranges, and one log for all of it."""

    def __init__(self, path: Path, settings: Settings, anchors: Anchors, files: list[Path]) -> None:
        own = {kind: member(path, kind.table) for kind in sensor_kinds()} if path.is_dir() else {}
        others = [member(path, name) for name in ("truth.csv", "anchors.csv", "params.yaml")] if own else []
        super().__init__(path, settings, anchors, [*files, *filter(None, [*own.values(), *others])])
        self._tables: dict[type[Sensor], Table] = {}
        self._logs = [] if own and is_recording(path) else self._open_logs([*own.values(), *others])
        for kind, file in own.items():
            if file and settings[f"{kind.name}.enabled"]:
                self._open_table(kind, file)
        if not anchors:
            self._find_anchors()
        self._compare_clocks()

    def measurements(self) -> Iterator[Measurement]:
        # Controls come first, so that the motion up to an observation's stamp is known when it is used.
        # So do the moving anchors' positions.
        first = [kind for kind in self._tables if kind.is_control or kind.record is AnchorPosition]
        return self._merged([*first, *(kind for kind in self._tables if kind not in first)])

    def ranges(self) -> Iterator[Range]:
        return (each for each in self.located() if isinstance(each, Range))

    def located(self) -> Iterator[Measurement]:
        return only_located(self._merged([kind for kind in self._tables if kind.locates]))

    def records(self, kind: type[Sensor]) -> Iterator[Measurement]:
        return self._records(kind) if kind in self._tables else iter(())

    def size(self) -> int:
        rows = sum(table.estimated_rows() for table in self._tables.values())
        return rows + sum(1 for log in self._logs for _ in log.measurements())

    def range_count(self) -> int:
        return sum(table.estimated_rows() for kind, table in self._tables.items() if kind.record is Range)

    def truth(self, topic: str | None = None) -> Track | None:
        if topic:
            raise InputError(f"{self.path} is a recording, and has no topic {topic}: its track is truth.csv")
        file = member(self.path, "truth.csv")
        return read_track(file) if file else None

    def _note_fault(self, text: str) -> None:
        self.faults.append(text)
        self.note(text)

    def _compare_clocks(self) -> None:
        """A table that shares no moment with the ranges is left out: it would only add poses that nothing supports."""
        sensors = [kind for kind in self._tables if not kind.locates]
        if not sensors or (start := _start(self.located())) is None:
            return
        for kind in sensors:
            if (own := _start(self._records(kind))) is None or not _LATE_START < abs(own - start) <= OTHER_CLOCK:
                continue
            earlier = self.located() if start < own else self._records(kind)
            text = f"{kind.table} begins {abs(own - start):,.0f} s {'after' if own > start else 'before'} the ranges"
            if any(abs(each.t - max(own, start)) < _LATE_START for each in earlier):
                self.note(f"{text}: check that they are on one clock")
            else:
                del self._tables[kind]
                self._note_fault(f"{text} and shares no moment with them, so it is left out: put both on one clock")

    def _open_table(self, kind: type[Sensor], file: Path) -> None:
        if kind.from_radio and (self.settings["height.column"] or self.settings["driver.columns"]):
            self._logs.append(self._open_log(file))
            return
        try:
            self._tables[kind] = Table(file, kind.columns, gaps=True)
        except InputError as error:
            from nlos_localization.io.logs.text import TextLog

            try:
                log = self._open_log(file) if kind.from_radio else None
            except InputError:
                log = None
            if log is None or not (log.is_stamped or isinstance(log, TextLog)):
                raise error from None
            self._logs.append(log)

    def _open_log(self, file: Path, in_folder: bool = False) -> Log:
        from nlos_localization.io.logs.opening import open_log  # the standard tables do not pay for this import

        return open_log(file, self.settings, self.anchors, in_folder)

    def _open_logs(self, known: list[Path | None]) -> list[Log]:
        if not self.path.is_dir():
            return [self._open_log(self.path)]
        taken = {resolved(file) for file in (*known, *self.files) if file}
        logs, refusals = [], []
        for file in sorted(self.path.iterdir()):
            if (
                file.is_file()
                and file.suffix.lower() in LOG_SUFFIXES
                and resolved(file) not in taken
                and file.name[0] != "."
            ):
                try:
                    logs.append(self._open_log(file, in_folder=True))
                except InputError as error:
                    refusals.append(str(error))
        ranging = [log for log in logs if not isinstance(next(log.measurements(), None), Position)]
        refusals += [
            f"{log.path} has positions, and other files have ranges" for log in logs if ranging and log not in ranging
        ]
        if not logs:
            raise InputError(
                f"{self.path} has no ranges.csv, no bag and no log{': ' * bool(refusals)}{''.join(refusals[:1])}"
            )
        self.note(*(f"left out: {refusal}" for refusal in refusals))
        self.files += [log.path for log in logs]
        return ranging or logs

    def _find_anchors(self) -> None:
        """In all of each log, since some come into view late."""
        for log in (log for log in self._logs if log.carries_anchors):
            deque(log.measurements(), maxlen=0)
            self.anchors = self.anchors | log.anchors
        if self.anchors:
            self.note(f"the positions of {len(self.anchors)} anchors are those in the log")

    def _merged(self, kinds: list[type[Sensor]]) -> Iterator[Measurement]:
        try:
            yield from interleave(
                [*map(self._records, kinds), *(_in_order(log.measurements(), log.path) for log in self._logs)]
            )
        finally:
            self.dropped = sum((log.dropped for log in self._logs), Counter())
            self.note(*(note for log in self._logs[:_NOTED_LOGS] for note in log.notes))

    def _records(self, kind: type[Sensor]) -> Iterator[Any]:
        return chain.from_iterable(self._records_by_chunk(kind))

    def _records_by_chunk(self, kind: type[Sensor]) -> Iterator[Iterable[Any]]:
        table = self._tables[kind]
        ids = {"anchor": IdMatcher(self.anchors), "tag": IdMatcher(self.settings["tags.ids"])}
        ids["reference"] = ids["anchor"]
        for index, chunk in enumerate(table.chunks()):
            if index == 0:
                _check_stamps(table, chunk)
            if "anchor" in chunk:
                _check_sorted(table.path, chunk["t"], chunk["anchor"])
            chunk |= {name: list(matcher.each(chunk[name])) for name, matcher in ids.items() if name in chunk}
            yield kind.from_columns(chunk)
        self.note(*table.notes)


def _start(measurements: Iterator[Measurement]) -> float | None:
    stamps = [each.t for each in islice(measurements, _RUN) if math.isfinite(each.t)]
    return quantile(stamps, 0.25) if stamps else None


def _check_stamps(table: Table, chunk: dict[str, list[Any]]) -> None:
    stamps = np.array(chunk["t"])
    stamps = stamps[np.isfinite(stamps)]
    steps = np.diff(stamps)
    if np.count_nonzero(steps < 0) > 1 + 4 * np.count_nonzero(steps > 0):
        raise table.error(chunk["line"][1], "t runs backwards: sort the rows by time, the earliest first")


def _check_sorted(path: Path, stamps: list[float], anchors: list[str]) -> None:
    """Where one anchor's log has been put after another's."""
    for row in np.flatnonzero(np.diff(stamps) < -1.0).tolist():
        before, after = set(anchors[max(row + 1 - _RUN, 0) : row + 1]), set(anchors[row + 1 : row + 1 + _RUN])
        if row + 1 >= _RUN and len(before) == len(after) == 1 and before != after:
            raise InputError(
                f"{path} has one anchor after the other: sort its rows by time, or give a folder with a file for each"
            )


def _in_order(readings: Iterator[Measurement], path: Path) -> Iterator[Measurement]:
    while part := list(islice(readings, 2048)):
        _check_sorted(path, [each.t for each in part], [getattr(each, "anchor", "") for each in part])
        yield from part


def write_recording(
    path: Path | str,
    anchors: Mapping[str, Iterable[float]],
    measurements: Iterable[Measurement],
    settings: Mapping[str, Any] | None = None,
    truth: Track | None = None,
    labels: Iterable[bool] | None = None,
    floor_plan: FloorPlan | None = None,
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
        if floor_plan:
            write_floor_plan(folder / "map.yaml", floor_plan)
        files: dict[str, TextIO] = {}
        for measurement in measurements:
            kind = kind_of(measurement.__class__)
            name, row = kind.table, kind.to_row(measurement)
            label = {"nlos": next(blocked)} if blocked and isinstance(measurement, Range) else {}
            if name not in files:
                files[name] = stack.enter_context((folder / name).open("w", encoding="utf-8", newline=""))
                files[name].write(format_row([*(column.name for column in kind.columns), *label]))
            cells = (round(float(cell), 6) if isinstance(cell, float) else cell for cell in row)
            files[name].write(format_row([*cells, *label.values()]))
        if truth is not None:
            write_truth(folder / "truth.csv", truth)
