"""The localization node: its lifecycle, parameters and service."""

from __future__ import annotations

from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from rcl_interfaces.msg import SetParametersResult
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.lifecycle import TransitionCallbackReturn
from rclpy.parameter import Parameter
from std_srvs.srv import Empty, Trigger

from nlos_localization.core.errors import InputError
from nlos_localization.engine.checkpoint import Radios
from nlos_localization.io.bridge import Reference
from nlos_localization.io.parameters import NODE_NAME
from nlos_localization.ros.localization.lifecycle import Bond, ManagedNode
from nlos_localization.ros.localization.pipeline import Pipeline
from nlos_localization.ros.parameters import DECLARE_GIVEN, Parameters, owned_by_ros
from nlos_localization.ros.polling import PolledClock
from nlos_localization.ros.qos import overrides
from nlos_localization.settings import Settings, declaration

try:
    from nav2_msgs.srv import SetInitialPose
except ImportError:
    SetInitialPose = None


class LocalizationNode(ManagedNode):
    def __init__(self) -> None:
        super().__init__(NODE_NAME, **DECLARE_GIVEN)
        self._declared = Parameters(self)
        self._time = PolledClock(self)
        self._pipeline: Pipeline | None = None
        self._ticker: Any = None
        self._saver: Any = None
        self._earlier: tuple[Settings, Reference] | None = None  # the pose at the last cleanup, with its settings
        self._held_pose: PoseWithCovarianceStamped | None = None
        self.add_on_set_parameters_callback(self._check_change)
        quality = overrides(self, "initialpose", "subscription")
        self.create_subscription(PoseWithCovarianceStamped, "initialpose", self._take_pose, 10, **quality)
        if SetInitialPose and self._declared.value(declaration("map_pose.mode")) != "watch":  # or it is AMCL's
            self.create_service(SetInitialPose, "set_initial_pose", self._serve_pose)
        if self._declared.value(declaration("amcl_names")):
            self.offer_state_as("amcl")
            self.create_service(Empty, "reinitialize_global_localization", self._reinitialize)
        self._bond = Bond(self)
        self.create_service(Trigger, "~/reset", self._reset)
        # In a group of its own, so that the timer goes on while it waits.
        self.create_service(Trigger, "~/save_site_map", self._save, callback_group=MutuallyExclusiveCallbackGroup())
        self._permanent = {*self.publishers, *self.subscriptions}
        if self._declared.value(declaration("autostart")):
            self._configure()  # outside the transition, which would swallow the error
            self.start_itself()

    def on_configure(self, state: Any) -> TransitionCallbackReturn:
        try:
            if self._pipeline is None:
                self._configure()
        except Exception as error:  # rclpy would swallow it without a word
            expected = isinstance(error, (InputError, OSError))
            self.get_logger().error(str(error) if expected else repr(error))
            self.on_cleanup(state)
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: Any) -> TransitionCallbackReturn:
        assert self._pipeline is not None
        self._pipeline.resume()
        if self._held_pose is not None:
            self._pipeline.set_pose(self._held_pose)
        self._held_pose = None
        self._ticker = self._time.repeat(1.0 / self._pipeline.settings["frequency"], self._pipeline.tick)
        self._bond.start()
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: Any) -> TransitionCallbackReturn:
        self._bond.stop()
        if self._ticker is not None and self._pipeline is not None:
            self.destroy_timer(self._ticker)
            self._pipeline.pause()
        self._ticker = None
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: Any) -> TransitionCallbackReturn:
        self._release()
        if self._pipeline:
            reference = self._pipeline.reference
            self._earlier = reference and (self._pipeline.settings, reference)
        for publisher in set(self.publishers) - self._permanent:
            self.destroy_publisher(publisher)
        for subscription in set(self.subscriptions) - self._permanent:
            if subscription.topic != "/clock":  # rclpy's own, if use_sim_time was set since the start
                self.destroy_subscription(subscription)
        self._pipeline = None
        return TransitionCallbackReturn.SUCCESS

    def on_shutdown(self, state: Any) -> TransitionCallbackReturn:
        self.on_deactivate(state)
        return self.on_cleanup(state)

    def destroy_node(self) -> None:
        self.on_deactivate(None)  # or the manager and the gate would learn of the end only by their timeouts
        self._release()
        self._bond.wait_until_heard()
        super().destroy_node()

    def _configure(self) -> None:
        self._declared.refuse_files_for_others()
        settings = self._declared.settings()
        self._pipeline = Pipeline(self, settings, self._time, self._earlier_pose(settings))
        if settings["site_map.learn"]:
            from nlos_localization.ros.localization.site_map_saver import SiteMapSaver  # it takes long to import

            self._saver = SiteMapSaver(settings, self._pipeline.localizer)
        anchors = len(self._pipeline.localizer.anchors) or "the driver's"
        self.get_logger().info(f"Localizing with the filter {settings['filter']} and {anchors} anchors")

    def _earlier_pose(self, settings: Settings) -> Reference | None:
        """The pose from before the last cleanup, as far as it holds under these settings."""
        if self._earlier is None:
            return None
        before, reference = self._earlier
        if any(before[name] != settings[name] for name in ("map_frame", "odom_frame", "base_link_frame")):
            return None
        if dict(before) == dict(settings):
            return reference
        return reference._replace(checkpoint=reference.checkpoint._replace(radios=Radios()))

    def _take_pose(self, message: PoseWithCovarianceStamped) -> None:
        if self._pipeline is None or self._ticker is None:
            self._held_pose = message
        else:
            self._pipeline.set_pose(message)

    def _serve_pose(self, request: Any, response: Any) -> Any:
        self._take_pose(request.pose)
        return response

    def _reinitialize(self, _: Empty.Request, response: Empty.Response) -> Empty.Response:
        self._reset(Trigger.Request(), Trigger.Response())
        return response

    def _reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success = self._pipeline is not None
        response.message = "Forgot the pose and the links" if response.success else "The node is not configured"
        if self._pipeline is not None:
            self._pipeline.reset()
        self._earlier = None
        return response

    async def _save(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        refusal = False, "The node is not learning: set site_map.learn and site_map_file"
        response.success, response.message = await self._saver.save()[0] if self._saver else refusal
        return response

    def _release(self) -> None:
        """Close the radio's port, and save what has been learnt."""
        if self._pipeline:
            self._pipeline.close()
        if self._saver:
            (outcome, thread), self._saver = self._saver.save(), None
            thread.join()
            is_saved, message = outcome.result()
            if is_saved:
                self.get_logger().info(message)
            else:
                self.get_logger().error(f"The site map was not saved: {message}")

    def _check_change(self, parameters: list[Parameter]) -> SetParametersResult:
        """A change that would have no effect is refused."""
        try:
            for parameter in parameters:
                if owned_by_ros(parameter.name) or self._declared.is_unchanged(parameter):
                    continue
                if self._pipeline is not None:
                    raise InputError(f"{parameter.name} is read on configuring: first deactivate and clean up the node")
                if parameter.value is not None:
                    declaration(parameter.name).check(parameter.value, parameter.name)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)
