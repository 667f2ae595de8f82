"""How far errors that no residual shows can move the position: external reliability (Baarda 1968).

A filter's covariance shrinks with every range, but a link's lasting error does not average out. The fewer links
check each other, the larger one can be and go unseen.
"""

from __future__ import annotations

import numpy as np

from nlos_localization.core.arrays import Array

_LEAST_REDUNDANCY = 0.1  # added to each link's redundancy number, which is 0 if no other link checks it
_MOTION_WEIGHT, _WHEEL_WEIGHT = 0.003, 0.25  # links that the motion is worth on each axis: without wheels, and with
_POSE_WEIGHT = 0.1  # likewise, with an odometry's poses; chosen by trial


def unseen_dilution(
    directions: Array, clear: Array, on_wheels: bool, is_relative: bool, on_poses: bool = False
) -> Array:
    """The position's covariance from an unseen error of 1 m² on each link: U of equation (12), for that variance.

    `directions` has each link's unit vector, and `clear` the probability that it is clear. With `is_relative`, only
    the links' differences are measured.
    """
    if is_relative:
        directions = directions - clear.dot(directions) / (clear.sum() + 1e-9)
    weighted = directions.T * clear
    motion = _WHEEL_WEIGHT if on_wheels else _MOTION_WEIGHT
    information = weighted.dot(directions) + (_POSE_WEIGHT if on_poses else motion) * np.eye(3)
    gains = np.linalg.solve(information, weighted)
    redundancy = 1.0 + _LEAST_REDUNDANCY - (gains * directions.T).sum(axis=0)
    return (gains / redundancy).dot(gains.T)
