"""Loads saved_pose_file at the start, and keeps it up to date."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Iterator

from nlos_localization.core.errors import InputError
from nlos_localization.diagnostics.catalogue import problem
from nlos_localization.diagnostics.counters import NOTICE
from nlos_localization.diagnostics.status import Problem
from nlos_localization.engine.checkpoint import Checkpoint
from nlos_localization.io.anchors import Anchors
from nlos_localization.io.bridge import Reference
from nlos_localization.io.parameters import names_a_file
from nlos_localization.io.paths import expanded, resolved
from nlos_localization.io.saved_pose import read_saved_pose, setup_digest, write_saved_pose
from nlos_localization.ros.outputs import frame
from nlos_localization.settings import Settings

# s between two saves. A robot that stands saves less often, to spare its flash memory.
_MOVING_PERIOD, _STANDING_PERIOD = 2.0, 60.0
_STANDING_DISTANCE, _STANDING_TURN = 0.1, 0.02  # m and rad


class PoseSaver:
    """A file that cannot be read or written is a warning: the robot can do without it."""

    def __init__(self, settings: Settings, anchors: Anchors) -> None:
        self._path = expanded(settings["saved_pose_file"])
        for name in filter(names_a_file, settings):
            if name != "saved_pose_file" and resolved(expanded(settings[name])) == resolved(self._path):
                raise InputError(f"saved_pose_file would replace {name}, {self._path}: give it a name of its own")
        self._frame, self._setup = frame(settings, "map"), setup_digest(settings, anchors)
        self._saved: Checkpoint | None = None
        self._saved_at = -math.inf  # s, in real time
        self._writer: threading.Thread | None = None
        self._load_error = self.save_error = ""
        self._first_report: float | None = None  # s, in real time

    def load(self) -> Reference | None:
        try:
            return read_saved_pose(self._path, self._frame, self._setup) if self._path.exists() else None
        except (InputError, OSError) as error:
            self._load_error = str(error)
            return None

    def save_if_due(self, reference: Reference | None) -> None:
        """Write in a thread, so that a slow disk does not hold up the pose."""
        elapsed = time.monotonic() - self._saved_at
        if reference is None or elapsed < _MOVING_PERIOD or (self._writer and self._writer.is_alive()):
            return
        if elapsed >= _STANDING_PERIOD or self.save_error or self._has_changed(reference.checkpoint):
            self._saved, self._saved_at = reference.checkpoint, time.monotonic()
            self._writer = threading.Thread(target=self._write, args=(reference,))
            self._writer.start()

    def save_now(self, reference: Reference | None) -> None:
        if self._writer:
            self._writer.join()
        if reference:
            self._write(reference)

    def problems(self) -> Iterator[Problem]:
        self._first_report = self._first_report or time.monotonic()
        if self._load_error and time.monotonic() - self._first_report < NOTICE:
            yield problem("pose_not_loaded", reason=self._load_error)
        if self.save_error:
            yield problem("pose_not_saved", reason=self.save_error)

    def _has_changed(self, new: Checkpoint) -> bool:
        old = self._saved
        if old is None or (old.yaw_stddev is None) != (new.yaw_stddev is None):
            return True
        turn = math.remainder(new.yaw - old.yaw, math.tau)
        return math.dist(old.position, new.position) > _STANDING_DISTANCE or abs(turn) > _STANDING_TURN

    def _write(self, reference: Reference) -> None:
        try:
            write_saved_pose(self._path, reference, self._frame, self._setup)
            self.save_error = ""
        except (InputError, OSError) as error:
            self.save_error = str(error)
