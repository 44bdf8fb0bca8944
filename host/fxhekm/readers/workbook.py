"""Excel workbooks (.xlsx), through openpyxl."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import islice
from typing import Any

import openpyxl

from fxhekm.readers.measurement import Measurement, Reader, Source, parsing
from fxhekm.readers.tables.cells import Cell, Layout, Row
from fxhekm.readers.tables.dialect import choose_decimal
from fxhekm.readers.tables.numbers import parse_number
from fxhekm.readers.tables.remarks import stated_rate, with_remarks
from fxhekm.readers.tables.rows import open_table
from fxhekm.support.errors import InputError
from fxhekm.support.limits import MAX_TEXT_BYTES, check_limit

_SAMPLE_ROWS = 300
_SAMPLE_BYTES = 1 << 20
_MOST_NUMBERS_IN_NOTES = 20
_BARE_FORMULA = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")  # as scripts write it: only Excel works out its value
_LAST_ROW = 1_048_576  # Excel's own limit; openpyxl would count out the empty rows up to any number


def open_workbook(source: Source) -> Reader:
    """The worksheet that holds numbers. `variable` names a worksheet, or else a column."""
    with source.file.open("rb") as stream, parsing("workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not touch the values
        with zipfile.ZipFile(stream) as archive:
            check_limit(sum(member.file_size for member in archive.infolist()), MAX_TEXT_BYTES, "bytes once unpacked")
            bare_formulas = any(_has_bare_formulas(archive, name) for name in archive.namelist())
        with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book:
            samples = {sheet.title: _sample(sheet) for sheet in book.worksheets}
            named = source.variable
            title = named if named and named in samples else _sheet_with_numbers(samples, named)
            with _within(title):
                table = open_table(
                    _rows(book[title]), Layout(source.decimal or choose_decimal(_texts(samples[title])), "row")
                )
    notes = [row.text for other, rows in samples.items() if other != title and _is_notes(rows) for row in rows]

    def read(source: Source) -> Measurement:
        source = replace(source, variable=None) if source.variable == title else source
        with _within(title):
            stored = with_remarks(table(source), filter(stated_rate, notes), source)
        if bare_formulas:
            stored = stored.with_warnings(
                "formulas with no stored value were read as empty. Open the workbook and save it."
            )
        return replace(stored, format="Excel workbook").with_notes(f"The worksheet is '{title}'.")

    return read


@contextmanager
def _within(title: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"in worksheet '{title}', {error}") from error


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state a wrong size, and openpyxl would stop there
    for number, values in enumerate(islice(sheet.iter_rows(values_only=True), _LAST_ROW), 1):
        cells: list[Cell] = [_cell(value) for value in values]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            comment = isinstance(cells[0], str) and cells[0].startswith("# ")
            yield Row(number, cells, comment)


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()


def _has_bare_formulas(archive: zipfile.ZipFile, name: str) -> bool:
    with archive.open(name) as member:
        return "worksheets/" in name and bool(_BARE_FORMULA.search(member.read(_SAMPLE_BYTES)))


def _sample(sheet: Any) -> list[Row]:
    return [row._replace(cells=row.cells[:_SAMPLE_ROWS]) for row in islice(_rows(sheet), _SAMPLE_ROWS)]


def _texts(rows: list[Row]) -> list[str]:
    return [cell for row in rows for cell in row.cells if isinstance(cell, str) and cell]


def _count_numbers(rows: list[Row]) -> int:
    typed = sum(bool(parse_number(cell, ".") or parse_number(cell, ",")) for cell in _texts(rows))
    return typed + sum(isinstance(cell, float) for row in rows for cell in row.cells)


def _is_notes(rows: list[Row]) -> bool:
    """Whether a worksheet holds only a few numbers, each with its label."""
    labelled = sum(bool(re.search(r"[^\W\d]{2}", row.text)) for row in rows)
    return _count_numbers(rows) <= max(1, min(labelled, _MOST_NUMBERS_IN_NOTES))


def _sheet_with_numbers(samples: dict[str, list[Row]], asked: str | None) -> str:
    titles = [title for title, rows in samples.items() if _count_numbers(rows)]
    titles = [title for title in titles if not _is_notes(samples[title])] or titles
    if not titles:
        raise InputError(
            "no worksheet holds numbers. If the cells are formulas, open the workbook and save it, so that it stores "
            "their values. If a whole row is in one cell, use Data > Text to Columns."
        )
    if len(titles) > 1:
        cause = f"there is no worksheet '{asked}'" if asked else "several worksheets hold numbers"
        raise InputError(f"{cause}. Set `variable` to one of: {', '.join(titles)}.")
    return titles[0]
