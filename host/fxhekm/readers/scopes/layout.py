"""What the header of an oscilloscope's file says of the rows below it."""

from collections.abc import Sequence
from dataclasses import dataclass

Rows = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Trace:
    """One channel."""

    name: str
    position: int  # of its column
    axis: int | None = None  # the position of its times
    counted: bool = False  # the axis counts samples from `start`
    interval: float | None = None  # s
    start: float | None = None  # s after the trigger
    length: float | None = None
    x_unit: str = ""
    y_unit: str = ""


@dataclass(frozen=True)
class Capture:
    """The traces of a file."""

    maker: str
    first_row: int
    traces: Sequence[Trace]


def cell(row: Sequence[str], position: int) -> str:
    """Empty beyond the end of the row."""
    return row[position] if position < len(row) else ""
