"""What survey, calibrate and coverage share on the command line."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from nlos_localization.core.errors import InputError
from nlos_localization.evaluation.summary import markdown
from nlos_localization.io.input import is_bag

_PICTURES = (".png", ".svg", ".pdf")


def is_table(path: Path) -> bool:
    """Whether an input is one plain file, and neither a recording nor a bag."""
    return path.is_file() and not is_bag(path)


def check_picture(path: Path) -> None:
    if path.suffix.lower() not in _PICTURES:
        raise InputError(f"{path} is to be a picture: end its name in {', '.join(_PICTURES)}")


def print_table(rows: Sequence[Sequence[str]]) -> None:
    print(markdown(rows), end="\n\n")


def print_warnings(warnings: Iterable[str]) -> None:
    sys.stdout.flush()
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
