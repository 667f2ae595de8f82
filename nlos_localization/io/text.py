"""The one place where users' text files are decoded."""

from __future__ import annotations

import codecs
from pathlib import Path
from typing import TextIO

from nlos_localization.core.errors import InputError

UNDECODED = "\ufffd"  # stands for bytes of an unknown code page, which do no harm in a title or a comment
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = bytes(range(0x20, 0x7F)) + b"\t\r\n"
_NOISE = 0.05  # share of the bytes
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Western text has a letter or two beyond ASCII at a time. More, or other signs, mean some other code page."""
    assert isinstance(error, UnicodeDecodeError)
    end = error.end
    while end < len(error.object) and error.object[end] >= 0x80:
        end += 1
    text = error.object[error.start : end].decode("cp1252", "replace")
    western = len(text) <= 2 and all(sign.isalpha() or sign in "°²–—’\u00a0" for sign in text)
    return text if western else UNDECODED, end


codecs.register_error("nlos_localization.cp1252", _as_windows_1252)


def decoded(text: str) -> str:
    if UNDECODED in text:
        raise InputError(f"'{text[:40]}' is in a code page that cannot be told: save the file as UTF-8")
    return text


def encoding_of(path: Path) -> str | None:
    """If a byte-order mark says that it is wider than UTF-8."""
    with path.open("rb") as file:
        start = file.read(4)
    return next((name for mark, name in _MARKS if start.startswith(mark)), None)


def _is_text_with_noise(start: bytes) -> bool:
    """Whether nearly all bytes are plain text, as in a serial capture with a few bytes of noise."""
    return len(start.translate(None, _PLAIN)) <= _NOISE * len(start)


def open_text(path: Path) -> TextIO:
    """Open UTF-8, UTF-16 or UTF-32 text, with a byte-order mark or without. Other bytes are read as Windows-1252."""
    if path.is_dir():
        raise InputError(f"{path} is a folder: name a file")
    if not path.is_file():
        raise InputError(f"{path} is not a regular file" if path.exists() else f"{path} does not exist")
    with path.open("rb") as file:
        start = file.read(4096)
    if start.startswith(_WORKBOOKS):
        raise InputError(f"{path} is a workbook or an archive, not text: save it as CSV")
    encoding = encoding_of(path)
    if encoding is None and b"\0" in start and not _is_text_with_noise(start):
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) < len(start) / 4 or min(even, odd) > len(start) / 20:
            raise InputError(f"{path} is not a text file")
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    if encoding:
        return path.open(encoding=encoding, errors="replace")
    return path.open(encoding="utf-8-sig", errors="nlos_localization.cp1252")
