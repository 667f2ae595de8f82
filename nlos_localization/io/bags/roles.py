"""Which of a bag's topics carry the ranges, the other sensors, the anchors and the truth."""

from __future__ import annotations

import re
from collections.abc import Collection
from contextlib import suppress
from itertools import islice
from typing import Any

from nlos_localization.core.errors import InputError
from nlos_localization.io.anchors import Anchors, distinct
from nlos_localization.io.bags.bag import Bag
from nlos_localization.io.drivers.advice import guess_description, how_to_describe
from nlos_localization.io.drivers.driver import Driver, as_id, make_driver
from nlos_localization.io.drivers.fields import FieldPath, list_fields
from nlos_localization.io.drivers.layout import point
from nlos_localization.io.drivers.positions import POSITION_TYPES
from nlos_localization.io.drivers.presets import find_preset, load_presets, short_name
from nlos_localization.io.drivers.topics import guess_pattern, match_topic
from nlos_localization.io.ids import listed
from nlos_localization.io.messages import has_stand_in, topic_of
from nlos_localization.measurements import Sensor
from nlos_localization.measurements.registry import sensor_kinds
from nlos_localization.settings import Settings

SAMPLE = 500  # messages that are looked at before the run
POSE_TYPES = {
    "nav_msgs/msg/Odometry": "pose.pose",
    "geometry_msgs/msg/PoseWithCovarianceStamped": "pose.pose",
    "geometry_msgs/msg/PoseStamped": "pose",
    "geometry_msgs/msg/TransformStamped": "transform",
    "geometry_msgs/msg/PointStamped": "point",
}
_TRUTH = re.compile(r"truth|(^|[/_])gt([/_]|$)", re.IGNORECASE)
_NOT_A_SENSOR = re.compile(rf"{_TRUTH.pattern}|nlos_localization|mocap|vicon|vrpn", re.IGNORECASE)
_OF_A_RADIO = re.compile(r"uwb|dwm|tag|pozyx|rtls|nlink|hedge", re.IGNORECASE)
_STANDARD_PACKAGE = re.compile(r"(std|sensor|geometry|nav|tf2?|visualization|diagnostic|rosgraph)(_msgs)?/|rcl_")


def range_topics_in(bag: Bag, settings: Settings, anchors: Collection[str]) -> list[str]:
    """Those that driver.topic names; else those of a type with a preset, if there is no doubt.

    There may be none, if another sensor stands in for the ranges.
    """
    if settings["driver.topic"]:
        topics = _named(bag, settings["driver.topic"], "driver.topic")
        if len({bag.types[topic] for topic in topics}) > 1:
            raise InputError(f"driver.topic fits topics of several types: {listed(topics)}")
        return topics
    topics = range_candidates(bag, settings)
    if not topics and not has_stand_in(settings):
        raise InputError(_no_ranges(bag))
    if len(topics) > 1:
        links = {topic: _links(bag, topic, settings, anchors) for topic in topics}
        fitting = [topic for topic in topics if any(anchor in anchors for anchor, _ in links[topic])]
        all_links = [link for topic in fitting for link in links[topic]]
        if len({bag.types[topic] for topic in fitting}) != 1 or len(set(all_links)) < len(all_links):
            pattern = guess_pattern(topics)
            remedy = f"--set 'driver.topic={pattern}'" if pattern else "--set driver.topic=TOPIC"
            raise InputError(
                f"{bag.path} has {len(topics)} topics of ranges, {listed(topics, 4)}: choose, as with {remedy}"
            )
        return fitting
    return topics


def range_candidates(bag: Bag, settings: Settings) -> list[str]:
    """The topics that may have ranges, less those that are set for another sensor."""
    taken = [pattern for kind in sensor_kinds() if (pattern := topic_of(kind, settings))]
    return [each for each in _like_ranges(bag, settings) if all(match_topic(name, each) is None for name in taken)]


def _like_ranges(bag: Bag, settings: Settings) -> list[str]:
    if settings["driver.type"]:
        return [topic for topic, name in bag.types.items() if short_name(name) == short_name(settings["driver.type"])]
    presets = load_presets(settings)
    if settings["driver.range"] or settings["driver.difference"] or settings["driver.preset"]:
        return [topic for topic in bag.types if _fits(bag, topic, settings)]
    found = {topic: presets.get(find_preset(presets, name, topic) or "", {}) for topic, name in bag.types.items()}
    # A bare number or array may be anything, so its preset applies only where the user or the topic's name says so.
    ranges = [
        topic
        for topic, preset in found.items()
        if preset.keys() & {"range", "difference"}
        and ("topic" in preset or not bag.types[topic].startswith("std_msgs/"))
    ]
    lines = [topic for topic in bag.topics_of("std_msgs/msg/String") if _links(bag, topic, settings, ())]
    poses = bag.topics_of(*POSITION_TYPES.values())
    return (
        ranges or lines or [topic for topic in poses if _OF_A_RADIO.search(topic) and not _NOT_A_SENSOR.search(topic)]
    )


def sensor_topics(bag: Bag, settings: Settings, kind: type[Sensor]) -> list[str]:
    """Those that <name>.topic names. Else, for a sensor with a default topic, that one or the only one of its type."""
    name = kind.name
    if pattern := topic_of(kind, settings):
        topics = _named(bag, pattern, f"{name}.topic")
        for topic in topics:
            if bag.types[topic] not in kind.message_types:
                raise InputError(
                    f"{name}.topic is {topic}, a {bag.types[topic]}, not a {' or '.join(kind.message_types)}"
                )
        if len(topics) == 1 or "{" in pattern:
            return topics
    elif kind.message_types and kind.default_topic and settings[f"{name}.enabled"]:
        topics = [each for each in sensor_candidates(bag, kind) if not _is_of_poses(each, settings)]
        usual = [topic for topic in topics if match_topic(kind.default_topic, topic) is not None]
        # A plugin's type may be a common one, which other topics have too.
        topics = usual if len(usual) == 1 or not kind.is_usual else topics
    else:
        return []
    if len(topics) > 1:
        raise InputError(
            f"{bag.path} has several topics for {name}, {listed(topics)}: "
            f"choose with --set {name}.topic={topics[0]}, or use none with --set {name}.enabled=false"
        )
    return topics


def _is_of_poses(topic: str, settings: Settings) -> bool:
    pattern = settings["pose.topic"] if settings["pose.enabled"] else ""
    if pattern.startswith("/"):
        return topic.lstrip("/") == pattern.lstrip("/")
    return bool(pattern) and match_topic(pattern, topic) is not None


def sensor_candidates(bag: Bag, kind: type[Sensor]) -> list[str]:
    return [topic for topic in bag.topics_of(*kind.message_types) if not _NOT_A_SENSOR.search(topic)]


def truth_topic(bag: Bag, name: str | None) -> str | None:
    """The pose topic of this name; without a name, the only one that calls itself the truth."""
    poses = bag.topics_of(*POSE_TYPES)
    if name is None:
        topics = [topic for topic in poses if _TRUTH.search(topic)]
        return topics[0] if len(topics) == 1 else None
    topics = [topic for topic in poses if match_topic(name, topic) is not None]
    if len(topics) != 1:
        raise InputError(f"{name} is not one topic of poses in {bag.path}, which has {listed(poses)}")
    return topics[0]


def listed_anchors(bag: Bag, settings: Settings) -> tuple[str, Anchors]:
    """The first topic that lists the anchors, and their positions."""
    presets = load_presets(settings)
    for topic, name in bag.types.items():
        preset = presets.get(find_preset(presets, name, topic) or "", {})
        if "range" not in preset and {"anchor", "anchor_position"} <= set(preset):
            ids, position = FieldPath(preset["anchor"]), point(preset["anchor_position"], FieldPath)
            contents = [message.content for message in bag.sample([topic], SAMPLE)]
            try:
                found = {
                    str(as_id(i)): position(content, slot) for content in contents for slot, i in ids.items(content)
                }
            except (AttributeError, LookupError, TypeError, ValueError) as error:
                raise InputError(f"the preset for {name} does not fit the anchors on {topic}: {error}") from None
            return topic, distinct(found)
    return "", {}


def example_of(bag: Bag, topic: str) -> Any:
    """An early message of the topic, with its arrays filled if possible; None if none can be decoded."""
    content = None
    with suppress(InputError):
        for message in islice(bag.messages([topic]), 20):
            content = message.content
            if all(value is not None for value in list_fields(content).values()):
                break
    return content


def unknown_range_topics(bag: Bag) -> list[str]:
    """Topics of drivers' own types that have a field named like a range."""
    own = [topic for topic, name in bag.types.items() if not _STANDARD_PACKAGE.match(name)]
    return [topic for topic in own if guess_description(example_of(bag, topic))]


def _named(bag: Bag, pattern: str, setting: str) -> list[str]:
    exact = [topic for topic in bag.types if topic.lstrip("/") == pattern.lstrip("/")]
    topics = exact or [topic for topic in bag.types if match_topic(pattern, topic) is not None]
    if not topics:
        raise InputError(f"{setting} is {pattern}, but {bag.path} has only {listed(bag.types, 30)}")
    if len(topics) > 1 and not re.search(r"[{*]", pattern):
        raise InputError(f"{setting} is {pattern}, which fits {listed(topics)}: write one in full")
    return topics


def _fits(bag: Bag, topic: str, settings: Settings) -> bool:
    example = example_of(bag, topic)
    with suppress(InputError):
        return example is not None and bool(Driver(bag.types[topic], settings, example=example, topic=topic))
    return False


def _links(bag: Bag, topic: str, settings: Settings, anchors: Collection[str]) -> set[tuple[str, str | None]]:
    with suppress(InputError):
        driver = make_driver(bag.types[topic], settings, anchors, topic=topic)
        ranges = (driver.ranges(message.content, message.t, topic) for message in bag.sample([topic], 50))
        return {
            (getattr(reading, "anchor", ""), getattr(reading, "tag", None))
            for readings in ranges
            for reading in readings
        }
    return set()


def _no_ranges(bag: Bag) -> str:
    for topic in unknown_range_topics(bag):
        return f"{topic} seems to have ranges, but {how_to_describe(bag.types[topic], example_of(bag, topic))}"
    if bag.notes:
        return f"no ranges can be read: {'; '.join(bag.notes)}"
    topics = listed((f"{topic} ({short_name(name)})" for topic, name in bag.types.items()), 30)
    return f"no topic in {bag.path} has ranges of a known type: name one with --set driver.topic=TOPIC. It has {topics}"
