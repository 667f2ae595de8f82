"""Floor plans, as nav2's map_server reads and publishes them."""

from __future__ import annotations

import logging
import math
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.errors import InputError
from nlos_localization.io.atomic import atomic_path, atomic_text
from nlos_localization.io.paths import expanded
from nlos_localization.io.pgm import is_pgm, read_pgm
from nlos_localization.io.yaml_text import dump_yaml, read_yaml, where
from nlos_localization.site.floor_plan import FREE, MAX_CELLS, OCCUPIED, UNKNOWN, WALL, FloorPlan, check_size

_MODES = "trinary", "scale", "raw"
_DEFAULTS = {"negate": "0", "occupied_thresh": "0.65", "free_thresh": "0.196", "mode": "trinary"}  # map_saver's
_SWITCHES = {"0": False, "1": True, "false": False, "true": True, "no": False, "yes": True, "off": False, "on": True}
_IMAGE_FORMATS = "PPM", "PNG", "BMP", "JPEG"

_log = logging.getLogger(__name__)


def read_floor_plan(path: Path | str) -> FloorPlan:
    path = expanded(path)
    fields = _fields(path)

    def number(name: str, text: Any, low: float = -math.inf, high: float = math.inf) -> float:
        try:
            if low <= (value := float(text)) <= high:
                return value
        except (TypeError, ValueError):
            pass
        limits = f" from {low:g} to {high:g}" if math.isfinite(low) else ""
        raise InputError(f"{where(path, text)}: {name} must be a number{limits}, not {text!r}")

    if not isinstance(fields["origin"], list) or len(fields["origin"]) != 3:
        raise InputError(f"{path}: origin must be [x, y, yaw], of the image's lower left corner")
    x, y, yaw = (number("origin", each) for each in fields["origin"])
    free, occupied = (number(name, fields[name], 0.0, 1.0) for name in ("free_thresh", "occupied_thresh"))
    mode, negate = str(fields["mode"]).lower(), _SWITCHES.get(str(fields["negate"]).lower())
    if mode not in _MODES or negate is None or free >= occupied:
        raise InputError(f"{path}: mode must be {', '.join(_MODES)}; negate 0 or 1; free_thresh under occupied_thresh")
    resolution = number("resolution", fields["resolution"])
    shades, opaque = _read_image(image_of(path))
    cells = _occupancies(mode, negate, free, occupied)[shades[::-1]]
    if opaque is not None and mode != "raw":
        cells[~opaque[::-1]] = UNKNOWN
    try:
        return FloorPlan(cells, resolution, (x, y, yaw))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def image_of(path: Path) -> Path:
    return path.parent / expanded(str(_fields(path)["image"]))


def write_floor_plan(path: Path, plan: FloorPlan) -> None:
    """The image is a PGM of the same name."""
    shades = np.where(plan.cells >= WALL, 0, np.where(plan.cells == UNKNOWN, 205, 254)).astype(np.uint8)[::-1]
    with atomic_path(path.with_suffix(".pgm")) as image, atomic_text(path) as file:
        image.write_bytes(b"P5\n%d %d\n255\n" % shades.shape[::-1] + shades.tobytes())
        fields = {"image": image.name, "resolution": plan.resolution, "origin": plan.origin}
        file.write(dump_yaml(fields | {"mode": "trinary", "negate": 0, "occupied_thresh": 0.65, "free_thresh": 0.196}))


def floor_plan_from(message: Any, map_frame: str) -> FloorPlan:
    """A nav_msgs/OccupancyGrid."""
    info, frame = message.info, message.header.frame_id.lstrip("/")
    if frame not in ("", map_frame.lstrip("/")):
        raise InputError(f"it is in the frame '{frame}', but map_frame is '{map_frame}'")
    if len(message.data) != info.height * info.width:
        raise InputError(f"it has {len(message.data):,} cells, not {info.width:,} × {info.height:,}")
    corner, turn = info.origin.position, info.origin.orientation
    cells = np.asarray(message.data, np.int8).reshape(info.height, info.width)
    return FloorPlan(cells, float(info.resolution), (corner.x, corner.y, 2.0 * math.atan2(turn.z, turn.w)))


def updated(plan: FloorPlan, message: Any) -> FloorPlan:
    """With a map_msgs/OccupancyGridUpdate."""
    cells = plan.cells.copy()
    patch = cells[message.y : message.y + message.height, message.x : message.x + message.width]
    if min(message.x, message.y) < 0 or not patch.size == message.width * message.height == len(message.data):
        raise InputError("an update does not fit into it")
    patch[:] = np.asarray(message.data, np.int8).reshape(patch.shape)
    return FloorPlan(cells, plan.resolution, plan.origin)


def _fields(path: Path) -> dict[str, Any]:
    if path.suffix.lower() in (".pgm", ".png"):
        raise InputError(f"{path} is an image: give map_server's YAML file, which names it")
    content = read_yaml(path)
    for name in ("image", "resolution", "origin"):
        if not isinstance(content, dict) or not content.get(name):
            raise InputError(f"{path} has no '{name}': give map_server's YAML file, with image, resolution and origin")
    return {**_DEFAULTS, **content}


def _read_image(path: Path) -> tuple[Array, Array | None]:
    """Shades from 0 to 255 and, if it has an alpha channel, where it is opaque."""
    from PIL import Image

    if not path.is_file():
        raise InputError(f"the floor plan's image {path} does not exist: correct 'image' in its YAML file")
    try:
        if is_pgm(path):
            return read_pgm(path), None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            image = Image.open(path, formats=_IMAGE_FORMATS)
        with image:
            check_size(image.height, image.width)
            if image.mode.startswith("I"):  # 16 bits
                return (np.asarray(image) >> 8).astype(np.uint8), None
            if image.mode not in ("1", "L") and os.environ.get("ROS_DISTRO") == "humble":
                _log.warning(f"Humble's map_server reads colour and transparency otherwise: save {path} in plain grey")
            if "A" in image.mode or "transparency" in image.info:
                shades, alpha = image.convert("RGBA").convert("LA").split()
                return np.asarray(shades), np.asarray(alpha) == 255
            return np.asarray(image.convert("L")), None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Image.DecompressionBombError:
        raise InputError(f"{path} has more than the {MAX_CELLS:,} cells that it may have: crop or coarsen it") from None
    except Exception as error:  # what Pillow raises depends on where the damage is
        raise InputError(f"{path} cannot be read as a floor plan ({error}): save it as PGM or PNG") from None


def _occupancies(mode: str, negate: bool, free: float, occupied: float) -> Array:
    """For each shade."""
    shades = np.arange(256)
    if mode == "raw":
        return np.where(shades <= OCCUPIED, shades, UNKNOWN).astype(np.int8)
    darkness = shades / 255.0 if negate else 1.0 - shades / 255.0
    between = np.rint(OCCUPIED * (darkness - free) / (occupied - free)) if mode == "scale" else UNKNOWN
    return np.where(darkness <= free, FREE, np.where(darkness >= occupied, OCCUPIED, between)).astype(np.int8)
