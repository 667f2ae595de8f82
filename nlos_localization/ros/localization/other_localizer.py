"""What the node does about another localizer: it says when that is lost, and if asked sets it right."""

from __future__ import annotations

from collections.abc import Iterator

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node

from nlos_localization.core.errors import InputError
from nlos_localization.core.results import Estimate
from nlos_localization.core.rotations import from_yaw, split_turn
from nlos_localization.diagnostics.catalogue import problem
from nlos_localization.diagnostics.status import Problem
from nlos_localization.io.correction_schedule import MOST_TRIES, CorrectionSchedule
from nlos_localization.localizer import Localizer
from nlos_localization.ros.conversions import set_quaternion, set_vector, to_stamp
from nlos_localization.ros.localization.steady_outputs import Flag
from nlos_localization.ros.outputs import frame
from nlos_localization.ros.polling import resolve
from nlos_localization.settings import Settings

# m and rad. AMCL draws its particles from the covariance, and finds the place only if some fall near it.
_LEAST_STDDEV, _LEAST_YAW_STDDEV = 0.2, 0.1
_OWN_TOPICS = ("~/pose", "~/odometry")


class OtherLocalizer:
    def __init__(self, node: Node, settings: Settings) -> None:
        self._node, self._frame = node, frame(settings, "map")
        self._only_watches = settings["map_pose.mode"] == "watch"
        _check_settings(node, settings)
        self._lost = Flag(node, "~/map_pose_lost")
        self._schedule = CorrectionSchedule()
        self._sent: PoseWithCovarianceStamped | None = None
        corrects = settings["map_pose.correct"]
        self._initial_pose = node.create_publisher(PoseWithCovarianceStamped, "initialpose", 1) if corrects else None

    @property
    def values(self) -> dict[str, object]:
        """For the diagnostics."""
        return {"corrections_sent": self._schedule.sent} if self._initial_pose else {}

    def is_addressed_by(self, message: PoseWithCovarianceStamped) -> bool:
        """Whether an initial pose is for it alone. A watcher that took the same wrong pose could not tell."""
        return self._only_watches or (self._sent is not None and message.header == self._sent.header)

    def follow(self, localizer: Localizer | None, t: float | None) -> None:
        """`t` is the present, on the ranges' clock."""
        is_lost = localizer is not None and localizer.cross_check.is_lost
        self._lost.publish(is_lost)
        if self._initial_pose is None or localizer is None or t is None:
            return
        estimate = localizer.cross_check.correction(t)
        if self._schedule.is_due(t, is_lost, estimate is not None) and estimate:
            self._sent = initial_pose_message(estimate, self._frame)
            self._initial_pose.publish(self._sent)
            x, y, _ = estimate.position
            self._node.get_logger().warning(f"The other localizer is lost: sent it the initial pose {x:.2f}, {y:.2f}")

    def problems(self) -> Iterator[Problem]:
        if self._schedule.has_given_up:
            yield problem("correction_failed", count=MOST_TRIES)


def initial_pose_message(estimate: Estimate, map_frame: str) -> PoseWithCovarianceStamped:
    """Level, and with a diagonal covariance: from Lyrical on, AMCL refuses one that has a negative entry."""
    message = PoseWithCovarianceStamped()
    message.header.stamp, message.header.frame_id = to_stamp(estimate.t), map_frame
    set_vector(message.pose.pose.position, estimate.position)
    set_quaternion(message.pose.pose.orientation, from_yaw(split_turn(estimate.orientation.tolist())[0]))
    for axis, least in ((0, _LEAST_STDDEV), (1, _LEAST_STDDEV), (5, _LEAST_YAW_STDDEV)):
        message.pose.covariance[7 * axis] = max(estimate.pose_covariance[axis, axis], least**2)
    return message


def _check_settings(node: Node, settings: Settings) -> None:
    own = [*_OWN_TOPICS, "amcl_pose"] if settings["amcl_names"] else _OWN_TOPICS
    topic = resolve(node, settings["map_pose.topic"], "map_pose.topic")
    if topic in map(node.resolve_topic_name, own):
        raise InputError(f"map_pose.topic is {topic}, which this node publishes: choose another, or unset amcl_names")
    if settings["map_pose.mode"] == "watch" and "tf_mode" not in settings:
        raise InputError("map_pose.mode is watch, so set tf_mode too: to none, if the other localizer sends map → odom")
