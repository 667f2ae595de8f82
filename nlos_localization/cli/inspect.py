"""Says what a bag or a recording holds and what looks wrong, as comments above a parameter file to start from."""

from __future__ import annotations

import re
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from statistics import median
from typing import Any

from nlos_localization.cli.options import add_input_arguments, overrides_from, print_notes
from nlos_localization.core.errors import InputError
from nlos_localization.io import aid_checks, input_checks
from nlos_localization.io.bags import inspection
from nlos_localization.io.bags.bag import Bag
from nlos_localization.io.bags.input import BagInput
from nlos_localization.io.bags.odometries import unused_poses
from nlos_localization.io.input import RecordedSource, is_bag, open_input, read_setup
from nlos_localization.io.input_checks import Finding
from nlos_localization.io.parameters import format_parameters, load_settings
from nlos_localization.io.radios.listening import Listening
from nlos_localization.io.radios.port import is_port
from nlos_localization.measurements import AnchorPosition, Angle, Imu, Measurement, Odometry, Range, Sensor
from nlos_localization.measurements.registry import kind_of, sensor_kinds

EXAMINED = 100_000  # measurements, from the start
TRACKED = 50_000  # of those
_MOST_ANCHORS = 40
_PLACES_ANCHORS = re.compile(r"anchors_file|anchors\..*\.position")


def add_arguments(parser: ArgumentParser) -> None:
    add_input_arguments(parser, False, "a recording, a bag, a log, or a radio's serial device or network address")
    parser.add_argument(
        "--duration", type=float, metavar="S", help="seconds to listen to a radio; default: 6 after its first reading"
    )
    parser.epilog = "The output is a parameter file: keep it with > params.yaml"


def run(arguments: Namespace) -> None:
    overrides = overrides_from(arguments)
    found: list[Finding] = []
    port = re.sub(r"^(udp|tcp|socket):/+", r"\1://", str(arguments.input))
    if is_port(port):
        overrides["driver.port"] = port
    elif arguments.duration is not None:
        print_notes(["--duration has no effect, as the input is no radio"])
    if not is_port(port) and is_bag(arguments.input):
        bag = Bag(arguments.input)
        _comment(*inspection.contents(bag), "")
        settings, anchors, _ = read_setup(arguments.input, arguments.params, arguments.anchors, overrides)
        found += inspection.choices(bag, settings, list(anchors))
        overrides |= _remedies(found)
        del bag
    try:
        source: RecordedSource
        if is_port(port):
            source = Listening(load_settings(arguments.params, overrides), arguments.anchors, arguments.duration)
        else:
            source = open_input(arguments.input, arguments.params, arguments.anchors, overrides, need_anchors=False)
    except InputError:
        _comment(*(finding.text for finding in found))
        raise
    measurements = list(islice(source.measurements(), EXAMINED))
    if isinstance(source, BagInput):
        used = [*source.range_topics, *(topic for topics in source.sensor_topics.values() for topic in topics)]
        source.note(*unused_poses(source.bag, source.settings, used))
    found += map(Finding, source.faults)
    found += _examine(source, measurements)
    can_track = source.anchors or source.accept_positions() or source.accept_moving_anchors()
    if can_track and not any(finding.remedy.keys() - overrides.keys() for finding in found):  # else misread
        found += input_checks.check_track(measurements[:TRACKED], source.anchors, source.settings)
    _comment("", *(f"Note: {note}" for note in source.notes if note not in source.faults), *[""] * bool(source.notes))
    _comment("What looks wrong:" if found else "Nothing looks wrong.", *(f"- {finding.text}" for finding in found), "")
    _comment("Parameters to start from. For a ground robot, set two_d_mode and the tag's height in tags.<id>.position.")
    print(format_parameters(_parameters(source, arguments) | _remedies(found)), end="")


def _examine(source: RecordedSource, measurements: list[Measurement]) -> Iterator[Finding]:
    """Print each input's figures, and yield what is amiss."""
    by_record: dict[type, list[Measurement]] = {kind.record: [] for kind in sensor_kinds()}
    for measurement in measurements:
        by_record[kind_of(measurement.__class__).record].append(measurement)
    ranges, imu, odometry = by_record[Range], by_record[Imu], by_record[Odometry]
    kinds = sorted((kind for kind in sensor_kinds() if by_record[kind.record]), key=lambda kind: not kind.locates)
    _comment(f"In the first {EXAMINED:,} measurements:" if len(measurements) == EXAMINED else "Measurements:")
    for kind in kinds:
        label, stamps = kind.label or kind.name, [sample.t for sample in by_record[kind.record]]
        _comment(f"  {label}: {len(stamps):,} at {input_checks.rate(stamps):.1f} Hz")
        if not kind.is_localizer:  # which is silent while the robot stands
            yield from input_checks.check_stamps(label, stamps, kind.slowest_rate)
    for name, group in islice(input_checks.by_anchor(ranges).items(), _MOST_ANCHORS):
        distances, rate = [reading.range for reading in group], input_checks.rate([reading.t for reading in group])
        spread = f"{min(distances):.2f} to {max(distances):.2f} m, median {median(distances):.2f} m"
        _comment(f"  anchor {name!r}: {len(group):,} at {rate:.1f} Hz, {spread}")
    _comment(*(f"  dropped as {reason}: {count:,}" for reason, count in source.dropped.items()))
    stand_ins = [kind for kind in kinds if kind.locates and kind.record is not Range]
    if ranges or not stand_ins:
        unit = source.driver().description["unit"] if isinstance(source, BagInput) and source.range_topics else None
        aids = by_record[Angle], {each.anchor for each in by_record[AnchorPosition]}
        yield from input_checks.check_ranges(ranges, source.anchors, source.settings, unit, *aids)
    _comment(*aid_checks.describe(by_record[Angle], by_record[AnchorPosition]))
    yield from aid_checks.check_angles(by_record[Angle], source.anchors, source.settings)
    yield from aid_checks.check_moving_anchors(by_record[AnchorPosition], ranges, source.settings)
    for kind in kinds:
        yield from input_checks.check_tags(kind.label or kind.name, by_record[kind.record], source.settings)
    for kind in stand_ins:
        yield from _examine_anchors(kind, by_record[kind.record], source)
    yield from input_checks.check_imu(imu, source.settings) if imu else ()
    yield from input_checks.check_odometry(odometry) if odometry else ()
    yield from inspection.check_clocks(source) if isinstance(source, BagInput) else ()


def _examine_anchors(kind: type[Sensor], samples: list[Measurement], source: RecordedSource) -> Iterator[Finding]:
    """Print how often each anchor, or each pair of them, is in the measurements of a kind other than ranges."""
    if kind.needs_no_anchors() or kind.record is Angle:
        return
    fields = [name for name in ("anchor", "reference") if name in kind.record._fields]
    counts = Counter(tuple(getattr(sample, name) for name in fields) for sample in samples)
    for names, count in counts.most_common(_MOST_ANCHORS):
        _comment(f"  anchor {' less '.join(map(repr, names))}: {count:,}")
    heard = {name for names in counts for name in names}
    yield from input_checks.check_heard(heard, source.anchors, needs_three=kind.from_radio)


def _parameters(source: RecordedSource, arguments: Namespace) -> dict[str, Any]:
    values = {"filter": source.settings["filter"], "two_d_mode": source.settings["two_d_mode"], **source.settings}
    if isinstance(source, BagInput):
        values |= inspection.found_settings(source)
    if source.anchors and not (values.get("anchors_file") and not arguments.anchors):
        values = {name: value for name, value in values.items() if not _PLACES_ANCHORS.fullmatch(name)}
        values["anchors.ids"] = list(source.anchors)
        for name, position in source.anchors.items():
            values[f"anchors.{name}.position"] = [round(value, 6) for value in position]
    return values


def _remedies(found: list[Finding]) -> dict[str, Any]:
    return {name: value for finding in found for name, value in finding.remedy.items()}


def _comment(*texts: str) -> None:
    for text in texts:
        print(f"# {''.join(letter if letter.isprintable() else ' ' for letter in text)}".rstrip())
