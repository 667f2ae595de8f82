"""Starting a radio, against models of the makers' shells on a simulated clock; and ports, on this computer."""

import os
import socket
import time
from collections import Counter
from contextlib import closing

import pytest

from nlos_localization import Settings
from nlos_localization.io.radios.other_readers import other_readers
from nlos_localization.io.radios.port import Port
from nlos_localization.io.radios.speed import SpeedSearch
from nlos_localization.io.radios.starter import Starter

TICKS = 20  # a second
READING = b"a reading\r\n"


class Dwm1001:
    """Two returns open its shell, and `les` toggles its stream. Asleep, it loses the bytes that wake it for 1 s."""

    def __init__(self, period, in_shell=False, streams=False, sleeps=False):
        self.period, self.in_shell, self.streams, self.sleeps = period, in_shell, streams, sleeps
        self.toggles, self._awake_until = 0, -1

    def answer(self, tick, typed):
        printed = b""
        if typed and self.sleeps and not self.in_shell and tick > self._awake_until:
            self._awake_until = tick + TICKS
        elif self.in_shell and typed == b"les\r":
            self.streams, self.toggles = not self.streams, self.toggles + 1
            printed = b"les\r\ndwm> "
        elif self.in_shell:
            printed = b"\r\ndwm> " * typed.count(b"\r")
        elif b"\r\r" in typed:
            self.in_shell, printed = True, b"\r\n DWM1001 TWR Real Time Location System\r\ndwm> "
        is_due = (tick + 1) % round(self.period * TICKS) == 0
        return printed + READING if self.streams and is_due else printed


class Dwm3001:
    def __init__(self, version, app):
        self._version, self._app, self.commands = version, app, []

    def answer(self, tick, typed):
        if typed.startswith(b"INITF"):
            self._app = "INITF"
            self.commands.append(typed.decode().strip())
        if typed.strip() == b"STAT":
            return f'JS0109{{"Info":{{\r\n"Current App":"{self._app}",\r\n"Version":"{self._version}",'.encode()
        return READING if self._app == "INITF" and tick % 4 == 0 else typed


def readings(radio, seconds, anchors=(), meanwhile=lambda t: None, **driver):
    """The times at which the radio prints a reading."""
    starter = Starter(Settings({"driver": driver}), anchors, 0.0)
    typed, times = b"", []
    for tick in range(seconds * TICKS):
        meanwhile(tick / TICKS)
        printed = radio.answer(tick, typed)
        if READING in printed:
            times.append(tick / TICKS)
        typed = starter.reply(tick / TICKS, printed, READING in printed)
    return times


@pytest.mark.parametrize("period", [2, 5, 10, 30])
@pytest.mark.parametrize("sleeps", [False, True])
def test_a_dwm1001_at_rest_is_started_once_and_loses_no_line(period, sleeps):
    radio = Dwm1001(period, sleeps=sleeps)
    assert len(readings(radio, 120)) == 120 // period and radio.toggles == 1


@pytest.mark.parametrize(
    ("period", "streams", "first_by"), [(0.1, True, 0.1), (0.1, False, 2), (10, True, 10), (10, False, 20)]
)
def test_a_shell_that_was_left_open_streams_in_the_end(period, streams, first_by):
    times = readings(Dwm1001(period, in_shell=True, streams=streams), 100)
    assert times[0] <= first_by and len(times) == round((times[-1] - times[0]) / period) + 1 and times[-1] > 99


def test_a_dwm1001_that_is_reset_is_started_again():
    radio = Dwm1001(0.1)

    def reset(t):
        if t == 10:
            radio.in_shell = radio.streams = False

    assert min(t for t in readings(radio, 20, meanwhile=reset) if t > 10) < 14


@pytest.mark.parametrize(
    ("version", "app", "commands"),
    [
        ("1.1.0", "NONE", ["INITF -MULTI -ADDR=0 -PADDR=[1,2,16]"]),
        ("0.1.1-221028", "STOP", ["INITF 4 2400 200 25 2 42 01:02:03:04:05:06:07:08 1 0 0 1 2 16"]),
        ("1.1.0", "RESPF", []),
    ],
)
def test_an_idle_dwm3001_is_started_in_the_words_of_its_firmware(version, app, commands):
    radio = Dwm3001(version, app)
    times = readings(radio, 20, ["0x0001", "2", "0x0010"])
    assert radio.commands == commands and bool(times) == bool(commands)


def test_the_start_command_can_be_replaced_or_switched_off():
    radio = Dwm3001("1.1.0", "NONE")
    assert not readings(radio, 20, start_command="none")
    assert readings(radio, 20, start_command="INITF -CHAN=5") and radio.commands == ["INITF -CHAN=5"]


@pytest.mark.parametrize(("baud", "radios", "found"), [(0, 250_000, 250_000), (0, 921_600, 921_600), (9600, 1, 9600)])
def test_the_speed_is_found_unless_it_is_given(baud, radios, found):
    search = SpeedSearch(Settings({"driver.baud": baud}), 0.0)
    for tick in range(10 * TICKS):
        fits = search.speed == radios
        search.update(tick / TICKS, READING if fits else b"\xf8\x00x\x80", fits)
    search.update(99.0, b"", False)
    assert search.speed == found


def lines_from(port, count):
    lines, deadline = [], time.monotonic() + 30
    while len(lines) < count and time.monotonic() < deadline:
        lines += [line for _, line in port.take()]
        time.sleep(0.01)
    return lines


def connect(address):
    for _ in range(3000):
        try:
            return socket.create_connection(address)
        except ConnectionRefusedError:
            time.sleep(0.01)
    raise AssertionError("nothing listens")


def test_radios_connect_by_tcp_at_once_and_again():
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = free.getsockname()
    message = '{"links":[{"A":"1782","R":"2.5"}]}'
    with closing(Port(Settings({"driver.port": "tcp://{}:{}".format(*address)}), Counter())) as port:
        with connect(address) as first, connect(address) as second:
            first.sendall(message[:9].encode())
            second.sendall(b"another\n")
            assert lines_from(port, 1) == ["another"]
            first.sendall(message[9:].encode())
            assert lines_from(port, 1) == [message]
        with connect(address) as third:
            third.sendall(b"again\n")
            assert lines_from(port, 1) == ["again"]


def test_a_tcp_server_is_connected_to_again_after_it_hangs_up():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(30)
        with closing(
            Port(Settings({"driver.port": "socket://{}:{}".format(*server.getsockname())}), Counter())
        ) as port:
            for word in ("first", "second"):
                with server.accept()[0] as client:
                    client.sendall(f"{word}\n".encode())
                    assert lines_from(port, 1) == [word]


def test_a_program_that_reads_the_port_without_a_lock_is_found():
    serial = pytest.importorskip("serial")
    master, slave = os.openpty()
    name = os.ttyname(slave)
    with serial.Serial(name, exclusive=True):
        assert other_readers(name) == []
        with serial.Serial(name):
            assert [f"(process {os.getpid()})" in each for each in other_readers(name)] == [True]
    os.close(master)
    os.close(slave)
