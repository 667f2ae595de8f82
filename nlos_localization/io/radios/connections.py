"""The ways in which a radio's bytes arrive: by a serial device, by UDP, or by TCP in either role."""

from __future__ import annotations

import select
import socket
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial
from typing import Any
from urllib.parse import urlsplit

from nlos_localization.core.errors import InputError

SCHEMES = "udp", "tcp", "socket"
_POLL = 0.05  # s for which a read waits
_TIMEOUT = 1.0  # s for connecting and for writing
_READ_SIZE = 1 << 16  # bytes
_MOST_CLIENTS = 16
_KEEPALIVE = {"TCP_KEEPIDLE": 3, "TCP_KEEPINTVL": 1, "TCP_KEEPCNT": 3}  # s, s, probes


class Connection:
    """An open port. Any of its methods raises if the port has failed."""

    def read(self) -> list[tuple[Hashable, bytes]]:
        """The bytes that come within a moment, each with their sender. Empty bytes end that sender's stream."""
        raise NotImplementedError

    def write(self, data: bytes) -> None:
        """Send a command, if the radio can be sent any."""

    def set_speed(self, baud: int) -> None:
        """Change the speed, if the port has one."""

    def close(self) -> None:
        raise NotImplementedError


def is_address(name: str) -> bool:
    return "://" in name or name.partition(":")[0] in SCHEMES


def opener(name: str, baud: int) -> Callable[[], Connection]:
    """A function that opens driver.port. What can never be opened is refused at once."""
    if not is_address(name):
        try:
            import serial
        except ImportError:
            raise InputError(
                "driver.port needs pyserial: sudo apt install python3-serial, or pip install pyserial"
            ) from None
        return lambda: _Serial(serial.Serial(name, baud, timeout=_POLL, write_timeout=_TIMEOUT, exclusive=True))
    with suppress(ValueError):
        address = urlsplit(name)
        if address.scheme in SCHEMES and address.hostname and address.port:
            kind = {"udp": _UdpListener, "tcp": _TcpListener, "socket": _TcpClient}[address.scheme]
            return partial(kind, address.hostname, address.port)
    raise InputError(
        f"driver.port is '{name}': give a device; or udp://HOST:PORT or tcp://HOST:PORT with the address of this "
        "computer to listen on, such as udp://192.168.1.10:5000; or socket://HOST:PORT to connect to a TCP server"
    )


class _Serial(Connection):
    def __init__(self, device: Any) -> None:
        self._device, self._baud = device, device.baudrate

    def read(self) -> list[tuple[Hashable, bytes]]:
        data = self._device.read(max(self._device.in_waiting, 1))
        return [(self, data)] if data else []

    def write(self, data: bytes) -> None:
        self._device.write(data)

    def set_speed(self, baud: int) -> None:
        if baud != self._baud:
            self._baud = baud
            with suppress(ValueError):  # the adapter lacks this speed
                self._device.baudrate = baud

    def close(self) -> None:
        self._device.close()


class _UdpListener(Connection):
    def __init__(self, host: str, port: int) -> None:
        self._socket = socket.socket(_family(host), socket.SOCK_DGRAM)
        try:
            self._socket.bind((host, port))
        except BaseException:
            self.close()
            raise

    def read(self) -> list[tuple[Hashable, bytes]]:
        """Each datagram is a stream of its own, so it needs no line end."""
        return [(self, self._socket.recv(_READ_SIZE)), (self, b"")] if _readable([self._socket]) else []

    def close(self) -> None:
        self._socket.close()


class _TcpListener(Connection):
    """Radios connect to it, several at once or one again and again."""

    def __init__(self, host: str, port: int) -> None:
        self._server = socket.create_server((host, port), family=_family(host))
        self._server.setblocking(False)
        self._clients: list[socket.socket] = []  # the one that has been silent longest is first

    def read(self) -> list[tuple[Hashable, bytes]]:
        received: list[tuple[Hashable, bytes]] = []
        for ready in _readable([*self._clients, self._server]):
            if ready is self._server:
                with suppress(BlockingIOError, ConnectionError):  # it has gone again
                    self._clients.append(self._server.accept()[0])
                continue
            data = b""
            with suppress(OSError):
                data = ready.recv(_READ_SIZE)
            self._clients.remove(ready)
            received.append((ready, data))
            if data:
                self._clients.append(ready)
            else:
                ready.close()
        if len(self._clients) > _MOST_CLIENTS:  # a radio that loses power never closes its connection
            received.append((self._clients[0], b""))
            self._clients.pop(0).close()
        return received

    def close(self) -> None:
        for each in (self._server, *self._clients):
            each.close()


class _TcpClient(Connection):
    """It connects to a server, such as a serial-to-network bridge."""

    def __init__(self, host: str, port: int) -> None:
        self._socket = socket.create_connection((host, port), _TIMEOUT)
        # Without probes, a server that has lost power would look silent for ever.
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, value in _KEEPALIVE.items():
            if hasattr(socket, option):
                self._socket.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)

    def read(self) -> list[tuple[Hashable, bytes]]:
        if not _readable([self._socket]):
            return []
        if not (data := self._socket.recv(_READ_SIZE)):
            raise ConnectionError("The server has closed the connection")
        return [(self, data)]

    def write(self, data: bytes) -> None:
        self._socket.sendall(data)

    def close(self) -> None:
        self._socket.close()


def _family(host: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in host else socket.AF_INET


def _readable(sockets: list[socket.socket]) -> list[socket.socket]:
    return select.select(sockets, [], [], _POLL)[0]
