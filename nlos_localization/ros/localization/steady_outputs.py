"""What a controller acts on: the pose with its corrections limited, its relocations, and whether to trust it."""

from __future__ import annotations

import math
import time

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node
from std_msgs.msg import Bool

from nlos_localization.core.results import Estimate
from nlos_localization.io.bridge import OdomPose
from nlos_localization.io.correction_limit import CorrectionLimiter
from nlos_localization.io.drive_permit import TrustSignals
from nlos_localization.ros.conversions import odometry_message
from nlos_localization.ros.outputs import frame
from nlos_localization.settings import Settings

_HEARTBEAT_PERIOD = 0.2  # s of real time after which a flag is sent again, so that silence means a dead node


class Flag:
    """A std_msgs/Bool that is sent when it changes, and as a heartbeat. A latched one could outlive its truth."""

    def __init__(self, node: Node, topic: str) -> None:
        self._publisher = node.create_publisher(Bool, topic, 10)
        self._value, self._sent = False, -math.inf

    def publish(self, value: bool) -> None:
        now = time.monotonic()
        if value != self._value or now - self._sent >= _HEARTBEAT_PERIOD:
            self._value, self._sent = value, now
            self._publisher.publish(Bool(data=bool(value)))


class SteadyOutputs:
    def __init__(self, node: Node, settings: Settings) -> None:
        self._frames = frame(settings, "map"), frame(settings, "base_link")
        self.limiter = CorrectionLimiter(settings["max_correction_speed"], settings["max_correction_turn_rate"])
        delay = settings["transform_tolerance"] if settings["tf_mode"] == "map_to_odom" else 0.0
        self._signals = TrustSignals(settings["alert_limit"], delay)
        self._trusted, self._needs_motion = Flag(node, "~/trusted"), Flag(node, "~/needs_motion")
        self._relocated = node.create_publisher(PoseWithCovarianceStamped, "~/relocated", 10)
        self._relocations = 0

    @property
    def values(self) -> dict[str, object]:
        """For the diagnostics."""
        signals = self._signals
        return {
            "trusted": signals.trusted,
            "protection_level": signals.protection_level,
            "relocations": self._relocations,
        }

    def follow(self, estimate: Estimate, odom: OdomPose | None) -> None:
        """Take the next estimate, and any odometry of the same moment. Announce it if it is a relocation."""
        if self.limiter.follow(estimate, odom):
            self._relocations += 1
            self._signals.note_relocation(estimate.t)
            message = odometry_message(estimate, *self._frames)
            self._relocated.publish(PoseWithCovarianceStamped(header=message.header, pose=message.pose))

    def publish_trust(self, estimate: Estimate | None, has_ranges: bool) -> None:
        self._signals.update(estimate, self.limiter.lag, has_ranges)
        self.repeat_trust()

    def repeat_trust(self) -> None:
        self._trusted.publish(self._signals.trusted)
        self._needs_motion.publish(self._signals.needs_motion)
