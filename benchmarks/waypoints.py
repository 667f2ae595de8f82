"""The closed loop of the nav2 test, on several seeds: how near does the robot truly come to each waypoint?

PYTHONPATH=test python -m benchmarks.waypoints

Needs the test environment, whose harness starts the node and plays the robot.
"""

from __future__ import annotations

import argparse

from ros.closed_loop import drive

from benchmarks.live_nodes import nodes_and_probe


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=10, help="how many, from 0")
    print("| seed | misses (m) | failed lookups | ranges blocked | drift of the wheels (m) |\n|---|---|---|---|---|")
    for seed in range(parser.parse_args().seeds):
        with nodes_and_probe() as (start, probe):
            journey = drive(start, probe, seed)
        misses = " ".join(f"{miss:.2f}" for miss in journey.misses)
        failed = f"{len(journey.follower.failures)} of {journey.follower.lookups}"
        print(f"| {seed} | {misses} | {failed} | {journey.blocked:.0%} | {journey.drift:.2f} |", flush=True)


if __name__ == "__main__":
    main()
