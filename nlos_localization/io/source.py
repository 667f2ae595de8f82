"""What recordings and bags have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

from nlos_localization.core.errors import InputError
from nlos_localization.io.anchors import Anchors
from nlos_localization.io.floor_plan import image_of, read_floor_plan
from nlos_localization.io.ids import mismatch
from nlos_localization.io.paths import expanded, resolved
from nlos_localization.io.tracks import Track
from nlos_localization.localizer import Localizer
from nlos_localization.measurements import Measurement, Range, Sensor
from nlos_localization.measurements.moving_anchor import MovingAnchorSensor
from nlos_localization.measurements.registry import kind_of
from nlos_localization.settings import Settings
from nlos_localization.site.floor_plan import FloorPlan

_START = 20_000  # measurements


def member(folder: Path, *names: str) -> Path | None:
    """The file in a folder with the first of these names that is there, in any case."""
    present = {path.name.lower(): path for path in sorted(folder.iterdir(), reverse=True)} if folder.is_dir() else {}
    return next((present[name] for name in names if name in present), None)


def only_located(measurements: Iterator[Measurement]) -> Iterator[Measurement]:
    return (each for each in measurements if kind_of(each.__class__).locates)


class RecordedSource(ABC):
    """A recording or a bag, with the settings and anchors to run it with. It can be sent to another process."""

    def __init__(self, path: Path, settings: Settings, anchors: Anchors, files: list[Path]) -> None:
        self.path = path
        self.settings = settings
        self.anchors = anchors
        self.files = files  # all that it reads, which no output may replace
        self.near_names: dict[Path, str] = {}  # what to say of a file in its folder, unless that is read after all
        self._notes: list[str] = []
        self.faults: list[str] = []  # those of the notes that a person should act on
        self.dropped: Counter[str] = Counter()  # readings that the driver marks as none, in the last pass

    @property
    def notes(self) -> list[str]:
        """What was assumed or found amiss in reading."""
        read = {resolved(file) for file in self.files}
        return [*(note for file, note in self.near_names.items() if resolved(file) not in read), *self._notes]

    @abstractmethod
    def measurements(self) -> Iterator[Measurement]:
        """A fresh stream, in order of arrival."""

    @abstractmethod
    def size(self) -> int:
        """About how many measurements there are."""

    def range_count(self) -> int:
        """About how many ranges there are; 0 if that cannot be told without reading them."""
        return 0

    @abstractmethod
    def truth(self, topic: str | None = None) -> Track | None:
        """The known track, if there is one: truth.csv, or a bag's pose topic."""

    def floor_plan(self) -> FloorPlan | None:
        """That of floor_plan_file, else the input's own. Its files are added to `files`."""
        return self._floor_plan

    @cached_property
    def _floor_plan(self) -> FloorPlan | None:
        if not self.settings["floor_plan.enabled"]:
            return None
        if file := self.settings["floor_plan_file"]:
            return self._read_floor_plan(expanded(file))
        try:
            return self._own_floor_plan()
        except InputError as error:
            self.note(f"the input's own floor plan is not used: {error}")
            return None

    def localizer(self, keep_history: bool = False, **changes: Any) -> Localizer:
        settings = {**self.settings, **changes}
        return Localizer(self.anchors, settings, keep_history=keep_history, floor_plan=self.floor_plan())

    def __getstate__(self) -> dict[str, Any]:
        """Another process reads the floor plan itself, which is quicker than sending it."""
        return {name: value for name, value in self.__dict__.items() if name != "_floor_plan"}

    def _own_floor_plan(self) -> FloorPlan | None:
        file = member(self.path, "map.yaml", "map.yml") if self.path.is_dir() else None
        return self._read_floor_plan(file) if file else None

    def _read_floor_plan(self, file: Path) -> FloorPlan:
        self.files += [file, image_of(file)]
        plan = read_floor_plan(file)
        self.note(f"floor plan from {file}")
        return plan

    def ranges(self) -> Iterator[Range]:
        return (measurement for measurement in self.measurements() if isinstance(measurement, Range))

    def records(self, kind: type[Sensor]) -> Iterator[Measurement]:
        """Those of one kind's own table or topics."""
        return iter(())

    def located(self) -> Iterator[Measurement]:
        """The measurements that give a position by themselves: ranges, differences, positions and the like."""
        return only_located(self.measurements())

    def note(self, *texts: str) -> None:
        self._notes.extend(text for text in texts if text not in self._notes)

    def accept_positions(self) -> bool:
        """Whether it begins with measurements that need no anchors, such as a radio's own positions."""
        first = next(self.located(), None)
        if first is None or not (kind := kind_of(first.__class__)).needs_no_anchors():
            return False
        self.settings = Settings({f"{kind.name}.enabled": True, **self.settings})
        return True

    def accept_moving_anchors(self) -> bool:
        """Whether it has any, in which case there need be no fixed ones."""
        if self.moving_anchors:
            self.settings = Settings({"moving_anchor.enabled": True, **self.settings})
        return bool(self.moving_anchors)

    @cached_property
    def moving_anchors(self) -> list[str]:
        """The ids of those near its start."""
        start = islice(self.records(MovingAnchorSensor), _START)
        return list(dict.fromkeys(each.anchor for each in start))

    def check_ids(self) -> None:
        """Refuse an input in which no range is from a configured tag to a configured anchor."""
        tags = self.settings["tags.ids"]
        anchors_seen: dict[str, None] = {}
        tags_seen: dict[str, None] = {}
        for reading in self.located():
            anchor, tag = getattr(reading, "anchor", None), getattr(reading, "tag", None)
            if anchor is not None and anchor not in self.anchors and anchor not in self.moving_anchors:
                seen, name = anchors_seen, anchor
            elif tags and tag is not None and tag not in tags:
                seen, name = tags_seen, tag
            else:
                return
            if len(seen) < 1000:
                seen[name] = None
        cause = "there are no ranges" + "".join(f"; {count} were {reason}" for reason, count in self.dropped.items())
        if tags_seen:
            cause = f"{mismatch('tag', tags_seen, tags)}, in tags.ids"
        elif anchors_seen:
            cause = mismatch("anchor", anchors_seen, self.anchors)
        raise InputError(f"{self.path}: {cause}" + "".join(f"\nnote: {note}" for note in self.notes))
