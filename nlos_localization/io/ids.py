"""Ids are text: 0x1151, 1151 and 01151 are three anchors."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence

_HEX = re.compile(r"0[xX][0-9a-fA-F]+")


class IdMatcher:
    """Gives an id from a log or a message the spelling that it has in the configuration, where there is no doubt.

    Text matches in any case. An integer field matches its decimal digits, or an id written with 0x that has its value.
    """

    def __init__(self, configured: Iterable[str]) -> None:
        names = list(configured)
        spellings: list[tuple[str | int, str]] = [(name.casefold(), name) for name in names]
        spellings += [(int(name, 16), name) for name in names if _HEX.fullmatch(name)]
        counts = Counter(spelling for spelling, _ in spellings)
        self._exact = frozenset(names)
        self._others = {spelling: name for spelling, name in spellings if counts[spelling] == 1}

    def __call__(self, seen: str | int) -> str:
        text = str(seen)
        if text in self._exact:
            return text
        return self._others.get(seen.casefold() if isinstance(seen, str) else seen, text)

    def each(self, seen: Sequence[str]) -> Iterable[str]:
        return seen if self._exact.issuperset(seen) else map(self, seen)


def natural_order(name: str) -> tuple[int, str]:
    """Sorts "2" before "10"."""
    return len(name), name


def listed(ids: Iterable[str], most: int = 12) -> str:
    names = [repr(str(name)[:60]) for name in ids]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "") or "none"


def mismatch(kind: str, seen: Collection[str], configured: Collection[str]) -> str:
    """Says that none of the ids seen is configured."""
    return (
        f"no range has a configured {kind}: the ranges have {listed(seen)}, and the {kind}s are {listed(configured)}. "
        "Ids are text, so write them as the ranges do"
    )
