"""The runs that the constants are fitted on: recordings and variations of them, buildings, and faults."""

from __future__ import annotations

import csv
import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from benchmarks import buildings, scoring
from benchmarks.faults import FAULTS
from nlos_localization import Odometry, Range
from nlos_localization.io.input import open_input

SEEDS = 10, 11  # of blockage, buildings and faults; the published figures use others
MORE_SEEDS = 12, 13, 14  # of buildings, whose error is ruled by rare events
_ALSO_BLOCKED = "carried", "stuck", "slipping", "gyro_sign", "mirrored", "kidnapped", "wrong_heading", "swapped"
_SPARSE_RATE = 1.2  # ranges a second, in all
_SHORTEST = 50.0  # s: a shorter recording is not cut or thinned


@dataclass(frozen=True)
class Trial:
    name: str
    group: str  # the groups' weights in the loss are fixed, however many trials each has
    anchors: dict
    settings: dict
    measurements: list
    truth: dict[str, np.ndarray]
    labels: np.ndarray | None = None  # for each range, whether it is blocked
    peer: float = math.nan  # m: the best peer's RMSE, where it is known
    scored_from: float = -math.inf
    faults: frozenset[str] = field(default_factory=frozenset)  # the codes that it should raise

    @property
    def source(self) -> str:
        return self.name.partition("_")[0]

    @property
    def ranges(self) -> list[Range]:
        return [each for each in self.measurements if isinstance(each, Range)]

    def varied(self, how: str, group: str, measurements: list, **changes: object) -> Trial:
        changes = {"labels": None, "peer": math.nan} | changes
        return replace(self, name=f"{self.name}:{how}", group=group, measurements=measurements, **changes)


def load(recording: Path, group: str) -> Trial:
    source, ranges = open_input(recording), scoring.read(recording / "ranges.csv")
    truth = {name: column.astype(float) for name, column in scoring.read(recording / "truth.csv").items()}
    labels = ranges["nlos"] == "1" if "nlos" in ranges else None
    stream = list(source.measurements())
    return Trial(
        recording.name, group, source.anchors, dict(source.settings), stream, truth, labels, best_peer(recording)
    )


def best_peer(recording: Path, share: float = 0.0) -> float:
    if not (table := recording.parent / "peers.csv").exists():
        return math.nan
    with table.open() as file:
        rows = [
            row for row in csv.DictReader(file) if (row["recording"], float(row["blocked"])) == (recording.name, share)
        ]
    return min((float(row["rmse_xy"]) for row in rows), default=math.nan)


def blocked(trial: Trial, share: float, seed: int, biases: np.ndarray) -> Trial:
    ranges, rng = trial.ranges, np.random.default_rng([seed, zlib.crc32(trial.name.encode())])
    bias = scoring.blockage(np.array([r.t for r in ranges]), np.array([r.anchor for r in ranges]), share, biases, rng)
    longer = (Range(r.t, r.anchor, round(r.range + extra, 4), r.tag) for r, extra in zip(ranges, bias.tolist()))
    stream = [next(longer) if isinstance(each, Range) else each for each in trial.measurements]
    return trial.varied(f"{share:.0%}:{seed}", "added blockage", stream, labels=bias > 0)


def variations(trial: Trial) -> Iterator[Trial]:
    """Which explanation a filter settles on is partly luck, and one run of a recording shows only one outcome."""
    ranges, group = trial.ranges, f"{trial.group}, varied"
    start, end = ranges[0].t, ranges[-1].t
    truth = {name: column[::-1] for name, column in trial.truth.items()} | {"t": end - trial.truth["t"][::-1]}
    backwards = trial.varied("backwards", group, [r._replace(t=end - r.t) for r in reversed(ranges)], truth=truth)
    if len({r.anchor for r in backwards.ranges if r.t < scoring.SETTLE_S}) >= 3:
        yield backwards
    if end - start > _SHORTEST and len(ranges) > 10 * (end - start):
        late = [each for each in trial.measurements if each.t > start + (end - start) / 3]
        yield trial.varied("late", group, late)
        rng = np.random.default_rng(zlib.crc32(trial.name.encode()))
        thinned = [each for each in trial.measurements if not isinstance(each, Range) or rng.random() < 0.3]
        yield trial.varied("thinned", group, thinned)
        if len(trial.anchors) > 3:
            share = _SPARSE_RATE * (end - start) / len(ranges)
            sparse = [each for each in trial.measurements if not isinstance(each, Range) or rng.random() < share]
            yield trial.varied("sparse", "sparse", sparse)


def faulty(name: str, seed: int) -> Trial:
    run = FAULTS[name](seed)
    truth = dict(zip("txyz", (run.t, *run.position.T)))
    return Trial(
        f"fault_{name}:{seed}",
        "faults",
        *run.setup(),
        run.measurements(),
        truth,
        None,
        math.nan,
        run.scored_from,
        run.codes,
    )


def stalled(trial: Trial) -> Trial:
    """The wheels read nothing for 6 s of each minute, though the robot drives on."""
    stream = [
        Odometry(m.t, 0.0, m.wz) if isinstance(m, Odometry) and 30 < m.t % 60 < 36 else m for m in trial.measurements
    ]
    return trial.varied("stalled", "faults under NLOS", stream, faults=frozenset({"odom_disagrees"}))


def real_recordings(shared: Path) -> list[Path]:
    return [*scoring.recordings_in(shared / "real_nlos"), *scoring.recordings_in(shared / "recordings")]


def all_trials(shared: Path, scratch: Path) -> Iterator[Trial]:
    biases = scoring.measured_biases(scoring.biases_beside(shared / "recordings"))
    for group, folder in (("real NLOS", "real_nlos"), ("recordings", "recordings")):
        for recording in scoring.recordings_in(shared / folder):
            yield (trial := load(recording, group))
            yield from variations(trial)
            if folder == "recordings" and trial.labels is None:
                yield from (blocked(trial, share, seed, biases) for share in (0.3, 0.6) for seed in SEEDS)
    for seed in (*SEEDS, *MORE_SEEDS):
        for name, make in buildings.BUILDINGS.items():
            buildings.record(name, make(), seed, 180.0, folder := scratch / f"building_{name}_{seed}")
            yield (trial := load(folder, "buildings"))
            if seed in SEEDS:
                yield trial.varied("unaided", "buildings, unaided", trial.ranges, labels=trial.labels)
            elif seed == MORE_SEEDS[0]:
                yield stalled(trial)
    for name in FAULTS:
        yield from (faulty(name, seed) for seed in SEEDS)
        if name in _ALSO_BLOCKED:
            trial = faulty(name, MORE_SEEDS[0])
            yield replace(blocked(trial, 0.3, 0, biases), group="faults under NLOS")
