"""A few seconds of a live radio, as an input."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from nlos_localization.core.errors import InputError
from nlos_localization.io.anchors import anchors_from_settings, read_anchors, with_orientations
from nlos_localization.io.radios.lines import LineParser
from nlos_localization.io.radios.port import Port
from nlos_localization.io.radios.starter import is_prompt
from nlos_localization.io.source import RecordedSource
from nlos_localization.measurements import Measurement
from nlos_localization.settings import Settings

_POLL = 0.05  # s
_USUAL = 6.0  # s of listening, from the first reading on
_FIRST_READING_WITHIN = 16.0  # s; a DWM1001 at rest ranges every 10 s
_LONGEST = 600.0  # s


class Listening(RecordedSource):
    def __init__(self, settings: Settings, anchors_file: Path | None, duration: float | None) -> None:
        if duration is not None and not 0.0 < duration <= _LONGEST:
            raise InputError(f"--duration must be from 0 to {_LONGEST:g} s, not {duration:g}")
        anchors = read_anchors(anchors_file) if anchors_file else anchors_from_settings(settings)
        settings = with_orientations(settings, anchors_file)
        parser = LineParser(settings, anchors)
        self._readings: list[Measurement] = []
        with closing(Port(settings, parser.dropped, anchors)) as port:
            last_line = self._listen(port, parser, duration)
        if port.fault and not self._readings:
            raise InputError(f"{port.name} cannot be read: {port.fault}")
        shared = [f"{program} has the port open, and may take its lines: close that" for program in port.shared_with]
        if not parser.format:
            cause = "it is silent: check driver.baud, and that it is a tag with anchors in reach"
            if last_line:
                cause = f"its last line is {last_line[:80]!a}: check driver.baud, or give a pattern in driver.format"
            waited = duration or _FIRST_READING_WITHIN
            raise InputError("; ".join([f"{port.name} gave no reading in {waited:g} s", cause, *shared]))
        if parser.format != "pattern":
            settings = Settings({**settings, "driver.format": parser.format})
        super().__init__(Path(port.name), settings, anchors or parser.anchors, [])
        self.dropped = parser.dropped
        self.faults += shared
        self.note(f"the radio prints {parser.format} lines", *parser.notes, *shared)

    def _listen(self, port: Port, parser: LineParser, duration: float | None) -> str:
        """Gather the readings. Returns the last line that came."""
        last_line, end = "", time.monotonic() + (duration or _FIRST_READING_WITHIN)
        while time.monotonic() < end and not port.fault:
            time.sleep(_POLL)
            was_understood = bool(parser.format)
            for t, line in port.take():
                self._readings += parser.parse(line, t)
                last_line = last_line if is_prompt(line) else line
            if duration is None and parser.format and not was_understood:
                end = time.monotonic() + _USUAL
        return last_line

    def measurements(self) -> Iterator[Measurement]:
        return iter(self._readings)

    def size(self) -> int:
        return len(self._readings)

    def truth(self, topic: str | None = None) -> None:
        return None
