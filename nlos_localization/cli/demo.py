"""Drives the simulated robot behind walls, with the default filter beside a plain EKF; then commissions its site."""

from __future__ import annotations

import heapq
import math
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from importlib import import_module
from pathlib import Path
from typing import TypeAlias

import numpy as np

from nlos_localization.core.errors import InputError
from nlos_localization.core.results import Estimate, LinkReport
from nlos_localization.core.setting import Setting
from nlos_localization.evaluation.metrics import evaluate
from nlos_localization.evaluation.picture import write_picture
from nlos_localization.evaluation.recorder import Recorder
from nlos_localization.io.atomic import check_outputs
from nlos_localization.io.replay import replay
from nlos_localization.io.site_folder import check_site_output
from nlos_localization.io.tracks import Track
from nlos_localization.localizer import Localizer
from nlos_localization.settings import Settings, declaration
from nlos_localization.simulation.simulator import TRUTH_RATE, Simulator

Output: TypeAlias = tuple[str, Estimate | LinkReport]  # with its filter's name

_FILTERS = (declaration("filter").default, "ekf")
_DURATION = Setting("--duration", 60.0, "simulated time; default: 60", "s", 10.0, 600.0)
_WHOLE_ROUND = 60.0  # s: a shorter drive does not pass all anchors
_LINE_PERIOD = 3.0  # s


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default=Path("out/demo.png"), metavar="PNG", help="default: out/demo.png")
    parser.add_argument("--duration", type=float, default=_DURATION.default, metavar="S", help=_DURATION.help)
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="decides the start, people and noise")
    parser.add_argument("--offline", action="store_true", help="run in this process, without ROS")


def run(arguments: Namespace) -> None:
    duration = _DURATION.check(arguments.duration, _DURATION.name)
    if arguments.out.suffix.lower() != ".png":
        raise InputError(f"--out is the picture, so its name must end in .png, not '{arguments.out}'")
    simulator = Simulator(seed=arguments.seed)
    check_outputs([arguments.out])
    site = arguments.out.with_name(f"{arguments.out.stem}-site") if duration >= _WHOLE_ROUND else None
    if site:
        check_site_output(site, [])
    recorders = {name: Recorder() for name in _FILTERS}
    with closing(_outputs(arguments.seed, duration, arguments.offline)) as outputs:
        for name, item in _shown(outputs, simulator):
            recorders[name].add(item)

    runs = {name: recorder.finish() for name, recorder in recorders.items()}
    truth = simulator.truth(np.arange(0.0, duration, 1.0 / TRUTH_RATE))
    print("\nHorizontal error   RMSE    95 %")
    for name, result in runs.items():
        figures = evaluate(result.track, truth)
        print(f"{name:<15}{figures['rmse_xy']:6.2f} m{figures['p95_xy']:6.2f} m")
    write_picture(arguments.out, simulator.anchors, runs, truth, simulator.site.walls)
    print(f"\nThe picture is in {arguments.out}")
    if site:
        _commission(Simulator(seed=arguments.seed), duration, Track(truth.t, truth.position, truth.orientation), site)


def _commission(simulator: Simulator, duration: float, truth: Track, out: Path) -> None:
    """What `commission` makes of the same drive, given its track, the floor plan and the anchors' heights."""
    from nlos_localization.calibration.drives import Drive
    from nlos_localization.calibration.survey import Knowledge
    from nlos_localization.cli.commission import commission_into

    print("\nNow the same drive commissions the site, as if nobody knew where its anchors are.\n", flush=True)
    measurements = simulator.run(duration).measurements
    drive = Drive("the drive", lambda: measurements, Settings(simulator.settings), truth)
    heights = {name: position[2] for name, position in simulator.anchors.items()}
    found = commission_into(out, [drive], Knowledge(heights, {}, simulator.floor_plan))[0].site.anchors
    misses = [math.dist(position, simulator.anchors[name]) for name, position in found.items()]
    print(f"The anchors are off by {np.median(misses):.2f} m in the median, and by {max(misses):.2f} m at worst.")


def _outputs(seed: int, duration: float, offline: bool) -> Generator[Output, None, None]:
    if not offline:
        try:
            live = import_module("nlos_localization.ros.demo")
        except ImportError as error:
            print(f"There is no ROS 2 here ({error}), so the demo runs offline, with the same filters.")
        else:
            print("Starting ROS 2 processes: a simulated robot, and a localization node for each filter.", flush=True)
            try:
                yield from live.run_live(seed, _FILTERS, duration)
            except OSError as error:
                raise InputError(f"{error}\nTo run without ROS, add --offline") from None
            return
    simulator = Simulator(seed=seed)
    measurements = simulator.run(duration).measurements

    def track(name: str) -> Iterator[Output]:
        localizer = Localizer(
            simulator.anchors, {**simulator.settings, "filter": name}, floor_plan=simulator.floor_plan
        )
        return ((name, item) for item in replay(localizer, measurements))

    yield from heapq.merge(*map(track, _FILTERS), key=lambda output: output[1].t)


def _shown(outputs: Iterable[Output], simulator: Simulator) -> Iterator[Output]:
    """Passes the outputs on, and prints a line now and then: the links' status and each filter's error."""
    links: dict[str, LinkReport] = {}
    poses: dict[str, Estimate] = {}
    due = _LINE_PERIOD
    for name, item in outputs:
        yield name, item
        if isinstance(item, Estimate):
            poses[name] = item
        elif name == _FILTERS[0] and math.isfinite(item.p_nlos):
            links[item.anchor] = item
        if not links or len(poses) < len(_FILTERS) or min(pose.t for pose in poses.values()) < due:
            continue
        if due == _LINE_PERIOD:
            print("\n time " + "".join(f"{a:>7}" for a in simulator.anchors) + "".join(f"{f:>12}" for f in _FILTERS))
        states = (_state(links.get(anchor), due) for anchor in simulator.anchors)
        errors = (math.dist(poses[f].position[:2], simulator.truth([poses[f].t]).position[0, :2]) for f in _FILTERS)
        print(f"{due:3.0f} s " + "".join(states) + "".join(f"{error:10.2f} m" for error in errors), flush=True)
        due += _LINE_PERIOD


def _state(link: LinkReport | None, t: float) -> str:
    if link is None or t - link.t > _LINE_PERIOD / 2.0:
        return " silent"
    if link.p_nlos <= 0.5:
        return "    LOS"
    return "   \033[31mNLOS\033[0m" if sys.stdout.isatty() else "   NLOS"
