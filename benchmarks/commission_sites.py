"""How well `commission` and `survey` do on whole sites.

    python -m benchmarks.commission_sites [PART ...] [--seeds N] [--sites N] [--lessons FOLDER]

targets: commissions each simulated site from one day's drive, and localizes on the next day's.
honesty: how many anchors of random simulated sites are within two stated standard deviations.
speed:   the time for ten minutes of driving in the aisles.
campus:  real drives across a campus, against the anchors' positions that their authors give.
"""

from __future__ import annotations

import argparse
import contextlib
import io
import math
import shutil
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from pathlib import Path

import numpy as np

from benchmarks import aisles, buildings
from benchmarks.random_sites import random_building
from benchmarks.scoring import RECORDINGS
from nlos_localization.calibration.drives import Drive, survey_drives
from nlos_localization.calibration.frames import START_STDDEV
from nlos_localization.calibration.network import AnchorLinks, survey_network
from nlos_localization.calibration.survey import Knowledge
from nlos_localization.calibration.survey_result import Survey
from nlos_localization.cli.main import main as command
from nlos_localization.core.errors import InputError
from nlos_localization.evaluation.metrics import evaluate
from nlos_localization.io.anchors import read_anchors
from nlos_localization.io.input import open_input
from nlos_localization.io.tables import markdown
from nlos_localization.io.tracks import Track, read_track
from nlos_localization.io.yaml_text import read_yaml
from nlos_localization.settings import Settings

Anchors = Mapping[str, Sequence[float]]
PARTS = "targets", "honesty", "speed", "campus"
SITES = "aisles", *buildings.BUILDINGS
DRIVE, NEXT_DAY, RANDOM_DRIVE, LONG_DRIVE = 320.0, 180.0, 200.0, 600.0  # s
FIRST_RANDOM_SITE = 100  # the survey's constants were chosen on those before it
LINK_NOISE, LINK_BLOCKED, LINK_BIAS = 0.1, 0.15, (0.2, 1.7)  # m, share and m, of ranges between anchors


def record(site: str, seed: int, duration: float, folder: Path) -> Anchors:
    """A drive without anchors.csv. Returns the true anchors."""
    if site == "aisles":
        aisles.record(folder, seed, duration)
        anchors = aisles.ANCHORS
    else:
        building = buildings.BUILDINGS[site]()
        buildings.record(site, building, seed, duration, folder)
        anchors = anchors_of(building)
    (folder / "anchors.csv").unlink()
    return anchors


def anchors_of(building: buildings.Building) -> Anchors:
    return {str(number): position for number, position in enumerate(building.anchors, 1)}


def first_pose(truth: Track) -> np.ndarray:
    return np.array([*truth.position[0, :2], 2.0 * math.atan2(*truth.orientation[0, 2:])])


def quietly(*words: object) -> int:
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        return command([str(word) for word in words])


def commissioned(drive: Path, anchors: Anchors, with_track: bool, out: Path) -> tuple[int, float]:
    """The exit code and the seconds of CPU. Without the track, its first pose is given, and the drive loses it."""
    words = [word for name, (_, _, z) in anchors.items() for word in ("--height", f"{name}={z}")]
    if not with_track:
        words += ["--start", *(f"{value:.4f}" for value in first_pose(read_track(drive)))]
        (drive / "truth.csv").unlink()
    shutil.rmtree(out, ignore_errors=True)
    began = time.process_time()
    return quietly("commission", drive, "--out", out, *words), time.process_time() - began


def targets(scratch: Path, seeds: int) -> Iterator[list[str]]:
    yield ["site", "from", "found", "median (m)", "worst (m)", "expected (m)", "next day (m)", "passed"]
    for site in SITES:
        results: dict[bool, list[tuple[list[float], float, float, bool]]] = {True: [], False: []}
        for seed in range(seeds):
            anchors = record(site, seed, DRIVE, scratch / "first")
            record(site, 100 + seed, NEXT_DAY, scratch / "next")
            for with_track, runs in results.items():
                status = commissioned(scratch / "first", anchors, with_track, scratch / "site")[0]
                if status > 1:
                    runs.append(([], math.inf, math.inf, False))
                    continue
                found = read_anchors(scratch / "site/anchors.csv")
                quietly("run", scratch / "next", "--site", scratch / "site", "--out", scratch / "track.csv")
                error = evaluate(read_track(scratch / "track.csv"), read_track(scratch / "next"))["rmse_xy"]
                expected = float(read_yaml(scratch / "site/site.yaml").get("error_rms", math.inf))
                runs.append(([math.dist(found[name], anchors[name]) for name in found], expected, error, status == 0))
        for with_track, runs in results.items():
            misses, expected, errors, passed = zip(*runs)
            every = [miss for each in misses for miss in each]
            figures = np.median(every or math.nan), max(every, default=math.nan), max(expected), max(errors)
            yield [
                site,
                "a known track" if with_track else "wheels and IMU",
                f"{len(every)} of {seeds * len(anchors)}",
                *(f"{figure:.2f}" for figure in figures),
                f"{sum(passed)} of {seeds}",
            ]


def surveys_of(seed: int, scratch: Path) -> Iterator[tuple[str, Survey, Anchors]]:
    """One random site in each way. On the plan, the start is given with the error of a careful measurement."""
    building, rng = random_building(seed), np.random.default_rng(seed)
    buildings.record(f"random{seed}", building, 0, RANDOM_DRIVE, scratch)
    source, anchors = open_input(scratch), anchors_of(building)
    truth, plan, heights = source.truth(), source.floor_plan(), {name: z for name, (_, _, z) in anchors.items()}
    measurements, start = list(source.measurements()), first_pose(truth)
    ways = {
        "a known track and the plan": (truth, True, Knowledge(heights, {}, plan)),
        "a known track": (truth, True, Knowledge(heights)),
        "wheels, IMU and the plan": (None, True, Knowledge(heights, {}, plan, tuple(rng.normal(start, START_STDDEV)))),
        "wheels alone": (None, False, Knowledge(heights, {}, None, tuple(start))),
    }
    for way, (track, has_imu, known) in ways.items():
        drive = Drive(way, lambda: measurements, Settings({**source.settings, "imu.enabled": has_imu}), track)
        try:
            yield way, survey_drives([drive], known)[0], anchors
        except InputError:
            yield way, Survey(), anchors
    yield "ranges between anchors", *between_anchors(anchors, rng)


def between_anchors(anchors: Anchors, rng: np.random.Generator) -> tuple[Survey, Anchors]:
    """With the true anchors in the survey's frame, which its own result shows."""
    ids, true = tuple(anchors), np.array(list(anchors.values()))
    pairs = np.array(list(combinations(range(len(ids)), 2)))
    ranges = rng.normal(np.linalg.norm(true[pairs[:, 0]] - true[pairs[:, 1]], axis=1), LINK_NOISE)
    ranges += np.where(rng.random(len(pairs)) < LINK_BLOCKED, rng.uniform(*LINK_BIAS, len(pairs)), 0.0)
    try:
        survey = survey_network(AnchorLinks(ids, pairs, ranges), Settings(), dict(zip(ids, true[:, 2])))
    except InputError:
        return Survey(), anchors
    found = np.array([complex(*survey.anchors[name].position[:2]) for name in ids])
    origin, axis = np.argmin(np.abs(found)), np.argmax((found.imag == 0.0) & (found.real > 0.0))
    points = true[:, 0] + 1j * true[:, 1] - complex(*true[origin, :2])
    points *= np.exp(-1j * np.angle(points[axis]))
    points = min(points, points.conj(), key=lambda image: np.abs(image - found).sum())
    return survey, {name: (point.real, point.imag, z) for name, point, z in zip(ids, points, true[:, 2])}


def honesty(scratch: Path, sites: int) -> Iterator[list[str]]:
    yield ["surveyed from", "found", "median (m)", "worst (m)", "median ± (m)", "within 2 ± (%)"]
    rows: dict[str, list[tuple[float, float]]] = {}
    count = 0
    for seed in range(FIRST_RANDOM_SITE, FIRST_RANDOM_SITE + sites):
        for way, survey, anchors in surveys_of(seed, scratch / "random"):
            found = survey.anchors.items()
            errors = [(math.dist(a.position[:2], anchors[name][:2]), np.hypot(*a.stddev[:2])) for name, a in found]
            rows.setdefault(way, []).extend(errors)
        count += len(anchors)
    for way, errors in rows.items():
        misses, stated = np.array(errors).T
        figures = (f"{figure:.2f}" for figure in (np.median(misses), misses.max(), np.median(stated)))
        yield [way, f"{len(misses)} of {count}", *figures, f"{100 * np.mean(misses <= 2.0 * stated + 1e-9):.0f}"]


def speed(scratch: Path) -> Iterator[list[str]]:
    yield ["ten minutes in the aisles, from", "CPU (s)"]
    anchors = record("aisles", 0, LONG_DRIVE, scratch / "long")
    for way, with_track in (("a known track", True), ("wheels and IMU", False)):
        yield [way, f"{commissioned(scratch / 'long', anchors, with_track, scratch / 'site')[1]:.0f}"]


def campus(lessons: Path) -> Iterator[list[str]]:
    yield ["drives", "heights", "found", "median (m)", "worst (m)", "worst in height (m)", "within 2 ±"]
    sources = {path.name: open_input(path) for path in sorted(lessons.glob("mcd_*"))}
    drives = {name: Drive(name, each.measurements, each.settings, each.truth()) for name, each in sources.items()}
    groups = {f"all {len(drives)}": list(drives.values())} if drives else {}
    ways = [(name, group, given) for name, group in groups.items() for given in (False, True)]
    for name, group, given in ways + [(name, [drive], False) for name, drive in drives.items()]:
        anchors = sources[group[0].name].anchors
        survey = survey_drives(group, Knowledge({id: z for id, (_, _, z) in anchors.items()} if given else {}))[0]
        away = np.array([np.subtract(found.position, anchors[id]) for id, found in survey.anchors.items()])
        misses, stated = np.hypot(*away.T[:2]), np.array([np.hypot(*a.stddev[:2]) for a in survey.anchors.values()])
        figures = (f"{figure:.2f}" for figure in (np.median(misses), misses.max(), np.abs(away[:, 2]).max()))
        heard = len(misses) + len(survey.undetermined)
        yield [
            name,
            "given" if given else "found",
            f"{len(misses)} of {heard}",
            *figures,
            str(sum(misses <= 2 * stated)),
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"default: {' '.join(PARTS)}")
    parser.add_argument("--seeds", type=int, default=1, help="drives of each site, for the targets")
    parser.add_argument("--sites", type=int, default=12, help="random sites")
    parser.add_argument("--lessons", type=Path, default=RECORDINGS.parent / "lessons", help="the folder of mcd_*")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as folder:
        tables = {
            "targets": targets(Path(folder), arguments.seeds),
            "honesty": honesty(Path(folder), arguments.sites),
            "speed": speed(Path(folder)),
            "campus": campus(arguments.lessons),
        }
        for part in arguments.parts or PARTS:
            print(markdown(list(tables[part])), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
