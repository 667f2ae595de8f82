"""The life of a node's process: start, spin on one thread, and end cleanly."""

from __future__ import annotations

import re
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from nlos_localization.core.errors import InputError
from nlos_localization.ros.launching import REFUSED

_SIGNAL_DELAY = 0.25  # s: the longest that a quiet node takes to notice Ctrl-C


def run(make_node: Callable[[], Node]) -> int:
    """Spin until Ctrl-C or SIGTERM. Returns the exit status: 2 after an InputError, which is printed as one line."""
    try:
        with _stop_requests() as stop:
            _initialize()
            node = make_node()
            executor = SingleThreadedExecutor()
            executor.add_node(node)
            try:
                while not stop:
                    executor.spin_once(_SIGNAL_DELAY)
            finally:
                node.destroy_node()
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return REFUSED
    finally:
        rclpy.try_shutdown()
    return 0


@contextmanager
def _stop_requests() -> Iterator[list[int]]:
    """rclpy's own handlers end the context in the middle of a callback; these only leave a note."""
    received: list[int] = []
    signals = (signal.SIGINT, signal.SIGTERM)
    for number in signals:
        signal.signal(number, lambda number, _: received.append(number))
    try:
        yield received
    finally:
        for number in signals:  # under ros2 launch, a second one comes while the process ends
            signal.signal(number, signal.SIG_IGN)


def _initialize() -> None:
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:  # rclpy has no public name for the errors of its argument parser
        cause = " ".join(re.sub(r", at \S+:\d+", "", str(error)).split())
        hint = ". Write every number of a list with a decimal point" if "same type" in cause else ""
        raise InputError(f"ROS did not start: {cause}{hint}") from None
