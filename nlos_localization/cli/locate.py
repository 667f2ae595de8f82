"""Finds a tag that stands still, from all its ranges at once."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections import Counter, defaultdict

import numpy as np

from nlos_localization.cli.options import add_input_arguments, input_from, print_notes, progress
from nlos_localization.core.arrays import Array
from nlos_localization.core.errors import InputError
from nlos_localization.filters.evidence import nlos_probability
from nlos_localization.geolocation.estimators import ESTIMATORS
from nlos_localization.geolocation.regression import ALGORITHMS
from nlos_localization.io.input import RecordedSource
from nlos_localization.io.tables import markdown
from nlos_localization.measurements.range import RangeSensor
from nlos_localization.site.anchors import Site

_SAMPLE = 1000  # ranges in all: more add time and no accuracy, as a still tag's errors repeat
_DEFAULT = "least_median_of_squares"
_ITERATIVE = ("soft_limiter", "redescending", "semiparametric")
_MOVING = 5.0  # range_stddev between the quartiles of the typical anchor's ranges


def add_arguments(parser: ArgumentParser) -> None:
    add_input_arguments(parser, with_filter=False)
    parser.add_argument(
        "--method",
        choices=[*ESTIMATORS, "all"],
        default=_DEFAULT,
        metavar="NAME",
        help=f"{', '.join(ESTIMATORS)}; or all, to compare them; default: {_DEFAULT}",
    )
    parser.add_argument("--algorithm", choices=ALGORITHMS, help=f"how {', '.join(_ITERATIVE)} iterate")
    parser.add_argument("--tag", metavar="ID", help="default: the first of tags.ids, or the only tag")


def run(arguments: Namespace) -> None:
    if arguments.algorithm and arguments.method not in (*_ITERATIVE, "all"):
        raise InputError(f"--algorithm does not apply to {arguments.method}: add --method {' or '.join(_ITERATIVE)}")
    source = input_from(arguments)
    settings = source.settings
    tag = arguments.tag or next(iter(settings["tags.ids"]), None)
    samples = _sample(source, tag)
    anchors = np.array([source.anchors[name] for name, ranges in samples.items() for _ in ranges])
    ranges = np.concatenate(list(samples.values()))
    side = "above" if Site(source.anchors, settings).side > 0 else "below"
    height = settings[f"tags.{tag}.position"][2] if tag else 0.0

    def locate(method: str) -> Array:
        options = {"algorithm": arguments.algorithm} if arguments.algorithm and method in _ITERATIVE else {}
        if settings["two_d_mode"]:
            return np.append(ESTIMATORS[method](anchors[:, :2], ranges, anchors[:, 2] - height, **options), height)
        return ESTIMATORS[method](anchors, ranges, side=side, **options)

    positions = {method: locate(method) for method in ESTIMATORS if arguments.method in (method, "all")}
    rows = [[method, *(f"{value:.3f}" for value in position)] for method, position in positions.items()]
    print(markdown([["method", "x (m)", "y (m)", "z (m)"], *rows]))
    if arguments.method != "all":
        print("\n" + markdown(_links(source, samples, positions[arguments.method]), text_columns=(0, 3)))
    spread = np.median([np.ptp(np.percentile(values, [25, 75])) for values in samples.values()])
    if spread > _MOVING * settings["range_stddev"]:
        source.note(f"each anchor's ranges vary by about {spread:.2g} m: if the tag moved, use `nlos-localization run`")
    print_notes(source.notes)


def _sample(source: RecordedSource, tag: str | None) -> dict[str, Array]:
    """The tag's calibrated ranges by anchor, thinned evenly in time."""
    settings = source.settings
    sensor, first_tag = RangeSensor(settings, Site(source.anchors, settings)), next(iter(settings["tags.ids"]), None)
    kept: dict[str, list[float]] = defaultdict(list)
    counts: Counter[str] = Counter()
    dropped: Counter[str] = Counter()
    strides: dict[str, int] = defaultdict(lambda: 1)
    only_tag = tag
    for reading in progress(source.ranges(), description="reading"):
        its_tag, anchor = reading.tag or first_tag, reading.anchor
        only_tag = only_tag or its_tag
        if its_tag and its_tag != only_tag and tag is None:
            raise InputError(f"{source.path} has ranges of tags {only_tag!r} and {its_tag!r}: choose one with --tag")
        if tag is not None and its_tag != tag:
            continue
        if fault := sensor.check(reading):
            dropped[fault] += 1
            continue
        if counts[anchor] % strides[anchor] == 0:
            kept[anchor].append(sensor.calibrated(reading))
            if len(kept[anchor]) == 2 * _SAMPLE:
                kept[anchor], strides[anchor] = kept[anchor][::2], 2 * strides[anchor]
        counts[anchor] += 1
    faults = ", ".join(f"{count} {fault}" for fault, count in dropped.items())
    if not kept:
        of_tag = f" of tag {tag!r}" if tag else ""
        raise InputError(f"{source.path} has no usable ranges{of_tag}: {faults or 'check --tag and tags.ids'}")
    if faults:
        source.note(f"dropped ranges: {faults}")
    share = max(1, _SAMPLE // len(kept))
    return {
        name: np.array(values)[np.linspace(0, len(values) - 1, min(share, len(values))).astype(int)]
        for name in source.anchors
        if (values := kept.get(name))
    }


def _links(source: RecordedSource, samples: dict[str, Array], position: Array) -> list[list[str]]:
    rows = [["anchor", "median range (m)", "residual (m)", "link"]]
    for name, ranges in samples.items():
        median = float(np.median(ranges))
        residual = median - float(np.linalg.norm(position - source.anchors[name]))
        fits = nlos_probability(abs(residual), source.settings["range_stddev"] ** 2) <= 0.5
        verdict = "LOS" if fits else "NLOS" if residual > 0.0 else "too short"
        rows.append([name, f"{median:.3f}", f"{residual:+.3f}", verdict])
    return rows
