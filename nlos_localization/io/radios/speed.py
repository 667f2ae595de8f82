"""Finds a serial port's speed, where driver.baud does not give it."""

from __future__ import annotations

from nlos_localization.settings import Settings

_USUAL, _NOOPLOOP, _MAKERFABS_AT, _NXP = 115_200, 921_600, 250_000, 3_000_000  # baud
_TRIAL_TIME = 1.5  # s at each speed
_ENOUGH = 40  # bytes that are no text, in a trial; a DWM1001 answers a wrong command with a few
_TEXT = bytes(range(0x20, 0x7F)) + b"\t\r\n\x1b"
_GARBLED = 0.25  # share of the bytes that are no text


class SpeedSearch:
    """Moves on to the next speed for as long as the bytes that come are garbled, until a line has a reading."""

    def __init__(self, settings: Settings, now: float) -> None:
        first = _NOOPLOOP if settings["driver.format"] == "nooploop" else _USUAL
        others = [speed for speed in (_USUAL, _MAKERFABS_AT, _NOOPLOOP, _NXP) if speed != first]
        self._speeds = [settings["driver.baud"]] if settings["driver.baud"] else [first, *others]
        self._index, self._since = 0, now
        self._received = self._not_text = 0

    @property
    def speed(self) -> int:
        return int(self._speeds[self._index])

    def update(self, now: float, received: bytes, has_reading: bool) -> None:
        if has_reading:
            self._speeds, self._index = [self.speed], 0
        self._received += len(received)
        self._not_text += len(received.translate(None, _TEXT))
        if now - self._since < _TRIAL_TIME:
            return
        if self._not_text >= max(_ENOUGH, _GARBLED * self._received):
            self._index = (self._index + 1) % len(self._speeds)
        elif self._received < _ENOUGH:
            self._index = 0  # the radios that must be started use the first speed
        self._since, self._received, self._not_text = now, 0, 0
