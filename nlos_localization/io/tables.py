"""Tables as people save them, read in chunks so that their length does not matter."""

from __future__ import annotations

import csv
import io
import logging
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, compress, islice, repeat
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np

from nlos_localization.core.arrays import Array
from nlos_localization.core.columns import Column
from nlos_localization.core.errors import InputError
from nlos_localization.io.atomic import atomic_text
from nlos_localization.io.cells import decimal_mark, parse_flag, parse_number, parse_text, text_cell, trimmed
from nlos_localization.io.clocks import Clock, clock_of_dates, clock_of_numbers
from nlos_localization.io.columns import Placed, named_columns, place_columns, with_units
from nlos_localization.io.stamps import date_seconds
from nlos_localization.io.text import open_text

_log = logging.getLogger(__name__)
HEADER_WITHIN = 100  # lines
_LONGEST_LINE = 1 << 17  # characters
_CHUNK, _CHUNK_TEXT = 2048, 1 << 20  # rows; characters
_READ_TEXT = 1 << 13  # characters that are read at a time
_BATCH = 64  # lines that are added to a chunk at a time
_DAMAGED = 0.1  # share of a log's rows that may be damaged; more point to a wrong layout
_CELL_LINES = 4  # that a quoted cell in a log may span; a stray quotation mark must not swallow more
DELIMITERS = ",;\t| "
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")

Block = tuple[Sequence[int], Sequence[Sequence[str]]]  # some rows' line numbers, and their cells by column


class Layout(NamedTuple):
    """A log's, as its reader has worked it out."""

    header_line: int  # 0 if it has none
    delimiter: str
    headings: list[str]
    placed: list[Placed]


class Table:
    """The wanted columns of a delimited file, in SI units.

    With `gaps`, as in a sensor's log, an empty number is NaN and a last line that was cut off is left out.
    Without, each required cell must be filled, and finite. `headings` stands in for a header that the format lacks.
    With a `layout` it is a radio's log, whose damaged rows are left out and counted as long as they are few.
    """

    def __init__(
        self,
        path: Path | str,
        columns: Sequence[Column],
        gaps: bool = False,
        headings: Sequence[str] = (),
        layout: Layout | None = None,
        time_unit: str = "",
        rate: float = 0.0,
    ) -> None:
        self.path = Path(path)
        self.notes: list[str] = []
        self._gaps = gaps
        self._mark: str | None = None
        self._is_log, self._time_unit, self._rate = layout is not None, time_unit, rate
        self.clock: Clock | None = None  # once the first rows have been read
        self.damaged_rows = 0  # in the latest pass
        found = layout or ((0, " ", list(headings)) if headings else self._find_header(columns))
        self._header_line, self._delimiter, self._headings = found[0], found[1], found[2]
        try:
            self._placed = layout.placed if layout else place_columns(self._headings, columns)
        except InputError as error:
            raise self.error(self._header_line, str(error)) from None
        self.names = [placed.column.name for placed in self._placed]

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}")

    def estimated_rows(self) -> int:
        with self.path.open("rb") as file:
            start = file.read(_CHUNK_TEXT)
        return round(start.count(b"\n") * self.path.stat().st_size / len(start))

    def chunks(self) -> Iterator[dict[str, list[Any]]]:
        """Runs of rows, by column. The column `line` has their line numbers."""
        damaged: dict[int, InputError] = {}  # by line, since the last chunk
        first_damage, damaged_rows = None, 0
        seconds = None
        for lines, cells in self._blocks(damaged):
            if self._mark is None:
                numeric = (placed.position for placed in self._placed if placed.column.kind is float)
                self._mark = decimal_mark(cell for position in numeric for cell in cells[position] if ":" not in cell)
            chunk = {each.column.name: self._parse(each, cells[each.position], lines, damaged) for each in self._placed}
            chunk["line"] = list(lines)
            if damaged:
                is_sound = [line not in damaged for line in lines]
                chunk = {name: list(compress(values, is_sound)) for name, values in chunk.items()}
                first_damage, damaged_rows = first_damage or damaged[min(damaged)], damaged_rows + len(damaged)
                if damaged_rows > max(1, _DAMAGED * (max(*damaged, *lines, 0) - self._header_line)):
                    raise first_damage
                self._note(f"damaged rows are left out; the first is {first_damage}")
                damaged.clear()
            self.damaged_rows = damaged_rows
            if chunk.get("t"):
                seconds = seconds or self._clock_of(chunk["t"], cells).reader()
                chunk["t"] = self._in_seconds(chunk["t"], seconds)
            if chunk["line"]:
                yield chunk

    def _find_header(self, columns: Sequence[Column]) -> tuple[int, str, list[str]]:
        required = [column.name for column in columns if column.required]
        with open_text(self.path) as file:
            lines = file.read(200_000).split("\n")[:HEADER_WITHIN]
        best: tuple[int, list[str]] = (0, required)
        for number, line in enumerate(lines, 1):
            for delimiter in DELIMITERS:
                text = line[:10_000].replace("\0", "")
                text = text.strip(" #") if delimiter == " " else text
                headings = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
                found = named_columns(headings, columns)
                missing = [name for name in required if name not in found]
                if found and not missing:
                    below = "".join(lines[number : number + 1])[:10_000].replace("\0", "")
                    units = next(csv.reader([below], delimiter=delimiter, skipinitialspace=True), [])
                    if merged := with_units(headings, units, columns):
                        return number + 1, delimiter, merged
                    return number, delimiter, headings
                if len(missing) < len(best[1]):
                    best = number, missing
        wanted = ",".join(required)
        if best[0]:
            raise self.error(best[0], f"the header has no column {', '.join(best[1])}; it needs {wanted}")
        cause = "has no header that fits" if any(map(trimmed, lines)) else "is empty"
        raise InputError(f"{self.path} {cause}: its first line should name the columns {wanted}")

    def _blocks(self, damaged: dict[int, InputError]) -> Iterator[Block]:
        cut: list[InputError] = []  # of a short row, which is forgiven if it is the last
        line = self._header_line
        with open_text(self.path) as file:
            lines = islice(chain.from_iterable(self._lines(file)), line, None)
            while texts := _next_lines(lines):
                if not cut and (cells := self._split_plain(texts)):
                    yield range(line + 1, line + 1 + len(texts)), cells
                elif self._is_log:
                    rows = self._split_log(texts, line, damaged)
                    yield list(rows), list(zip(*rows.values())) or [()] * len(self._headings)
                else:
                    quotes = sum(text.count('"') for text in texts)
                    room = _LONGEST_LINE
                    while quotes % 2 and room > 0 and (text := next(lines, "")):
                        texts.append(text)  # a quoted cell runs on
                        quotes, room = quotes + text.count('"'), room - len(text)
                    if rows := dict(self._split_any(texts, line, cut)):
                        yield list(rows), list(zip(*rows.values()))
                line += len(texts)
        if cut and not self._gaps:
            raise cut[0]
        if cut:
            self._note(f"{self.path} ends in the middle of a row, which is left out")

    def _lines(self, file: TextIO) -> Iterator[list[str]]:
        """The file's lines, many at a time. Of each such list, only the last can be too long."""
        count = 0
        while text := file.read(_READ_TEXT):
            *lines, last = io.StringIO(text).readlines()
            if not last.endswith("\n"):
                last += file.readline(_LONGEST_LINE)
            count += len(lines) + 1
            yield lines
            if len(last) >= _LONGEST_LINE:
                raise self.error(count, f"it is longer than the {_LONGEST_LINE:,} characters that a row may have")
            yield [last]

    def _split_plain(self, texts: list[str]) -> list[list[str]] | None:
        """The columns of lines as programs write them: full, unquoted, each starting with a digit. Else None."""
        width, delimiter, text = len(self._headings), self._delimiter, "".join(texts)
        if delimiter == " " or '"' in text or not "0" <= min(texts) <= max(texts) < ":":
            return None
        if set(map(str.count, texts, repeat(delimiter))) != {width - 1}:
            return None
        cells = text.removesuffix("\n").replace("\n", delimiter).split(delimiter)
        return [cells[position::width] for position in range(width)]

    def _split_any(self, texts: list[str], before: int, cut: list[InputError]) -> Iterator[tuple[int, list[str]]]:
        """Each row that has data, with its line number."""
        if self._delimiter == " ":
            texts = [text.strip().replace("\t", " ") for text in texts]
        reader = csv.reader(texts, delimiter=self._delimiter, skipinitialspace=True, strict=True)
        line = before
        try:
            for row in reader:
                line = before + reader.line_num
                if self._is_filler(row):
                    continue
                if cut:
                    raise cut[0]
                if short := self._fit(row, line):
                    cut.append(short)
                else:
                    yield line, row
        except csv.Error as error:
            raise self.error(line + 1, f"{error}; look for a stray quotation mark") from None

    def _split_log(self, texts: list[str], before: int, damaged: dict[int, InputError]) -> dict[int, list[str]]:
        """The sound rows of a log, by line. Each line is split by itself, so that its damage reaches no other."""
        texts = [text.replace("\0", "") for text in texts]
        if self._delimiter == " ":
            texts = [text.strip().replace("\t", " ") for text in texts]
        width, start = len(self._headings), 0
        rows: dict[int, list[str]] = {}
        short: dict[int, InputError] = {}
        while start < len(texts):
            line, lines = before + start + 1, texts[start : start + _CELL_LINES]
            reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=True)
            start += 1
            try:
                row = next(reader)
                start += reader.line_num - 1
                if not self._is_filler(row):
                    if len(row) < width:
                        short[line] = self.error(line, f"{len(row)} cells under a header of {width}")
                    self._fit(row, line)
                    rows[line] = row
            except csv.Error as error:
                damaged[line] = self.error(line, f"{error}; look for a stray quotation mark")
            except InputError as error:
                damaged[line] = error
        # Where many rows are short, their logger leaves empty cells out. So does rostopic, whose arrays vary in length.
        if len(short) <= max(1, _DAMAGED * len(rows)) < len(rows) and not self._headings[0].startswith("%"):
            damaged |= short
        return rows

    def _is_filler(self, row: list[str]) -> bool:
        """Whether this is a blank row, a comment or the header again."""
        cells = [trimmed(cell) for cell in row]
        if not any(cell.strip("-") for cell in cells):
            return True
        if cells[0].startswith("#") and not _SPREADSHEET_ERROR.fullmatch(cells[0]):
            starts_with_id = any(placed.position == 0 and placed.column.kind is str for placed in self._placed)
            return not starts_with_id or cells[0][1:2] in ("", " ", "#") or not any(cells[1:])
        return cells == [trimmed(heading) for heading in self._headings]

    def _fit(self, row: list[str], line: int) -> InputError | None:
        """Bring a row to the header's width. Returns the error of one that is too short for that."""
        width = len(self._headings)
        cause = f"{len(row)} cells under a header of {width}"
        if any(map(trimmed, row[width:])) and not self._headings[0].startswith("%"):  # an exported array may grow
            raise self.error(line, f"{cause}; with decimal commas, put semicolons between the cells")
        if any(placed.column.required and placed.position >= len(row) for placed in self._placed):
            return self.error(line, f"{cause}: complete the row, or remove it")
        row[:] = (row + [""] * width)[:width]
        return None

    def _parse(
        self, placed: Placed, cells: Sequence[str], lines: Sequence[int], damaged: dict[int, InputError]
    ) -> list[Any]:
        """A column's values. Stamps stay in the file's unit."""
        column = placed.column
        mark = self._mark or self._likely_mark(placed, cells)
        values: list[Any] | None = None
        if column.kind is float and mark == ".":
            with suppress(ValueError):
                values = list(map(float, cells))
        if values is None:
            parsed: dict[str, Any] = {}
            causes: dict[str, str] = {}
            for cell in dict.fromkeys(cells):
                try:
                    if column.name == "t" and (date := date_seconds(cell)) is not None:
                        parsed[cell] = date
                    elif column.kind is float:
                        parsed[cell] = parse_number(cell, mark)
                    else:
                        parsed[cell] = parse_flag(cell) if column.kind is bool else parse_text(cell)
                except InputError as error:
                    name = self._headings[placed.position].strip("- ") if self._is_log else column.name
                    parsed[cell], causes[cell] = math.nan, f"{name or placed.position + 1}: {error}"
            for line, cell in zip(lines, cells) if causes else ():
                if cell in causes:
                    damaged.setdefault(line, self.error(line, causes[cell]))
                    if not self._is_log:
                        raise damaged[line]
            values = list(map(parsed.__getitem__, cells))
        if column.required and not self._gaps:
            for line, value in zip(lines, values):
                if value in ("", None) or (column.kind is float and not math.isfinite(value)):
                    raise self.error(line, f"{column.name} is empty or not finite: fill it in, or remove the row")
        if placed.factor == 1.0 or column.name == "t":
            return values
        divisor = 1 / placed.factor  # 4485 / 1000 is exactly the 4.485 of a file in metres; 4485 * 0.001 is not
        divisor = round(divisor) if math.isclose(divisor, round(divisor)) else divisor
        return [value / divisor for value in values]

    def _clock_of(self, stamps: list[float], cells: Sequence[Sequence[str]]) -> Clock:
        if self.clock:
            return self.clock
        placed = self._placed[self.names.index("t")]

        def all_stamps() -> Iterator[float]:
            for lines, block in self._blocks({}):
                yield from self._parse(placed, block[placed.position], lines, {})

        is_date = 2 * sum(1 for cell in cells[placed.position] if ":" in cell) > len(stamps)
        if is_date:
            self.clock = clock_of_dates(stamps)
        else:
            unit = placed.unit or self._time_unit
            self.clock = clock_of_numbers(stamps, all_stamps, unit, self._is_log, self._rate)
        text = f"the times in {self.path.name} are taken to be {self.clock.meaning}"
        is_guess = self.clock.is_digits or (self.clock.per_second != 1 and not (placed.unit or self._time_unit))
        if self.clock.doubt and self._gaps:
            self._note(f"{text}; {self.clock.doubt}")
        elif is_date and self.clock.wraps:
            self._note(f"{text}: for their date to count, write it as 2024-12-31")
        elif is_guess:
            self._note(f"{text}: if not, head them with their unit, as 't (us)'")
        return self.clock

    def _in_seconds(self, stamps: list[float], seconds: Callable[[float], float]) -> list[float]:
        is_plain = self.clock and self.clock.per_second == 1 and not self.clock.wraps
        return stamps if is_plain else list(map(seconds, stamps))

    def _note(self, text: str) -> None:
        self.notes += [] if text in self.notes else [text]

    def _likely_mark(self, placed: Placed, cells: Sequence[str]) -> str | None:
        """The decimal mark of a file in which every number could also be read as thousands; None if it is in doubt."""
        if placed.factor < 1.0 and self._delimiter != ",":
            return None
        return "," if self._delimiter == ";" and any("," in cell for cell in cells) else "."


def _next_lines(lines: Iterator[str]) -> list[str]:
    """The lines of the next chunk."""
    texts: list[str] = []
    room = _CHUNK_TEXT
    while len(texts) < _CHUNK and room >= 0 and (batch := list(islice(lines, _BATCH))):
        texts += batch
        room -= sum(map(len, batch))
    return texts


def read_table(path: Path | str, columns: Sequence[Column], gaps: bool = False) -> dict[str, Array]:
    """A whole table: an array for each of the columns that it has, and `line`."""
    return gather(Table(path, columns, gaps))


def gather(table: Table) -> dict[str, Array]:
    def column(values: list[Any]) -> Array:
        return np.array(values, object if isinstance(values[0], str) else None)  # else all as wide as the longest

    parts = [{name: column(values) for name, values in chunk.items()} for chunk in table.chunks()]
    for note in table.notes:
        _log.warning(note)
    if not parts:
        raise InputError(f"{table.path} has no rows")
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def format_row(values: Iterable[Any]) -> str:
    """One line of CSV. Numbers keep all their digits; None is an empty cell."""
    return ",".join(map(_cell, values)) + "\n"


def write_table(path: Path | str, headings: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    with atomic_text(path) as file:
        file.write(format_row(headings))
        file.writelines(map(format_row, rows))


def markdown(rows: Sequence[Sequence[str]], text_columns: Sequence[int] = (0,)) -> str:
    """A table that reads well in a terminal too. The first row is the headings; numbers stand to the right."""
    columns = []
    for index, (title, *cells) in enumerate(zip(*([_shown(text) for text in row] for row in rows))):
        align, end = (str.ljust, "-") if index in text_columns else (str.rjust, ":")
        width = max(3, *map(len, (title, *cells)))
        columns.append([align(text, width) for text in (title, end.rjust(width, "-"), *cells)])
    return "\n".join(f"| {' | '.join(line)} |" for line in zip(*columns))


def _shown(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text).replace("|", r"\|")


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return text_cell(value)
    if isinstance(value, (bool, np.bool_)):
        return str(int(value))
    return "" if value is None else str(value)
