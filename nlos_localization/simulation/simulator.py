"""A robot among walls and people, as a seeded stream of measurements with their truth."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from nlos_localization.core.arrays import Array, Vector3
from nlos_localization.core.errors import InputError
from nlos_localization.core.setting import Setting
from nlos_localization.measurements import Imu, Measurement, Odometry, OdometryPose, Range, RangeDifference
from nlos_localization.simulation.aids import CARRIER_TOPIC, SimulatedAngles, SimulatedCarriers
from nlos_localization.simulation.floor_plan import floor_plan_of
from nlos_localization.simulation.other_localizer import LOST_AT, MAP_POSE_TOPIC, SimulatedLocalizer, wrong_aisle
from nlos_localization.simulation.radio import SimulatedRadio
from nlos_localization.simulation.robots import DrivenRobot, DroneTour, GroundTour, Trajectory
from nlos_localization.simulation.sensors import FAULT_START, POSE_FAULTS, SimulatedImu, SimulatedPoses, SimulatedWheels
from nlos_localization.simulation.site import WORKSHOP, SimulatedSite
from nlos_localization.site.floor_plan import FloorPlan

OPTIONS = (
    Setting("robot", "ground", "A wheeled robot in two_d_mode, or a drone.", choices=("ground", "drone")),
    Setting("seed", 0, "Decides the start, the speeds, the people and every sensor error.", minimum=0),
    Setting("range_rate", 10.0, "Ranges to each anchor.", "Hz", 0.1, 1000.0),
    Setting("radio", "ranges", "Ranges, or their differences to the first anchor heard.", choices=("ranges", "tdoa")),
    Setting("imu_rate", 100.0, "0: no IMU.", "Hz", 0.0, 5000.0),
    Setting("odom_rate", 20.0, "0: no wheel odometry. A drone has none.", "Hz", 0.0, 1000.0),
    Setting("angles", "none", "Where each range's angles are measured.", choices=("none", "anchors", "robot")),
    Setting("moving_anchors", 0, "How many other robots carry an anchor.", "", 0, 16),
    Setting("people", 4, "How many people walk about.", "", 0, 100),
    Setting("pose_rate", 0.0, "Poses of a visual or lidar odometry. 0: none.", "Hz", 0.0, 1000.0),
    Setting("pose_fault", "none", f"What befalls those poses after {FAULT_START:g} s.", choices=POSE_FAULTS),
    Setting(
        "amcl", "none", f"Another localizer; a lost one jumps at {LOST_AT:g} s.", choices=("none", "sound", "lost")
    ),
)
POSE_TOPIC = "camera/odometry"
TRUTH_RATE = 20.0  # Hz
_STEP_SIZE = 2000  # measurements: enough to vectorize, few enough for the cache


class SimulationStep(NamedTuple):
    """What happened in a stretch of time."""

    measurements: list[Measurement]  # in stamp order
    blocked: list[bool]  # for each Range among them: a wall or a person was in the straight path
    odom_poses: list[Vector3]  # for each Odometry among them: x, y, yaw in the drifting odom frame
    truth: Trajectory  # at TRUTH_RATE


def joined(steps: Iterable[SimulationStep]) -> SimulationStep:
    measurements, blocked, poses, truths = zip(*steps)
    lists: list[Any] = [[item for part in parts for item in part] for parts in (measurements, blocked, poses)]
    return SimulationStep(lists[0], lists[1], lists[2], Trajectory(*map(np.concatenate, zip(*truths))))


class Simulator:
    """Time starts at 0. The same arguments give the same run, however it is cut into steps.

    The keywords are those of OPTIONS. The robot tours the site's route; given a `start` (x, y, yaw), it stands
    there instead until `drive` is called. `tags` are positions in the body frame; they range in turn.
    """

    def __init__(
        self,
        *,
        site: SimulatedSite = WORKSHOP,
        tags: Mapping[str, Vector3] | None = None,
        start: Vector3 | None = None,
        **options: Any,
    ) -> None:
        given = {option.name: option.check(options.pop(option.name, option.default), option.name) for option in OPTIONS}
        if options:
            raise InputError(f"unknown simulator option '{next(iter(options))}'; they are {', '.join(given)}")
        self.on_ground = given["robot"] == "ground"
        if start is not None and not self.on_ground:
            raise InputError("only the ground robot takes velocity commands: give a drone no start")
        if given["pose_fault"] != "none" and not given["pose_rate"]:
            raise InputError("a fault of the poses needs poses: set their rate too")
        self.site, self.anchors, self.time = site, dict(site.anchors), 0.0
        self.tags = dict(tags or {"tag": (0.0, 0.0, 0.5 if self.on_ground else 0.0)})

        # A generator for each part, so that leaving out one sensor changes nothing in the others.
        seeds = np.random.SeedSequence(given["seed"]).spawn(6)
        tour, radio, imu, wheels, poses, amcl = map(np.random.default_rng, seeds)
        touring = GroundTour if self.on_ground else DroneTour
        self._robot = touring(site.route, tour) if start is None else DrivenRobot(*start)
        self._command = (0.0, 0.0)
        self.radio = SimulatedRadio(site, given["people"], radio)
        self.imu = SimulatedImu(given["imu_rate"], imu)
        self._wheels = SimulatedWheels(given["odom_rate"], wheels)
        self._poses = SimulatedPoses(given["pose_rate"], given["pose_fault"], poses)
        self.has_poses = given["pose_rate"] > 0.0
        fault = wrong_aisle if given["amcl"] == "lost" else None
        self.amcl = None if given["amcl"] == "none" else SimulatedLocalizer(amcl, fault)
        angles, carriers = (np.random.default_rng([given["seed"], part]) for part in (1, 2))
        self._angles = None if given["angles"] == "none" else SimulatedAngles(site, given["angles"] == "robot", angles)
        self._carriers = SimulatedCarriers(site, given["moving_anchors"], carriers) if given["moving_anchors"] else None
        self._carrier_rate = given["range_rate"]
        self._tdoa = given["radio"] == "tdoa"
        range_rate = given["range_rate"] * (1 if self._tdoa else len(self.anchors)) * len(self.tags)
        self._rates = (
            range_rate,
            given["imu_rate"],
            given["odom_rate"] * self.on_ground,
            given["pose_rate"],
            TRUTH_RATE,
        )

    @property
    def rate(self) -> float:
        """Of all measurements and truths together."""
        return sum(self._rates)

    @property
    def settings(self) -> dict[str, Any]:
        """What a Localizer must be told of this robot."""
        positions = {f"tags.{tag}.position": list(position) for tag, position in self.tags.items()}
        aids = self._angles.settings if self._angles else {}
        aids |= {"moving_anchor.topic": CARRIER_TOPIC} if self._carriers else {}
        poses = {"pose.topic": POSE_TOPIC} if self.has_poses else {}
        amcl = {"map_pose.topic": MAP_POSE_TOPIC} if self.amcl else {}
        return {"two_d_mode": self.on_ground, "tags.ids": list(self.tags), **positions, **poses, **amcl, **aids}

    @property
    def floor_plan(self) -> FloorPlan:
        return floor_plan_of(self.site)

    def truth(self, t: Array | Iterable[float] | None = None) -> Trajectory:
        """At these times, by default only now. A driven robot's past is known back to the start of the last step."""
        return self._robot.motion(np.array([self.time] if t is None else list(t), dtype=float))

    def drive(self, vx: float, wz: float) -> None:
        """Command a speed (m/s) and a turn rate (rad/s), from now until the next command. Walls stop no robot."""
        if not isinstance(self._robot, DrivenRobot):
            raise InputError("this robot tours its route: give the Simulator a start to drive it")
        if not (math.isfinite(vx) and math.isfinite(wz)):
            raise InputError(f"a velocity command must be finite, not vx = {vx}, wz = {wz}")
        self._command = (vx, wz)

    def step(self, until: float) -> SimulationStep:
        """Advance to this time, if it is later than now."""
        until = max(until, self.time)
        if isinstance(self._robot, DrivenRobot):
            self._robot.command(self.time, *self._command)
        ticks = [np.arange(_count(self.time, rate), _count(until, rate)) for rate in self._rates]
        times = [(tick + 1) / (rate or 1) for tick, rate in zip(ticks, self._rates)]
        motion = self._robot.motion(np.concatenate(times))
        ends = np.cumsum([len(tick) for tick in ticks])
        parts = (motion.rows(slice(end - len(tick), end)) for tick, end in zip(ticks, ends))
        at_ranges, at_imu, at_odom, at_poses, truth = parts
        start, self.time = self.time, until

        ranges, blocked = self._differences(ticks[0], at_ranges) if self._tdoa else self._ranges(ticks[0], at_ranges)
        odometry, poses = self._odometry(at_odom)
        if self._carriers:
            ranges, blocked = self._with_carriers(self._carriers, start, ranges, blocked)
        measurements: list[Measurement] = [
            *self._imu_samples(at_imu),
            *odometry,
            *self._pose_samples(at_poses),
            *ranges,
            *(self.amcl.measure(truth.t, truth.position, truth.yaw) if self.amcl else ()),
        ]
        return SimulationStep(sorted(measurements, key=itemgetter(0)), blocked, poses, truth)

    def step_count(self, duration: float) -> int:
        return max(1, math.ceil(duration * self.rate / _STEP_SIZE))

    def steps(self, duration: float) -> Iterator[SimulationStep]:
        """The next `duration` seconds, in constant memory."""
        start, count = self.time, self.step_count(duration)
        for index in range(1, count + 1):
            yield self.step(start + duration * (index / count))

    def measurements(self, duration: float) -> Iterator[Measurement]:
        for step in self.steps(duration):
            yield from step.measurements

    def run(self, duration: float) -> SimulationStep:
        """The next `duration` seconds, all at once."""
        return joined(self.steps(duration))

    def _with_carriers(
        self, carriers: SimulatedCarriers, start: float, readings: list[Any], blocked: list[bool]
    ) -> tuple[list[Any], list[bool]]:
        """The radio's readings and labels, with the moving anchors' since `start` among them."""
        ticks = np.arange(_count(start, self._carrier_rate), _count(self.time, self._carrier_rate))
        more, labels = carriers.measure(self.truth((ticks + 1) / self._carrier_rate), *next(iter(self.tags.items())))
        stamps = [each.t for each in (*readings, *more) if isinstance(each, Range)]
        return [*readings, *more], [label for _, label in sorted(zip(stamps, blocked + labels), key=itemgetter(0))]

    def _ranges(self, ticks: Array, motion: Trajectory) -> tuple[list[Any], list[bool]]:
        """The ranges, and after them any angles."""
        if not len(ticks):
            return [], []
        rounds, anchor = np.divmod(ticks, len(self.anchors))
        tag = rounds % len(self.tags)
        arms = np.array(list(self.tags.values()), dtype=float)[tag]
        positions = motion.position + np.einsum("nij,nj->ni", motion.rotation, arms)
        read = self.radio.measure(motion.t, anchor, positions, motion.yaw)
        anchor_ids, tag_ids = (np.array(list(ids), dtype=object) for ids in (self.anchors, self.tags))
        columns = (motion.t, anchor_ids[anchor], read.range, tag_ids[tag], read.rx_power, read.fp_power)
        ranges = list(map(Range, *(column[read.received].tolist() for column in columns)))
        heard = (part[read.received] for part in (read.blocked, positions, motion.rotation))
        angles = self._angles.measure(ranges, *heard) if self._angles else []
        return [*ranges, *angles], read.blocked[read.received].tolist()

    def _differences(self, ticks: Array, motion: Trajectory) -> tuple[list[Any], list[bool]]:
        """All anchors hear one pulse."""
        count, differences = len(self.anchors), []
        each = np.repeat(np.arange(len(ticks)), count)
        ranges, _ = self._ranges(
            ticks[each] * count + np.arange(len(each)) % count, Trajectory(*(part[each] for part in motion))
        )
        angles = [each for each in ranges if not isinstance(each, Range)]
        for _, (first, *others) in groupby(ranges[: len(ranges) - len(angles)], itemgetter(0)):
            differences += [
                RangeDifference(first.t, one.anchor, first.anchor, one.range - first.range, one.tag) for one in others
            ]
        return [*differences, *angles], []

    def _imu_samples(self, motion: Trajectory) -> list[Imu]:
        if not len(motion.t):
            return []
        ax, ay, az, gx, gy, gz = self.imu.measure(motion).T.tolist()
        return list(map(Imu, motion.t.tolist(), zip(ax, ay, az), zip(gx, gy, gz)))

    def _pose_samples(self, motion: Trajectory) -> list[OdometryPose]:
        if not len(motion.t):
            return []
        positions, orientations = (zip(*columns.T.tolist()) for columns in self._poses.measure(motion))
        return list(map(OdometryPose, motion.t.tolist(), positions, orientations))

    def _odometry(self, motion: Trajectory) -> tuple[list[Odometry], list[Vector3]]:
        if not len(motion.t):
            return [], []
        twists, poses = self._wheels.measure(motion)
        return list(map(Odometry, motion.t.tolist(), *twists.T.tolist())), list(zip(*poses.T.tolist()))


def _count(t: float, rate: float) -> int:
    """Of the samples at 1 / rate, 2 / rate, … up to and including t."""
    return math.floor(t * rate + 1e-6)
