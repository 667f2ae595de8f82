"""A bag's topics and their decoded messages, whatever its format."""

from __future__ import annotations

import heapq
import weakref
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

from nlos_localization.io.bags.decoding import Channel, decoder
from nlos_localization.io.bags.salvage import unpacked_message
from nlos_localization.io.bags.storage import ZSTD_MAGIC, open_storages


class Message(NamedTuple):
    topic: str
    t: float  # s, when it was recorded
    content: Any


class Bag:
    """Its files stay open as long as it lives."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: list[str] = []
        stack = ExitStack()
        weakref.finalize(self, stack.close)
        self._storages = open_storages(path, stack, self.notes.append)
        self._decoders: dict[Channel, Callable[[bytes], Any]] = {}
        self.format = self._storages[0].format
        self.start = min(storage.start for storage in self._storages) / 1e9
        self.duration = max(0.0, max(storage.end for storage in self._storages) / 1e9 - self.start)
        self.types: dict[str, str] = {}  # by topic; those without messages are left out
        self.counts: Counter[str] = Counter()
        for channel, count in sorted(item for storage in self._storages for item in storage.counts.items()):
            if count and self.types.setdefault(channel.topic, channel.type) == channel.type:
                self.counts[channel.topic] += count

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        """In the order of recording. Those that cannot be decoded are noted and left out."""
        topics = frozenset(topics)
        streams = [storage.records(topics) for storage in self._storages]
        for channel, time, data in heapq.merge(*streams, key=itemgetter(1)):
            if channel.type != self.types.get(channel.topic):
                continue
            if channel not in self._decoders:
                self._decoders[channel] = decoder(channel)
            try:
                packed = channel.encoding == "cdr" and data[:4] == ZSTD_MAGIC
                content = self._decoders[channel](unpacked_message(data) if packed else data)
            except Exception:  # what a damaged message raises depends on where the damage is
                note = f"{channel.topic} has messages that are not valid {channel.type}; they are left out"
                self.notes += [] if note in self.notes else [note]
                continue
            yield Message(channel.topic, time // 10**9 + time % 10**9 / 1e9, content)

    def sample(self, topics: Collection[str], count: int) -> list[Message]:
        return list(islice(self.messages(topics), count))

    def topics_of(self, *types: str) -> list[str]:
        return [topic for topic, name in self.types.items() if name in types]
