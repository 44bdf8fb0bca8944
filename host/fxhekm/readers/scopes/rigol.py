"""Rigol: two rows of headings that end in Start and Increment, or one that ends in "t0 = ..., tInc = ...".

The older models, which write a column of seconds, need nothing but the general reader of tables.
"""

import re
from collections.abc import Sequence

from fxhekm.readers.scopes.layout import Capture, Rows, Trace, cell
from fxhekm.readers.tables.grid import number

_LOGIC = re.compile(r"D\d+-D\d+")  # eight digital lines as one hexadecimal number


def find(rows: Rows) -> Capture | None:
    """The traces, if the rows begin as a Rigol's do."""
    for index, row in enumerate(rows[:-1]):
        words = [text.lower() for text in row]
        if "start" in words and cell(words, (end := words.index("start")) + 1) == "increment":
            below = rows[index + 1]
            if number(cell(below, 0)) is not None:
                return None  # a row of data, and not of units
            return _capture(row[:end], below, index + 2, cell(below, end), cell(below, end + 1))
        for end, text in enumerate(row):
            if re.match(r"t0 ?=", text) and re.match(r"tInc ?=", cell(row, end + 1)):
                return _capture(row[:end], (), index + 1, text.partition("=")[2], row[end + 1].partition("=")[2])
    return None


def _capture(names: Sequence[str], units: Sequence[str], first_row: int, start: str, interval: str) -> Capture:
    axis = 0 if cell(names, 0).lower() in ("x", "time(s)") else None
    counted = cell(names, 0).lower() == "x" and cell(units, 0) != "Second"
    traces = [
        Trace(
            name, position, axis, counted, number(interval), number(start), None, cell(units, 0), cell(units, position)
        )
        for position, name in enumerate(names)
        if name and position != axis and not _LOGIC.fullmatch(name)
    ]
    return Capture("Rigol", first_row, traces)
