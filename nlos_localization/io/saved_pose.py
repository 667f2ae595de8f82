"""The file in which the node keeps its pose, and what it has learnt of the radios, from one run to the next."""

from __future__ import annotations

import json
import math
import os
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from nlos_localization.core.errors import InputError
from nlos_localization.core.rotations import from_yaw
from nlos_localization.engine.checkpoint import Checkpoint, Radios
from nlos_localization.io.anchors import Anchors
from nlos_localization.io.atomic import atomic_text
from nlos_localization.io.bridge import OdomPose, Reference
from nlos_localization.io.text import open_text
from nlos_localization.settings import Settings

FORMAT, VERSION = "nlos_localization saved pose", 1
_MOST_CHARACTERS = 1_000_000  # room for 30,000 anchors
_FARTHEST, _LARGEST_STDDEV = 1e8, 1e5  # m
_LARGEST_OFFSET, _LARGEST_SCALE_ERROR = 1e3, 1.0  # m, and relative: the bounds of the calibration's settings
_LATEST = 1e11  # s


def setup_digest(settings: Settings, anchors: Anchors) -> str:
    """A checksum of all that the radios' learnt errors are relative to."""
    offsets = sorted((name, settings[name]) for name in settings if name.endswith(".offset"))
    setup = settings["filter"], settings["range_scale"], settings["site_map_file"], offsets, sorted(anchors.items())
    return f"{zlib.crc32(json.dumps(setup).encode()):08x}"


def write_saved_pose(path: Path, reference: Reference, map_frame: str, setup: str) -> None:
    checkpoint, odom = reference
    radios = checkpoint.radios
    content: dict[str, Any] = {"format": FORMAT, "version": VERSION, "frame": map_frame, **checkpoint._asdict()}
    content["radios"] = {"setup": setup, **radios._asdict(), "anchor_offsets": dict(radios.anchor_offsets)}
    content["odom"] = odom and {"source": odom.source, "t": odom.t, "position": odom.position.tolist(), "yaw": odom.yaw}
    with atomic_text(path) as file:
        file.write(json.dumps(content, indent=1) + "\n")
        file.flush()
        os.fsync(file.fileno())  # a robot is often switched off by cutting its power


def read_saved_pose(path: Path, map_frame: str, setup: str) -> Reference:
    """What was learnt of the radios is left out unless the `setup_digest` is the same."""
    try:
        with open_text(path) as file:
            content = json.loads(file.read(_MOST_CHARACTERS))
        if content["format"] != FORMAT:
            raise InputError(f"{path} is no saved pose")
        if content["version"] != VERSION:
            raise InputError(f"{path} has the format's version {content['version']!r}, and this node reads {VERSION}")
        if content["frame"] != map_frame:
            raise InputError(f"{path} has a pose in the frame {content['frame']!r}, but map_frame is {map_frame!r}")
        radios = _radios(content["radios"]) if content["radios"]["setup"] == setup else Radios()
        return Reference(_checkpoint(content, radios), None if content["odom"] is None else _odom(content["odom"]))
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror})") from None
    except KeyError as error:
        raise InputError(f"{path} is damaged: it has no {error}") from None
    except (ValueError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}") from None


def _checkpoint(content: dict[str, Any], radios: Radios) -> Checkpoint:
    x, y, z = (_number(each, _FARTHEST) for each in content["position"])
    level, height = (_number(content[name], _LARGEST_STDDEV) for name in ("position_stddev", "height_stddev"))
    yaw_stddev = None if content["yaw_stddev"] is None else _number(content["yaw_stddev"], _LARGEST_STDDEV)
    return Checkpoint((x, y, z), level, height, _number(content["yaw"], math.tau), yaw_stddev, radios)


def _radios(content: dict[str, Any]) -> Radios:
    offset, scale = _number(content["offset"], _LARGEST_OFFSET), _number(content["scale"], _LARGEST_SCALE_ERROR)
    offsets = {name: _number(each, _LARGEST_OFFSET) for name, each in content["anchor_offsets"].items()}
    variant = content["variant"]
    if not isinstance(variant, int) or variant < 0:
        raise ValueError(f"{variant!r:.40} is no variant")
    return Radios(offset, scale, offsets, variant)


def _odom(content: dict[str, Any]) -> OdomPose:
    x, y, z = (_number(each, _FARTHEST) for each in content["position"])
    orientation = from_yaw(_number(content["yaw"], math.tau))
    return OdomPose(_number(content["t"], _LATEST), -math.inf, np.array([x, y, z]), orientation, str(content["source"]))


def _number(value: Any, bound: float) -> float:
    if isinstance(value, bool) or not isinstance(value, (int, float)) or not abs(value) <= bound:
        raise ValueError(f"{value!r:.40} is no number between -{bound:g} and {bound:g}")
    return float(value)
