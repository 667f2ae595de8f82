"""The life of a command's process: its signals, its streams and its notes."""

from __future__ import annotations

import atexit
import gc
import logging
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO, cast

from nlos_localization.core.errors import InputError
from nlos_localization.io.streams import PipeTolerant

_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_COLLECT_AFTER = 50_000  # new objects; Python's 700 would have the collector scan each chunk of a table many times

atexit.register(gc.freeze)  # spares the last collection, of memory that the system is about to take back


class _Notes(logging.Handler):
    """Prints what the readers log, once each."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (text := record.getMessage()) not in self._said:
            self._said.add(text)
            print(f"note: {text}", file=sys.stderr)


@contextmanager
def command_process(stdout_is_output: bool) -> Iterator[None]:
    """A signal unwinds the stack, so that drafts are removed. If a file goes to standard output, all else does not."""
    with ExitStack() as stack:
        stack.callback(gc.set_threshold, *gc.get_threshold())
        gc.set_threshold(_COLLECT_AFTER)
        stderr = stack.enter_context(redirect_stderr(cast(TextIO, PipeTolerant(sys.stderr))))
        stdout = stack.enter_context(
            redirect_stdout(stderr if stdout_is_output else cast(TextIO, PipeTolerant(sys.stdout, "standard output")))
        )
        stack.callback(_flush_what_is_left, stdout)
        logger, notes = logging.getLogger("nlos_localization"), _Notes()
        logger.addHandler(notes)
        stack.callback(logger.removeHandler, notes)
        for number in _ENDINGS if threading.current_thread() is threading.main_thread() else ():
            if signal.getsignal(number) == signal.SIG_DFL:  # nohup ignores SIGHUP
                stack.callback(signal.signal, number, signal.signal(number, _end))
        yield


def _flush_what_is_left(stream: TextIO) -> None:
    with suppress(InputError):  # only a command that has failed leaves any
        stream.flush()


def _end(number: int, frame: Any) -> None:
    for each in _ENDINGS:
        signal.signal(each, signal.SIG_IGN)
    raise SystemExit(128 + number)
