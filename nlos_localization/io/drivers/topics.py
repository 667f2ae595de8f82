"""Topic names in which {anchor} and {tag} stand for ids."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import product

from nlos_localization.core.errors import InputError
from nlos_localization.measurements.moving_anchor import moving_anchor_ids
from nlos_localization.settings import Settings

DEFAULT_TOPIC = "uwb/range"
_PLACEHOLDERS = ("{anchor}", "{tag}")


def match_topic(pattern: str, topic: str) -> dict[str, str] | None:
    """The ids in a topic's name, or None if it does not fit. A relative pattern fits in any namespace."""
    expression = re.escape(pattern.strip("/")).replace(r"\*", "[^/]*")
    for placeholder in _PLACEHOLDERS:
        name = placeholder[1:-1]
        expression = expression.replace(re.escape(placeholder), f"(?P<{name}>[^/]+?)", 1)
        expression = expression.replace(re.escape(placeholder), f"(?P={name})")
    found = re.fullmatch(("" if pattern.startswith("/") else "(?:.*/)?") + expression, topic.lstrip("/"))
    return found.groupdict() if found else None


def range_topics(settings: Settings, anchors: Iterable[str]) -> list[str]:
    """The topics that driver.topic stands for, with these anchors and the configured tags."""
    pattern = settings["driver.topic"] or DEFAULT_TOPIC
    names = list(dict.fromkeys([*anchors, *moving_anchor_ids(settings)])) if "{anchor}" in pattern else [""]
    tags = settings["tags.ids"] if "{tag}" in pattern else [""]
    if not names or not tags:
        raise InputError(f"driver.topic is {pattern}, so {'tags.ids' if names else 'the anchors'} must be set")
    if "*" in pattern:
        raise InputError(f"driver.topic is {pattern}, but * serves only in bags: write {{anchor}} or {{tag}}")
    return [pattern.replace("{anchor}", name).replace("{tag}", tag) for name, tag in product(names, tags)]


def guess_pattern(topics: Sequence[str]) -> str | None:
    """A pattern for topics that differ in one or two ids. The last is taken to be the anchor's."""
    for separator in (r"(/|_)", r"(\d+)"):
        words = [re.split(separator, topic) for topic in topics]
        varying = [index for index, column in enumerate(zip(*words)) if len(set(column)) > 1]
        if len(set(map(len, words))) == 1 and 1 <= len(varying) <= 2:
            names = dict(zip(reversed(varying), _PLACEHOLDERS))
            return "".join(names.get(index, word) for index, word in enumerate(words[0]))
    return None
