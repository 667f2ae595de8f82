"""Whether a measurement is of this robot's tags, and of the configured anchors."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping

from nlos_localization.diagnostics.catalogue import NAMED_IDS, problem, some_ids
from nlos_localization.diagnostics.status import Problem

_ENOUGH = 10  # measurements from which to conclude that none is for us


class IdCheck:
    def __init__(self, anchors: Collection[str], tags: tuple[str, ...]) -> None:
        self._anchors, self._tags = anchors, tags
        self.unknown_anchors: list[str] = []  # the first few
        self._unlisted_tags: list[str] = []  # likewise
        self.any_passed = False

    def is_ours(self, tag: str | None) -> bool:
        if tag is None or tag in self._tags:
            return True
        _note(self._unlisted_tags, tag)
        return not self._tags

    def knows(self, anchor: str) -> bool:
        if anchor in self._anchors:
            return True
        _note(self.unknown_anchors, anchor)
        return False

    def problems(self, dropped: Mapping[str, int], noun: str) -> Iterator[Problem]:
        """`dropped` are the input's counts by reason, and `noun` is what one of its measurements is called."""
        anchors, tags = some_ids(self.unknown_anchors), some_ids(self._unlisted_tags)
        foreign = dropped.get("unknown_anchor", 0) + dropped.get("other_tag", 0)
        if not self.any_passed and foreign >= _ENOUGH:
            if self.unknown_anchors:
                yield problem("no_known_anchor", noun=noun, seen=anchors, configured=some_ids(self._anchors))
            else:
                yield problem("no_known_tag", noun=noun, seen=tags, configured=some_ids(self._tags))
        if not self._tags and len(self._unlisted_tags) > 1:
            yield problem("several_tags", noun=noun, seen=tags)


def _note(names: list[str], name: str) -> None:
    if len(names) <= NAMED_IDS and name not in names:
        names.append(name)
