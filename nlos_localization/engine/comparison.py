"""Compares another localizer's pose with a track that has never been given it, and with the ranges themselves.

Blocked links can mislead that track, so a disagreement alone proves nothing. But no blockage shortens a range. A pose
from which anchors are further than their ranges say is therefore wrong, whatever stands in the way.
"""

from __future__ import annotations

import math
from itertools import compress
from typing import NamedTuple

import numpy as np

from nlos_localization.core import rotations
from nlos_localization.core.arrays import Array
from nlos_localization.core.blocks import XY, Z
from nlos_localization.core.kinematics import WHEEL_ODOMETRY
from nlos_localization.core.results import Estimate
from nlos_localization.engine.tracker import Tracker
from nlos_localization.geolocation.multilateration import Multilateration
from nlos_localization.measurements.map_pose import CompletePose

_ALLOWED = 3.0  # of its own standard deviations, by which a sound localizer may be off
_HEIGHTS = np.linspace(-_ALLOWED, _ALLOWED, 7)  # standard deviations
_LEAST_APART = 0.5  # m: a map and a survey of anchors may differ by nearly this much
_FITS, _TOO_SHORT = 2.5, 4.0  # standard deviations of a range
_SHOWN_SHARE = 0.2  # of the distance between the two: a range that misses by less does not explain that distance
_FITTING_SHARE = 0.75  # of the ranges, which must fit the track for it to outweigh a pose that none is too short for
_TURNED = 0.8  # rad between the two headings: with a smaller error a robot still gets nearer to its goal
_SURE_HEADING = 0.15  # rad


class Discrepancy(NamedTuple):
    distance: float = 0.0  # m between the pose and the track, seen from above
    turn: float = 0.0  # rad between their headings, if that is what shows the pose to be wrong
    is_near: bool = False  # the pose and the track are at one place, and face one way
    too_short: frozenset[str] = frozenset()  # the anchors whose ranges are so at the pose, and not at the track
    favours_track: bool = False  # the ranges are likelier at the track
    confirms_track: bool = False  # so many of them fit it, and not the pose, that no blockage would do that by chance


def compare(pose: CompletePose, slack: float, estimate: Estimate, tracker: Tracker, anchors: list[str]) -> Discrepancy:
    """`slack` is how far the robot may have moved since the pose. `anchors` are those that have just been heard."""
    distance = math.dist((pose.x, pose.y), estimate.position[XY].tolist())
    own_bound = slack + _ALLOWED * pose.level_stddev
    if distance < own_bound + _LEAST_APART:
        turn = 0.0 if slack else _turn(pose, estimate, tracker)
        if turn > _TURNED + _ALLOWED * pose.stddevs[-1]:
            return Discrepancy(distance, turn)
        return Discrepancy(distance, is_near=True)
    names, snapshots = tracker.snapshots(pose.t, anchors)
    if not names or tracker.state is None:
        return Discrepancy(distance)
    centre = tracker.state.kinematics.centre(tracker.state.mean)
    places, unknown_arm = _places(pose, estimate, tracker, centre, snapshots[0])
    bound = max(own_bound + unknown_arm, _SHOWN_SHARE * distance)
    # The offsets that a misled track has learnt are wrong, and so is a missing calibration. So both must show it.
    as_read, as_learnt = (_weigh(names, ranges, centre, places, bound) for ranges in snapshots)
    is_beyond_bounds = distance > own_bound + estimate.protection_level
    return Discrepancy(
        distance,
        too_short=as_read.too_short & as_learnt.too_short,
        favours_track=as_learnt.favours_track,
        confirms_track=as_read.confirms_track and as_learnt.confirms_track and is_beyond_bounds,
    )


def _turn(pose: CompletePose, estimate: Estimate, tracker: Tracker) -> float:
    """The angle between the headings. Only wheels tie the track's heading to the direction of travel."""
    is_sure = estimate.heading_known and estimate.pose_covariance[-1, -1] < _SURE_HEADING**2
    if pose.yaw is None or not is_sure or tracker.motion_model != WHEEL_ODOMETRY:
        return 0.0
    return abs(math.remainder(pose.yaw - rotations.split_turn(estimate.orientation.tolist())[0], math.tau))


def _places(
    pose: CompletePose, estimate: Estimate, tracker: Tracker, centre: Array, ranges: Multilateration
) -> tuple[Array, float]:
    """Where the tags' centre is by the pose, at the heights that matter, and the lever arm that is left out.

    The track's height may be far off. So where the pose has none, the anchors' own heights are among them: from there
    each anchor is nearest.
    """
    assert tracker.state is not None
    kinematics = tracker.state.kinematics
    arm = (np.mean(list(kinematics.arms.values()), axis=0) - kinematics.origin)[XY]
    level = np.array([pose.x, pose.y]) - tracker.origin[XY]
    if pose.yaw is not None:
        level, arm = level + rotations.planar(math.cos(pose.yaw), math.sin(pose.yaw)).dot(arm), np.zeros(2)
    if not ranges.height.stddev:
        heights = [centre[Z]]
    elif pose.z is None:
        heights = [*(centre[Z] + _HEIGHTS * math.sqrt(estimate.pose_covariance[Z, Z])), *ranges.anchors[:, Z]]
    else:
        heights = list(centre[Z] + pose.z - estimate.position[Z] + _HEIGHTS * pose.stddevs[Z])
    return np.array([(*level, height) for height in heights]), math.hypot(*arm)


def _weigh(names: list[str], ranges: Multilateration, centre: Array, places: Array, bound: float) -> Discrepancy:
    """What these ranges say of the track's centre and the pose's places. A miss under `bound` m counts for nothing."""
    at_track, at_pose = ranges.normalized_residuals(centre), ranges.normalized_residuals(places)
    limits = np.hypot(_TOO_SHORT, bound / ranges.stddevs)
    is_short, is_long = at_pose.max(axis=0) < -limits, at_pose.min(axis=0) > limits
    # An anchor whose range is too short at both places has been moved, or is misread.
    too_short = frozenset(compress(names, is_short & (at_track > -_FITS)))
    is_track_no_better = np.count_nonzero(at_track < -limits) >= np.count_nonzero(is_short)
    if is_track_no_better or not ranges.has_true_ranges:  # a blockage may shorten a time difference
        too_short = frozenset()
    fitting = np.abs(at_track) < _FITS
    witnesses = np.count_nonzero(fitting & (is_short | is_long))
    spare = np.count_nonzero(fitting) - ranges.axes
    return Discrepancy(
        too_short=too_short,
        favours_track=bool(ranges.cost(places).min() > ranges.cost(centre)),
        confirms_track=bool(spare + len(too_short) >= 2 and fitting.mean() >= _FITTING_SHARE and witnesses >= 2),
    )
