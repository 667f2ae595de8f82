"""Finds the other programs that have a serial port open. A lock does not show them, as most ask for none."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path


def other_readers(port: str) -> list[str]:
    """The name and the process id of each, as far as Linux shows them: those of this user."""
    device = os.path.realpath(port)
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):  # it has ended, or is another user's
            files = _open_files(process)
            count = files.count(device)
            if process.name == str(os.getpid()):
                count -= 1
            # A program that makes a pseudo-terminal, as socat does, holds it open without reading it.
            if device.startswith("/dev/pts/") and any(name.endswith("/ptmx") for name in files):
                count -= 1
            if count > 0:
                found.append(f"{(process / 'comm').read_text(errors='replace').strip()} (process {process.name})")
    return found


def _open_files(process: Path) -> list[str]:
    files = []
    for descriptor in (process / "fd").iterdir():
        with suppress(FileNotFoundError):  # it was closed meanwhile
            files.append(str(descriptor.readlink()))
    return files
