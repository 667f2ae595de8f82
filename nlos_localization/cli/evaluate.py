"""Measures a track against the truth."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from nlos_localization.cli.options import add_align_argument, check_table_name, print_notes
from nlos_localization.core.errors import InputError
from nlos_localization.evaluation.metrics import SETTLE, figures_of
from nlos_localization.evaluation.summary import FIGURES, cell, heading, score
from nlos_localization.io.atomic import check_outputs
from nlos_localization.io.input import BAG_SUFFIXES, is_bag
from nlos_localization.io.near_names import standard_files
from nlos_localization.io.source import member
from nlos_localization.io.tables import markdown, write_table
from nlos_localization.io.tracks import Track, read_track


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "track", type=Path, metavar="TRACK", help="CSV, TUM or a bag, from `run` or any other localizer"
    )
    parser.add_argument("truth", type=Path, metavar="TRUTH", help="CSV or TUM, or a recording or bag that holds it")
    parser.add_argument(
        "--settle", type=float, default=SETTLE, metavar="S", help="seconds left out at the start; default: %(default)g"
    )
    parser.add_argument("--topic", "--truth-topic", help="TRUTH's pose topic; default: the one named like /truth")
    parser.add_argument("--track-topic", metavar="TOPIC", help="TRACK's pose topic; default: this localizer's")
    add_align_argument(parser)
    parser.add_argument("--out", type=Path, metavar="FILE", help="write the figures as CSV, in SI units")


def run(arguments: Namespace) -> None:
    if not arguments.settle >= 0:
        raise InputError(f"--settle must be at least 0 s, not {arguments.settle}")
    check_table_name("--out", arguments.out)
    inputs = [arguments.track, arguments.truth]
    check_outputs(
        [arguments.out],
        [*inputs, *(file for path in inputs if path.is_dir() for file in path.iterdir() if _is_input(file))],
    )
    track = _read(arguments.track, arguments.track_topic, "--track-topic", is_truth=False)
    truth = _read(arguments.truth, arguments.topic, "--topic", is_truth=True)
    if truth.covariance is not None and track.covariance is None:
        print_notes(["only TRUTH has a covariance, so the two may be swapped: the track comes first"])
    errors, _, note = score(track, truth, arguments.align, arguments.settle)
    print_notes(filter(None, [note]))
    figures = figures_of(errors)
    rows = [[heading(name), cell(name, value), FIGURES[name].meaning] for name, value in figures.items()]
    print(markdown([["figure", "value", "meaning"], *rows], text_columns=(0, 2)))
    if arguments.out:
        write_table(arguments.out, list(figures), [figures.values()])


def _is_input(file: Path) -> bool:
    return file.name.lower() in (*standard_files(), "metadata.yaml") or file.suffix in BAG_SUFFIXES


def _read(path: Path, topic: str | None, flag: str, is_truth: bool) -> Track:
    if is_bag(path):
        from nlos_localization.io.bags.poses import read_bag_track

        return read_bag_track(path, topic, flag, is_truth)
    if topic:
        raise InputError(f"{flag} goes with a bag, and {path} is none")
    if path.is_dir() and not is_truth:
        raise InputError(
            f"TRACK must be a track, not {path}: make one with `run --out track.csv`, and give it before TRUTH"
        )
    if path.is_dir() and not member(path, "truth.csv"):
        raise InputError(f"{path} has no truth.csv: name a CSV or TUM file, or a bag")
    return read_track(member(path, "truth.csv") or path)
