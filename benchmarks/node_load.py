"""The node at ten times the usual rates: 2 kHz IMU, 1,000 ranges a second and 200 Hz odometry.

python -m benchmarks.node_load [--duration S] [--filter NAME]
"""

import argparse

import numpy as np

from benchmarks.node_rig import Rig, memory
from nlos_localization.simulation.simulator import Simulator

PARTS = 10
WARM_UP = 5.0  # s
_COUNTS = {"filtered": "received", "shed": "dropped.shed", "lost": "dropped.lost"}


def measure(duration=600.0, filter_name="link_state"):
    """Yields a row for each tenth of the run, then one for each input, in which every message is accounted for."""
    with Rig(Simulator(imu_rate=2000.0, range_rate=125.0, odom_rate=200.0), {"filter": filter_name}) as rig:
        rig.play(WARM_UP)
        for part in range(1, PARTS + 1):
            (share,), delays, errors = rig.play(duration / PARTS)
            yield {
                "until, s": part * duration / PARTS,
                "input rate, %": 100.0 * rig.pace,
                "% of a core": 100.0 * share,
                "memory, MB": memory(rig.processes[0]),
                "p99 delay, ms": 1e3 * np.percentile(delays, 99),
                "max delay, ms": 1e3 * delays.max(),
                "RMSE, m": np.sqrt(np.mean(errors**2)),
            }
        for name, values in rig.accounts().items():
            counts = {label: int(values.get(key, 0)) for label, key in _COUNTS.items()}
            yield {"input": name, "sent": rig.sent[name], **counts, "uncounted": rig.sent[name] - sum(counts.values())}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--duration", type=float, default=600.0, metavar="S")
    parser.add_argument("--filter", default="link_state", metavar="NAME")
    arguments = parser.parse_args()
    headings = None
    for row in measure(arguments.duration, arguments.filter):
        if list(row) != headings:
            headings = list(row)
            print("\n" + "".join(f"{heading:>15}" for heading in headings))
        cells = (f"{value:15.2f}" if isinstance(value, float) else f"{value:>15}" for value in row.values())
        print("".join(cells), flush=True)


if __name__ == "__main__":
    main()
