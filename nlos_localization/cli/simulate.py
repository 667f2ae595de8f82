"""Writes a run of the wall simulator as a recording or a ROS 2 bag."""

from __future__ import annotations

import heapq
from argparse import ArgumentParser, Namespace
from collections import deque
from collections.abc import Iterable, Iterator
from operator import itemgetter
from pathlib import Path

import numpy as np

from nlos_localization.cli.options import progress
from nlos_localization.core.errors import InputError
from nlos_localization.core.setting import Setting
from nlos_localization.io.input import BAG_SUFFIXES
from nlos_localization.io.recording import write_recording
from nlos_localization.io.tracks import Track
from nlos_localization.measurements import (
    AnchorPosition,
    Angle,
    Imu,
    MapPose,
    Measurement,
    Odometry,
    OdometryPose,
    Range,
    RangeDifference,
)
from nlos_localization.simulation.simulator import OPTIONS, TRUTH_RATE, SimulationStep, Simulator

_DURATION = Setting("duration", 60.0, "Simulated time, at most a day.", "s", 1.0, 86_400.0)
_MAX_MEASUREMENTS = 50_000_000  # about 3 GB of CSV


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="FOLDER", help="a new or empty folder")
    parser.add_argument("--bag", action="store_true", help="write a ROS 2 bag instead of a recording")
    for option in (_DURATION, *OPTIONS):
        parser.add_argument(
            _flag(option),
            type=option.item_type,
            default=option.default,
            choices=option.choices or None,
            metavar=None if option.choices else option.unit.upper() or "N",
            help=_help(option),
        )


def run(arguments: Namespace) -> None:
    options = {
        option.name: option.check(vars(arguments)[option.name], _flag(option)) for option in (_DURATION, *OPTIONS)
    }
    duration, out = options.pop("duration"), arguments.out
    simulator = Simulator(**options)
    if duration * simulator.rate > _MAX_MEASUREMENTS:
        raise InputError(f"that is over {_MAX_MEASUREMENTS:,} measurements: lower --duration or the rates")
    if out.is_file() or out.suffix.lower() in BAG_SUFFIXES:
        raise InputError(f"--out must name a folder, to hold the anchors too, not {out}; with --bag it is a ROS 2 bag")
    steps = progress(simulator.steps(duration), simulator.step_count(duration), "simulating")
    if arguments.bag:
        _write_bag(out, simulator, steps)
    else:
        _write_recording(out, simulator, steps, duration)
    print(f"wrote {duration:g} s to {out}")


def _help(option: Setting) -> str:
    """A declaration's sentences, in the style of the other commands' help."""
    clauses = (sentence[0].lower() + sentence[1:] for sentence in option.help.rstrip(".").split(". "))
    return f"{'; '.join(clauses)}; default: {str(option.default).removesuffix('.0')}"


def _flag(option: Setting) -> str:
    return "--" + option.name.replace("_", "-")


def _write_recording(path: Path, simulator: Simulator, steps: Iterable[SimulationStep], duration: float) -> None:
    times = np.arange(np.ceil(duration * TRUTH_RATE) + 1) / TRUTH_RATE
    motions = (simulator.truth(part) for part in np.array_split(times, 1 + len(times) // 10_000))
    poses = np.vstack([np.hstack([motion.position, motion.orientation]) for motion in motions])
    truth = Track(times, poses[:, :3], poses[:, 3:])
    labels: deque[bool] = deque()

    def measurements() -> Iterator[Measurement]:
        for step in steps:
            labels.extend(step.blocked)
            yield from step.measurements

    write_recording(
        path,
        simulator.anchors,
        measurements(),
        simulator.settings,
        truth,
        iter(labels.popleft, None),
        simulator.floor_plan,
    )


def _write_bag(path: Path, simulator: Simulator, steps: Iterable[SimulationStep]) -> None:
    from nlos_localization.io.bags.writer import bag_writer

    with bag_writer(path, simulator.settings, simulator.anchors) as bag:
        bag.add_floor_plan(0.0, simulator.floor_plan)
        for step in steps:
            odom_poses = iter(step.odom_poses)
            truths = zip(step.truth.t.tolist(), step.truth.position.tolist(), step.truth.orientation.tolist())
            for item in heapq.merge(step.measurements, truths, key=itemgetter(0)):
                if isinstance(item, Odometry):
                    bag.add(item, pose=next(odom_poses))
                elif isinstance(item, (Range, RangeDifference, Imu, OdometryPose, MapPose, Angle, AnchorPosition)):
                    bag.add(item)
                else:
                    bag.add_truth(*item)
