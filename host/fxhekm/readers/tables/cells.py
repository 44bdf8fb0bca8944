"""The body of a table: every row gives a finite number for every column, or is refused by its place."""

import math
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fxhekm.readers.tables.numbers import is_missing, parse_number
from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError
from fxhekm.support.limits import MAX_SAMPLES, check_limit

Cell = str | float
_MAX_REMARKS = 100
_SUMMARY = re.compile(r"(?:total|sum|mean|average)\b", re.IGNORECASE)
_ONE_GROUP = {".": re.compile(r"[-+−]?\d{1,3},\d{3}"), ",": re.compile(r"[-+−]?\d{1,3}\.\d{3}")}


class Row(NamedTuple):
    """A row that is not empty."""

    number: int  # from 1, as an editor shows it
    cells: Sequence[Cell]
    comment: bool = False

    @property
    def text(self) -> str:
        """The start of the row, as words."""
        return self.words(0)

    def words(self, start: int, count: int = 50) -> str:
        """Some cells, as words."""
        return " ".join(str(cell).strip() for cell in self.cells[start : start + count] if cell != "")[:500]

    def at(self, position: int) -> Cell:
        """The cell, which is empty beyond the end of the row."""
        return self.cells[position] if position < len(self.cells) else ""


class Block(NamedTuple):
    """Consecutive rows of nothing but finite numbers, which are several times faster to read all at once."""

    number: int  # of the first row
    values: Floats  # rows by cells


@dataclass(frozen=True, eq=False)
class Column:
    """A column of finite numbers."""

    values: Floats
    position: int  # in the file, from 0
    heading: str = ""

    @property
    def name(self) -> str:
        """What to call it in a message."""
        return f"column '{self.heading}'" if self.heading else f"column {self.position} (counting from 0)"


@dataclass(frozen=True)
class Layout:
    """How a table is written."""

    decimal: str
    row_word: str  # what messages call a row
    positions: Sequence[int] = ()  # the columns of numbers
    spaced: bool = False  # split at spaces, which also split the words of a title
    width: int = 0  # the most cells that a row of data has, if it is spaced
    headed: Sequence[int] = ()  # the columns that may end before the others

    def number(self, cell: Cell) -> tuple[float, str] | None:
        """The value of a cell and the unit typed beside it, if it is a number."""
        return parse_number(cell, self.decimal) if isinstance(cell, str) else (cell, "")

    def numeric_positions(self, row: Row) -> list[int]:
        """The cells that are numbers."""
        return [position for position, cell in enumerate(row.cells) if cell != "" and self.number(cell)]

    def is_sentence(self, row: Row) -> bool:
        """Whether words follow the numbers where the rows of data have none, as in "256 taps"."""
        return self.spaced and 0 < self.width < len(row.cells) and not self.number(row.cells[self.width])


@dataclass(frozen=True, eq=False)
class Body:
    """The numbers of a table."""

    columns: list[Floats] = field(default_factory=list)
    row_numbers: "array[int]" = field(default_factory=lambda: array("I"))
    units: dict[int, str] = field(default_factory=dict)  # by position: the unit typed in the cells
    remarks: list[str] = field(default_factory=list)  # the comments among and below the numbers
    grouped: dict[int, Row] = field(default_factory=dict)  # by position: the first row with a number such as 1,234


def read_body(rows: Iterable[Row | Block], layout: Layout) -> Body:
    """Read to the end, or to closing remarks that no number follows."""
    values, body = array("d"), Body()
    for number, parsed in _parsed_rows(iter(rows), layout, body):
        if isinstance(parsed, list):
            values.extend(parsed)
            body.row_numbers.append(number)
        else:
            values.frombytes(parsed.tobytes())
            body.row_numbers.frombytes(np.arange(number, number + len(parsed), dtype=np.uintc).tobytes())
        if len(values) > MAX_SAMPLES:
            check_limit(len(values), MAX_SAMPLES, "numbers or more")
    if not body.row_numbers:
        raise InputError("it holds headings, but no row of numbers. Export the measurement again.")
    for position, column in zip(
        layout.positions, np.frombuffer(values).reshape(-1, len(layout.positions)).T, strict=True
    ):
        body.columns.append(_filled_part(column, position, body, layout))
        _check_grouping(body.columns[-1], position, body, layout)
    return body


def _parsed_rows(rows: Iterator[Row | Block], layout: Layout, body: Body) -> Iterator[tuple[int, list[float] | Floats]]:
    positions, plain = layout.positions, False
    convert = float if layout.decimal == "." else _with_comma
    for row in rows:
        if isinstance(row, Block):
            if plain and row.values.shape[1] == positions[-1] + 1:
                yield row.number, row.values[:, positions]
            else:
                singly = (Row(number, cells) for number, cells in enumerate(row.values.tolist(), row.number))
                yield from _parsed_rows(singly, layout, body)
            continue
        number, cells, comment = row
        if comment:
            if len(body.remarks) < _MAX_REMARKS:
                body.remarks.append(row.text)
            continue
        if plain and len(cells) == positions[-1] + 1 and not (positions[0] and _SUMMARY.match(str(cells[0]))):
            try:  # nearly every row, and several times faster than the general case
                values = [convert(cells[position]) for position in positions]
            except ValueError:
                values = [math.nan]
            if math.isfinite(sum(values)):
                yield number, values
                continue
        if _is_closing_remark(row, layout):
            if all(isinstance(r, Row) and (r.comment or _is_closing_remark(r, layout)) for r in rows):
                body.remarks.append(row.text)
                return
            raise _among_numbers(f"{layout.row_word} {number}", row.text)
        yield number, _parse_row(row, layout, body)
        plain = not any(body.units.values())


def _with_comma(cell: Cell) -> float:
    return float(cell.replace(".", "?").replace(",", ".")) if isinstance(cell, str) else cell


def _is_closing_remark(row: Row, layout: Layout) -> bool:
    """Words such as "End of data", which cannot be a damaged sample."""
    if _SUMMARY.match(row.text) or re.fullmatch(r"\d+ (?:samples|points|taps|rows)\b.*", row.text):
        return True
    if any(layout.number(row.at(position)) or is_missing(str(row.at(position))) for position in layout.positions):
        return False
    words = len(re.findall(r"[^\W\d]{2,}", row.text))
    rule = re.fullmatch(r"[`~=*_-]{3,}|end|eof", row.text, re.IGNORECASE)
    return bool(rule) or words >= (3 if re.search(r"\d", row.text) else 2)


def _among_numbers(spot: str, words: str) -> InputError:
    return InputError(
        f"{spot}: '{words[:40]}' is not a number. If another channel or table begins there, save each in a file of "
        "its own. If a sample belongs there, write it as a plain number such as -0.5."
    )


def _not_a_number(spot: str, cell: Cell, kind: str = "is not a number") -> InputError:
    if re.fullmatch(r"[-+]?0[xX][0-9a-fA-F]+,?", str(cell)):
        return InputError(f"{spot}: '{cell}' is hexadecimal, of no stated size or sign. Export decimal numbers.")
    if kind == "is not a number" and re.match(r"\W*[^\W\d]{3}", str(cell)):
        return _among_numbers(spot, str(cell))
    return InputError(f"{spot}: '{str(cell)[:40]}' {kind}. Write the sample as a plain number such as -0.5.")


def _empty(spot: str) -> InputError:
    return InputError(f"{spot} is empty: a value is missing, or the file is truncated. Export it again.")


def _parse_row(row: Row, layout: Layout, body: Body) -> list[float]:
    """The row's numbers, with NaN for an empty cell under a heading."""
    where, values = f"{layout.row_word} {row.number}", []
    if layout.is_sentence(row):
        raise _not_a_number(where, row.text)
    for position in layout.positions:
        cell = row.at(position)
        number = layout.number(cell)
        spot = where + (f", column {position + 1}" if len(row.cells) > 1 or position else "")
        if cell == "":
            if position not in layout.headed or not any(row.at(other) != "" for other in layout.positions):
                raise _empty(spot)
            values.append(math.nan)
            continue
        if number is None and parse_number(str(cell), "," if layout.decimal == "." else "."):
            raise InputError(f"{spot}: '{cell}' has another decimal mark than the rest. Use one mark throughout.")
        if number is None and not is_missing(str(cell)):
            raise _not_a_number(spot, cell)
        if number is None or not math.isfinite(number[0]):
            raise _not_a_number(spot, cell, "is NaN, infinite or missing")
        if body.units.setdefault(position, number[1]) != number[1]:
            raise InputError(f"{spot}: '{cell}' is not in the unit of the rows above. Use one unit for the column.")
        if isinstance(cell, str) and _ONE_GROUP[layout.decimal].fullmatch(cell):
            body.grouped.setdefault(position, row)
        values.append(number[0])
    if layout.number(row.at(layout.positions[-1] + 1)):
        raise InputError(
            f"{where} has more numbers than the other rows: '{row.text[:60]}'. Check the separator and the decimal "
            "mark, and give every column the same length or a heading."
        )
    return values


def _filled_part(column: Floats, position: int, body: Body, layout: Layout) -> Floats:
    """Paths of different lengths may stand side by side. A hole, or one missing last cell, is damage."""
    empty = np.flatnonzero(np.isnan(column))
    if not len(empty):
        return column
    if len(empty) == 1 or empty[0] == 0 or empty[0] + len(empty) < len(column):
        raise _empty(f"{layout.row_word} {body.row_numbers[empty[0]]}, column {position + 1}")
    return column[: empty[0]]


def _check_grouping(column: Floats, position: int, body: Body, layout: Layout) -> None:
    """Among small fractions, 1,234 is more likely a slip of the decimal mark than a thousand."""
    if (row := body.grouped.get(position)) and 0 < np.max(np.abs(column[column % 1 != 0]), initial=0) < 100:
        raise InputError(
            f"{layout.row_word} {row.number}, column {position + 1}: '{row.at(position)}' may have a thousands "
            "separator, or another decimal mark than the rest. Write it like the other numbers."
        )
