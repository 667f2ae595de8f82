"""Reads what is left in a bag that was cut off, front to back, since rosbags needs the index at its end.

The layouts are those of the ROS bag format 2.0, of the MCAP specification and of rosbag2's sqlite3 schema.
Each function yields records until it meets the damage, and may then raise anything.
"""

from __future__ import annotations

import bz2
import shutil
import sqlite3
import struct
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

import lz4.frame

from nlos_localization.io.bags.decoding import Channel, Record

if sys.version_info >= (3, 14):
    from compression import zstd as zstd
else:
    from backports import zstd as zstd

_MAX_RECORD = 1 << 28  # bytes; a longer length is taken for damage
_DECOMPRESSORS = {b"bz2": bz2.BZ2Decompressor, b"lz4": lz4.frame.LZ4FrameDecompressor, b"zstd": zstd.ZstdDecompressor}
_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b"\x02", b"\x05", b"\x07"
_MCAP_SCHEMA, _MCAP_CHANNEL, _MCAP_MESSAGE, _MCAP_CHUNK, _MCAP_DATA_END = 3, 4, 5, 6, 15


def has_write_ahead_log(path: Path) -> bool:
    log = Path(f"{path}-wal")
    return log.exists() and log.stat().st_size > 0


def was_closed(path: Path) -> bool:
    """Whether a ROS 2 bag's file ends as a finished one does."""
    size = path.stat().st_size
    with path.open("rb") as file:
        start = file.read(32)
        if start.startswith(b"SQLite") and len(start) == 32:
            page, pages = struct.unpack(">H10xI", start[16:])
            return size >= (page if page > 1 else 65536) * pages and not has_write_ahead_log(path)
        file.seek(max(size - 8, 8))
        return file.read() == start[:8]


def unpacked_message(data: bytes) -> bytes:
    decompressor = zstd.ZstdDecompressor()
    content = decompressor.decompress(data, _MAX_RECORD)
    if not decompressor.eof:
        raise EOFError
    return bytes(content)


def salvage_ros1(path: Path) -> Iterator[Record]:
    channels = {}
    with path.open("rb") as file:
        file.readline(100)
        for header, data in _ros1_records(file):
            if header[b"op"] == _ROS1_CONNECTION:
                fields = _ros1_fields(data)
                name = _full_name(fields[b"type"].decode())
                definition = fields[b"message_definition"].decode()
                channels[header[b"conn"]] = Channel(header[b"topic"].decode(), name, definition, "ros1")
            elif header[b"op"] == _ROS1_MESSAGE:
                seconds, nanoseconds = struct.unpack("<II", header[b"time"])
                yield channels[header[b"conn"]], seconds * 10**9 + nanoseconds, data


def salvage_mcap(path: Path) -> Iterator[Record]:
    schemas, channels = {0: ("", "")}, {}
    with path.open("rb") as file:
        file.read(8)
        for kind, content in _mcap_records(file):
            record = BytesIO(content)
            (key,) = struct.unpack("<H", record.read(2))
            if kind == _MCAP_SCHEMA:
                name, _, definition = (_sized(record).decode(errors="replace") for _ in range(3))
                schemas[key] = _full_name(name), definition
            elif kind == _MCAP_CHANNEL:
                schema = schemas[struct.unpack("<H", record.read(2))[0]]
                channels[key] = Channel(_sized(record).decode(), *schema, _sized(record).decode())
            elif kind == _MCAP_MESSAGE:
                _, log_time, _ = struct.unpack("<IQQ", record.read(20))
                yield channels[key], log_time, record.read()


def salvage_sqlite(path: Path) -> Iterator[Record]:
    with tempfile.TemporaryDirectory() as scratch:
        uri = f"{path.absolute().as_uri()}?immutable=1"
        if has_write_ahead_log(path):  # on a copy, because SQLite folds it into the file
            for ending in ("", "-wal"):
                shutil.copyfile(f"{path}{ending}", f"{scratch}/bag{ending}")
            uri = Path(scratch, "bag").as_uri()
        with closing(sqlite3.connect(uri, uri=True)) as database:
            database.execute("PRAGMA writable_schema = ON")  # accepts a file that is shorter than its header says
            try:
                query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
                definitions = dict(database.execute(query))
            except sqlite3.DatabaseError:
                definitions = {}
            topics = database.execute("SELECT id, name, type, serialization_format FROM topics")
            channels = {key: Channel(name, kind, definitions.get(kind, ""), form) for key, name, kind, form in topics}
            for key, time, data in database.execute("SELECT topic_id, timestamp, data FROM messages ORDER BY id"):
                yield channels[key], time, data


def _ros1_records(stream: BinaryIO, nested: bool = False) -> Iterator[tuple[dict[bytes, bytes], bytes]]:
    while start := stream.read(4):
        header = _ros1_fields(_exactly(stream, struct.unpack("<I", start)[0]))
        if header[b"op"] == _ROS1_CHUNK and not nested:
            data = stream.read(min(struct.unpack("<I", stream.read(4))[0], _MAX_RECORD))
            yield from _ros1_records(_decompressed(data, header[b"compression"]), nested=True)
        else:
            yield header, _sized(stream)


def _ros1_fields(data: bytes) -> dict[bytes, bytes]:
    stream, fields = BytesIO(data), {}
    while stream.tell() < len(data):
        name, _, value = _sized(stream).partition(b"=")
        fields[name] = value
    return fields


def _mcap_records(stream: BinaryIO, nested: bool = False) -> Iterator[tuple[int, bytes]]:
    while start := stream.read(9):
        kind, length = struct.unpack("<BQ", start)
        if kind == _MCAP_DATA_END:
            return
        if kind == _MCAP_CHUNK and not nested:
            chunk = BytesIO(stream.read(min(length, _MAX_RECORD)))
            chunk.seek(28)  # past the times, the size and the checksum
            compression, _ = _sized(chunk), chunk.read(8)
            yield from _mcap_records(_decompressed(chunk.read(), compression), nested=True)
        else:
            yield kind, _exactly(stream, length)


def _full_name(name: str) -> str:
    return name.replace("/", "/msg/") if name.count("/") == 1 else name


def _decompressed(data: bytes, compression: bytes) -> BinaryIO:
    """As much of a chunk as there is."""
    if compression in (b"", b"none"):
        return BytesIO(data)
    return BytesIO(_DECOMPRESSORS[compression]().decompress(data, _MAX_RECORD))


def _sized(stream: BinaryIO) -> bytes:
    return _exactly(stream, struct.unpack("<I", stream.read(4))[0])


def _exactly(stream: BinaryIO, length: int) -> bytes:
    data = stream.read(min(length, _MAX_RECORD))
    if len(data) < length:
        raise EOFError
    return data
