"""Opens whatever the tools are given: a recording, a bag or a log."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nlos_localization.core.errors import InputError
from nlos_localization.io.anchors import Anchors, anchors_from_settings, read_anchors, with_orientations
from nlos_localization.io.near_names import near_names
from nlos_localization.io.parameters import ParameterFiles, load_settings, named_files, parameter_files
from nlos_localization.io.paths import expanded, resolved
from nlos_localization.io.recording import Recording, is_recording
from nlos_localization.io.source import RecordedSource, member
from nlos_localization.settings import Settings

__all__ = ["RecordedSource", "is_bag", "open_input", "read_setup"]

_log = logging.getLogger(__name__)
BAG_SUFFIXES = (".bag", ".active", ".mcap", ".db3", ".zstd")


def is_bag(path: Path) -> bool:
    if not path.is_dir():
        return path.exists() and path.suffix.lower() in BAG_SUFFIXES
    return not is_recording(path) and any(file.suffix.lower() in BAG_SUFFIXES for file in path.iterdir())


def open_input(
    path: Path | str,
    params: ParameterFiles = None,
    anchors: Path | str | None = None,
    overrides: Mapping[str, Any] | None = None,
    need_anchors: bool = True,
) -> RecordedSource:
    """`params` and `anchors` stand in for the folder's params.yaml and anchors.csv; `overrides` go on top.

    Without `need_anchors`, an input whose anchors are not known is accepted.
    """
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path} does not exist")
    bag = is_bag(path)
    if not bag and path.name.lower() == "metadata.yaml":
        raise InputError(f"{path} is part of a bag: give its folder, {path.parent}")
    settings, positions, files = read_setup(path, params, anchors, overrides)
    source: RecordedSource
    if bag:
        from nlos_localization.io.bags.input import BagInput

        source = BagInput(path, settings, positions, files)
    else:
        source = Recording(path, settings, positions, files)
    if path.is_dir():
        source.near_names = dict(near_names(path, bag))
    if not bag and path.is_file() and is_recording(path.parent):
        source.note(f"only {path.name} is read: for the other files beside it, give their folder")
    if need_anchors:
        if not source.anchors and not source.accept_positions() and not source.accept_moving_anchors():
            raise InputError(f"{path} does not say where the anchors are: give --anchors FILE, with columns id,x,y,z")
        source.check_ids()
    return source


def read_setup(
    path: Path, params: ParameterFiles, anchors: Path | str | None, overrides: Mapping[str, Any] | None
) -> tuple[Settings, Anchors, list[Path]]:
    """The settings and the anchors for an input, and the files that they came from."""
    params = parameter_files(params)
    if own := member(path, "params.yaml", "params.yml"):
        if params and resolved(own) not in [resolved(file) for file in params]:
            _log.warning("%s is not read, as --params is given; to have both, give it first", own)
        params = params or [own]
    settings = load_settings(params, overrides)
    positions = read_anchors(anchors) if anchors else anchors_from_settings(settings)
    folder = path if path.is_dir() else None if is_bag(path) or path.name.lower() == "anchors.csv" else path.parent
    if folder and (own := member(folder, "anchors.csv", "anchors.yaml", "anchors.yml")):
        if not positions:
            anchors, positions = own, read_anchors(own)
        elif folder == path and not own.samefile(anchors or expanded(settings["anchors_file"])):
            _log.warning(
                "%s is not read, as %s", own, "--anchors is given" if anchors else "the parameters have anchors"
            )
    files = [path, *named_files(settings), *params, *([Path(anchors)] if anchors else [])]
    return with_orientations(settings, anchors, are_needed=bool(member(path, "angles.csv"))), positions, files
