"""A bag as the input of a run."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

from nlos_localization.core.errors import InputError
from nlos_localization.diagnostics.catalogue import problem
from nlos_localization.io.anchors import Anchors
from nlos_localization.io.bags import roles
from nlos_localization.io.bags.bag import Bag, Message
from nlos_localization.io.bags.odometries import has_empty_twist
from nlos_localization.io.bags.poses import read_poses
from nlos_localization.io.bags.storage import storage_files
from nlos_localization.io.drivers.driver import AnyDriver, make_driver
from nlos_localization.io.drivers.topics import match_topic
from nlos_localization.io.floor_plan import floor_plan_from
from nlos_localization.io.ids import listed
from nlos_localization.io.messages import MessageReader, stamp_of
from nlos_localization.io.mountings import StaticFrames
from nlos_localization.io.source import RecordedSource, only_located
from nlos_localization.io.tracks import Track
from nlos_localization.measurements import Measurement, Range, Sensor, Topic
from nlos_localization.measurements.registry import sensor_kinds
from nlos_localization.settings import Settings
from nlos_localization.site.floor_plan import FloorPlan

_OTHER_CLOCK = 1.0  # s between a stamp and the time of recording


class BagInput(RecordedSource):
    """Completes the settings and the anchors from the bag, and says in `notes` what it chose."""

    def __init__(self, path: Path, settings: Settings, anchors: Anchors, files: list[Path]) -> None:
        own = [*storage_files(path), *([path / "metadata.yaml"] if path.is_dir() else [])]
        super().__init__(path, settings, anchors, [*files, *own])
        self._open: tuple[int, Bag] | None = None
        self._receipt_shift = 0.0
        self._renamed_tags: dict[str | None, str] = {}
        self.range_topics = roles.range_topics_in(self.bag, settings, anchors)
        found = {kind: roles.sensor_topics(self.bag, settings, kind) for kind in sensor_kinds()}
        self.sensor_topics = {kind: topics for kind, topics in found.items() if topics}
        used = {"ranges": self.range_topics} | {kind.label or kind.name: each for kind, each in found.items()}
        self.note("; ".join(f"{name} from {listed(topics, 3)}" for name, topics in used.items() if topics))
        self._frames, self._ranges_per_message = StaticFrames(), 0.0
        self._find_mountings(self._examine_ranges() if self.range_topics else [])
        if self.odom_topic and has_empty_twist(self.bag, self.odom_topic):
            self.faults.append(problem("empty_twist", topic=self.odom_topic).message)
            self.note(self.faults[-1])
        self.note(*self.bag.notes)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_open": None}

    @property
    def bag(self) -> Bag:
        if self._open is None or self._open[0] != os.getpid():  # a forked process must not share the files' positions
            self._open = os.getpid(), Bag(self.path)
        return self._open[1]

    @property
    def imu_topic(self) -> str | None:
        return self._first_topic("imu")

    @property
    def odom_topic(self) -> str | None:
        return self._first_topic("odom")

    def driver(self) -> AnyDriver:
        topic = self.range_topics[0]
        return make_driver(self.bag.types[topic], self.settings, self.anchors, roles.example_of(self.bag, topic), topic)

    def measurements(self) -> Iterator[Measurement]:
        return self._read(self.sensor_topics)

    def located(self) -> Iterator[Measurement]:
        return only_located(self._read(kind for kind in self.sensor_topics if kind.locates))

    def ranges(self) -> Iterator[Range]:
        return (reading for reading in self._read(()) if isinstance(reading, Range))

    def records(self, kind: type[Sensor]) -> Iterator[Measurement]:
        routes = self._routes([MessageReader(kind)]) if kind in self.sensor_topics else {}
        for topic, t, content in self.bag.messages(list(routes)) if routes else ():
            for reader, source in routes[topic]:
                yield from reader.read(content, t + self._receipt_shift, source)

    def size(self) -> int:
        return self.range_count() + sum(
            self.bag.counts[each] for topics in self.sensor_topics.values() for each in topics
        )

    def range_count(self) -> int:
        return round(self._ranges_per_message * sum(self.bag.counts[topic] for topic in self.range_topics))

    def truth(self, topic: str | None = None) -> Track | None:
        topic = roles.truth_topic(self.bag, topic)
        return None if topic is None else read_poses(self.bag, topic)

    def _own_floor_plan(self) -> FloorPlan | None:
        """The first on its topic: a later one would be knowledge of the future."""
        name = self.settings["floor_plan.topic"] or "map"
        grids = self.bag.topics_of("nav_msgs/msg/OccupancyGrid")
        for message in self.bag.sample([topic for topic in grids if match_topic(name, topic) is not None], 1):
            plan = floor_plan_from(message.content, self.settings["map_frame"])
            self.note(f"floor plan from {message.topic}")
            return plan
        if self.settings["floor_plan.topic"]:
            raise InputError(f"floor_plan.topic is {name}, but the bag's occupancy grids are {listed(grids)}")
        return super()._own_floor_plan()

    def _first_topic(self, name: str) -> str | None:
        return next((topics[0] for kind, topics in self.sensor_topics.items() if kind.name == name), None)

    def _examine_ranges(self) -> list[Message]:
        """Find the anchors, the tag and the clock. Returns a sample of messages whose frame may be the tag's."""
        sample, driver = self.bag.sample(self.range_topics, roles.SAMPLE), self.driver()
        ranges: list[Measurement] = [
            reading for topic, t, content in sample for reading in driver.ranges(content, t, topic)
        ]
        self._ranges_per_message = len(ranges) / max(1, len(sample))
        if not self.anchors:
            self._find_anchors(driver)
        self._match_tags({getattr(reading, "tag", None) for reading in ranges})
        if {reading.t for reading in ranges} <= {message.t for message in sample}:
            self._align_receipt_times()
        return sample if driver.description["anchor"] != "header.frame_id" else []

    def _read(self, kinds: Iterable[type[Sensor]]) -> Iterator[Measurement]:
        """The radio's measurements, and those of these sensors. One topic may serve several."""
        driver, of_radio = self.driver() if self.range_topics else None, set(self.range_topics)
        self.dropped = driver.dropped if driver else Counter()
        readers = [MessageReader(kind) for kind in kinds]
        routes = self._routes(readers)
        try:
            for topic, t, content in self.bag.messages([*of_radio, *routes]):
                t += self._receipt_shift
                for reader, source in routes.get(topic, ()):
                    yield from reader.read(content, t, source)
                if driver and topic in of_radio:
                    readings: list[Measurement] = list(driver.ranges(content, t, topic))
                    for reading in readings:
                        renamed = self._renamed_tags.get(getattr(reading, "tag", None))
                        yield reading._replace(tag=renamed) if renamed else reading
        finally:
            self.note(*(driver.notes if driver else ()), *self.bag.notes)
            for reader in readers:
                self._note_drops(reader)

    def _routes(self, readers: list[MessageReader]) -> dict[str, list[tuple[MessageReader, Topic]]]:
        """Who reads each topic."""
        routes: dict[str, list[tuple[MessageReader, Topic]]] = {}
        mounting = partial(self._frames.mounting, self.settings["base_link_frame"])
        for reader in readers:
            for name in self.sensor_topics[reader.kind]:
                ids = match_topic(self.settings[f"{reader.kind.name}.topic"], name) or {}
                source = Topic(name, self.bag.types[name], self.settings, ids, mounting)
                routes.setdefault(name, []).append((reader, source))
        return routes

    def _note_drops(self, reader: MessageReader) -> None:
        topics = listed(self.sensor_topics[reader.kind], 3)
        if reader.dropped["invalid"]:
            self.note(f"some messages on {topics} have no reading")
        if reader.failure:
            self.note(f"some messages on {topics} cannot be read as {reader.kind.name}: {reader.failure}")

    def _find_anchors(self, driver: AnyDriver) -> None:
        topic = self.range_topics[0]
        if driver.carries_anchors:  # all of the bag, since some anchors come into view late
            for message in self.bag.messages(self.range_topics):
                driver.ranges(message.content, message.t, message.topic)
            self.anchors = driver.anchors
        if not self.anchors:
            topic, self.anchors = roles.listed_anchors(self.bag, self.settings)
        if self.anchors:
            self.note(f"the positions of {len(self.anchors)} anchors are those on {topic}")

    def _match_tags(self, seen: set[str | None]) -> None:
        """A bag of one tag is of this robot's one tag, whatever the settings call it."""
        configured = self.settings["tags.ids"]
        misnamed = len(configured) == len(seen) == 1 and not seen & {None, *configured}
        if misnamed and all(reading.tag in seen for reading in only_located(self._read(()))):
            (name,) = seen
            self._renamed_tags[name] = configured[0]
            self.note(f"the bag's only tag, '{name}', is taken to be '{configured[0]}'; the node needs the same id")

    def _find_mountings(self, range_sample: list[Message]) -> None:
        topics = [topic for topic in self.bag.topics_of("tf2_msgs/msg/TFMessage") if topic.endswith("tf_static")]
        for message in self.bag.messages(topics):
            self._frames.add(message.content)
        imu_frame = _frame(roles.example_of(self.bag, self.imu_topic)) if self.imu_topic else ""
        range_frames = {_frame(message.content) for message in range_sample}
        tag_frame = range_frames.pop() if len(range_frames) == 1 else ""
        pose_topic = self._first_topic("pose")
        pose_frame = getattr(roles.example_of(self.bag, pose_topic), "child_frame_id", "") if pose_topic else ""
        found = self._frames.settings(self.settings, imu_frame, tag_frame, pose_frame)
        self.settings = Settings({**self.settings, **found})
        if found and topics:
            self.note(f"{', '.join(found)} from /tf_static")
        if imu_frame and "imu.rpy" not in self.settings:
            self.note(
                f"no static transform joins the IMU's frame '{imu_frame}' to '{self.settings['base_link_frame']}', "
                "so its axes are taken to be the body's: set imu.rpy and imu.position if they are not"
            )
        if pose_frame and "pose.rpy" not in self.settings and "pose.position" not in self.settings:
            self.note(
                f"no static transform joins the poses' frame '{pose_frame}' to '{self.settings['base_link_frame']}', "
                "so they are taken to be the body's: set pose.position and pose.rpy if they are not"
            )

    def _align_receipt_times(self) -> None:
        """Ranges without stamps get the recorder's time, which need not be the clock of the stamped sensors."""
        sample = self.bag.sample([topics[0] for topics in self.sensor_topics.values()], roles.SAMPLE)
        leads = [stamp - t for _, t, content in sample if (stamp := stamp_of(content))]
        if leads and abs(median(leads)) > _OTHER_CLOCK:
            self._receipt_shift = median(leads)
            self.note(
                f"the ranges have no stamps: their times are moved by {median(leads):+.3f} s, to the others' clock"
            )


def _frame(content: Any) -> str:
    return content.header.frame_id if hasattr(content, "header") else ""
