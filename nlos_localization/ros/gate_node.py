"""The gate node: it passes velocity commands on while the pose is trusted, and sends zeros in their place otherwise.

It is a process of its own, so that it also holds the robot when the localization node hangs or dies.
"""

from __future__ import annotations

import math
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist, TwistStamped
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import Bool

from nlos_localization.diagnostics.catalogue import problem
from nlos_localization.io.drive_permit import DrivePermit
from nlos_localization.io.messages import xyz
from nlos_localization.io.parameters import NODE_NAME
from nlos_localization.ros.conversions import set_vector
from nlos_localization.ros.diagnostics import diagnostic_entry, diagnostics_message
from nlos_localization.ros.parameters import DECLARE_GIVEN, Parameters
from nlos_localization.settings.node import GATE_NODE

_INPUT, _OUTPUT = "cmd_vel_nav", "cmd_vel_gated"
_TYPES = {"geometry_msgs/msg/Twist": Twist, "geometry_msgs/msg/TwistStamped": TwistStamped}
_REPORT_PERIOD, _SEARCH_PERIOD = 1.0, 0.2  # s


class GateNode(Node):
    def __init__(self) -> None:
        super().__init__("nlos_gate", **DECLARE_GIVEN)
        declared = Parameters(self, declared=(), own=GATE_NODE)
        declared.settings()  # refuses a misspelt name
        speed, self._distance, timeout = (declared.value(setting) for setting in GATE_NODE)
        self._permit = DrivePermit(speed, self._distance, timeout)
        self.create_subscription(Bool, f"{NODE_NAME}/trusted", self._take_trusted, 10)
        self.create_subscription(Bool, f"{NODE_NAME}/needs_motion", self._take_needs_motion, 10)
        self._commands: Any = None
        self._logged_state = ""
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._search = self.create_timer(_SEARCH_PERIOD, self._connect, clock=steady)
        self.create_timer(_REPORT_PERIOD, self._report, clock=steady)

    def _now(self) -> float:
        return float(self.get_clock().now().nanoseconds * 1e-9)

    def _take_trusted(self, message: Bool) -> None:
        self._permit.hear_trusted(self._now(), message.data)

    def _take_needs_motion(self, message: Bool) -> None:
        self._permit.hear_needs_motion(self._now(), message.data)

    def _connect(self) -> None:
        """The commands' type is the publisher's: nav2 stamps them from Kilted on, and on request in Jazzy."""
        for publisher in self.get_publishers_info_by_topic(self.resolve_topic_name(_INPUT)):
            if kind := _TYPES.get(publisher.topic_type):
                self._commands = self.create_publisher(kind, _OUTPUT, 1)
                newest = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
                self.create_subscription(kind, _INPUT, self._pass_on, newest)
                self._search.cancel()
                return

    def _pass_on(self, message: Twist | TwistStamped) -> None:
        twist = message.twist if isinstance(message, TwistStamped) else message
        share = self._permit.share(self._now(), math.hypot(*xyz(twist.linear)))
        for vector in (twist.linear, twist.angular):
            set_vector(vector, [share * part if share else 0.0 for part in xyz(vector)])
        self._commands.publish(message)

    def _report(self) -> None:
        now, name = self._now(), self.get_fully_qualified_name().lstrip("/")
        state = self._permit.state(now)
        problems = []
        if state == "held":
            problems.append(problem("robot_held"))
        elif state == "stuck":
            problems.append(problem("creep_exhausted", distance=self._distance))
        entry = diagnostic_entry(f"{name}: gate", name, state.capitalize(), {"state": state}, problems)
        self._diagnostics.publish(diagnostics_message(now, [entry]))
        if state != self._logged_state:
            self._logged_state = state
            self.get_logger().info(entry.message)
