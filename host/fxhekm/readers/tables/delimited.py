"""Text and CSV: turn the lines into rows of cells."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from fxhekm.readers.measurement import Measurement, Reader, Source
from fxhekm.readers.tables.cells import Block, Layout, Row
from fxhekm.readers.tables.dialect import BLANKS, HAS_WORDS, choose_dialect, split
from fxhekm.readers.tables.numbers import is_missing, parse_number
from fxhekm.readers.tables.remarks import stated_rate
from fxhekm.readers.tables.rows import HEAD_ROWS, open_table
from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError

_COMMENT = re.compile(r"(?:[#%*!]|//|;(?=\s*[^\W\d][^;]*$))[#%*!/;\s]*")
_TRAILING_COMMENT = re.compile(r"(?<=[\d.,;])[ \t]+(?:#(?![A-Z#])|%(?=\s*\w)|//).*")
# A vector as JSON, Python, NumPy, MATLAB or C prints it, perhaps below comments.
_LIST = re.compile(
    r"(?P<above>(?:\s*+(?:[#%]|//).*+)*+\s*+)(?P<name>\w++\s*=\s*)?(?:[\w.]*array\()?"
    r"[\[{](?P<items>[^\[\]{}]*+)[\]}](?:, dtype=\w+)?[)';\s]*"
)
_SAMPLE_LINES = 300
_SAMPLE_CHARACTERS = 20_000
_BLOCK_CHARACTERS = 1 << 16
_NEIGHBOURS = 8  # the fewest numbers that show how the last one should look


def open_delimited(text: str, source: Source) -> Reader:
    """A table of text."""
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        text = text[declared.end() - 1 :]
    elif listed := _LIST.fullmatch(text):
        text, source = _as_table(listed, source)
    separator, decimal = choose_dialect(_sample(text), declared[1] if declared else None, source.decimal)
    read = open_table(_rows(text, separator, decimal), Layout(decimal, "line", spaced=separator == BLANKS))
    _check_last_number(text, separator, decimal)
    doubts, notes = (
        tuple(_marks_of_pandas(text[:_SAMPLE_CHARACTERS])),
        ["The decimal mark is a comma."] * (decimal == ","),
    )

    def read_text(source: Source) -> Measurement:
        stored = read(source)
        return replace(stored, format=stored.format or "text").with_warnings(*doubts).with_notes(*notes)

    return read_text


def _as_table(listed: re.Match[str], source: Source) -> tuple[str, Source]:
    """Only MATLAB, which names what it prints or uses semicolons, starts a new row with a new line."""
    items = listed["items"]
    if ";" in items:
        return listed["above"] + re.sub(r";[ \t]*\n?", "\n", items) + "\n", source
    items = re.sub(r"(?:,|\.\.\.)\s*\n" if listed["name"] else r"\n", " ", items)
    return listed["above"] + items.replace(",", " ") + "\n", replace(source, decimal=".")


def _blocks(text: str) -> Iterator[str]:
    """Runs of whole lines, since a list of every line would take several times the memory of the text."""
    start, stop = 0, len(text) - text.endswith("\n")
    while start < stop:
        end = text.find("\n", start + _BLOCK_CHARACTERS)
        end = stop if end < 0 else end
        yield text[start:end]
        start = end + 1


def _is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line)) and not (line[:2] != "##" and is_missing(re.split(r"[,;\s]", line)[0]))


def _sample(text: str) -> list[str]:
    """Lines from all through the text, since a response may begin or end with bare zeros."""
    lines = list(islice((line for block in _blocks(text) for line in block.split("\n") if line.strip()), _SAMPLE_LINES))
    if len(lines) == _SAMPLE_LINES:
        for start in range(0, len(text), len(text) // _SAMPLE_LINES + 1):
            lines += text[start : start + 400].split("\n")[1:-1][:1]
    share = max(200, _SAMPLE_CHARACTERS // max(len(lines), 1))
    kept = (line.strip(" ")[:share] for line in lines)
    return [_TRAILING_COMMENT.sub("", line) for line in kept if line and not _is_comment(line)]


def _rows(text: str, separator: str, decimal: str) -> Iterator[Row | Block]:
    number, rows_given = 1, 0
    for block in _blocks(text):
        if rows_given >= HEAD_ROWS and (values := _plain_numbers(block, separator, decimal)) is not None:
            yield Block(number, values)
        else:
            rows = list(_split_lines(block, number, separator))
            rows_given += len(rows)
            yield from rows
        number += block.count("\n") + 1


def _plain_numbers(block: str, separator: str, decimal: str) -> Floats | None:
    """The lines as a matrix, if they hold nothing else."""
    if not block.strip() or (decimal == "," and ("." in block or "," in separator)):
        return None
    lines = block.replace(decimal, ".").split("\n")
    try:
        values = np.loadtxt(lines, delimiter=None if separator == BLANKS else separator, comments=None, ndmin=2)
    except (ValueError, TypeError):
        return None
    return values if len(values) == len(lines) and np.all(np.isfinite(values)) else None


def _split_lines(block: str, first: int, separator: str) -> Iterator[Row]:
    for number, line in enumerate(block.split("\n"), first):
        comment = False
        if HAS_WORDS.search(line):
            line = line.strip(" \ufeff")
            if comment := _is_comment(line):
                line = _COMMENT.sub("", line, count=1)
            elif (bare := _TRAILING_COMMENT.sub("", line)) != line:
                comment = len(split(bare, separator)) == 1 and bool(stated_rate(line))  # "48000 // sample rate"
                line = line if comment else bare
        cells = split(line, separator)
        if any(cells):
            yield Row(number, cells, comment)


def _check_last_number(text: str, separator: str, decimal: str) -> None:
    """A file cut off within its last number has no line end there, and that number is unlike those before it."""
    if not re.search(r"\d[.,]?\Z", text[-2:]):
        return
    lines = [split(line, separator) for line in text[-_SAMPLE_CHARACTERS:].split("\n")]
    *earlier, last = [cells[-1] for cells in lines if cells] if len(lines) > _NEIGHBOURS else lines[-1]
    numbers = {index: number[0] for index, cell in enumerate(earlier) if (number := parse_number(cell, decimal))}
    cells = [earlier[index] for index in numbers][1:]  # the first may have been cut here
    if len(cells) < _NEIGHBOURS or not (value := parse_number(last, decimal)):
        return
    widths = {len(cell.partition(decimal)[2]) for cell in cells}
    padded = len(widths) == 1 and any(re.search(r"[.,]\d+0(?!\d)", cell) for cell in cells)
    lost_digits = padded and len(last.partition(decimal)[2]) < min(widths)
    neighbours = max(map(abs, list(numbers.values())[-_NEIGHBOURS:]))
    lost_exponent = all("e-" in cell.lower() for cell in cells[-_NEIGHBOURS:]) and abs(value[0]) > 1000 * neighbours > 0
    if lost_digits or (lost_exponent and abs(value[0]) >= 1):
        line = text.count("\n") + 1
        raise InputError(
            f"the file is truncated: line {line} stops at '{last}', after numbers such as '{cells[-1]}'. "
            "Copy it again or, if that number is whole, end its line."
        )


def _marks_of_pandas(head: str) -> Iterator[str]:
    """DataFrame.to_csv writes a missing value in one column as "", and heads unnamed columns with 0, 1...."""
    if empty := re.match(r'(?:[^\d\n]*\n)*?""\n(?=[-+.\d][-+.\deE]*\n)', head):
        line = head.count("\n", 0, empty.end())
        yield f"line {line} is an empty cell and was skipped. If a sample is missing, every later one comes too early."
    # Python writes a zero as 0.0, and other values with up to 17 digits.
    if (
        re.match(r"0(,1(,2(,3)?)?)?\n", head)
        and re.search(r"\b0\.0[,\n]|[1-9]\d{15}", head)
        and not re.search(r"\n0[,\n]", head)
    ):
        yield "line 1 was read as a sample, but looks like the heading that pandas gives a column. If so, delete it."
