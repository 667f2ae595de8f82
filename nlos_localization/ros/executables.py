"""The entry point of every node. It imports no ROS itself, so that it can say when there is none."""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path


def main() -> int:
    """Run the module of this package that has the executable's name."""
    name = Path(sys.argv[0]).stem
    if find_spec("rclpy") is None:
        print(f"error: {name} needs ROS 2: source its setup.bash. nlos-localization works without", file=sys.stderr)
        return 2
    try:
        return import_module(f"nlos_localization.ros.{name}").main() or 0
    except KeyboardInterrupt:  # before the node was up
        return 0
