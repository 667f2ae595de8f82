"""A log of what a radio printed, with or without a time beside each line."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from nlos_localization.core.columns import T
from nlos_localization.io.anchors import Anchors
from nlos_localization.io.clocks import Clock, clock_of_dates, clock_of_numbers
from nlos_localization.io.columns import stated_unit
from nlos_localization.io.logs.prefixes import Prefix, find_prefix
from nlos_localization.io.logs.rounds import USUAL_RATE, LogRow, counter_step, timed_by_rounds, timed_by_stamps
from nlos_localization.io.radios.formats import FORMATS, is_continuation, stated_rate
from nlos_localization.io.radios.framing import Framer, without_colours
from nlos_localization.io.radios.lines import LineParser
from nlos_localization.io.text import encoding_of
from nlos_localization.measurements import Measurement
from nlos_localization.settings import Settings

_BLOCK = 1 << 16  # bytes
_SAMPLE_LINES, _SAMPLE_BLOCKS = 2000, 128  # at the start, by which the format is told
_SAMPLE_ROWS = 500  # lines with readings, by which the time is told
_BOARD_PERIODS = 4, 2000  # ms: a board's clock is believed if a round takes between these


class TextLog:
    """`format` is empty if the start of the file has no line that a radio prints."""

    def __init__(self, path: Path, settings: Settings, anchors: Anchors) -> None:
        self.path, self._settings, self._configured = path, settings, anchors
        self._parser = LineParser(settings, anchors)
        start = list(islice(self._lines(Counter(), _SAMPLE_BLOCKS), _SAMPLE_LINES))
        useful = list(islice(filter(self._has_reading, start), _SAMPLE_ROWS))
        # A built-in format is found behind any prefix. A pattern may fit only once the prefix is taken off.
        sample = useful if settings["driver.format"] in ("", "auto", *FORMATS) else start
        sample = [line for line in sample if not is_continuation(line)]
        self._prefix = find_prefix(sample, self._has_reading)
        self.format, self.is_stamped = self._parser.format, self._prefix is not None
        self._clock = Clock()
        self._counter, self._step = "", 1
        self._per_second = settings["driver.rate"] or stated_rate(start) or USUAL_RATE
        times = ""
        if self._prefix:
            times = self._find_clock(self._prefix, sample, start[0])
        elif self.format:
            times = self._find_counter()
        self._note = f"{path.name} is read as {self.format} lines, with {times}"

    @property
    def notes(self) -> list[str]:
        return [self._note, *self._parser.notes]

    @property
    def dropped(self) -> Counter[str]:
        return self._parser.dropped

    @property
    def anchors(self) -> Anchors:
        return self._parser.anchors

    @property
    def carries_anchors(self) -> bool:
        return self.format in ("dwm1001", "pattern")

    def measurements(self) -> Iterator[Measurement]:
        self._parser = LineParser(self._settings, self._configured)
        rows = self._rows(self._parser, self._counter)
        if not self.is_stamped:
            return timed_by_rounds(rows, self._per_second, self._step, self._settings["tags.ids"])
        return timed_by_stamps(rows, self._clock.is_coarse)

    def _has_reading(self, line: str) -> bool:
        before = self._parser.understood
        self._parser.parse(line, 0.0)
        return self._parser.understood > before

    def _find_clock(self, prefix: Prefix, sample: list[str], first_line: str) -> str:
        """Work out what the stamps mean. Returns that in words."""
        stamps = [stamp for stamp, text in map(prefix.split, sample) if self._has_reading(text)]
        if prefix.is_date:
            self._clock = clock_of_dates(stamps)
        else:
            headings = [] if first_line in sample else re.split(r"[,;\t]", first_line)
            stated = [*map(prefix.unit, sample), *(stated_unit(each, T)[1] for each in headings)]
            unit = next(filter(None, stated), self._settings["driver.time_unit"])

            def all_stamps() -> Iterator[float]:
                return (prefix.split(line)[0] for line in self._lines(Counter()))

            self._clock = clock_of_numbers(stamps, all_stamps, unit, True, self._settings["driver.rate"])
        words = f"times {self._clock.meaning}"
        if not prefix.is_date:
            words += " (driver.time_unit)"
        if self._clock.is_coarse:
            words += "; they are whole seconds, so the rounds in each are spread over it"
        return "; ".join(filter(None, (words, self._clock.doubt)))

    def _find_counter(self) -> str:
        """Choose the radio's clock, its count of rounds, or the rounds as they are seen. Returns that in words."""

        def step_of(counter: str) -> int:
            rows = self._rows(LineParser(self._settings, self._configured), counter, _SAMPLE_BLOCKS)
            return counter_step(list(islice(rows, _SAMPLE_ROWS)))

        if not self._settings["driver.rate"] and _BOARD_PERIODS[0] <= (step := step_of("millis")) <= _BOARD_PERIODS[1]:
            self._counter, self._per_second, self._step = "millis", 1000.0, step
            return f"the times of the radio's own clock: {1000 / step:.3g} Hz (driver.rate overrides it)"
        if step_of("round"):
            self._counter = "round"
            return f"no times, so the radio's count of rounds at {self._per_second:g} Hz (driver.rate)"
        return f"no times, so {self._per_second:g} Hz (driver.rate)"

    def _rows(self, parser: LineParser, counter: str, most_blocks: int | None = None) -> Iterator[LogRow]:
        seconds, t = self._clock.reader(), math.nan
        for line in self._lines(parser.dropped, most_blocks):
            text = line
            if self._prefix and not is_continuation(line):
                stamp, text = self._prefix.split(line)
                t = seconds(stamp)
            if readings := parser.parse(text, t):
                links = {(getattr(each, "anchor", ""), getattr(each, "reference", "")) for each in readings}
                if len(links) > 1:
                    links.add(("", "a whole round"))
                yield LogRow(t, readings, getattr(readings[-1], "tag", None), links, parser.counters.get(counter))

    def _lines(self, dropped: Counter[str], most_blocks: int | None = None) -> Iterator[str]:
        """The file's lines, without a terminal's colours and a spreadsheet's doubled quotes."""
        return (without_colours(line).replace('""', '"') for line in self._framed(Framer(dropped), most_blocks))

    def _framed(self, framer: Framer, most_blocks: int | None) -> Iterator[str]:
        wide = encoding_of(self.path)
        with self.path.open(encoding=wide, errors="replace") if wide else self.path.open("rb") as file:
            for block in islice(iter(lambda: file.read(_BLOCK) or None, None), most_blocks):
                data = block.encode() if isinstance(block, str) else block
                yield from framer.lines(data.removeprefix(b"\xef\xbb\xbf"))
        yield from framer.last_lines()
