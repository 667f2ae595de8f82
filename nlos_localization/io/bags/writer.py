"""Writes ROS 2 bags of standard messages: a track, or a robot's sensors."""

from __future__ import annotations

import math
import shutil
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import reduce
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from rosbags.interfaces import (
    Connection,
    Nodetype,
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from nlos_localization.core.arrays import Array
from nlos_localization.core.errors import InputError
from nlos_localization.core.results import Estimate, body_twist
from nlos_localization.core.rotations import from_yaw
from nlos_localization.io.anchors import write_anchors
from nlos_localization.io.atomic import atomic_path
from nlos_localization.io.bags.storage import is_misread_as_uri
from nlos_localization.io.parameters import NODE_NAME, write_parameters
from nlos_localization.io.radios.lines import difference_line
from nlos_localization.measurements import Imu, Measurement, Odometry, Range, RangeDifference
from nlos_localization.measurements.registry import kind_of
from nlos_localization.settings import Settings
from nlos_localization.site.floor_plan import FloorPlan

_TOPIC_OF_A_TAG = "uwb/tag_{tag}/range"  # sensor_msgs/Range has no field for the tag
_TOPICS = {"moving_anchor": "moving_anchor/id_{anchor}"}  # a pose has no field for the anchor
_PACKAGES = ("builtin_interfaces", "std_msgs", "geometry_msgs", "sensor_msgs", "nav_msgs", "tf2_msgs")
_UNKNOWN = np.zeros(36)
_NEVER = QosTime(9223372036, 854775807)
_LATCHED = [
    Qos(
        QosHistory.KEEP_LAST,
        1,
        QosReliability.RELIABLE,
        QosDurability.TRANSIENT_LOCAL,
        _NEVER,
        _NEVER,
        QosLiveliness.AUTOMATIC,
        _NEVER,
        False,
    )
]


@contextmanager
def bag_writer(
    path: Path | str, settings: Mapping[str, Any] | None = None, anchors: Mapping[str, Iterable[float]] | None = None
) -> Iterator[BagWriter]:
    """NAME.mcap and NAME.db3 are single files. Any other name is a folder with an mcap file and metadata.yaml;
    given `anchors`, it also gets anchors.csv and params.yaml.
    """
    settings = Settings(settings)
    if len(settings["tags.ids"]) > 1:
        settings = Settings({**settings, "driver.topic": _TOPIC_OF_A_TAG})
    suffix = Path(path).suffix.lower()
    storage = StoragePlugin.SQLITE3 if suffix == ".db3" else StoragePlugin.MCAP
    with atomic_path(path) as draft, tempfile.TemporaryDirectory() as elsewhere:
        folder = draft.with_name("bag") if suffix in (".mcap", ".db3") else draft
        if suffix == ".db3" and is_misread_as_uri(folder):
            folder = Path(elsewhere, "bag")
        try:
            with Writer(folder, version=8, storage_plugin=storage) as writer:  # Humble does not read version 9
                yield (bag := BagWriter(writer, settings))
        except sqlite3.OperationalError as error:
            raise InputError(f"cannot write {path}: {error}; make room, or choose another place") from None
        if folder != draft:
            shutil.move(folder / f"bag{suffix}", draft)
        elif anchors is not None:
            write_anchors(folder / "anchors.csv", anchors)
            write_parameters(folder / "params.yaml", Settings({**settings, **bag.topics}))


class BagWriter:
    """Each message is recorded at its stamp, on the topic that the node has for it."""

    def __init__(self, writer: Writer, settings: Settings) -> None:
        self._writer, self._settings = writer, settings
        self.topics: dict[str, str] = {}  # the settings without which some of its topics would not be read
        self._map, self._odom, self._body = (settings[f"{name}_frame"] for name in ("map", "odom", "base_link"))
        self._imu_frame = "imu_link" if "imu.rpy" in settings or "imu.position" in settings else self._body
        self._tags = settings["tags.ids"]
        self._store = get_typestore(Stores.ROS2_JAZZY)
        own = {name: kind for name, kind in self._store.types.items() if name.partition("/")[0] in _PACKAGES}
        self._types = SimpleNamespace(**{name.rpartition("/")[2]: kind for name, kind in own.items()})
        self._connections: dict[str, Connection] = {}

    def add(self, measurement: Measurement, pose: Sequence[float] = (0.0, 0.0, 0.0)) -> None:
        """`pose` is the odometry's own x, y and yaw. Of a Range, only the stamp, the ids and the distance are kept."""
        t = measurement.t
        if isinstance(measurement, Range):
            tag = measurement.tag or "".join(self._tags[:1])
            topic = _TOPIC_OF_A_TAG.format(tag=tag) if len(self._tags) > 1 else "uwb/range"
            header = self._header(t, measurement.anchor)
            fields = {"radiation_type": 0, "field_of_view": 0.0, "min_range": 0.0, "max_range": math.inf}
            self._write(topic, t, self._types.Range(header, range=measurement.range, variance=0.0, **fields))
        elif isinstance(measurement, RangeDifference):
            self._write("uwb/range", t, self._types.String(difference_line(measurement)))
        elif isinstance(measurement, Imu):
            message = self._types.Imu(
                self._header(t, self._imu_frame),
                self._types.Quaternion(0.0, 0.0, 0.0, 1.0),
                np.array([-1.0] + [0.0] * 8),  # there is no orientation
                self._types.Vector3(*measurement.angular_velocity),
                _UNKNOWN[:9],
                self._types.Vector3(*measurement.acceleration),
                _UNKNOWN[:9],
            )
            self._write("imu/data", t, message)
        elif isinstance(measurement, Odometry):
            x, y, yaw = pose
            own_pose = self._pose((x, y, 0.0), from_yaw(yaw))
            twist = (measurement.vx, measurement.vy, 0.0, 0.0, 0.0, measurement.wz)
            self._write("odom", t, self._odometry(self._header(t, self._odom), own_pose, twist))
        else:
            self._add_by_sensor(measurement)

    def add_floor_plan(self, t: float, plan: FloorPlan) -> None:
        (x, y, yaw), header = plan.origin, self._header(t, self._map)
        corner = self._pose((x, y, 0.0), from_yaw(yaw))
        info = self._types.MapMetaData(header.stamp, plan.resolution, *plan.cells.shape[::-1], corner)
        self._write("map", t, self._types.OccupancyGrid(header, info, plan.cells.ravel()), _LATCHED)

    def add_truth(self, t: float, position: Iterable[float], orientation: Iterable[float]) -> None:
        pose = self._pose(position, orientation)
        self._write("truth", t, self._types.PoseStamped(self._header(t, self._map), pose))

    def add_estimate(self, estimate: Estimate) -> None:
        """As the node's odometry and pose topics, and as map → base_link."""
        header, pose = self._header(estimate.t, self._map), self._pose(estimate.position, estimate.orientation)
        twist, twist_covariance = body_twist(estimate)
        odometry = self._odometry(header, pose, twist, estimate.pose_covariance, twist_covariance)
        transform = self._types.Transform(self._types.Vector3(*estimate.position), pose.orientation)
        stamped = self._types.TransformStamped(header, self._body, transform)
        self._write(f"{NODE_NAME}/odometry", estimate.t, odometry)
        self._write(f"{NODE_NAME}/pose", estimate.t, self._types.PoseWithCovarianceStamped(header, odometry.pose))
        self._write("tf", estimate.t, self._types.TFMessage([stamped]))

    def _add_by_sensor(self, measurement: Measurement) -> None:
        """As the message that its sensor makes of it."""
        kind = kind_of(measurement.__class__)
        fields = kind.to_message(measurement)
        if fields is None or kind.message_types[0] not in self._store.types:
            raise InputError(f"the {kind.name} input has no standard message to write to a bag: write a recording")
        message = self._blank(kind.message_types[0])
        if hasattr(message, "header"):
            is_in_map = kind.needs_no_anchors() or kind.is_localizer
            message.header = self._header(measurement.t, self._map if is_in_map else self._body)
        for path, value in fields.items():
            *parents, leaf = path.split(".")
            parent = reduce(getattr, parents, message)
            blank = getattr(parent, leaf)
            setattr(parent, leaf, np.array(value, blank.dtype) if isinstance(blank, np.ndarray) else value)
        setting = f"{kind.name}.topic"
        pattern = self.topics[setting] = (
            self._settings[setting] or kind.default_topic or _TOPICS.get(kind.name, kind.name)
        )
        for name in ("anchor", "tag"):
            pattern = pattern.replace(f"{{{name}}}", str(getattr(measurement, name, None)))
        self._write(pattern.lstrip("/"), measurement.t, message)

    def _blank(self, type_name: str) -> Any:
        """A message of this type, with zeros and empty text in all its fields."""
        fields = self._store.fielddefs[type_name][1]
        return self._store.types[type_name](*(self._blank_field(*description) for _, description in fields))

    def _blank_field(self, node: Nodetype, details: Any) -> Any:
        if node == Nodetype.NAME:
            return self._blank(details)
        if node == Nodetype.BASE:
            return "" if details[0] == "string" else 0
        (item_node, item), length = details
        count = length if node == Nodetype.ARRAY else 0
        if item_node == Nodetype.BASE and item[0] != "string":
            return np.zeros(count, "uint8" if item[0] in ("byte", "char") else item[0])
        return [self._blank_field(item_node, item) for _ in range(count)]

    def _write(self, topic: str, t: float, message: Any, offered: Sequence[Qos] = ()) -> None:
        name = message.__msgtype__
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                f"/{topic}", name, typestore=self._store, offered_qos_profiles=offered
            )
        self._writer.write(self._connections[topic], _nanoseconds(t), self._store.serialize_cdr(message, name))

    def _header(self, t: float, frame: str) -> Any:
        return self._types.Header(self._types.Time(*divmod(_nanoseconds(t), 10**9)), frame)

    def _pose(self, position: Iterable[float], orientation: Iterable[float]) -> Any:
        return self._types.Pose(self._types.Point(*position), self._types.Quaternion(*orientation))

    def _odometry(
        self, header: Any, pose: Any, twist: Any, pose_covariance: Array = _UNKNOWN, twist_covariance: Array = _UNKNOWN
    ) -> Any:
        velocity = self._types.Twist(self._types.Vector3(*twist[:3]), self._types.Vector3(*twist[3:]))
        return self._types.Odometry(
            header,
            self._body,
            self._types.PoseWithCovariance(pose, np.ravel(pose_covariance)),
            self._types.TwistWithCovariance(velocity, np.ravel(twist_covariance)),
        )


def _nanoseconds(t: float) -> int:
    if not 0.0 <= t < 2**31:
        raise InputError(f"a bag cannot hold the time {t} s, as ROS times are from 0 to 2³¹ s: write CSV instead")
    return int(t) * 10**9 + round(t % 1.0 * 1e9)
