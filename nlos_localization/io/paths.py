"""Turns the paths that users give into real ones. Where pathlib would raise a RuntimeError, the slip is named."""

from __future__ import annotations

import errno
import os
from pathlib import Path

from nlos_localization.core.errors import InputError


def expanded(path: Path | str) -> Path:
    """The path with a leading ~ replaced by the home folder."""
    try:
        return Path(path).expanduser()
    except RuntimeError:
        raise InputError(f"{path} names an unknown user's home: for your own, put a slash after the ~") from None


def resolved(path: Path | str) -> Path:
    """The absolute path, without symbolic links. It need not exist."""
    try:
        Path(path).stat()
    except OSError as error:
        if error.errno == errno.ELOOP:
            raise InputError(f"{path} leads through a symbolic link that points to itself: remove the link") from None
    return Path(os.path.realpath(path))
