"""The node's CPU time, memory and delay at 200 Hz IMU and 100 ranges a second, beside nodes that do nothing.

python -m benchmarks.node_cpu [--duration S] [--filter NAME]
"""

import argparse
from importlib.util import find_spec

import numpy as np

from benchmarks.node_rig import Rig, memory
from nlos_localization.simulation.simulator import Simulator

FREQUENCY = 30.0
WARM_UP = 5.0  # s


def measure(duration=60.0, filter_name="link_state"):
    executors = ["default", "events"] if find_spec("rclpy.experimental") else ["default"]
    idle = [["-m", "benchmarks.node_idle", name, str(FREQUENCY)] for name in executors]
    simulator = Simulator(imu_rate=200.0, range_rate=12.5, odom_rate=0.0)
    with Rig(simulator, {"filter": filter_name, "frequency": FREQUENCY, "tf_mode": "map_to_base_link"}, idle) as rig:
        rig.play(WARM_UP)
        (share, *idle_shares), delays, errors = rig.play(duration)
        figures = {"node, % of a core": 100.0 * share}
        for name, idle_share in zip(executors, idle_shares):
            figures[f"do-nothing node on the {name} executor, % of a core"] = 100.0 * idle_share
            figures[f"ratio to the {name} executor"] = share / idle_share
        return figures | {
            "input rate, % of the nominal": 100.0 * rig.pace,
            "peak memory, MB": memory(rig.processes[0], "VmHWM"),
            "delay from range to pose, median, ms": 1e3 * np.median(delays),
            "delay from range to pose, 99th percentile, ms": 1e3 * np.percentile(delays, 99),
            "horizontal RMSE, m": np.sqrt(np.mean(errors**2)),
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--duration", type=float, default=60.0, metavar="S")
    parser.add_argument("--filter", default="link_state", metavar="NAME")
    arguments = parser.parse_args()
    for name, value in measure(arguments.duration, arguments.filter).items():
        print(f"{name:<58}{value:8.2f}")


if __name__ == "__main__":
    main()
