"""A commissioned site in one folder, which names no file outside itself: see docs/file-formats.md."""

from __future__ import annotations

import logging
import shutil
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nlos_localization.core.errors import InputError
from nlos_localization.io.anchors import write_anchors
from nlos_localization.io.atomic import atomic_path, atomic_text, check_outputs
from nlos_localization.io.floor_plan import write_floor_plan
from nlos_localization.io.parameters import names_a_file, read_parameters, write_parameters
from nlos_localization.io.paths import expanded, resolved
from nlos_localization.io.site_map import write_site_map
from nlos_localization.io.yaml_text import dump_yaml, read_yaml
from nlos_localization.site.floor_plan import FloorPlan
from nlos_localization.site.site_map import SiteMap

FORMAT, VERSION = "nlos_localization site", 1
INDEX, PAGE = "site.yaml", "report.html"
_PARAMETERS, _ROBOT = "params.yaml", "robot.yaml"
_FILES = {"anchors_file": "anchors.csv", "site_map_file": "site.sitemap", "floor_plan_file": "map.yaml"}
_OWN_FILES = INDEX, PAGE, _PARAMETERS, _ROBOT, *_FILES.values(), "map.pgm"
_OF_ONE_RUN = ("anchors.", "initial_pose.", "saved_pose_file", "site_map.learn", *_FILES)  # no part of robot.yaml
_WHOLE = ("tags.", "driver.")  # groups of parameters that make no sense when mixed from two files

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SiteFolder:
    path: Path
    revision: int  # 1, and one more with each update
    passed: bool
    parameters: dict[str, Any]  # the site's own, with its files named in full
    robot: dict[str, Any]  # the other parameters that it was commissioned with

    @property
    def files(self) -> list[Path]:
        return [self.path / name for name in _OWN_FILES]

    def warn_if_failed(self) -> None:
        if not self.passed:
            _log.warning("the site %s failed its commissioning: %s says why", self.path, self.path / PAGE)


def is_site(path: Path) -> bool:
    return (path / INDEX).is_file()


def read_site(folder: Path | str) -> SiteFolder:
    path = expanded(folder).absolute()
    if not is_site(path):
        state = f"has no {INDEX}" if path.is_dir() else "is not a folder" if path.exists() else "does not exist"
        raise InputError(f"{folder} {state}: give the folder that `nlos-localization commission` wrote")
    index = read_yaml(path / INDEX)
    if not isinstance(index, dict) or index.get("format") != FORMAT:
        raise InputError(f"{path / INDEX} does not say 'format: {FORMAT}': copy the site's folder again")
    version, revision = (str(index.get(name)) for name in ("version", "revision"))
    passed = {"true": True, "false": False}.get(str(index.get("passed")).lower())
    if version.isdecimal() and version != str(VERSION):
        raise InputError(f"{path} is of version {version}, and this release reads {VERSION}: update nlos_localization")
    if not (version.isdecimal() and revision.isdecimal() and len(revision) < 10) or passed is None:
        raise InputError(f"{path / INDEX} needs version, revision and passed: copy the site's folder again")
    _check_present(path, path / _PARAMETERS, path / _ROBOT)
    parameters, robot = read_parameters(path / _PARAMETERS), read_parameters(path / _ROBOT)
    if "anchors_file" not in parameters:
        raise InputError(f"{path / _PARAMETERS} names no anchors_file: copy the site's folder again")
    for values in (parameters, robot):
        # A file of the same name in the working directory must not stand in for one that is missing.
        named = {name: path / Path(file).name for name, file in values.items() if names_a_file(name) and file}
        named = {name: file for name, file in named.items() if name in _FILES or file.exists()}
        _check_present(path, *named.values())
        values.update({name: str(file) for name, file in named.items()})
    return SiteFolder(path, int(revision), passed, parameters, robot)


def beneath(values: Mapping[str, Any], given: Collection[str]) -> dict[str, Any]:
    """Those of the values that can stand beneath a parameter file which sets the `given` names."""
    replaced = tuple(group for group in _WHOLE if any(name.startswith(group) for name in given))
    return {name: value for name, value in values.items() if name not in given and not name.startswith(replaced)}


def check_site_output(path: Path, inputs: Sequence[Path | None]) -> None:
    """Refuse, before any work is done, a place where a site cannot be written. An earlier site may be there."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file, and a site is a folder: choose another name")
    for place in (path, previous(path), failed(path)) if is_site(path) else (path,):
        if place.exists() and not is_site(place) and (not place.is_dir() or any(place.iterdir())):
            raise InputError(f"{place} is in the way, and is no site: remove it, or choose another name")
    check_outputs([f"{path}/"], [] if is_site(path) else inputs)


def previous(path: Path) -> Path:
    """Where the site goes that another replaces."""
    return resolved(path).with_name(f"{resolved(path).name}.previous")


def failed(path: Path) -> Path:
    """Where a site goes that has failed, so as not to replace one that works."""
    return resolved(path).with_name(f"{resolved(path).name}.failed")


@contextmanager
def new_site(path: Path, keep_previous: bool = True) -> Iterator[Path]:
    """A folder to fill, which then takes the place of the site at `path`. Files that a user put there are copied."""
    with atomic_path(path, replaces_folder=is_site(path), backup=previous(path) if keep_previous else None) as draft:
        if is_site(path):
            top = str(path)
            shutil.copytree(path, draft, True, ignore=lambda folder, _: _OWN_FILES if folder == top else ())
        draft.mkdir(exist_ok=True)
        yield draft


def write_site(
    folder: Path,
    index: Mapping[str, Any],
    anchors: Mapping[str, Sequence[float]],
    parameters: Mapping[str, Any],
    settings: Mapping[str, Any],
    site_map: SiteMap | None,
    plan: FloorPlan | None,
) -> None:
    """`parameters` are the site's own, and `settings` all that the drive was read with."""
    files = {"anchors_file": _FILES["anchors_file"], "site_map_file": ""}
    write_anchors(folder / _FILES["anchors_file"], anchors)
    if site_map:
        files["site_map_file"] = _FILES["site_map_file"]
        write_site_map(folder / _FILES["site_map_file"], site_map)
    if plan:
        files["floor_plan_file"] = _FILES["floor_plan_file"]
        write_floor_plan(folder / _FILES["floor_plan_file"], plan)
    orientations = {name: settings[name] for name in (f"anchors.{each}.rpy" for each in anchors) if name in settings}
    write_parameters(folder / _PARAMETERS, {**orientations, **parameters, **files})
    robot = {name: settings[name] for name in settings if name not in parameters and not name.startswith(_OF_ONE_RUN)}
    for name, file in robot.items():
        if names_a_file(name) and file:
            robot[name] = name + Path(file).suffix
            shutil.copyfile(expanded(file), folder / robot[name])
    write_parameters(folder / _ROBOT, {"two_d_mode": False, **robot})
    with atomic_text(folder / INDEX) as file:
        file.write(dump_yaml({"format": FORMAT, "version": VERSION, **index}))


def _check_present(folder: Path, *files: Path) -> None:
    if missing := [file.name for file in files if not file.is_file()]:
        raise InputError(f"the site {folder} has no {missing[0]}: copy its folder again, whole")
