"""Picks the robot's tag among those whose positions a listener reports."""

from __future__ import annotations

import re
from collections.abc import Sequence

_ADDRESS = re.compile(r"(0x)?[0-9a-f]+", re.IGNORECASE)
_MOST_TAGS = 1000  # that are remembered


class OwnTag:
    """The robot's tag is the first of tags.ids. If that is only a name, it is the first tag to be heard twice."""

    def __init__(self, configured: Sequence[str]) -> None:
        self._configured = configured[0] if configured else ""
        self._chosen = self._configured if _ADDRESS.fullmatch(self._configured) else ""
        self._heard: list[str] = []
        self.doubt = ""

    def accepts(self, tag: str) -> bool:
        is_known = tag in self._heard
        if not is_known and len(self._heard) < _MOST_TAGS:
            self._heard.append(tag)
        # Once is not enough to choose a tag: the line may be damaged.
        if tag == self._configured or (is_known and not self._chosen):
            self._chosen = tag
        if self._chosen not in self._heard and is_known:
            self.doubt = f"the lines have the positions of tag '{tag}', and none of '{self._chosen}': correct tags.ids"
        elif self._chosen == self._configured:
            self.doubt = ""
        elif is_known and tag != self._chosen:
            self.doubt = f"the lines have several tags' positions, and '{self._chosen}' is followed: set tags.ids"
        return tag == (self._chosen or self._heard[0])
