"""Reads a radio in a thread, which stamps each line as it comes."""

from __future__ import annotations

import errno
import os
import threading
import time
from collections import Counter, deque
from collections.abc import Collection, Hashable
from contextlib import closing
from pathlib import Path

from nlos_localization.io.radios.connections import SCHEMES, Connection, is_address, opener
from nlos_localization.io.radios.framing import Framer
from nlos_localization.io.radios.lines import LineParser
from nlos_localization.io.radios.other_readers import other_readers
from nlos_localization.io.radios.speed import SpeedSearch
from nlos_localization.io.radios.starter import Starter
from nlos_localization.settings import Settings

QUEUE = 4000  # lines
_RETRY = 0.5  # s between attempts to open the port
_RECOGNITION_PERIOD = 0.2  # s after a line with a reading, in which the thread does not parse further ones
_WATCH_PERIOD = 3.0  # s between looks for other programs that have the port open
_DEVICE_REMEDIES = {
    errno.ENOENT: "Plug the radio in; ls /dev/serial/by-id lists what is there, by names that do not change",
    errno.EACCES: "Run sudo usermod -aG dialout $USER, and log in again",
    errno.EAGAIN: "Another program has it open: close that",
    errno.EBUSY: "Another program has it open: close that",
}
_NETWORK_REMEDIES = {
    errno.EACCES: "Only root may listen on a port below 1024: choose a higher one, on the radio too",
    errno.EADDRINUSE: "Another program listens there: close that, or choose another port. "
    "To connect to a TCP server, write socket://HOST:PORT",
    errno.EADDRNOTAVAIL: "Give an address of this computer. To connect to a TCP server, write socket://HOST:PORT",
    errno.ECONNREFUSED: "Start the server. To wait for a radio that connects to this computer, write tcp://HOST:PORT",
}


def is_port(name: str) -> bool:
    starts = (*(f"{scheme}:" for scheme in SCHEMES), "/dev/tty", "/dev/serial/")
    return name.startswith(starts) or Path(name).is_char_device()


class Port:
    """It opens the port again for as long as that fails; `fault` then has the cause and the remedy."""

    def __init__(self, settings: Settings, dropped: Counter[str], anchors: Collection[str] = ()) -> None:
        self.name, self.fault, self.dropped = settings["driver.port"], "", dropped
        self.shared_with: list[str] = []  # other programs that have the device open
        self._settings, self._anchors = settings, anchors
        self._open = opener(self.name, SpeedSearch(settings, 0.0).speed)
        # The thread tells readings from other lines itself, so that a busy reader does not make the radio seem silent.
        self._parser, self._recognized = LineParser(settings), -_RECOGNITION_PERIOD
        self._lines: deque[tuple[float, str]] = deque(maxlen=QUEUE)
        self._stop = threading.Event()
        jobs = [self._read_for_ever] if is_address(self.name) else [self._read_for_ever, self._watch_other_readers]
        self._threads = [threading.Thread(target=job, daemon=True) for job in jobs]
        for thread in self._threads:
            thread.start()

    def take(self) -> list[tuple[float, str]]:
        """The lines that have come, each with the system's time."""
        return [self._lines.popleft() for _ in range(len(self._lines))]

    def close(self) -> None:
        self._stop.set()
        for thread in self._threads:
            thread.join()

    def _read_for_ever(self) -> None:
        while not self._stop.is_set():
            try:
                with closing(self._open()) as connection:
                    self.fault = ""
                    self._read(connection)
            except Exception as error:  # pyserial and termios raise several kinds when a device goes
                self.fault = self._explain(error)
                self._stop.wait(_RETRY)

    def _read(self, connection: Connection) -> None:
        starter = Starter(self._settings, self._anchors, time.monotonic())
        search = SpeedSearch(self._settings, time.monotonic())
        framers: dict[Hashable, Framer] = {}
        while not self._stop.is_set():
            lines: list[str] = []
            received = connection.read()
            for sender, data in received:
                framer = framers.setdefault(sender, Framer(self.dropped))
                lines += framer.lines(data) if data else framers.pop(sender).last_lines()
            self._keep(lines)
            now, data = time.monotonic(), b"".join(data for _, data in received)
            has_reading = self._has_reading(lines, now)
            search.update(now, data, has_reading)
            connection.set_speed(search.speed)
            if command := starter.reply(now, data, has_reading):
                connection.write(command)

    def _keep(self, lines: list[str]) -> None:
        now = time.time()
        for line in lines:
            if len(self._lines) == QUEUE:
                self.dropped["lost"] += 1
            self._lines.append((now, line))

    def _has_reading(self, lines: list[str], now: float) -> bool:
        if now - self._recognized < _RECOGNITION_PERIOD:
            return False
        before = self._parser.understood
        for line in lines:
            self._parser.parse(line, 0.0)
            if self._parser.understood > before:
                self._recognized = now
                return True
        return False

    def _watch_other_readers(self) -> None:
        wait = _RETRY
        while not self._stop.wait(wait):
            self.shared_with, wait = other_readers(self.name), _WATCH_PERIOD

    def _explain(self, error: Exception) -> str:
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number) if number > 0 else str(error)
        if is_address(self.name):
            return f"{cause}. {_NETWORK_REMEDIES.get(number, 'Check the network, and driver.port')}"
        return f"{cause}. {_DEVICE_REMEDIES.get(number, 'Check the cable, and driver.port and driver.baud')}"
