"""Removes a draft's folders even if this process cannot: when it is killed, or has no memory left to do it with."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

# `read` returns when a line comes, or when the pipe is closed because this process has ended.
_SCRIPT = 'read line; rm -rf -- "$1"; shift; for folder; do rmdir -- "$folder" 2>/dev/null; done'


class Cleaner:
    """A shell that waits, and then removes `folder` and those of `parents` that are empty."""

    def __init__(self, folder: Path, parents: Sequence[Path]) -> None:
        self._process = 0
        reading, self._pipe = os.pipe()
        words = ["sh", "-c", _SCRIPT, "sh", str(folder), *map(str, parents)]
        # Without a shell, the draft is still removed on every orderly end.
        with suppress(OSError, AttributeError, NotImplementedError):
            actions = [(os.POSIX_SPAWN_DUP2, reading, 0)]
            # In a session of its own, it outlives a signal to the whole process group.
            self._process = os.posix_spawn("/bin/sh", words, {"PATH": os.defpath}, file_actions=actions, setsid=True)
        os.close(reading)

    def finish(self) -> None:
        """Have it clean up now, and wait for that."""
        with suppress(OSError):
            os.write(self._pipe, b"\n")
        os.close(self._pipe)
        if self._process:
            with suppress(ChildProcessError):
                os.waitpid(self._process, 0)
