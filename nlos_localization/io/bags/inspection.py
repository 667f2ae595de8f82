"""A first look at a bag: a choice wherever a run would stop to ask, and the stamps beside the recorder's clock."""

from __future__ import annotations

from collections.abc import Iterator
from statistics import median
from typing import Any

from nlos_localization.core.errors import InputError
from nlos_localization.io.bags import roles
from nlos_localization.io.bags.bag import Bag
from nlos_localization.io.bags.input import BagInput
from nlos_localization.io.bags.odometries import choose_poses
from nlos_localization.io.drivers.advice import fields_of, guess_description
from nlos_localization.io.drivers.positions import POSITION_TYPES
from nlos_localization.io.drivers.presets import describe, short_name
from nlos_localization.io.drivers.topics import guess_pattern
from nlos_localization.io.ids import listed
from nlos_localization.io.input_checks import Finding
from nlos_localization.io.messages import seconds
from nlos_localization.measurements.registry import sensor_kinds
from nlos_localization.settings import Settings

_MOST_TOPICS = 100


def contents(bag: Bag) -> Iterator[str]:
    yield f"{bag.path}: {bag.format} bag, {bag.duration:.1f} s, {bag.counts.total():,} messages"
    yield ""
    topics = list(bag.types)[:_MOST_TOPICS]
    width = max(map(len, topics), default=0)
    for topic in topics:
        rate = bag.counts[topic] / bag.duration if bag.duration else 0.0
        yield f"  {topic:{width}} {bag.counts[topic]:9,} {rate:7.1f} Hz  {bag.types[topic]}"
    if len(bag.types) > len(topics):
        yield f"  and {len(bag.types) - len(topics)} more topics"


def choices(bag: Bag, settings: Settings, anchors: list[str]) -> Iterator[Finding]:
    for finding in choose_poses(bag, settings):
        settings = Settings({**settings, **finding.remedy})
        yield finding
    for kind in sensor_kinds():
        try:
            roles.sensor_topics(bag, settings, kind)
        except InputError:
            if settings[f"{kind.name}.topic"]:
                raise
            topics = [each for each in roles.sensor_candidates(bag, kind) if each != settings["pose.topic"]]
            text = f"{bag.types[topics[0]]} is on {listed(topics)}; the first is chosen below"
            yield Finding(text, {f"{kind.name}.topic": topics[0]})
    try:
        topics = roles.range_topics_in(bag, settings, anchors)
    except InputError:
        topics = roles.range_candidates(bag, settings) or roles.unknown_range_topics(bag)
        if settings["driver.topic"] or not topics:
            raise
        if len(topics) > 1:
            pattern = _pattern(bag, topics) or topics[0]
            yield Finding(f"ranges are on {listed(topics, 3)}; check driver.topic below", {"driver.topic": pattern})
    if topics:
        yield from _description(bag, topics[0], settings)


def check_clocks(source: BagInput) -> Iterator[Finding]:
    leads = {}
    for topic in (*source.range_topics[:1], *(topics[0] for topics in source.sensor_topics.values())):
        sample = [message for message in source.bag.sample([topic], roles.SAMPLE) if hasattr(message.content, "header")]
        stamped = [stamp - t for _, t, content in sample if (stamp := seconds(content.header.stamp))]
        if stamped:
            leads[topic] = median(stamped)
        else:
            yield Finding(f"{topic}: its stamps are {'zero' if sample else 'absent'}, so the time of receipt is used")
    if leads and (apart := max(leads.values()) - min(leads.values())) > source.settings["reorder_window"]:
        late, early = min(leads, key=leads.__getitem__), max(leads, key=leads.__getitem__)
        yield Finding(f"the stamps of {late} are {apart:.3g} s behind those of {early}: put them on one clock")
    elif leads and abs(lead := median(leads.values())) > 1.0:
        yield Finding(
            f"stamps are {lead:+.6g} s from the recorder's clock; `run` copes, but playback with --clock won't"
        )


def found_settings(source: BagInput) -> dict[str, Any]:
    """The topics and the type, spelt out so that the node subscribes to the same."""
    found: dict[str, str | None] = {}
    if topics := source.range_topics:
        guessed = _pattern(source.bag, topics) if topics[1:] else topics[0]
        found = {"driver.topic": source.settings["driver.topic"] or guessed, "driver.type": source.bag.types[topics[0]]}
    for kind, topics in source.sensor_topics.items():
        given = source.settings[f"{kind.name}.topic"]
        found[f"{kind.name}.topic"] = given if "{" in given else topics[0]
    return {name: value for name, value in found.items() if value}


def _pattern(bag: Bag, topics: list[str]) -> str | None:
    return guess_pattern(topics) if len({bag.types[topic] for topic in topics}) == 1 else None


def _description(bag: Bag, topic: str, settings: Settings) -> Iterator[Finding]:
    name, example = bag.types[topic], roles.example_of(bag, topic)
    description = describe(name, settings, topic)
    if short_name(name) in ("String", *POSITION_TYPES) or "difference" in description:
        return
    if "range" not in description and (guess := guess_description(example)):
        remedy = {f"driver.{key}": value for key, value in guess.items() if key not in description}
        yield Finding(f"no preset describes {name}, so driver.* below is a guess.{fields_of(example)}", remedy)
    elif "range" in description and "unit" not in description:
        yield Finding(f"{name} states no unit: check driver.unit below", {"driver.unit": "m"})
