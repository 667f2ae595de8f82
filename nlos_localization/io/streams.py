"""The standard streams, whose reader may go away."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from typing import Any, TextIO

from nlos_localization.core.errors import InputError


class PipeTolerant:
    """Once the pipe is closed, as by `head`, what is written is discarded, so that the other outputs are finished.

    Any other failure, such as a full disk, is an error if the stream has a `name` to report it by.
    """

    def __init__(self, stream: TextIO, name: str = "") -> None:
        self._stream, self._name = stream, name

    def write(self, text: str) -> int:
        self._attempt(self._stream.write, text)
        return len(text)

    def writelines(self, lines: Iterable[str]) -> None:
        for line in lines:
            self.write(line)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _attempt(self, action: Callable[..., object], *arguments: str) -> None:
        try:
            action(*arguments)
        except OSError as error:
            nowhere = os.open(os.devnull, os.O_WRONLY)
            os.dup2(nowhere, self._stream.fileno())
            os.close(nowhere)
            if self._name and not isinstance(error, BrokenPipeError):
                raise InputError(f"cannot write {self._name}: {error.strerror}; choose another place") from None
        except UnicodeEncodeError as error:  # a terminal that lacks an id's script
            self._attempt(
                action,
                arguments[0]
                .encode(self._stream.encoding or error.encoding, "backslashreplace")
                .decode(self._stream.encoding or error.encoding),
            )
