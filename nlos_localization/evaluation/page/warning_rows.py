"""Groups a run's warnings into the rows that both the report's list and its bars show."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from nlos_localization.evaluation.warning_log import WarningSpan

_MOST_SUBJECTS = 12  # of one code that get a row of their own
_OTHER_SUBJECTS = "others"


class WarningRow(NamedTuple):
    code: str
    subject: str
    spans: list[WarningSpan]  # in order of time
    total: int  # of spans, with those that were left out


def warning_rows(spans: Sequence[WarningSpan], most_spans: int) -> list[WarningRow]:
    """A row for each code and subject. Beyond `most_spans` in all, the fullest rows keep only their longest spans."""
    by_code: defaultdict[str, dict[str, list[WarningSpan]]] = defaultdict(dict)
    for span in spans:
        subjects = by_code[span.code]
        has_room = span.subject in subjects or len(subjects) < _MOST_SUBJECTS
        subjects.setdefault(span.subject if has_room else _OTHER_SUBJECTS, []).append(span)
    groups = [(code, subject, own) for code, subjects in by_code.items() for subject, own in subjects.items()]
    kept = most_spans
    while kept > 1 and sum(min(len(own), kept) for _, _, own in groups) > most_spans:
        kept //= 2
    return [WarningRow(code, subject, _longest(own, kept), len(own)) for code, subject, own in groups]


def _longest(spans: Sequence[WarningSpan], count: int) -> list[WarningSpan]:
    longest = sorted(spans, key=lambda span: span.start - span.end)[:count]
    return sorted(longest, key=lambda span: span.start)
