"""Site maps as files: a ZIP archive of one JSON text and plain arrays of numbers."""

from __future__ import annotations

import json
import math
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nlos_localization.core.arrays import Array, Vector3
from nlos_localization.core.errors import InputError
from nlos_localization.io.atomic import atomic_path
from nlos_localization.io.paths import expanded
from nlos_localization.site.error_field import WEIGHT, ErrorField
from nlos_localization.site.site_map import CELLS, MAX_CELLS, Layer, SiteMap

FORMAT, VERSION = "nlos_localization site map", 2
_HEADER, _LONGEST_HEADER = "site_map.json", 4_000_000  # bytes
_KEY, _CELL = np.dtype("<i8"), np.dtype(("<f2", 5))
_HEIGHTS = "heights"
_LONGEST_LATENCY = 2.0  # s
_REMEDY = "make one with nlos-localization learn"


def write_site_map(path: Path | str, site_map: SiteMap) -> None:
    anchors = [
        {"id": name, "position": list(layer.anchor), "offset": layer.offset, "scale": layer.scale}
        for name, layer in site_map.layers.items()
    ]
    header = {"format": FORMAT, "version": VERSION, "frame": site_map.frame, "origin": list(site_map.origin)}
    header |= {"repeatability": site_map.repeatability, "track_stddev": site_map.track_stddev, "anchors": anchors}
    header |= {"detail": site_map.detail, "latency": site_map.latency}
    fields = {str(number): layer.field for number, layer in enumerate(site_map.layers.values())}
    fields |= {_HEIGHTS: site_map.heights} if site_map.heights else {}
    with atomic_path(path) as draft, zipfile.ZipFile(draft, "w") as archive:

        def write(name: str, content: bytes) -> None:
            """With no date, so that the same map gives the same file."""
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, 1)

        write(_HEADER, json.dumps(header, indent=1).encode())
        for name, field in fields.items():
            write(f"{name}.keys", field.keys.astype(_KEY).tobytes())
            write(f"{name}.cells", field.cells.astype(_CELL.base).tobytes())


def read_site_map(path: Path | str) -> SiteMap:
    path = expanded(path)
    if not path.is_file():
        raise InputError(f"the site map {path} {'is no file' if path.exists() else 'does not exist'}: {_REMEDY}")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _LONGEST_HEADER + MAX_CELLS * 18:
                raise InputError(f"{path} is larger than a site map may be, at {MAX_CELLS:,} cells: split the site")
            return _read(archive, path)
    except (InputError, PermissionError):
        raise
    except Exception:  # what the archive and its members raise depends on where the damage is
        raise InputError(f"{path} is not a site map, or is damaged: {_REMEDY}") from None


def _read(archive: zipfile.ZipFile, path: Path) -> SiteMap:
    with archive.open(_HEADER) as file:
        header = json.loads(file.read(_LONGEST_HEADER))
    _require(header["format"] == FORMAT)
    if header["version"] not in range(1, VERSION + 1):
        raise InputError(f"{path} is a site map of version {header['version']}: upgrade nlos_localization to read it")
    layers = {}
    for number, anchor in enumerate(header["anchors"]):
        _require(abs(anchor["offset"]) <= 1e3 and 0.5 <= anchor["scale"] <= 2.0)
        field = _field(archive, str(number))
        layers[str(anchor["id"])] = Layer(_point(anchor["position"]), anchor["offset"], anchor["scale"], field)
    _require(layers and 0.0 <= header["repeatability"] <= 1.0 and 0.0 <= header["track_stddev"] <= 1e4)
    site_map = SiteMap(
        str(header["frame"]), _point(header["origin"]), layers, header["repeatability"], header["track_stddev"]
    )
    if header["version"] == 1:
        return site_map
    _require(header["detail"] in CELLS and 0.0 <= header["latency"] <= _LONGEST_LATENCY)
    heights = _field(archive, _HEIGHTS) if f"{_HEIGHTS}.keys" in archive.namelist() else None
    return replace(site_map, detail=header["detail"], latency=header["latency"], heights=heights)


def _field(archive: zipfile.ZipFile, name: str) -> ErrorField:
    keys, cells = _array(archive, f"{name}.keys", _KEY), _array(archive, f"{name}.cells", _CELL)
    _require(0 < len(keys) == len(cells) and (np.diff(keys) > 0).all())
    _require(np.isfinite(cells).all() and (cells[:, WEIGHT] > 0.0).all())
    return ErrorField(keys, cells)


def _array(archive: zipfile.ZipFile, name: str, row: np.dtype) -> Array:
    with archive.open(name) as file:
        return np.frombuffer(file.read(archive.getinfo(name).file_size), row)


def _point(values: Any) -> Vector3:
    x, y, z = map(float, values)
    _require(math.isfinite(x + y + z))
    return x, y, z


def _require(condition: Any) -> None:
    if not condition:
        raise ValueError
