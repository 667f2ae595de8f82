"""The node with a radio of its own: on a pseudo-terminal, on loopback, and by topics of text and of positions."""

import json
import math
import os
import socket
import threading
import tty
from contextlib import suppress
from itertools import cycle

import pytest
from commands import command
from geometry_msgs.msg import PointStamped
from nav_msgs.msg import Odometry
from ros.robot import TOPICS, Player, errors, open_hall, parameters, positions
from sensor_msgs.msg import Range
from std_msgs.msg import String

from nlos_localization.ros.conversions import set_vector

ANCHORS = {"0A01": (0, 0, 2), "0A02": (8, 0, 2), "0A03": (8, 6, 2), "0A04": (0, 6, 2)}
LISTED = {
    "anchors.ids": list(ANCHORS),
    **{f"anchors.{name}.position": list(map(float, at)) for name, at in ANCHORS.items()},
}
GROUND = {"two_d_mode": True, "tf_mode": "none"}


class Dwm1001:
    """Silent until two returns open its shell; `les` then starts the stream, and stops it again."""

    def __init__(self, link, place):
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        link.symlink_to(os.ttyname(self._theirs))
        self._link, self._place, self._unplugged = link, place, threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def _run(self):
        typed, in_shell, streaming, tick = b"", False, False, 0
        while not self._unplugged.wait(0.05):
            tick += 1
            with suppress(BlockingIOError):
                typed += os.read(self._ours, 100)
            if typed.endswith(b"\r") and (in_shell or b"\r\r" in typed):
                streaming ^= in_shell and b"les" in typed
                os.write(self._ours, b"\r\n DWM1001 TWR Real Time Location System\r\n" * (not in_shell) + b"dwm> ")
                typed, in_shell = b"", True
            ranges = {name: math.dist(at, (*self._place, 0)) + 0.01 * (tick % 3 - 1) for name, at in ANCHORS.items()}
            line = " ".join(
                "{}[{:.2f},{:.2f},{:.2f}]={:.2f}".format(name, *ANCHORS[name], r) for name, r in ranges.items()
            )
            with suppress(BlockingIOError):
                os.write(self._ours, f"{line}\r\n".encode() * streaming)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._unplugged.set()
        self._thread.join()
        self._link.unlink()
        os.close(self._ours)
        os.close(self._theirs)


def is_at(poses, x, y):
    return poses and math.dist(positions(poses[-1:])[0, :2], (x, y)) < 0.15


def test_a_dwm1001_is_woken_needs_no_anchors_and_may_be_unplugged(start, probe, tmp_path):
    node = start("localization_node", {**GROUND, "driver.port": str(tmp_path / "radio")})
    poses, lines = probe.listen(Odometry, "nlos_localization/odometry"), probe.listen(String, "uwb/range")
    for place in ((3.0, 2.0), (6.0, 4.5)):
        probe.until(lambda: "port_unavailable" in probe.problems("input range"), "the missing device")
        with Dwm1001(tmp_path / "radio", place):
            probe.until(lambda place=place: is_at(poses, *place), "a pose")
            probe.until(lambda: "port_unavailable" not in probe.problems("input range"), "the all-clear")
    probe.until(lambda: "0A01[0.00" in lines[-1].data, "the lines, which the poses may have overtaken")
    assert lines[-1].data.startswith("@") and node.stop() == 0


def test_inspect_says_what_is_on_a_port(tmp_path, capsys):
    with Dwm1001(tmp_path / "radio", (3.0, 2.0)):
        assert command("inspect", tmp_path / "radio", "--duration", 5) == 0
    printed = capsys.readouterr().out
    assert "prints dwm1001 lines" in printed and "anchor '0A04'" in printed and "port: " in printed
    assert command("inspect", "/dev/serial/by-id/no-such-radio") == 2 and "Plug the radio in" in capsys.readouterr().err


def test_json_by_udp_among_noise(start, probe):
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        with socket.socket(type=socket.SOCK_DGRAM) as free:
            free.bind(("127.0.0.1", 0))
            address = free.getsockname()
        start("localization_node", {**GROUND, **LISTED, "driver.port": "udp://{}:{}".format(*address)})
        poses = probe.listen(Odometry, "nlos_localization/odometry")
        links = [{"A": name, "R": f"{math.dist(at, (3, 2, 0)):.2f}"} for name, at in ANCHORS.items()]

        def send():
            for data in (b"\xff\x55\x01noise", json.dumps({"links": links}).encode()):
                sender.sendto(data, address)

        probe.until(lambda: is_at(poses, 3.0, 2.0), "a pose", meanwhile=send)


@pytest.mark.parametrize("port", ["udp://:5000", "udp://127.0.0.1", "http://127.0.0.1:5000"])
def test_it_listens_only_where_it_is_told(start, port):
    node = start("localization_node", {**LISTED, "driver.port": port})
    assert node.wait() == 2 and "udp://HOST:PORT" in node.output


def test_a_listeners_positions_by_tcp_need_no_anchors(start, probe):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        start("localization_node", {**GROUND, "driver.port": "socket://{}:{}".format(*server.getsockname())})
        poses, jitter = probe.listen(Odometry, "nlos_localization/odometry"), cycle((0.0, 0.01, 0.02))
        with server.accept()[0] as client:

            def send():
                client.sendall(f"POS,0,C584,{3 + next(jitter):.2f},2.00,0.00,88,x0D\r\n".encode())

            probe.until(lambda: is_at(poses, 3.0, 2.0), "a pose", meanwhile=send)


def test_differences_as_text(start, probe):
    simulator = open_hall(radio="tdoa")
    start("localization_node", parameters(simulator))
    player = Player(probe, {String: "uwb/range", Odometry: "odom"})
    player.play(simulator, 4.0)
    assert errors(player.poses[-5:], simulator).max() < 0.4 and int(player.final_values("input tdoa")["received"]) > 200


def test_a_radios_own_positions_need_no_anchors(start, probe):
    simulator = open_hall()
    start(
        "localization_node", {"two_d_mode": True, "use_sim_time": True, "driver.type": "geometry_msgs/msg/PointStamped"}
    )

    def as_position(message):
        if not isinstance(message, Range):
            return None
        point = PointStamped(header=message.header)
        t = message.header.stamp.sec - 1000 + 1e-9 * message.header.stamp.nanosec
        set_vector(point.point, simulator.truth([t]).position[0])
        return [point] * (message.header.frame_id == "A1")

    player = Player(probe, {PointStamped: TOPICS[Range], Odometry: "odom"})
    player.play(simulator, 8.0, as_position)
    assert errors(player.poses[-5:], simulator).max() < 0.1 and player.final_values("filter")["heading_known"] == "true"


def test_a_downward_range_is_the_height(start, probe):
    simulator = open_hall(robot="drone")
    start("localization_node", parameters(simulator, **{"height.topic": "down"}))
    down = probe.connect(Range, "down")

    def with_height(message):
        if isinstance(message, Range) and message.header.frame_id == "A1":
            down.publish(Range(header=message.header, range=float(simulator.truth().position[0, 2]), max_range=8.0))

    player = Player(probe)
    player.play(simulator, 3.0, with_height)
    assert int(player.final_values("input height")["received"]) > 20
    assert positions(player.poses[-1:])[0, 2] == pytest.approx(simulator.truth().position[0, 2], abs=0.1)
