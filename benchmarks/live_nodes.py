"""The tests' harness, for benchmarks. Those that use it are run with PYTHONPATH=test."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from ros.harness import Probe, Processes


@contextmanager
def nodes_and_probe() -> Iterator[tuple[Processes, Probe]]:
    """DDS stays on this machine, in a domain that no test uses."""
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID="37", OPENBLAS_NUM_THREADS="1")
    with tempfile.TemporaryDirectory() as folder, Processes(folder) as start, Probe() as probe:
        yield start, probe
        while start.started:  # so that the harness prints their logs only after a failure
            start.started.pop().stop()
