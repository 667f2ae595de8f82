"""Poses in the map frame from another localizer: AMCL, a SLAM, or GNSS through navsat_transform."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from nlos_localization.core import rotations
from nlos_localization.core.arrays import Array
from nlos_localization.core.blocks import COS, DELAY, HEADING, POSITION, SIN, Z
from nlos_localization.core.columns import ANGLE, LENGTH, Column, T
from nlos_localization.core.errors import InputError
from nlos_localization.core.observation import Observation
from nlos_localization.core.setting import Setting
from nlos_localization.core.state import State
from nlos_localization.diagnostics.status import Problem
from nlos_localization.measurements.base import Listener, Sensor
from nlos_localization.measurements.messages import Topic, xyz, xyzw
from nlos_localization.motion import heading
from nlos_localization.site.anchors import Site

GATE = 4.0  # standard deviations beyond which the filters pass an observation over
_FARTHEST = 1e8  # m, as for an anchor
_UNIT_LENGTH = 0.02  # by which a quaternion's length may differ from 1
_UNSTATED = 0.1  # m: the error of a pose that states none, as of two cells of a lidar's map
_UNSTATED_YAW = 0.03  # rad, likewise
_LEAST, _LEAST_YAW = 0.01, 0.005  # m and rad: no pose is surer, since its stamp and its mounting err too
_CONVERGED = 0.3  # m: a localizer that states a larger error is in doubt, and map_pose.stddev does not hold for it
_NO_HEADING = 0.5  # rad: a yaw with a larger error is not used
_WHITE_SHARE = 0.5  # of the lasting error: the part that changes from one pose to the next
# The default filter keeps under half of the ranges' lasting errors in its state, and allows for the rest in the
# covariance that it gives out. A precise pose gets a like share, or those errors would outweigh it. The value was
# chosen by trial in the simulated workshop.
_LASTING_SHARE = 0.4
_ERROR = "map_pose_error"  # the state's block: x, y, z and yaw, each in standard deviations
_YAW = 3
_DIAGONAL = 0, 7, 14, 35  # the variances of x, y, z and yaw in a ROS covariance


class MapPose(NamedTuple):
    """The body's pose in the map frame, by another localizer. None stands for what that does not give."""

    t: float
    x: float
    y: float
    z: float | None = None
    yaw: float | None = None
    x_stddev: float | None = None
    y_stddev: float | None = None
    z_stddev: float | None = None
    yaw_stddev: float | None = None


class CompletePose(NamedTuple):
    """A MapPose as the model takes it: with a standard deviation for each number, and without those of no use."""

    t: float
    x: float
    y: float
    z: float | None
    yaw: float | None
    stddevs: tuple[float, float, float, float]  # of those four
    lasting_share: float = 1.0  # of the position's lasting error, that is in the state
    is_reversed: bool = False  # the run is gone through backwards

    @property
    def level_stddev(self) -> float:
        return max(self.stddevs[:2])


class MapPoseSensor(Sensor):
    """pose = the body's pose + standard deviation · (a Gauss-Markov process of unit variance + white noise)

    A localizer's errors last, so many poses are hardly better than one. Whether it is lost altogether is judged before
    its poses come here, by engine/cross_check.py.
    """

    name, record, table = "map_pose", MapPose, "map_poses.csv"
    is_localizer = True
    noun, label = "pose", "map poses"
    columns = (
        T,
        Column("x", LENGTH),
        Column("y", LENGTH),
        Column("z", LENGTH, required=False),
        Column("yaw", ANGLE, required=False, aliases=("heading", "theta")),
        *(Column(f"{axis}_stddev", LENGTH, required=False) for axis in "xyz"),
        Column("yaw_stddev", ANGLE, required=False),
    )
    message_types = (
        "geometry_msgs/msg/PoseWithCovarianceStamped",
        "geometry_msgs/msg/PoseStamped",
        "nav_msgs/msg/Odometry",
    )
    options = (
        Setting("map_pose.enabled", True, "Use another localizer's poses when they arrive."),
        Setting("map_pose.topic", "", "That localizer's poses in the map frame, such as amcl_pose. Empty: none."),
        Setting("map_pose.mode", "fuse", "watch: only report when it is lost.", choices=("fuse", "watch")),
        Setting("map_pose.correct", False, "When it is lost, send it the right pose on initialpose."),
        Setting("map_pose.stddev", 0.0, "Its error where it states under 0.3 m. 0: as it states.", "m", 0.0, 100.0),
        Setting("map_pose.error_time", 10.0, "How long its errors last.", "s", 0.1, 1e6),
    )

    def __init__(self, settings: Mapping[str, Any], site: Site) -> None:
        super().__init__(settings, site)
        self.found: list[Problem] = []  # by the cross-check
        self._flat, self._stddev = settings["two_d_mode"], settings["map_pose.stddev"]
        self._error_time = settings["map_pose.error_time"]
        self._tag_height = next((settings[f"tags.{tag}.position"][Z] for tag in self.tags), 0.0)
        self._last: MapPose | None = None
        self.is_repeating = False  # the latest pose was the same as the one before

    @classmethod
    def from_message(cls, message: Any, t: float, topic: Topic) -> list[MapPose]:
        """AMCL leaves z at zero, and navsat_transform the orientation at identity. Neither is a measurement."""
        frame, map_frame = message.header.frame_id.lstrip("/"), topic.settings["map_frame"].lstrip("/")
        if frame not in ("", map_frame):
            raise InputError(f"its frame is '{frame[:100]}', but map_frame is '{map_frame}'")
        pose = getattr(message.pose, "pose", message.pose)
        covariance = getattr(message.pose, "covariance", None)
        variances = [0.0] * 4 if covariance is None else [float(covariance[index]) for index in _DIAGONAL]
        stddevs = [None if variance <= 0.0 else math.sqrt(variance) for variance in variances]
        position, orientation = np.array(xyz(pose.position)), xyzw(pose.orientation)
        has_height = position.item(2) != 0.0
        has_yaw = any(orientation) and (orientation != rotations.LEVEL or stddevs[_YAW] is not None)
        if has_yaw and not abs(math.hypot(*orientation) - 1.0) < _UNIT_LENGTH:
            raise InputError("its quaternion is not of unit length")
        if child := getattr(message, "child_frame_id", "").lstrip("/"):
            position, orientation = _of_the_body(position, orientation if has_yaw else None, child, topic)
        x, y, z = position.tolist()
        yaw = math.remainder(rotations.split_turn(orientation)[0], math.tau) if has_yaw else None
        return [MapPose(t, x, y, z if has_height else None, yaw, *stddevs)]

    @classmethod
    def to_message(cls, pose: MapPose) -> dict[str, Any]:
        covariance = [0.0] * 36
        for index, stddev in zip(_DIAGONAL, pose[5:]):
            covariance[index] = (stddev or 0.0) ** 2
        position = zip("xyz", (pose.x, pose.y, pose.z or 0.0))
        orientation = zip("xyzw", rotations.from_yaw(pose.yaw or 0.0))
        return {
            "pose.covariance": covariance,
            **{f"pose.pose.position.{axis}": value for axis, value in position},
            **{f"pose.pose.orientation.{axis}": value for axis, value in orientation},
        }

    def check(self, pose: MapPose) -> str:
        """In place of the checks of every kind. A sound localizer may repeat its pose, and one at zero is lost."""
        numbers = [each for each in pose[1:] if each is not None]
        if not all(map(math.isfinite, numbers)):
            return "not_finite"
        if max(map(abs, numbers)) > _FARTHEST or any(stddev < 0.0 for stddev in pose[5:] if stddev is not None):
            return "implausible"
        last, self._last = self._last, pose
        self.is_repeating = last is not None and last[1:5] == pose[1:5]
        if last is None or not self.is_repeating:
            return ""
        return "duplicate" if last.t == pose.t else "frozen"

    def restart(self) -> None:
        self._last = None

    def tell(self, pose: CompletePose, listener: Listener) -> None:
        if pose.z is not None and pose.stddevs[Z] <= _UNSTATED:
            listener.hear_height(pose.t, pose.z + self._tag_height)

    def reversed(self, pose: CompletePose) -> CompletePose:
        return pose._replace(t=-pose.t, is_reversed=True)

    def problems(self) -> list[Problem]:
        return self.found

    def completed(self, pose: MapPose, has_ranges: bool) -> CompletePose:
        """`has_ranges`: enough anchors are heard for the ranges to weigh on the position."""
        x_stddev, y_stddev, z_stddev = map(self._position_stddev, pose[5:8])
        yaw_stddev = max(pose.yaw_stddev or _UNSTATED_YAW, _LEAST_YAW)
        z, yaw = None if self._flat else pose.z, pose.yaw if yaw_stddev < _NO_HEADING else None
        is_more_precise = max(x_stddev, y_stddev) <= self.settings["range_stddev"]
        share = _LASTING_SHARE if has_ranges and is_more_precise else 1.0
        return CompletePose(pose.t, pose.x, pose.y, z, yaw, (x_stddev, y_stddev, z_stddev, yaw_stddev), share)

    def _position_stddev(self, stated: float | None) -> float:
        is_in_doubt = stated is not None and stated > _CONVERGED
        if self._stddev and not is_in_doubt:
            return max(self._stddev, _LEAST)
        return max(stated or _UNSTATED, self._stddev, _LEAST)

    def observations(self, pose: CompletePose, state: State) -> Iterator[Observation]:
        errors = state.process(_ERROR, 4, 1.0, self._error_time).start
        if pose.yaw is not None and not state.kinematics.heading_known:
            yield from self._of_heading_vector(pose, state)
        for axis in (_YAW, 2, 1, 0):
            value, stddev = (pose.x, pose.y, pose.z, pose.yaw)[axis], pose.stddevs[axis]
            if value is None or (axis == _YAW and not state.kinematics.heading_known):
                continue
            expected, row = self._yaw(state, pose.t, value) if axis == _YAW else self._coordinate(state, pose, axis)
            row[errors + axis] = lasting = stddev if axis == _YAW else pose.lasting_share * stddev
            expected += lasting * state.mean.item(errors + axis)
            yield Observation(pose.t, value, expected, row.tolist(), (_WHITE_SHARE * stddev) ** 2, None, pose)

    def fits(self, pose: CompletePose, state: State) -> bool:
        """Whether the filter would use all of this pose."""
        for observation in self.observations(pose, state):
            row = np.array(observation.jacobian)
            variance = row.dot(state.covariance).dot(row) + observation.variance
            if (observation.value - observation.expected) ** 2 > GATE**2 * variance:
                return False
        return True

    def make_room(self, pose: CompletePose, state: State) -> float:
        """Widen the state's covariance until it covers this pose. Returns the level distance between the two."""
        state.replace(state.process(_ERROR, 4, 1.0, self._error_time), 0.0, np.eye(4))
        place = self._body(state, pose)[0]
        apart = np.array([pose.x, pose.y, place[2] if pose.z is None else pose.z]) - place
        is_given = [1.0, 1.0, 0.0 if pose.z is None else 1.0]
        state.covariance[POSITION, POSITION] += (apart.dot(apart) + _UNSTATED**2) * np.diag(is_given)
        if pose.yaw is not None:
            state.replace(HEADING, *heading.moments(pose.yaw, pose.stddevs[_YAW] ** 2 + _UNSTATED_YAW**2))
        return math.hypot(*apart[:2].tolist())

    def _body(self, state: State, pose: CompletePose) -> tuple[Array, Array]:
        """The body's position at the pose's stamp, and its derivative.

        Of the ranges' stamps and the motion sensor's, the earlier are taken to be right, as for the pose given out.
        """
        kinematics, delay = state.kinematics, state.mean.item(DELAY)
        by_ranges = delay <= 0.0 if pose.is_reversed else delay >= 0.0
        point, jacobian = kinematics.point(state.mean, kinematics.origin, pose.t - state.t, by_ranges)
        return point[POSITION] + self.site.origin, jacobian[POSITION]

    def _coordinate(self, state: State, pose: CompletePose, axis: int) -> tuple[float, Array]:
        position, jacobian = self._body(state, pose)
        return position.item(axis), jacobian[axis]

    def _yaw(self, state: State, t: float, near: float) -> tuple[float, Array]:
        """The yaw at t, within π of `near`, and its derivative."""
        cos, sin = state.mean[HEADING].tolist()
        row = np.zeros(len(state.mean))
        row[HEADING] = np.array([-sin, cos]) / (cos * cos + sin * sin)
        yaw = math.atan2(sin, cos) + state.kinematics.rate[2] * (t - state.t)
        return near + math.remainder(yaw - near, math.tau), row

    def _of_heading_vector(self, pose: CompletePose, state: State) -> Iterator[Observation]:
        """An unknown heading has no angle to linearize at, so the yaw is taken as its cosine and sine."""
        assert pose.yaw is not None
        yaw = pose.yaw - state.kinematics.rate[2] * (pose.t - state.t)
        variance = pose.stddevs[_YAW] ** 2 + _UNSTATED_YAW**2
        for index, value in ((COS, math.cos(yaw)), (SIN, math.sin(yaw))):
            row = [0.0] * len(state.mean)
            row[index] = 1.0
            yield Observation(pose.t, value, state.mean.item(index), row, variance, None, pose)


def _of_the_body(
    position: Array, orientation: rotations.Quaternion | None, child: str, topic: Topic
) -> tuple[Array, rotations.Quaternion]:
    """The body's pose, from that of a frame on it."""
    body = topic.settings["base_link_frame"].lstrip("/")
    mounting = ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0)) if child == body else topic.mounting(child)
    if mounting is None:
        raise InputError(f"no static transform joins its child frame '{child[:100]}' to base_link_frame, '{body}'")
    arm, angles = mounting
    if orientation is None:
        if math.hypot(*arm[:2]) > _LEAST:
            raise InputError(f"it has no orientation, so its child frame must be '{body}' and not '{child[:100]}'")
        return position - arm, rotations.LEVEL
    x, y, z, w = rotations.from_rpy(*angles)
    of_body = rotations.multiply(orientation, (-x, -y, -z, w))
    return position - rotations.to_matrix(of_body).dot(arm), of_body
