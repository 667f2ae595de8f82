"""Outputs appear whole or not at all, and never in the place of an input."""

from __future__ import annotations

import os
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TextIO, cast

from nlos_localization.core.errors import InputError
from nlos_localization.io.cleaner import Cleaner
from nlos_localization.io.paths import resolved
from nlos_localization.io.streams import PipeTolerant

STANDARD_OUTPUT = "-"


class _Draft:
    """An output in the making, in a hidden folder beside its target."""

    def __init__(self, target: Path, backup: Path | None, replaces_folder: bool) -> None:
        self.target, self._backup, self._replaces_folder = target, backup, replaces_folder
        self._new_folders = [parent for parent in target.parents if not parent.exists()]
        self.folder = target.with_name(f".partial-{os.urandom(6).hex()}")
        self.path = self.folder / target.name
        self._cleaner = Cleaner(self.folder, self._new_folders)

    def commit(self) -> None:
        if self.target.is_file():
            shutil.copymode(self.target, self.path)
        elif self._replaces_folder:
            discarded = self.folder / f"{self.target.name}.old"  # which goes with the draft's folder
            if self._backup and self._backup.exists():
                self._backup.replace(discarded)
            self.target.replace(self._backup or discarded)
        self.path.replace(self.target)

    def remove(self) -> None:
        try:
            shutil.rmtree(self.folder, ignore_errors=True)
            for folder in self._new_folders:
                with suppress(OSError):  # it holds an output
                    folder.rmdir()
        finally:
            self._cleaner.finish()


_drafts: ContextVar[list[_Draft] | None] = ContextVar("drafts", default=None)


def check_outputs(outputs: Iterable[Path | str | None], inputs: Iterable[Path | str | None] = ()) -> None:
    """Refuse, before any work is done, outputs that cannot be written, or would replace an input or each other.

    Each is a file, but for a name that ends in a slash.
    """
    sources = [resolved(path) for path in inputs if path]
    taken: set[Path] = set()
    for name in filter(None, outputs):
        output, target = Path(name), resolved(name)
        if target in taken and str(output) != os.devnull:
            raise InputError(f"{output} is named for two outputs: give each its own name")
        taken.add(target)
        if is_stream(output):
            continue
        linked = target.exists() and any(source.exists() and source.samefile(target) for source in sources)
        if linked or any(source.is_relative_to(target) for source in sources):
            raise InputError(f"writing {output} would replace an input: choose another name")
        if target.is_dir() and not str(name).endswith("/"):
            raise InputError(f"{output} is a folder: name a file")
        if file := next((parent for parent in target.parents if parent.is_file()), None):
            raise InputError(f"cannot write {output}: {file} is a file, not a folder; choose another place")
        _refuse_protected(output)
        with _naming(output):
            tempfile.TemporaryFile(dir=next(parent for parent in target.parents if parent.exists())).close()


@contextmanager
def all_or_nothing() -> Iterator[list[_Draft]]:
    """The outputs that are written in the block appear together at its end, if it succeeds."""
    if (outer := _drafts.get()) is not None:
        yield outer
        return
    drafts: list[_Draft] = []
    token = _drafts.set(drafts)
    try:
        yield drafts
        with _signals_deferred():
            for draft in drafts:
                draft.commit()
    finally:
        _drafts.reset(token)
        for draft in reversed(drafts):
            draft.remove()


@contextmanager
def atomic_path(path: Path | str, replaces_folder: bool = False, backup: Path | None = None) -> Iterator[Path]:
    """A path of the same name at which to make a file or a folder. It is moved to `path` if the block succeeds.

    A file replaces a file. A folder that holds anything is replaced only with `replaces_folder`. It then moves to
    `backup`, if that is given, in the place of whatever is there.
    """
    target = resolved(path)
    refuse_stream(Path(path))
    if target.is_dir() and any(target.iterdir()) and not replaces_folder:
        raise InputError(f"{path} is a folder that is not empty: remove it, or choose another name")
    _refuse_protected(Path(path))
    with all_or_nothing() as drafts:
        if any(target.is_relative_to(draft.folder) for draft in drafts):  # a part of another output
            yield target
            return
        drafts.append(draft := _Draft(target, backup, replaces_folder))
        try:
            with _naming(path):
                draft.folder.mkdir(parents=True)
            with _naming(path, only_if_nameless=True):
                yield draft.path
            if target.exists() and draft.path.is_dir() != target.is_dir():
                raise InputError(f"{path} exists as a {'folder' if target.is_dir() else 'file'}: choose another name")
        except BaseException:
            drafts.remove(draft)
            draft.remove()
            raise


@contextmanager
def atomic_text(path: Path | str) -> Iterator[TextIO]:
    """A UTF-8 file that appears at `path` if the block succeeds. A pipe or standard output is written directly."""
    if is_stream(Path(path)):
        place = os.dup(cast(TextIO, sys.__stdout__).fileno()) if str(path) == STANDARD_OUTPUT else path
        with open(place, "a", encoding="utf-8", newline="") as file:  # noqa: PTH123
            yield cast(TextIO, stream := PipeTolerant(file, str(path)))
            stream.flush()
    elif Path(path).is_dir():
        raise InputError(f"{path} is a folder: name a file")
    else:
        with atomic_path(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            yield file


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Those with a handler in Python, which might raise."""
    received: list[int] = []
    numbers = signal.valid_signals() if threading.current_thread() is threading.main_thread() else ()
    handlers = {number: handler for number in numbers if callable(handler := signal.getsignal(number))}
    for number in handlers:
        signal.signal(number, lambda number, _: received.append(number))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for each in received:
            signal.raise_signal(each)


@contextmanager
def _naming(path: Path | str, only_if_nameless: bool = False) -> Iterator[None]:
    """The error of a full disk names no file; one that does may be an input's."""
    try:
        yield
    except OSError as error:
        if only_if_nameless and (error.filename or not error.strerror):
            raise
        raise InputError(f"cannot write {path}: {error.strerror}; choose another place") from error


def _refuse_protected(path: Path) -> None:
    """Moving a file into its place would get round the protection."""
    if path.is_file() and not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK)):
        raise InputError(f"{path} is write-protected: choose another name, or allow writing with chmod u+w")


def refuse_stream(path: Path) -> None:
    if is_stream(path):
        raise InputError(f"{path} is a device or a pipe, and this output is no text: name a file")


def is_stream(path: Path) -> bool:
    return str(path) in (STANDARD_OUTPUT, "/dev/stdout") or path.is_char_device() or path.is_fifo()
