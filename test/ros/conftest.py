"""Tests that need ROS 2. Each test process has a DDS domain of its own, on this machine only."""

import fcntl
import os
import shutil
import tempfile
from importlib.util import find_spec
from pathlib import Path

import pytest

if find_spec("rclpy") is None:
    collect_ignore_glob = ["*.py"]


@pytest.fixture(scope="session", autouse=True)
def domain(tmp_path_factory):
    """A lock file keeps other test processes out of it."""
    os.environ["ROS_LOG_DIR"] = str(tmp_path_factory.mktemp("ros_logs"))
    for number in range(40, 100):
        with Path(tempfile.gettempdir(), f"nlos_localization_{os.getuid()}_domain_{number}.lock").open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            os.environ["ROS_DOMAIN_ID"] = str(number)
            yield number
            return
    pytest.fail("every DDS domain is taken by another test run")


@pytest.fixture
def start(tmp_path):
    """start("localization_node", {parameters}, namespace=...) gives a Process, which is stopped after the test."""
    from ros.harness import Processes

    with Processes(tmp_path) as processes:
        yield processes


@pytest.fixture
def launch(start):
    """launch("demo.launch.py", argument=value) runs `ros2 launch`, where there is one."""
    pytest.importorskip("launch_ros")
    if shutil.which("ros2") is None:
        pytest.skip("needs the ros2 command")
    return start.launch


@pytest.fixture
def probe():
    from ros.harness import Probe

    with Probe() as node:
        yield node
