"""Lines of cells whose layout is known, as an instrument writes them. Nothing is guessed."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fxhekm.readers.tables.dialect import split
from fxhekm.readers.tables.numbers import parse_number
from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError


def number(cell: str) -> float | None:
    """A finite number with either decimal mark. Instruments do not group thousands."""
    parsed = parse_number(cell.replace(",", "."), ".")
    return parsed[0] if parsed and math.isfinite(parsed[0]) else None


@dataclass(frozen=True, eq=False)
class Grid:
    """Rows of data."""

    lines: Sequence[str]
    line_numbers: Sequence[int]  # from 1, as an editor shows them
    separator: str

    def column(self, position: int) -> tuple[int, Floats]:
        """The numbers in one column, and the row of the first. It may start late or end early, but have no holes."""
        if self.lines:
            with suppress(ValueError):  # nearly every file, and many times faster than the general case
                values = np.loadtxt(self.lines, delimiter=self.separator, usecols=position, comments=None, ndmin=1)
                if len(values) == len(self.lines) and np.all(np.isfinite(values)):
                    return 0, values
        cells = ["".join(split(line, self.separator)[position : position + 1]) for line in self.lines]
        filled = [row for row, cell in enumerate(cells) if cell]
        rows = range(filled[0], filled[-1] + 1) if filled else range(0)
        return rows.start, np.array([self._number(cells[row], row, position) for row in rows])

    def place(self, row: int) -> str:
        """What a message calls a row."""
        return f"line {self.line_numbers[min(row, len(self.lines) - 1)]}"

    def _number(self, cell: str, row: int, position: int) -> float:
        with suppress(ValueError):
            if math.isfinite(plain := float(cell.replace(",", "."))):
                return plain
        if (value := number(cell)) is None:
            found = f"holds '{cell[:40]}', which is not a finite number" if cell else "is empty"
            raise InputError(
                f"{self.place(row)}, column {position + 1} {found}. Choose another channel, or measure again."
            )
        return value


def grid_of(lines: Sequence[str], start: int, stop: int, separator: str) -> Grid:
    """Those of these lines that have any cell, less any closing remarks."""
    while stop > start and not re.search(r"\d", lines[stop - 1]):
        stop -= 1
    rows = [row for row in range(start, stop) if lines[row].strip(' "' + separator)]
    return Grid([lines[row] for row in rows], [row + 1 for row in rows], separator)
