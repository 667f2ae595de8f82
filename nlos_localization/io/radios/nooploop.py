"""Decodes Nooploop LinkTrack's binary frames that carry ranges or positions."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

HEAD = re.compile(rb"\x55[\x00\x01\x03-\x08]")
LONGEST = 2048  # bytes
_TAG_ROLE = 2
_NO_TAG = 0xFF  # the id in an empty entry of an anchor frame
_ANCHOR_FRAME, _ANCHOR_FRAME_END = 0x00, 0xEE  # it has this last byte in place of a checksum
_AOA_FRAME = 0x07
_SLOTS = 8  # anchors in a tag frame, and in an entry of an anchor frame


class _FrameLayout(NamedTuple):
    """Sizes and offsets in bytes."""

    read: Callable[[bytes, Any], Iterator[dict[str, Any]]]
    clock: int  # offset of the board's milliseconds
    head: int  # size of what comes before the entries
    entry: int = 1  # size of an entry; 1 if they differ
    size: int = 0  # of the frame; 0 if the frame states it
    id: int = 1  # size of an id
    powers: int = 3  # offset of the two powers from the range


def frame_size(start: bytes) -> int:
    """A frame's size in bytes, from its first four; 0 if they cannot begin a frame."""
    layout = _LAYOUTS[start[1]]
    if start[1] == _ANCHOR_FRAME and not _is_tag_entry(start[2:]):
        return 0
    if layout.size:
        return layout.size
    size = _integer(start[2:4])
    return size if layout.head < size <= LONGEST and (size - layout.head - 1) % layout.entry == 0 else 0


def is_whole(frame: bytes) -> bool:
    if len(frame) <= 4 or not HEAD.match(frame) or len(frame) != frame_size(frame):
        return False
    if frame[1] == _ANCHOR_FRAME:
        return frame[-1] == _ANCHOR_FRAME_END and all(map(_is_tag_entry, _anchor_frame_entries(frame)))
    return sum(frame[:-1]) % 256 == frame[-1]


def fields(frame: bytes) -> Iterator[dict[str, Any]]:
    """The board's clock, and then each reading of a whole frame."""
    layout = _LAYOUTS[frame[1]]
    yield {"millis": _integer(frame[layout.clock : layout.clock + 4])}
    yield from layout.read(frame, layout)


def _tag_frame(frame: bytes, layout: _FrameLayout) -> Iterator[dict[str, Any]]:
    for slot in range(_SLOTS):
        yield {"tag": frame[2], "anchor": slot, "range": _metres(frame[layout.head + 3 * slot :])}


def _anchor_frame(frame: bytes, _: _FrameLayout) -> Iterator[dict[str, Any]]:
    """An entry is a tag's id, its role, nine bytes of position, and its ranges in cm."""
    for entry in _anchor_frame_entries(frame):
        if entry[0] != _NO_TAG:
            for slot in range(_SLOTS):
                yield {"tag": entry[0], "anchor": slot, "range": _integer(entry[11 + 2 * slot :][:2]) / 100}


def _ranges_to_nodes(frame: bytes, layout: _FrameLayout) -> Iterator[dict[str, Any]]:
    """An entry is a node's role, its id, its range and its powers."""
    own_id = _integer(frame[5 : 5 + layout.id])
    for entry in _entries(frame, layout):
        # An AoA base on the robot ranges to tags, so there the tags are the fixed points.
        if entry[0] == _TAG_ROLE and frame[1] != _AOA_FRAME:
            continue
        values = entry[1 + layout.id :]
        fp_power, rx_power = (-0.5 * value or None for value in values[layout.powers :][:2])
        anchor = _integer(entry[1 : 1 + layout.id])
        found = {"tag": own_id, "anchor": anchor, "range": _metres(values), "rx_power": rx_power, "fp_power": fp_power}
        if frame[1] == _AOA_FRAME:  # the base measures the angle, at whichever end of the link it is
            found["azimuth"] = found["anchor_azimuth"] = int.from_bytes(values[3:5], "little", signed=True) / 100
        yield found


def _positions_of_tags(frame: bytes, layout: _FrameLayout) -> Iterator[dict[str, Any]]:
    for entry in _entries(frame, layout):
        if entry[0] == _TAG_ROLE:
            yield {"tag": entry[1], "x": _metres(entry[2:]), "y": _metres(entry[5:]), "z": _metres(entry[8:])}


def _ranges_of_tags(frame: bytes, layout: _FrameLayout) -> Iterator[dict[str, Any]]:
    """An entry has five bytes, from the tag's id to its count of anchors. Then each anchor has an id and a range."""
    at = layout.head
    for _ in range(frame[layout.head - 1]):
        tag, count = frame[at], frame[at + 4]
        for start in range(at + 5, at + 5 + 4 * count, 4):
            yield {"tag": tag, "anchor": frame[start], "range": _metres(frame[start + 1 : start + 4])}
        at += 5 + 4 * count


_LAYOUTS = {
    _ANCHOR_FRAME: _FrameLayout(_anchor_frame, clock=879, head=2, entry=27, size=896),
    0x01: _FrameLayout(_tag_frame, clock=108, head=22, size=128),
    0x03: _FrameLayout(_positions_of_tags, clock=10, head=27, entry=20),  # node frame 1
    0x04: _FrameLayout(_ranges_to_nodes, clock=102, head=119, entry=13),  # node frame 2
    0x05: _FrameLayout(_ranges_to_nodes, clock=6, head=21, entry=7),  # node frame 3
    0x06: _FrameLayout(_ranges_of_tags, clock=6, head=21),  # node frame 4
    _AOA_FRAME: _FrameLayout(_ranges_to_nodes, clock=6, head=21, entry=11, powers=5),
    0x08: _FrameLayout(_ranges_to_nodes, clock=9, head=24, entry=10, id=4),  # node frame 5
}


def _entries(frame: bytes, layout: _FrameLayout) -> list[bytes]:
    return [frame[at : at + layout.entry] for at in range(layout.head, len(frame) - 1, layout.entry)]


def _anchor_frame_entries(frame: bytes) -> list[bytes]:
    return _entries(frame, _LAYOUTS[_ANCHOR_FRAME])[:30]


def _is_tag_entry(entry: bytes) -> bool:
    return entry[0] == _NO_TAG or entry[1] == _TAG_ROLE


def _integer(data: bytes) -> int:
    return int.from_bytes(data, "little")


def _metres(data: bytes) -> float:
    return int.from_bytes(data[:3], "little", signed=True) / 1000
