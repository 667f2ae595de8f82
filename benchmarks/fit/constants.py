"""The table that `python -m benchmarks.fit` prints: a row for each constant, and a column for each fold."""

from __future__ import annotations

import csv
from pathlib import Path

from nlos_localization.core.constants import SHIPPED, Constants

TABLE = Path(__file__).with_name("constants.csv")
ALL_SOURCES = "shipped"  # the heading of the fit on all sources; each other lists the sources that it leaves out
FOLDS = "bui ghent labyrinth starloc", "mcd inrol plaza", "miluv hanyang iasl", "viral rcv sfuise"


def column(heading: str) -> dict[str, float]:
    with TABLE.open() as file:
        return {row["name"]: float(row[heading]) for row in csv.DictReader(file)}


def without(source: str) -> Constants:
    """The constants that were fitted without this source. One that no fold leaves out was never fitted on."""
    heading = next((fold for fold in FOLDS if source in fold.split()), ALL_SOURCES)
    return SHIPPED.changed(column(heading))
