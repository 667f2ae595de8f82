"""The entry point of every node. It imports no ROS itself, so that it can say when there is none."""

from __future__ import annotations

import sys
from importlib.util import find_spec
from pathlib import Path
from pkgutil import resolve_name

_NODES = {
    "localization_node": "localization.node:LocalizationNode",
    "simulator_node": "simulator_node:SimulatorNode",
    "cluster_node": "decentralized.cluster_node:ClusterNode",
    "fusion_node": "decentralized.fusion_node:FusionNode",
    "gate_node": "gate_node:GateNode",
}


def main(name: str = "") -> int:
    """Run the node of this name; by default, of the executable's."""
    name = name or Path(sys.argv[0]).stem
    if find_spec("rclpy") is None:
        print(f"error: {name} needs ROS 2: source its setup.bash. nlos-localization works without", file=sys.stderr)
        return 2
    try:
        from nlos_localization.ros.process import run

        return run(resolve_name(f"nlos_localization.ros.{_NODES[name]}"))
    except KeyboardInterrupt:  # before the node was up
        return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv.pop(1)))
