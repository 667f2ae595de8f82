"""What a configured localization node does on each tick: read the inputs, filter, publish."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from rclpy.node import Node

from nlos_localization.core.errors import InputError
from nlos_localization.core.results import Estimate
from nlos_localization.diagnostics.catalogue import problem
from nlos_localization.diagnostics.counters import NOTICE
from nlos_localization.diagnostics.status import InputStatus, Problem, Status
from nlos_localization.io.anchors import anchors_from_settings, with_orientations
from nlos_localization.io.bridge import Bridge, OdomPose, Reference
from nlos_localization.io.live import SAME_CLOCK, LiveLocalizer
from nlos_localization.io.messages import has_stand_in, topic_of
from nlos_localization.measurements import Measurement
from nlos_localization.measurements.map_pose import MapPoseSensor
from nlos_localization.ros.conversions import read_initial_pose
from nlos_localization.ros.diagnostics import Reporter
from nlos_localization.ros.localization.floor_plan_input import FloorPlanInput
from nlos_localization.ros.localization.motion_inputs import ImuInput, OdomInput, PoseInput
from nlos_localization.ros.localization.other_localizer import OtherLocalizer
from nlos_localization.ros.localization.pose_saver import PoseSaver
from nlos_localization.ros.localization.sensor_input import Mountings, SensorInput, other_inputs
from nlos_localization.ros.localization.steady_outputs import SteadyOutputs
from nlos_localization.ros.outputs import Outputs, TFMessage, frame
from nlos_localization.ros.polling import Inbox, Intake, PolledClock
from nlos_localization.ros.port_input import PortInput
from nlos_localization.ros.range_input import RangeInput
from nlos_localization.settings import Settings

_MARKER_PERIOD = 0.2  # s
# s of silence on simulated time that are not logged: a player runs the clock while it waits, before each lap too.
_PLAYER_START, _BETWEEN_LAPS = (0.0, 10.0), (2.0, 4.0)
_LAP_OVERLAP = 1.0  # s after a jump back for which messages of the lap before may still arrive
_LEAST_YAW = 1e-3  # rad: one cell of 5 cm across a map of 50 m
_LONGEST_HUSH = 3.0  # s after an interruption for which the pose and the diagnostics wait for the odometry


class Pipeline:
    def __init__(self, node: Node, settings: Settings, clock: PolledClock, earlier: Reference | None) -> None:
        """`earlier` is the pose from before the node was configured anew. It goes before a saved one."""
        if len({frame(settings, name) for name in ("map", "odom", "base_link")} - {""}) < 3:
            raise InputError("map_frame, odom_frame and base_link_frame must be three different names")
        self._configured, settings = anchors_from_settings(settings), with_orientations(settings)
        self._node, self.settings, self._clock = node, settings, clock
        self.localizer = LiveLocalizer(settings, self._configured)
        self._bridge = Bridge(self.localizer, settings["sensor_timeout"] + 1.0 / settings["frequency"])
        self._saver = PoseSaver(settings, self._configured) if settings["saved_pose_file"] else None
        if reference := earlier or (self._saver and self._saver.load()):
            self._bridge.start_from(reference)
        self._mountings = Mountings(node)
        self._imu = ImuInput(node, settings, self._mountings) if settings["imu.enabled"] else None
        uses_poses = settings["pose.enabled"] and settings["pose.topic"]
        self._poses = PoseInput(node, settings, self._mountings, clock) if uses_poses else None
        uses_odom = settings["odom.enabled"] or settings["tf_mode"] == "map_to_odom"
        self._odom = OdomInput(node, settings, self._mountings, clock, self._poses) if uses_odom else None
        by_topic = settings["floor_plan.enabled"] and not settings["floor_plan_file"]
        self._floor_plan = FloorPlanInput(node, settings, self.localizer.set_floor_plan) if by_topic else None
        self._outputs, self._reporter = Outputs(node, settings), Reporter(node, settings)
        self._steady = SteadyOutputs(node, settings)
        self._other = OtherLocalizer(node, settings) if topic_of(MapPoseSensor, settings) else None
        self._sensors: list[SensorInput] = [each for each in (self._imu, self._odom, self._poses) if each]
        self._sensors += other_inputs(node, settings, self._mountings)
        self._ranges: Any
        if settings["driver.port"]:
            self._ranges = PortInput(node, settings, self._configured)
        else:
            self._ranges = RangeInput(node, settings, self._configured, optional=has_stand_in(settings))
        self._intake = Intake()
        self._mounted: tuple[Any, ...] = ()
        self._jumped = self._drawn = self._published = -math.inf
        self._has_input, self._heard = False, time.monotonic()
        self._refused_site = ""
        self._refused_pose: tuple[float, Problem] | None = None
        self._hushed_until = -math.inf  # s, in real time

    @property
    def reference(self) -> Reference | None:
        return self._bridge.reference

    def close(self) -> None:
        """Close the radio's port, and save the pose."""
        self._ranges.close()
        if self._saver:
            self._saver.save_now(self.reference)
            if self._saver.save_error:
                self._node.get_logger().warning(f"The pose was not saved: {self._saver.save_error}")

    def pause(self) -> None:
        self._steady.publish_trust(None, has_ranges=False)

    def resume(self) -> None:
        """Leave out what came while the node was inactive."""
        self._read_clock()
        self._heard = time.monotonic()
        self._hushed_until = self._heard + _LONGEST_HUSH
        for inbox in self._inboxes():
            inbox.discard()
        if self._odom and self._odom.transforms:
            self._odom.transforms.inbox.discard()
        self._bridge.interrupt()

    def reset(self) -> None:
        self.localizer.reset()
        self._bridge.forget()
        self._outputs.forget_correction()

    def set_pose(self, message: Any) -> None:
        if self._other and self._other.is_addressed_by(message):
            return
        map_frame = frame(self.settings, "map")
        try:
            self.localizer.set_pose(*read_initial_pose(message, map_frame))
            self._bridge.forget()
            self._refused_pose, self._outputs.has_heading = None, True
        except InputError as error:
            self._refused_pose = (time.monotonic(), problem("bad_initial_pose", reason=error, frame=map_frame))

    def tick(self) -> None:
        self._read_clock()
        for each in (self._ranges, *self._sensors):
            each.discover()
        self._take_inputs()
        if self._odom and self._odom.transforms:
            self._odom.transforms.take(self._mountings)
        self._bridge.follow(self._odom_pose, self._clock.now)
        if not self._bridge.is_waiting:
            self._hushed_until = time.monotonic() + _LONGEST_HUSH
        self._publish()
        if self._other and not self._bridge.is_waiting:
            self._other.follow(self.localizer.localizer, self.localizer.present(self._clock.now))
        if not self._is_hushed:
            self._report()
        if self._saver:
            self._saver.save_if_due(self.reference)

    @property
    def _odom_pose(self) -> OdomPose | None:
        return self._odom.pose if self._odom else None

    @property
    def _is_hushed(self) -> bool:
        """Whether the filter is about to be given the motion that it missed. Until then its account is wrong."""
        return self._bridge.is_waiting and time.monotonic() < self._hushed_until

    def _inboxes(self) -> list[Inbox]:
        return [inbox for each in (*self._sensors, self._ranges) for inbox in each.inboxes]

    def _read_clock(self) -> None:
        had_time = self._clock.now > 0.0
        if self._clock.update():
            self._start_new_lap()
        elif not had_time and self._clock.now > 0.0:  # the first word on /clock: no time has passed
            self.localizer.follow_clock(self._clock.now)
            for source in self._odom.sources if self._odom else ():
                source.pose = source.pose._replace(receipt=self._clock.now) if source.pose else None

    def _start_new_lap(self) -> None:
        if self._has_input:  # a player also rewinds its clock after --delay
            self._node.get_logger().info("The clock went back, as a looping bag's does: starting again")
        self.localizer.start_over()
        self._outputs.restart()
        self._steady.limiter.forget()
        self._jumped, self._published = self._clock.now, -math.inf
        for source in self._odom.sources if self._odom else ():
            source.pose = None

    def _take_inputs(self) -> None:
        real, now = time.monotonic(), self._clock.now
        horizon = now + _LAP_OVERLAP if now - self._jumped < _LAP_OVERLAP else math.inf
        readers = {inbox: each for each in self._sensors for inbox in each.inboxes}
        for system_time, data, inbox in self._intake.batch(self._inboxes()):
            if (message := inbox.decode(data)) is None:
                continue
            receipt, self._has_input, self._heard = self._clock.receipt(system_time), True, real
            measurements: Sequence[Measurement]
            if reader := readers.get(inbox):
                measurements = reader.read(message, receipt, inbox)
            else:
                measurements = self._ranges.read(message, receipt, inbox)
                if not self.localizer.started:
                    self._adopt_site()
            for measurement in measurements:
                if measurement.t > horizon:
                    inbox.dropped["previous_lap"] += 1
                else:
                    self.localizer.add(measurement, self._clock.no_earlier_than(measurement.t))
        frames = (self._mountings.version, self._ranges.frame, *(each.frame for each in self._sensors))
        if frames != self._mounted:
            self._mounted = frames
            self._adopt_site()

    def _adopt_site(self) -> None:
        """Take on the mountings of /tf_static, and the anchors in the messages if none are configured."""
        for odometry in filter(None, (self._odom, self._poses)):
            odometry.mount()
        imu_frame, pose_frame = (each.frame if each else "" for each in (self._imu, self._poses))
        mountings = self._mountings.settings(self.settings, imu_frame, self._ranges.frame, pose_frame)
        try:
            self.localizer.adopt(self._configured or self._ranges.carried_anchors, mountings)
            self._refused_site = ""
        except InputError as error:  # values out of all bounds, or anchors that the site map is not of
            self._refused_site = str(error)

    def _publish(self) -> None:
        now, localizer = self._clock.now, self.localizer
        if localizer.went_back:
            localizer.went_back, self._published = False, -math.inf
            self._outputs.restart()
        t = localizer.present(now)
        if t is None or localizer.is_paused(now):
            self._steady.publish_trust(None, has_ranges=False)
        elif now != 0.0 and now - self._published < 0.5 / self.settings["frequency"]:
            self._steady.repeat_trust()  # under a slow simulation the timer runs ahead of the time
        else:
            self._published = now
            self._publish_at(t, now)

    def _publish_at(self, t: float, now: float) -> None:
        """`t` is the present on the ranges' clock, `now` on the node's."""
        localizer, odom, limiter = self.localizer, self._odom_pose, self._steady.limiter
        estimate = None if self._is_hushed else localizer.estimate(t)
        at_odom = self._estimate_at(odom, t, now) if odom else None
        if at_odom:
            self._steady.follow(at_odom, odom)
        elif estimate and t - (localizer.time or 0.0) <= self.settings["sensor_timeout"]:  # or nothing corrects it
            self._steady.follow(estimate, None)
        if estimate:
            self._outputs.publish(limiter.limited(estimate))
        self._outputs.publish_correction(at_odom and limiter.limited(at_odom), odom, now)
        self._steady.publish_trust(None if self._bridge.is_waiting else estimate, localizer.has_ranges(now))

    def _estimate_at(self, odom: OdomPose, t: float, now: float) -> Estimate | None:
        """None if the odometry is silent, or its motion has yet to be bridged: the last map → odom then holds."""
        age = max(now - odom.receipt, 0.0)
        if age > self.settings["sensor_timeout"] or self._bridge.is_waiting:
            return None
        return self.localizer.estimate(odom.t if abs(t - age - odom.t) < SAME_CLOCK else t - age)

    def _report(self) -> None:
        real, now = time.monotonic(), self._clock.now
        if self._clock.report_is_due():
            if not self._configured:
                self._adopt_site()
            shortest, longest = _BETWEEN_LAPS if self._has_input else _PLAYER_START
            awaits_player = self._clock.is_simulated and shortest <= real - self._heard < longest
            values = self._steady.values | (self._other.values if self._other else {})
            self._reporter.report(now, self._status(), values, logs=not awaits_player)
        if real - self._drawn >= _MARKER_PERIOD:
            self._drawn = real
            if self._reporter.is_watched:
                t = self.localizer.present(now)
                estimate = None if t is None else self.localizer.estimate(t)
                robot = None if estimate is None else estimate.position.tolist()
                self._reporter.draw(self.localizer.status(now), self.localizer.anchors, robot)

    def _status(self) -> Status:
        status, extend = self.localizer.status(self._clock.now), self._reporter.extended
        inputs = dict(status.inputs)
        inputs["range"] = extend("range", inputs["range"], self._ranges.dropped, self._range_problems())
        for each in self._sensors:
            inputs[each.name] = extend(
                each.name, inputs.get(each.name, InputStatus(0, {}, 0.0)), each.dropped, each.problems()
            )
        return replace(status, inputs=inputs, problems=(*status.problems, *self._own_problems()))

    def _range_problems(self) -> Iterator[Problem]:
        yield from self._ranges.problems()
        base, tags = frame(self.settings, "base_link"), self.settings["tags.ids"]
        for tag in tags if len(tags) > 1 else ():
            name = f"tags.{tag}.position"
            if name not in self.settings and self._mountings.mounting(base, tag) is None:
                yield problem("missing_transform", base=base, frame=tag, parameters=name)

    def _own_problems(self) -> Iterator[Problem]:
        if self._refused_site:
            yield problem("bad_site", reason=self._refused_site)
        if not self.localizer.started:
            yield problem("no_anchors")
        if self._floor_plan:
            yield from self._floor_plan.problems()
        if (plan := self.localizer.floor_plan) and abs(math.remainder(plan.origin[2], math.tau)) > _LEAST_YAW:
            yield problem("floor_plan_turned", yaw=plan.origin[2])
        if self._saver:
            yield from self._saver.problems()
        if self._other:
            yield from self._other.problems()
        lag = self.localizer.lag
        if self._clock.now == 0.0:
            yield problem("no_clock")
        elif abs(lag) > SAME_CLOCK:
            yield problem("stamps_off_clock", offset=abs(lag), side="behind" if lag > 0.0 else "ahead of")
        if TFMessage is None and self.settings["tf_mode"] != "none":
            yield problem("no_tf2_msgs")
        if self._refused_pose and time.monotonic() - self._refused_pose[0] < NOTICE:
            yield self._refused_pose[1]
