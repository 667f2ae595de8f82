"""Angles of arrival, measured at an anchor or on the robot. docs/angles.md has the model."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from nlos_localization.core import rotations
from nlos_localization.core.arrays import Array
from nlos_localization.core.blocks import COS, DELAY, HEADING, POSITION, SIN, XY
from nlos_localization.core.columns import ANCHOR, ANGLE, TAG, Column, T
from nlos_localization.core.errors import InputError
from nlos_localization.core.kinematics import CONSTANT_VELOCITY
from nlos_localization.core.observation import Observation
from nlos_localization.core.results import LinkReport
from nlos_localization.core.setting import Setting
from nlos_localization.core.state import State
from nlos_localization.geolocation.directions import AZIMUTH, CONE, ELEVATION, angle_and_gradient, direction_of
from nlos_localization.geolocation.triangulation import Sighting
from nlos_localization.measurements.base import Listener, Sensor
from nlos_localization.measurements.messages import Topic, xyz
from nlos_localization.motion import heading
from nlos_localization.noise.scatter import AngleScatter
from nlos_localization.site.anchors import Site

_LEVEL = (0.0, 0.0, 0.0)
_MULTIPATH_SHARE = 0.5  # of an angle's variance; the rest is white noise
_MULTIPATH_TIME = 2.0  # s for which that error lasts, as a range's multipath does
_MOUNTING_TIME = 600.0  # s in which a learnt mounting is forgotten: a linearized filter grows too sure of a constant
_MOST_IN_STATE = 24  # antennas, and links; beyond that, the one that was heard longest ago gives up its place
_LARGEST_AZIMUTH, _LARGEST_ELEVATION = math.tau + 0.01, 0.5 * math.pi + 0.01  # rad, with room for rounding
_EDGE_ON = 0.25  # cosine of the azimuth, below which its errors grow no further
_PHASE_SCALE_STDDEV = 0.05  # relative error of the antennas' spacing, as their coupling changes it
_NEAR_THE_POLE = 0.1  # cosine of the elevation, below which an azimuth counts as if it were at this one
_DOUBTFUL, _GATE = 1.5, 4.0  # standard deviations: an angle counts less from the first, and not at all from the second
_LINEAR_YAW = 0.4  # rad: the largest standard deviation of a heading about which an angle is linearized
_ROUGH_HEADING = 0.5  # of each component of (cos, sin), from one angle; so it takes a few to find the heading


class Angle(NamedTuple):
    """The direction of the tag in the anchor's frame; or with `on_robot`, of the anchor in the tag's frame."""

    t: float
    anchor: str
    azimuth: float  # rad, counterclockwise from the x axis
    elevation: float | None = None  # rad, upwards
    tag: str | None = None  # None: the first of tags.ids
    on_robot: bool | None = None  # None: as angle.on_robot says


class AngleSensor(Sensor):
    """angle = that of the straight path, in the antenna's true mounting, + a scale error + multipath + white noise

    The mounting's error, the scale's and the multipath are in the state. A reflection is an outlier.
    """

    name, record, table = "angle", Angle, "angles.csv"
    locates = True
    noun, label, slowest_rate = "angle", "angles", 3.0
    columns = (
        T,
        ANCHOR,
        Column("azimuth", ANGLE, aliases=("az", "angle", "aoa")),
        Column("elevation", ANGLE, required=False, aliases=("el",)),
        TAG,
        Column("on_robot", kind=bool, required=False),
    )
    message_types = ("geometry_msgs/msg/Vector3Stamped",)
    options = (
        Setting("angle.stddev", 0.03, "Error of an angle straight ahead. Larger noise is learnt.", "rad", 1e-4, 1.0),
        Setting("angle.mounting_stddev", 0.035, "Error of an antenna's roll, pitch and yaw.", "rad", 0.0, 0.5),
        Setting("angle.on_robot", False, "The angles of angle.topic and angles.csv are measured on the robot."),
        Setting("angle.two_antennas", False, "An azimuth without an elevation is from two antennas side by side."),
    )

    def __init__(self, settings: Mapping[str, Any], site: Site) -> None:
        super().__init__(settings, site)
        self._stddev, self._mounting_stddev = settings["angle.stddev"], settings["angle.mounting_stddev"]
        self._on_robot: bool = settings["angle.on_robot"]
        self._lone_azimuth = CONE if settings["angle.two_antennas"] else AZIMUTH
        self._scatter = AngleScatter()
        self._antennas: dict[str, Array] = {}  # their rotations as configured, by the settings' prefix

    @classmethod
    def from_message(cls, message: Any, t: float, topic: Topic) -> list[Angle]:
        """The vector is the direction. If its z is zero or NaN, it has no elevation."""
        x, y, z = xyz(message.vector)
        if not (anchor := topic.ids.get("anchor") or message.header.frame_id):
            raise InputError("it names no anchor: put the id in header.frame_id, or {anchor} in angle.topic")
        if x == y == 0.0:
            return []
        elevation = math.atan2(z, math.hypot(x, y)) if z and not math.isnan(z) else None
        return [Angle(t, anchor, math.atan2(y, x), elevation, topic.ids.get("tag"))]

    @classmethod
    def to_message(cls, angle: Angle) -> dict[str, Any]:
        x, y, z = direction_of(angle.azimuth, angle.elevation or 0.0).tolist()
        return {"header.frame_id": angle.anchor, "vector.x": x, "vector.y": y, "vector.z": z}

    def receive(self, angle: Angle) -> tuple[Angle, LinkReport | None, str]:
        t, anchor, azimuth, elevation, tag, on_robot = angle
        elevation = None if elevation is None or math.isnan(elevation) else elevation
        on_robot = self._on_robot if on_robot is None else bool(on_robot)
        return super().receive(Angle(t, anchor, azimuth, elevation, tag, on_robot))

    def reading(self, angle: Angle) -> tuple[float, ...]:
        return (angle.azimuth,) if angle.elevation is None else (angle.azimuth, angle.elevation)

    def reject_reason(self, angle: Angle) -> str:
        is_too_large = abs(angle.azimuth) > _LARGEST_AZIMUTH or abs(angle.elevation or 0.0) > _LARGEST_ELEVATION
        return "not_radians" if is_too_large else ""

    def check(self, angle: Angle) -> str:
        """Also learns the noise from one that passes."""
        if not (reason := super().check(angle)):
            source = angle.anchor, self._tag(angle), angle.on_robot
            self._scatter.add(source, angle.t, angle.azimuth, _off_axis_gain(angle.azimuth))
        return reason

    def tell(self, angle: Angle, listener: Listener) -> None:
        place, antenna = self.site.anchors[angle.anchor], self._antenna(angle)
        for kind, value in self._parts(angle):
            gain = self._noise_factor * (1.0 if kind == ELEVATION else _off_axis_gain(value))
            stddev = math.hypot(gain * self._stddev, self._mounting_stddev)
            listener.hear_angle(
                angle.t, angle.anchor, Sighting(place, kind, value, stddev, antenna, bool(angle.on_robot))
            )

    def observations(self, angle: Angle, state: State) -> Iterator[Observation]:
        if angle.on_robot and heading.yaw_variance(state.mean, state.covariance) > _LINEAR_YAW**2:
            yield from self._of_heading(angle, state)
            return
        for kind, value in self._parts(angle):
            yield self._of_angle(angle, kind, value, state)

    @property
    def _noise_factor(self) -> float:
        """How many times angle.stddev the radio's errors are, by the scatter of its readings; at least 1."""
        return max(self._scatter.stddev / (self._stddev * math.sqrt(1.0 - _MULTIPATH_SHARE)), 1.0)

    def _parts(self, angle: Angle) -> list[tuple[int, float]]:
        if angle.elevation is None:
            return [(self._lone_azimuth, angle.azimuth)]
        return [(AZIMUTH, angle.azimuth), (ELEVATION, angle.elevation)]

    def _tag(self, angle: Angle) -> str | None:
        return angle.tag if angle.tag in self.tags else next(iter(self.tags), None)

    def _owner(self, angle: Angle) -> str:
        """The radio that has measured it, as its settings begin."""
        return f"tags.{self._tag(angle)}" if angle.on_robot else f"anchors.{angle.anchor}"

    def _antenna(self, angle: Angle) -> Array:
        if (owner := self._owner(angle)) not in self._antennas:
            rpy = self.settings[f"{owner}.rpy"] or _LEVEL
            self._antennas[owner] = rotations.to_matrix(rotations.from_rpy(*rpy))
        return self._antennas[owner]

    def _of_angle(self, angle: Angle, kind: int, value: float, state: State) -> Observation:
        owner, slow_variance = self._owner(angle), _MULTIPATH_SHARE * self._stddev**2
        mounting = state.pooled_process(
            "angle_mounting", owner, 3, self._mounting_stddev**2, _MOUNTING_TIME, _MOST_IN_STATE
        )
        link = f"{owner} {self._tag(angle)} {angle.anchor}"
        multipath = state.pooled_process("angle_multipath", link, 2, slow_variance, _MULTIPATH_TIME, _MOST_IN_STATE)
        phase_scale = state.process("angle_phase_scale", 1, _PHASE_SCALE_STDDEV**2, _MOUNTING_TIME).start

        tag, jacobian = self.tag_position(state, angle.t, angle.tag)
        ray = tag - self.site.positions[angle.anchor]
        frame = self._antenna(angle).dot(
            rotations.to_matrix(rotations.from_rotation_vector(*state.mean[mounting].tolist()))
        )
        if angle.on_robot:
            ray, jacobian, frame = -ray, -jacobian, _attitude(state, angle.t).dot(frame)
        direction = ray.dot(frame)
        expected, gradient = angle_and_gradient(direction, kind)
        by_ray = frame.dot(gradient)

        row = by_ray.dot(jacobian)
        row[mounting] = _cross(gradient, direction)
        if angle.on_robot:
            by_yaw, (cos, sin) = _cross(by_ray, ray)[2], state.mean[HEADING].tolist()
            row[HEADING] += by_yaw * np.array([-sin, cos]) / (cos * cos + sin * sin)
            if state.kinematics.model != CONSTANT_VELOCITY:
                row[DELAY] += by_yaw * state.kinematics.rate[2]
        gain, factor = 1.0, self._noise_factor
        if kind != ELEVATION:
            # An error of the direction changes the azimuth the more, the nearer that is to the pole.
            gain *= min(math.sqrt(ray.dot(ray) * gradient.dot(gradient)), 1.0 / _NEAR_THE_POLE)
            gain *= _off_axis_gain(expected)
            row[phase_scale] = _by_phase_scale(expected)
            expected += row.item(phase_scale) * state.mean.item(phase_scale)
        slow = multipath.start + 1 if kind == ELEVATION else multipath.start
        row[slow] = gain * math.sqrt(factor)  # the scatter shows only the white noise, so the multipath grows less
        expected += row.item(slow) * state.mean.item(slow)

        residual = math.remainder(value - expected, math.tau)
        curvature = 0.5 * (state.covariance[POSITION, POSITION].trace() * gradient.dot(gradient)) ** 2
        variance = (gain * factor) ** 2 * (self._stddev**2 - slow_variance) + curvature
        variance += _doubt(residual, float(row.dot(state.covariance).dot(row)) + variance)
        return Observation(angle.t, expected + residual, expected, row.tolist(), variance, None, angle)

    def _of_heading(self, angle: Angle, state: State) -> Iterator[Observation]:
        """The heading's cosine and sine, which are linear in the state however unsure it is."""
        x, y, _ = (self.site.positions[angle.anchor] - self.tag_position(state, angle.t, angle.tag)[0]).tolist()
        seen = self._antenna(angle).dot(direction_of(angle.azimuth, angle.elevation or 0.0))
        forward, left, _ = rotations.to_matrix(state.kinematics.tilt).dot(seen).tolist()
        if state.covariance[XY, XY].trace() > _LINEAR_YAW**2 * (x * x + y * y):
            return  # the anchor's own bearing is as unsure
        yaw = math.atan2(y, x) - math.atan2(left, forward)
        for index, value in ((COS, math.cos(yaw)), (SIN, math.sin(yaw))):
            row = [0.0] * index + [1.0]
            yield Observation(angle.t, value, state.mean.item(index), row, _ROUGH_HEADING**2, None, angle)


def has_orientations(settings: Iterable[str]) -> bool:
    """Whether any anchor or tag has been given an orientation, as one that measures angles has."""
    return any(name.startswith(("anchors.", "tags.")) and name.endswith(".rpy") for name in settings)


def _off_axis_gain(azimuth: float) -> float:
    """A phase difference measures the azimuth's sine, so an error in it counts by the inverse of the cosine."""
    return 1.0 / max(abs(math.cos(azimuth)), _EDGE_ON)


def _by_phase_scale(azimuth: float) -> float:
    """The azimuth's derivative by a relative error of that sine: its tangent.

    Makers calibrate the middle of the field of view, so the error is taken to grow with the sine's square.
    """
    return math.sin(azimuth) ** 3 * math.cos(azimuth) * _off_axis_gain(azimuth) ** 2


def _attitude(state: State, t: float) -> Array:
    """The rotation from the body's frame to the map's."""
    kinematics = state.kinematics
    ahead = t - state.t if kinematics.model == CONSTANT_VELOCITY else t - state.t + state.mean.item(DELAY)
    yaw = math.atan2(state.mean.item(SIN), state.mean.item(COS)) + kinematics.rate[2] * ahead
    return rotations.to_matrix(rotations.multiply(rotations.from_yaw(yaw), kinematics.tilt))


def _doubt(residual: float, variance: float) -> float:
    """The variance to add to an angle that may be a slight reflection, by Huber's weight.

    One beyond the gate gets none, so that the filter passes over it, and the checks can count it.
    """
    size = abs(residual) / math.sqrt(abs(variance))
    return variance * (size / _DOUBTFUL - 1.0) if _DOUBTFUL < size < _GATE else 0.0


def _cross(first: Array, second: Array) -> tuple[float, float, float]:
    """Twenty times as quick as numpy's."""
    (a, b, c), (x, y, z) = first.tolist(), second.tolist()
    return b * z - c * y, c * x - a * z, a * y - b * x
