"""What nav2's lifecycle manager expects of a node, beyond rclpy's LifecycleNode."""

from __future__ import annotations

import uuid
from typing import Any

from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetAvailableTransitions, GetState
from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.node import Node

try:
    from bond.msg import Status
except ImportError:  # it comes with nav2 and with bondpy
    Status = None

_HEARTBEAT_PERIOD, _HEARTBEAT_TIMEOUT = 0.1, 4.0  # s, as nav2's nodes have them
_LAST_WORD_WAIT = 1.0  # s


class ManagedNode(LifecycleNode):
    """It refuses a transition that is not available, of which rclpy's node dies if it is asked for by id."""

    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(name, **options)
        services: dict[str, Any] = {service.srv_name.rpartition("/")[2]: service for service in self.services}
        self.tell_state = services["get_state"].callback
        self._tell_available = services["get_available_transitions"].callback
        self._change_state = services["change_state"].callback
        services["change_state"].callback = self._change_if_available
        self._is_self_started = False

    def start_itself(self) -> None:
        self.trigger_configure()
        self.trigger_activate()
        self._is_self_started = True

    def offer_state_as(self, name: str) -> None:
        self.create_service(GetState, f"{name}/get_state", self.tell_state)

    def _change_if_available(self, request: Any, response: ChangeState.Response) -> ChangeState.Response:
        def is_asked_for(number: int, label: str) -> bool:
            return bool(
                request.transition.label == label if request.transition.label else request.transition.id == number
            )

        found = self._tell_available(GetAvailableTransitions.Request(), GetAvailableTransitions.Response())
        if self._is_self_started and is_asked_for(Transition.TRANSITION_CONFIGURE, "configure"):
            # A manager takes over. It checks that the node is then inactive, and activates it.
            self._is_self_started = False
            response.success = self.trigger_deactivate() == TransitionCallbackReturn.SUCCESS
        elif any(is_asked_for(each.transition.id, each.transition.label) for each in found.available_transitions):
            self._is_self_started = False
            response = self._change_state(request, response)
        else:
            response.success = False
        return response


class Bond:
    """Our end of the bond with a manager: a heartbeat while the node is active, and a last word.

    bondpy's own class has dropped heartbeats, and forms duplicate bonds on reactivation. The beat comes from the
    executor, so it also stops if the node hangs.
    """

    def __init__(self, node: Node) -> None:
        self._node = node
        self._publisher = node.create_publisher(Status, "bond", 10) if Status else None
        self._timer: Any = None
        self._instance = ""

    def start(self) -> None:
        if self._publisher:
            self._instance, steady = str(uuid.uuid4()), Clock(clock_type=ClockType.STEADY_TIME)
            self._timer = self._node.create_timer(_HEARTBEAT_PERIOD, lambda: self._send(True), clock=steady)

    def stop(self) -> None:
        if self._timer:
            self._node.destroy_timer(self._timer)
            self._timer = None
            self._send(False)

    def wait_until_heard(self) -> None:
        """A message that is still on its way when the process ends is lost."""
        if self._publisher:
            self._publisher.wait_for_all_acked(Duration(seconds=_LAST_WORD_WAIT))

    def _send(self, active: bool) -> None:
        if self._publisher and self._publisher.get_subscription_count():
            message = Status(id=self._node.get_name(), instance_id=self._instance, active=active)
            message.heartbeat_timeout, message.heartbeat_period = _HEARTBEAT_TIMEOUT, _HEARTBEAT_PERIOD
            message.header.stamp = self._node.get_clock().now().to_msg()
            self._publisher.publish(message)
