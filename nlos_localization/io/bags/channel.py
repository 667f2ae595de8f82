"""What a bag's file says of a topic."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias


class Channel(NamedTuple):
    topic: str
    type: str  # package/msg/Name
    definition: str  # the text of the type's .msg or .idl files; empty if the bag has none
    encoding: str  # "cdr" or "ros1", if it can be read


Record: TypeAlias = tuple[Channel, int, bytes]  # with the time of recording in ns, and the serialized message
