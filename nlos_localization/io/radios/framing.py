"""Cuts a radio's bytes into lines. A binary frame becomes a line too, so that it can be published and logged."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator

from nlos_localization.io.radios import nooploop

LONGEST_LINE = 4096  # bytes
FRAME_MARK = "nlink:"
# Over TCP, Makerfabs' sketch sends its JSON with no line end, so the end of such a message ends a line too.
_LINE_END = rb'[\r\n]|\{"links":\[[-\w{}":,.]{0,2000}\]\}'
_BOUNDARY = re.compile(b"(?P<line_end>" + _LINE_END + b")|" + nooploop.HEAD.pattern)
_COLOUR = re.compile(r"\x1b\[[\d;]*[A-Za-z]")


def without_colours(line: str) -> str:
    """The line without a terminal's escape sequences."""
    return _COLOUR.sub("", line) if "\x1b" in line else line


class Framer:
    def __init__(self, dropped: Counter[str]) -> None:
        self._dropped, self._rest, self._skipping = dropped, b"", False

    def lines(self, data: bytes) -> Iterator[str]:
        """The lines that these bytes complete."""
        data, start, at = self._rest + data, 0, 0
        while found := _BOUNDARY.search(data, at):
            at, end = found.span()
            if found["line_end"]:
                if not self._skipping and at - start > LONGEST_LINE:
                    self._dropped["endless_line"] += 1
                elif not self._skipping and (line := data[start:end].decode("ascii", "replace").strip()):
                    yield line
                start, at, self._skipping = end, end, False
            elif len(data) - at < 4 or len(data) - at < (size := nooploop.frame_size(data[at : at + 4])):
                break
            elif nooploop.is_whole(frame := data[at : at + size]):
                yield FRAME_MARK + frame.hex()
                start, at, self._skipping = at + size, at + size, False
            else:
                at += 1
        waiting = at if found else len(data) - 1  # a frame may begin there
        if waiting - start > LONGEST_LINE:
            if not self._skipping:
                self._dropped["endless_line"] += 1
            start, self._skipping = waiting, True
        self._rest = data[start:]

    def last_lines(self) -> Iterator[str]:
        """The lines that are left when the input ends. Some may wait behind what only looked like a frame's start."""
        return self.lines(b"\n" * nooploop.LONGEST if nooploop.HEAD.search(self._rest) else b"\n")
