"""The simulated robot as a node: it tours the workshop, or follows cmd_vel."""

from __future__ import annotations

import array
import math
import time
from collections.abc import Iterator
from typing import Any

import nav_msgs.msg
import sensor_msgs.msg
from geometry_msgs.msg import Point, PoseStamped, PoseWithCovarianceStamped, Twist
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from std_msgs.msg import String
from visualization_msgs.msg import Marker

from nlos_localization.core.arrays import Vector3
from nlos_localization.core.errors import InputError
from nlos_localization.core.rotations import from_yaw
from nlos_localization.io.radios.lines import difference_line
from nlos_localization.measurements import (
    AnchorPosition,
    Angle,
    Imu,
    MapPose,
    Odometry,
    OdometryPose,
    Range,
    RangeDifference,
)
from nlos_localization.measurements.map_pose import MapPoseSensor
from nlos_localization.ros.conversions import set_quaternion, set_vector, to_stamp, transform_message
from nlos_localization.ros.outputs import LATCHED, TFMessage, frame
from nlos_localization.ros.parameters import DECLARE_GIVEN, Parameters
from nlos_localization.ros.simulated_aids import AidPublishers
from nlos_localization.settings import declaration
from nlos_localization.settings.node import SIMULATOR_NODE
from nlos_localization.simulation.other_localizer import MAP_POSE_TOPIC
from nlos_localization.simulation.simulator import OPTIONS, POSE_TOPIC, SimulationStep, Simulator
from nlos_localization.site.floor_plan import FloorPlan

_PERIOD = 0.02  # s
_LONGEST_STEP = 0.1  # s: on a busy machine, its own clock slows down instead of leaping
_COMMAND_LIFE = 0.5  # s after which a robot that hears no command stops


def localization_parameters(simulator: Simulator) -> dict[str, Any]:
    """What a localization node must be told of the simulated robot and its site."""
    positions = {f"anchors.{name}.position": list(map(float, at)) for name, at in simulator.anchors.items()}
    tf_mode = "map_to_odom" if simulator.on_ground else "map_to_base_link"
    return {**simulator.settings, "anchors.ids": list(simulator.anchors), **positions, "tf_mode": tf_mode}


def sensor_messages(
    step: SimulationStep, epoch: float = 0.0, odom: str = "odom", base: str = "base_link", pose_frame: str = ""
) -> Iterator[Any]:
    """A step's measurements as a robot's drivers would publish them, with `epoch` added to the stamps.

    `pose_frame` is that of a visual odometry's poses, if it is not `odom`.
    """
    poses = iter(step.odom_poses)
    for measurement in step.measurements:
        message: Any
        if isinstance(measurement, (Angle, AnchorPosition)):  # those are for AidPublishers
            continue
        if isinstance(measurement, RangeDifference):
            yield String(data=difference_line(measurement._replace(t=epoch + measurement.t)))
            continue
        if isinstance(measurement, MapPose):
            yield map_pose_message(measurement._replace(t=epoch + measurement.t), "map")
            continue
        if isinstance(measurement, Range):
            message = sensor_msgs.msg.Range(range=float(measurement.range), max_range=1000.0)
            message.header.frame_id = measurement.anchor
        elif isinstance(measurement, Imu):
            message = _imu_message(measurement, base)
        elif isinstance(measurement, OdometryPose):
            message = PoseStamped()
            message.header.frame_id = pose_frame or odom
            set_vector(message.pose.position, measurement.position)
            set_quaternion(message.pose.orientation, measurement.orientation)
        else:
            message = _odometry_message(measurement, next(poses), odom, base)
        message.header.stamp = to_stamp(epoch + measurement.t)
        yield message


def map_pose_message(pose: MapPose, map_frame: str) -> PoseWithCovarianceStamped:
    """As AMCL publishes it."""
    message = PoseWithCovarianceStamped()
    message.header.stamp, message.header.frame_id = to_stamp(pose.t), map_frame
    set_vector(message.pose.pose.position, (pose.x, pose.y, 0.0))
    set_quaternion(message.pose.pose.orientation, from_yaw(pose.yaw or 0.0))
    message.pose.covariance[:] = MapPoseSensor.to_message(pose)["pose.covariance"]
    return message


def grid_message(plan: FloorPlan, map_frame: str = "map") -> nav_msgs.msg.OccupancyGrid:
    message = nav_msgs.msg.OccupancyGrid(data=array.array("b", plan.cells.tobytes()))
    message.header.frame_id, info, (x, y, yaw) = map_frame, message.info, plan.origin
    info.resolution, (info.height, info.width) = plan.resolution, plan.cells.shape
    set_vector(info.origin.position, (x, y, 0.0))
    set_quaternion(info.origin.orientation, from_yaw(yaw))
    return message


def _imu_message(imu: Imu, base: str) -> sensor_msgs.msg.Imu:
    message = sensor_msgs.msg.Imu()
    message.header.frame_id = base
    message.orientation_covariance[0] = -1.0
    set_vector(message.linear_acceleration, imu.acceleration)
    set_vector(message.angular_velocity, imu.angular_velocity)
    return message


def _odometry_message(wheels: Odometry, pose: Vector3, odom: str, base: str) -> nav_msgs.msg.Odometry:
    message = nav_msgs.msg.Odometry(child_frame_id=base)
    message.header.frame_id = odom
    set_vector(message.pose.pose.position, (pose[0], pose[1], 0.0))
    set_quaternion(message.pose.pose.orientation, from_yaw(pose[2]))
    set_vector(message.twist.twist.linear, (wheels.vx, wheels.vy, 0.0))
    message.twist.twist.angular.z = float(wheels.wz)
    return message


class SimulatorNode(Node):
    def __init__(self) -> None:
        super().__init__("nlos_simulator", **DECLARE_GIVEN)
        names = ("map", "odom", "base_link")
        parameters = Parameters(self, [declaration(f"{name}_frame") for name in names], (*OPTIONS, *SIMULATOR_NODE))
        self._map, self._odom, self._base = (frame(parameters.settings(), name) for name in names)
        start, own_clock, self._speed, publish_map = map(parameters.value, SIMULATOR_NODE)
        if self._speed != 1.0 and not own_clock:
            raise InputError("speed needs publish_clock: set it to true, and use_sim_time on the other nodes")
        if self.get_parameter("use_sim_time").value:
            raise InputError("use_sim_time must be false on the simulator: to have it make the time, set publish_clock")
        self._simulator = Simulator(
            start=start or None, **{option.name: parameters.value(option) for option in OPTIONS}
        )

        radio = String if self.get_parameter("radio").value == "tdoa" else sensor_msgs.msg.Range
        topics = {radio: "uwb/range", sensor_msgs.msg.Imu: "imu/data", nav_msgs.msg.Odometry: "odom"}
        if self._simulator.has_poses:
            topics[PoseStamped] = POSE_TOPIC
        has_wheels = self._simulator.on_ground and self.get_parameter("odom_rate").value
        self._pose_frame = f"camera_{self._odom}" if has_wheels else self._odom
        self._sensors = {kind: self.create_publisher(kind, topic, 200) for kind, topic in topics.items()}
        if self._simulator.amcl:
            self._sensors[PoseWithCovarianceStamped] = self.create_publisher(
                PoseWithCovarianceStamped, MAP_POSE_TOPIC, LATCHED
            )
        self._aids = AidPublishers(self, self._map)
        self._truth = self.create_publisher(PoseStamped, "~/truth", 100)
        self._tf = self.create_publisher(TFMessage, "/tf", 100) if TFMessage else None
        self._own_clock = self.create_publisher(Clock, "/clock", 10) if own_clock else None
        self.create_publisher(Marker, "~/walls", LATCHED).publish(self._walls())
        if publish_map:
            self.create_publisher(nav_msgs.msg.OccupancyGrid, "map", LATCHED).publish(
                grid_message(self._simulator.floor_plan, self._map)
            )
        self._commanded = math.inf
        if start:
            self.create_subscription(Twist, "cmd_vel", self._drive, 10)
        self._epoch = 0.0 if own_clock else time.time()
        self._stepped = time.monotonic()
        self.create_timer(_PERIOD, self._step)

    def _drive(self, command: Twist) -> None:
        try:
            self._simulator.drive(command.linear.x, command.angular.z)
            self._commanded = self._simulator.time
        except InputError as error:
            self.get_logger().warning(str(error), throttle_duration_sec=5.0)

    def _step(self) -> None:
        simulator = self._simulator
        if simulator.time - self._commanded > _COMMAND_LIFE:
            simulator.drive(0.0, 0.0)
        elapsed, self._stepped = time.monotonic() - self._stepped, time.monotonic()
        if self._own_clock:
            step = simulator.step(simulator.time + min(elapsed * self._speed, _LONGEST_STEP))
            self._own_clock.publish(Clock(clock=to_stamp(simulator.time)))
        else:
            step = simulator.step(min(time.time() - self._epoch, simulator.time + 1.0))
        self._aids.publish(step.measurements, self._epoch)
        for message in sensor_messages(step, self._epoch, self._odom, self._base, self._pose_frame):
            if isinstance(message, PoseWithCovarianceStamped):
                message.header.frame_id = self._map
            self._sensors[type(message)].publish(message)
        if self._tf and step.odom_poses:
            stamps = (self._epoch + each.t for each in step.measurements if isinstance(each, Odometry))
            transforms = [
                transform_message(t, self._odom, self._base, (x, y, 0.0), from_yaw(yaw))
                for t, (x, y, yaw) in zip(stamps, step.odom_poses)
            ]
            self._tf.publish(TFMessage(transforms=transforms))
        for t, position, orientation in zip(step.truth.t, step.truth.position, step.truth.orientation):
            truth = PoseStamped()
            truth.header.stamp, truth.header.frame_id = to_stamp(self._epoch + float(t)), self._map
            set_vector(truth.pose.position, position)
            set_quaternion(truth.pose.orientation, orientation)
            self._truth.publish(truth)

    def _walls(self) -> Marker:
        marker = Marker(ns="walls", type=Marker.LINE_LIST)
        marker.header.frame_id, marker.scale.x = self._map, 0.15
        marker.color.r = marker.color.g = marker.color.b = marker.color.a = 0.9
        ends = (end for wall in self._simulator.site.walls for end in (wall.start, wall.end))
        marker.points = [Point(x=float(x), y=float(y)) for x, y in ends]
        return marker
