"""What the commands share: arguments, their checks, and output to the terminal."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from nlos_localization.core.errors import InputError
from nlos_localization.filters.registry import filter_names
from nlos_localization.io.input import RecordedSource, is_bag, open_input
from nlos_localization.io.parameters import load_settings, parse_overrides, read_parameters
from nlos_localization.io.paths import resolved
from nlos_localization.io.source import member
from nlos_localization.io.tables import markdown
from nlos_localization.io.tracks import Track, read_track

Item = TypeVar("Item")

_NOT_CSV = ".png .jpg .svg .pdf .html .htm .json .yaml .yml .xls .xlsx .parquet .npy .npz .mat .h5 .gz .zip"
_LEAST_OF_ESTIMATE = 0.8  # share of an input's estimated ranges that it is taken to have at least
_SITE_HELP = "a commissioned site: its anchors, calibration, floor plan and site map"
_PICTURES = (".png", ".svg", ".pdf")


def add_input_arguments(
    parser: ArgumentParser, with_filter: bool = True, what: str = "a recording's folder, a ROS 2 or ROS 1 bag, or a log"
) -> None:
    """INPUT, --params, --anchors, --site, --set and, if wanted, --filter."""
    parser.add_argument("input", type=Path, metavar="INPUT", help=what)
    parser.add_argument("--anchors", type=Path, metavar="FILE", help="CSV or YAML; default: the input's anchors")
    add_settings_arguments(parser, with_filter)


def add_settings_arguments(parser: ArgumentParser, with_filter: bool = True, site_help: str = _SITE_HELP) -> None:
    """--site, --params, --set and, if wanted, --filter."""
    parser.add_argument("--site", type=Path, metavar="FOLDER", help=site_help)
    parser.add_argument(
        "--params",
        type=Path,
        action="append",
        metavar="FILE",
        help="ROS 2 parameter file; may be repeated, and a later file overrides an earlier; default: the input's own",
    )
    if with_filter:
        parser.add_argument("--filter", metavar="NAME", help="default: the parameter file's, else link_state")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="set one parameter; may be repeated"
    )


def add_truth_argument(parser: ArgumentParser, note: str = "", default: str = "the input's own") -> None:
    text = f"a known track, or a bag's pose topic{note}; default: {default}"
    parser.add_argument("--truth", metavar="FILE|TOPIC", help=text)


def add_align_argument(parser: ArgumentParser) -> None:
    text = "fit the truth to the track first: by any rigid motion, by a turn about z and a shift, or in time"
    modes = "rigid", "yaw", "time", "rigid+time", "yaw+time"
    parser.add_argument("--align", nargs="?", const="rigid", default="", choices=modes, help=text)


def check_align(arguments: Namespace, truth: Track | None) -> None:
    if arguments.align and truth is None:
        raise InputError(f"--align needs a truth, and {arguments.input} has none: give --truth")


def check_table_name(flag: str, path: Path | str | None) -> None:
    """Refuse a name that promises a format which is not written."""
    if path and (suffix := Path(path).suffix.lower()) in _NOT_CSV.split():
        raise InputError(f"{flag} writes no {suffix} file: end the name in .csv, or see --help")


def check_report_name(path: Path | None) -> None:
    if path and path.suffix.lower() not in (".html", ".htm", ""):
        raise InputError(f"--report writes a web page, not {path.suffix}: end the name in .html")


def is_table(arguments: Namespace) -> bool:
    """Whether the input is one plain file, and neither a bag nor a log."""
    from nlos_localization.io.logs.opening import is_log

    path = arguments.input
    return (
        path.is_file()
        and not is_bag(path)
        and not is_log(path, load_settings(arguments.params, overrides_from(arguments)))
    )


def check_picture(path: Path) -> None:
    if path.suffix.lower() not in _PICTURES:
        raise InputError(f"{path} is to be a picture: end its name in {', '.join(_PICTURES)}")


def overrides_from(arguments: Namespace) -> dict[str, Any]:
    """The parameters that --site, --set and --filter give."""
    overrides = _site_parameters(arguments) | parse_overrides(arguments.set)
    if isinstance(name := getattr(arguments, "filter", None), str):
        overrides["filter"] = name
    return overrides


def check_site(arguments: Namespace) -> None:
    """Refuse a --site that cannot be read, or a file of which --out would replace."""
    from nlos_localization.io.site_folder import read_site

    site = read_site(arguments.site)
    site.warn_if_failed()
    outputs = (getattr(arguments, name, None) for name in ("out", "plot", "report"))
    if taken := {resolved(path) for path in outputs if path} & {resolved(file) for file in site.files}:
        raise InputError(f"writing {min(taken)} would replace an input, a part of the site: choose another name")


def _site_parameters(arguments: Namespace) -> dict[str, Any]:
    """The site's own, and those of its robot that no parameter file sets."""
    if not getattr(arguments, "site", None):
        return {}
    from nlos_localization.io.site_folder import beneath, read_site

    site = read_site(arguments.site)
    inputs = getattr(arguments, "inputs", None) or [arguments.input]
    files = arguments.params or filter(None, [member(inputs[0], "params.yaml", "params.yml")])
    given = {name for file in files for name in read_parameters(file)}
    given |= {name for name in parse_overrides(arguments.set) if name == "tags.ids"}
    return beneath(site.robot, given) | site.parameters


def input_from(arguments: Namespace, need_anchors: bool = True) -> RecordedSource:
    return open_input(arguments.input, arguments.params, arguments.anchors, overrides_from(arguments), need_anchors)


def truth_from(source: RecordedSource, given: str | None) -> Track | None:
    """The track that --truth names, else the input's own. A file is added to the input's, to be safe from outputs."""
    if given and (Path(given).exists() or Path(given).suffix):  # a topic's name has no dot
        source.files.append(Path(given) / "truth.csv" if Path(given).is_dir() else Path(given))
        return read_track(given)
    return source.truth(given)


def check_estimated_ranges(source: RecordedSource) -> None:
    """For the commands that hold all ranges in memory. Near the limit, only reading them tells."""
    from nlos_localization.calibration.ranges_at_poses import check_range_count

    check_range_count(round(_LEAST_OF_ESTIMATE * source.range_count()))


def note_idle_options(arguments: Namespace, filters: Sequence[str]) -> None:
    """A parameter file may serve many filters, but --set is meant for this run."""
    idle = set(filter_names()) - set(filters)
    names = (name for name in parse_overrides(arguments.set) if name.partition(".")[0] in idle)
    print_notes(f"--set {name} has no effect, as that filter is not run" for name in names)


def progress(items: Iterable[Item], total: int | None = None, description: str = "") -> Iterable[Item]:
    """The items, with a bar on a terminal once they have taken more than a second."""
    if not sys.stderr.isatty():
        return items
    from tqdm import tqdm

    return tqdm(items, desc=description, total=total, delay=1.0, leave=False, unit="", unit_scale=(total or 0) > 9999)


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"note: {note}", file=sys.stderr)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    print(markdown(rows), end="\n\n")


def print_warnings(warnings: Iterable[str]) -> None:
    sys.stdout.flush()
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
