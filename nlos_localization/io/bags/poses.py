"""A bag's topic of poses, as a track."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from nlos_localization.core.errors import InputError
from nlos_localization.io.bags import roles
from nlos_localization.io.bags.bag import Bag
from nlos_localization.io.ids import listed
from nlos_localization.io.messages import seconds, xyz, xyzw
from nlos_localization.io.parameters import NODE_NAME
from nlos_localization.io.tracks import Track, track_of_columns

_log = logging.getLogger(__name__)
_POSE = ("t", "x", "y", "z", "qx", "qy", "qz", "qw")
_COVARIANCE = {"cov_xx": 0, "cov_xy": 1, "cov_yy": 7, "cov_xz": 2, "cov_yz": 8, "cov_zz": 14, "cov_yaw": 35}


def read_poses(bag: Bag, topic: str, with_covariance: bool = False) -> Track:
    path = roles.POSE_TYPES[bag.types[topic]]
    pose_of, stated = attrgetter(path), _COVARIANCE if with_covariance and path == "pose.pose" else {}

    def values() -> Iterator[float]:
        for _, t, content in bag.messages([topic]):
            yield from (seconds(content.header.stamp) or t, *_pose(pose_of(content)))
            yield from (content.pose.covariance[index] for index in stated.values())

    rows = np.fromiter(values(), float).reshape(-1, len(_POSE) + len(stated))
    for group in (rows[:, 4:8], rows[:, 8:]):
        group[:] = group if group.any() else np.nan  # all zeros: not given
    return track_of_columns(dict(zip((*_POSE, *stated), rows.T)), topic)


def read_bag_track(path: Path, topic: str | None, flag: str, is_truth: bool) -> Track:
    """Without a topic: the only one that is named like a truth, or like our output; else the only one."""
    bag = Bag(path)
    poses = bag.topics_of(*roles.POSE_TYPES)
    ours = [name for name in poses if name.endswith(f"{NODE_NAME}/odometry")]
    found = roles.truth_topic(bag, topic) if topic or is_truth else ours[0] if len(ours) == 1 else None
    if found is None and (len(poses) != 1 or is_truth):
        raise InputError(
            f"{path} has {listed(poses) if poses else 'no topic'} with poses: choose one with {flag} TOPIC"
        )
    track = read_poses(bag, found or poses[0], with_covariance=not is_truth)
    for note in bag.notes:
        _log.warning(note)
    return track


def _pose(pose: Any) -> tuple[float, ...]:
    if hasattr(pose, "translation"):
        return (*xyz(pose.translation), *xyzw(pose.rotation))
    return (*xyz(pose.position), *xyzw(pose.orientation)) if hasattr(pose, "position") else (*xyz(pose), 0, 0, 0, 0)
