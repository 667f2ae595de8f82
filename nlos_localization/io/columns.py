"""Finds columns by the headings that people give them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from nlos_localization.core.columns import Column
from nlos_localization.core.errors import InputError


class Placed(NamedTuple):
    """A column as one file has it."""

    column: Column
    position: int
    factor: float
    unit: str = ""  # empty unless the file states it


_BRACKETED = re.compile(r"(.*?)\s*(?:in\s+)?[(\[](.*)[)\]]")
_UNIT_AT_END = (
    re.compile(r"(.*?)\s*(?:in\s+)?[(\[]([^(\[]*)[)\]]"),  # range[0] (mm)
    re.compile(r"(.*?)(?: in |[ _/,.-]+)(?!in$)([^\W\d_]+)"),  # range_mm, but not the anchor dock_in
    re.compile(r"(.*[a-z\d])(?!In$)([A-Z][A-Za-z]+)"),  # rangeMm
    re.compile(r"(.*)[ _(\[]([cm]m)(?![^\W\d_]).*"),  # range_mm_raw, range_mm[0]
    re.compile(r"()(.+)"),  # mm
)


def named_columns(headings: Sequence[str], columns: Sequence[Column]) -> dict[str, list[tuple[int, str]]]:
    """For each column that the headings name: where, and in which unit. Its own name goes before an alias."""
    plain = [_plain(heading) for heading in headings]
    found = {}
    for column in columns:
        for name in (column.name, *column.aliases):
            units = [_unit(heading, name, column) for heading in plain]
            if matches := [(index, unit) for index, unit in enumerate(units) if unit is not None]:
                found[column.name] = matches
                break
    return found


def place_columns(headings: Sequence[str], columns: Sequence[Column]) -> list[Placed]:
    found = named_columns(headings, columns)
    placed = []
    for column in (column for column in columns if column.name in found):
        (index, unit), *others = found[column.name]
        if others:
            raise InputError(f"columns {index + 1} and {others[0][0] + 1} are both '{column.name}': remove one")
        if unit and column.units and unit not in column.units:
            known = ", ".join(list(column.units)[:6])
            raise InputError(f"the unit in '{headings[index].strip()}' is not known: use one of {known}")
        unit = unit or stated_unit(headings[index], column)[1]
        placed.append(Placed(column, index, column.units.get(unit, 1.0), unit))
    return placed


def stated_unit(heading: str, column: Column) -> tuple[str, str]:
    """Any heading without the unit at its end, and that unit; an empty one if it ends in none of this column's."""
    for pattern in _UNIT_AT_END:
        if (found := pattern.fullmatch(heading.strip())) and (unit := _plain(found[2])) in column.units:
            return found[1], unit
    return heading.strip(), ""


def with_stated_unit(placed: Placed, header_rows: Sequence[Sequence[str]]) -> Placed:
    """The column with the unit that any row of the header states for it, whatever that row calls the column."""
    for row in () if placed.unit else header_rows:
        if unit := stated_unit(row[placed.position], placed.column)[1]:
            return placed._replace(factor=placed.column.units[unit], unit=unit)
    return placed


def with_units(headings: Sequence[str], row: Sequence[str], columns: Sequence[Column]) -> list[str] | None:
    """The headings with the units of the row below them; None if that is not a row of units."""
    units = [_plain(cell).strip("()[] ") for cell in row]
    known = {unit for column in columns for unit in column.units}
    if len(row) != len(headings) or not known & set(units) or any(re.match(r"[+-]?[.,]?\d", unit) for unit in units):
        return None
    return [f"{heading} ({unit})" if unit.strip("-") else heading for heading, unit in zip(headings, units)]


def _plain(heading: str) -> str:
    text = unicodedata.normalize("NFKC", heading).casefold().strip(" \t#%*:'\"\ufeff\u200b")
    return text.replace("^", "").replace("μ", "u").replace("°", "deg")


def _unit(heading: str, name: str, column: Column) -> str | None:
    """The unit that the heading gives this name: empty if it gives none, and None if it is another column's."""
    if bracketed := _BRACKETED.fullmatch(heading):
        return bracketed[2].replace(" ", "") if _squeezed(bracketed[1]) == _squeezed(name) else None
    if _squeezed(heading) == _squeezed(name):
        return ""
    for unit in column.units:
        stem = heading.endswith(unit) and re.fullmatch(r"(.+?)(?: in |[ _/,-]+)", heading[: -len(unit)])
        if stem and _squeezed(stem[1]) == _squeezed(name):
            return unit
    return None


def _squeezed(name: str) -> str:
    return re.sub(r"[\s_.-]", "", name)
