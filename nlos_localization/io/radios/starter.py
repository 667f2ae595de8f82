"""Decides what to send to a silent radio, so that it starts to print its ranges."""

from __future__ import annotations

import re
from collections.abc import Generator, Iterable, Iterator
from typing import TypeAlias

from nlos_localization.settings import Settings

_Step: TypeAlias = tuple[bytes, float]  # what to send, and the seconds to wait after it

_FIRST_WAIT = 0.75  # s in which a radio that already streams shows it
_QUIET = 3.0  # s without a reading, after which the radio may have been reset
_ANSWER_TIME = 0.4  # s
_TRIAL_TIME = 1.5  # s in which a moving DWM1001 prints a line
_REST_PERIOD = 12.0  # s; a DWM1001 at rest ranges every 10 s by default
_LONGEST_PERIOD = 65.0  # s; and it can be set to range every 60 s
_KEPT_ANSWER = 2048  # bytes

_RETURNS, _LES = b"\r\r", b"les\r"
_PROMPT = re.compile(rb"(?:dwm|leaps)>")
_BANNER = re.compile(rb"Real Time Location System|Copyright")  # printed only when the shell opens
_QORVO_APP = re.compile(rb'"Current App": ?"(\w+)"')
_QORVO_IDLE = b"NONE", b"STOP"
_QORVO_OLD_VERSION = re.compile(rb'"Version": ?"0\.')
_MOST_RESPONDERS = 8  # that a DWM3001CDK takes
_ADDRESS = re.compile(r"0[xX][0-9a-fA-F]{1,4}|[1-9]\d{0,3}")


def is_prompt(line: str) -> bool:
    """Whether a line is only a DWM1001 shell's echo of what the Starter sent."""
    return not _PROMPT.sub(b"", line.encode()).replace(b"les", b"").strip()


class Starter:
    """Starts a DWM1001's `les` or a DWM3001CDK's ranging session, or sends driver.start_command.

    It keeps no clock of its own: call `reply` every few hundredths of a second.
    """

    def __init__(self, settings: Settings, anchors: Iterable[str], now: float) -> None:
        self._format, self._command = settings["driver.format"] or "auto", settings["driver.start_command"]
        addresses = [int(name, 0) for name in anchors if _ADDRESS.fullmatch(name)]
        responders = [address for address in addresses if address != 0]  # 0 is the tag's own
        self._responders = [str(each) for each in responders or range(1, _MOST_RESPONDERS + 1)][:_MOST_RESPONDERS]
        self._answer = b""  # what has come since the last command
        self._now, self._due = now, now + _FIRST_WAIT
        self._les_was_on: float | None = None  # when `les` was last known to be on
        self._last_toggle: float | None = None
        self._steps = self._while_silent()

    def reply(self, now: float, received: bytes, has_reading: bool) -> bytes:
        """The bytes to send now, given those that have just come."""
        self._now, self._answer = now, (self._answer + received)[-_KEPT_ANSWER:]
        if has_reading:
            self._les_was_on, self._due, self._steps = now, now + _QUIET, self._while_silent()
        if now < self._due:
            return b""
        command, wait = next(self._steps)
        self._due, self._answer = now + wait, b""
        return command

    def _while_silent(self) -> Iterator[_Step]:
        while True:
            if self._command not in ("", "none"):
                yield self._command.encode() + b"\r\n", _QUIET
                continue
            has_shell = False
            if not self._command and self._format in ("auto", "dwm1001"):
                has_shell = yield from self._start_dwm1001()
            if not self._command and not has_shell and self._format in ("auto", "qorvo_cli", "qorvo_json"):
                yield from self._start_dwm3001()
            yield b"", _QUIET if has_shell else _TRIAL_TIME

    def _start_dwm1001(self) -> Generator[_Step, None, bool]:
        """Open the shell, and see to it that `les` is on. Returns whether a shell answered.

        `les` toggles the stream, and a tag at rest is silent for seconds. So silence does not show that it is off.
        """
        yield _RETURNS, _ANSWER_TIME
        if not _PROMPT.search(self._answer):
            yield _RETURNS, _ANSWER_TIME  # in low-power mode, the first bytes only wake it
        if not _PROMPT.search(self._answer):
            return False
        if _BANNER.search(self._answer):
            self._les_was_on = self._now
            yield _LES, _TRIAL_TIME
        elif self._les_was_on is not None:
            if self._now - self._les_was_on > _LONGEST_PERIOD:
                self._les_was_on = self._now
                yield from self._try_toggling()
        elif self._last_toggle is None:
            self._last_toggle = self._now  # most likely an earlier run has left it on
            yield from self._try_toggling()
        elif self._now - self._last_toggle > _REST_PERIOD:
            self._last_toggle = self._now
            yield _LES, _TRIAL_TIME
        return True

    @staticmethod
    def _try_toggling() -> Iterator[_Step]:
        """Toggle `les`, and toggle it back. A reading in between ends these steps, and so leaves it on."""
        yield _LES, _TRIAL_TIME
        yield _LES, _TRIAL_TIME

    def _start_dwm3001(self) -> Iterator[_Step]:
        """Make an idle board the initiator of a session with the anchors. A board that runs anything is left alone."""
        yield b"STAT\r\n", _ANSWER_TIME
        if app := _QORVO_APP.search(self._answer):
            is_idle, is_old = app[1] in _QORVO_IDLE, bool(_QORVO_OLD_VERSION.search(self._answer))
        else:
            is_idle, is_old = self._format != "auto", self._format == "qorvo_json"
        if not is_idle:
            return
        if is_old:  # it takes every option by position; these are its defaults, but for one-to-many
            command = f"INITF 4 2400 200 25 2 42 01:02:03:04:05:06:07:08 1 0 0 {' '.join(self._responders)}"
        else:
            command = f"INITF -MULTI -ADDR=0 -PADDR=[{','.join(self._responders)}]"
        yield command.encode() + b"\r\n", _TRIAL_TIME
