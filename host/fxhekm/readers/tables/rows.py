"""Rows of cells, from text or a worksheet: find where the titles end and which columns hold numbers."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice, pairwise, zip_longest
from typing import cast

import numpy as np

from fxhekm.readers.measurement import Measurement, Reader, Source
from fxhekm.readers.tables import headings
from fxhekm.readers.tables.cells import Block, Body, Column, Layout, Row, read_body
from fxhekm.readers.tables.columns import channels_are_rows, read_columns
from fxhekm.readers.tables.numbers import is_missing, parse_number
from fxhekm.readers.tables.remarks import stated_rate, with_remarks
from fxhekm.readers.tables.unheeded import unheeded
from fxhekm.support.errors import InputError
from fxhekm.support.limits import MAX_CHANNELS, check_limit

HEAD_ROWS = 1000  # the numbers must begin within these, and none of them may come in a block
# A number with a stray mark or a short word stuck to it, such as "~0.5" or "approx 0.5".
_SOILED_NUMBER = re.compile(
    r"[a-z. ]{0,8}\W{0,3}(?<![a-z])(?!\d\d?\.\d\d?\.\d\d+$)[\dO]*[.,]+\d+(\.\d+)?([eE][-+]?\d+)?\W{0,2}[a-zA-Z]{0,3}"
)


def open_table(rows: Iterable[Row | Block], layout: Layout) -> Reader:
    """Parse the rows, once for all the channels. No row that may be data is ever skipped."""
    rows = iter(rows)
    head = cast(list[Row], list(islice(rows, HEAD_ROWS)))
    if not head:
        raise InputError("the file is empty. Export the measurement again.")
    numeric = {
        index: found
        for index, row in enumerate(head)
        if not row.comment and (found := layout.numeric_positions(row)) and not _is_header(head, index, layout)
    }
    if not numeric:
        raise InputError(
            f"it holds no row of numbers: {layout.row_word} {head[-1].number}, the last one tried, reads "
            f"'{head[-1].text[:60]}'. Export the samples as a column of plain numbers."
        )
    widest = max(map(len, numeric.values()))
    wide = [index for index, found in numeric.items() if 2 * len(found) > widest]
    if (
        widest > 1
        and len(head) < HEAD_ROWS
        and channels_are_rows(len(wide), widest)
        and len(numeric) - len(wide) < widest
    ):
        return _open_across(head, wide, layout)

    later = list(numeric.values())[len(numeric) // 2 :]
    counts = Counter(position for found in later for position in found)
    # A column that is nearly all words is a label. One with a fair share of numbers is data with faults.
    positions = sorted(position for position, count in counts.items() if 4 * count > len(later)) or later[0]
    check_limit(len(positions), MAX_CHANNELS, "columns")
    layout = replace(layout, positions=positions)
    typical = [head[index] for index in list(numeric)[len(numeric) // 2 :]]
    layout = replace(layout, width=int(np.median([len(row.cells) for row in typical]) + 0.5))
    complete = [index for index, found in numeric.items() if set(positions) <= set(found)] or list(numeric)
    start = _first_data_row(head, _past_numbered_titles(head, complete, layout), layout)
    layout = _with_short_columns(head[:start], head[start], layout)
    beside = filter(stated_rate, (row.words(layout.positions[-1] + 1) for row in head[start : start + 50]))
    read = _open_down(chain(head[start:], rows), head[:start], [*beside, *_remarks(head[:start])], layout)
    return lambda source: _mind_other_columns(read(source), head[:start], head[start], source, layout)


def _is_header(head: Sequence[Row], index: int, layout: Layout) -> bool:
    """Whether a row with numbers is part of the header all the same: "8000 Hz", or 8000 between "fs" and a heading."""
    row = head[index]
    if _is_pandas_header(row) or (stated_rate(row.text) and len(layout.numeric_positions(row)) == 1):
        return True
    enclosed = 0 < index < len(head) - 1 and not layout.numeric_positions(head[index + 1])
    return enclosed and any(map(stated_rate, _labelled_values(head[index - 1], row)))


def _labelled_values(labels: Row, values: Row) -> list[str]:
    pairs = zip(labels.cells[:MAX_CHANNELS], values.cells, strict=False)
    return [f"{label} {value}" for label, value in pairs if not re.search(r"\d", str(label))]


def _remarks(above: Sequence[Row]) -> list[str]:
    """The rows as lines. A rate that stands below its label, as oscilloscopes write it, is put beside it."""
    joined = [line for labels, values in pairwise(above) for line in _labelled_values(labels, values)]
    return [*filter(stated_rate, joined), *(row.text for row in above)]


def _past_numbered_titles(head: Sequence[Row], complete: Sequence[int], layout: Layout) -> int:
    """The first of the `complete` rows that is not a title such as "256 taps", nor a setting above the headings."""

    def is_title(row: Row) -> bool:
        return layout.is_sentence(row) and bool(re.match(r"[1-9]\d* .*[^\W\d]{2}", row.text))

    def is_labelled(row: Row) -> bool:
        return any(cell != "" and not layout.number(cell) for cell in row.cells[: layout.positions[0]])

    untitled = [index for index in complete if not is_title(head[index])] or complete
    unlabelled = next((index for index in untitled if not is_labelled(head[index])), 0)
    return unlabelled if unlabelled and not layout.numeric_positions(head[unlabelled - 1]) else untitled[0]


def _with_short_columns(above: Sequence[Row], first: Row, layout: Layout) -> Layout:
    """A column with a heading and a first number is data, however soon it ends."""
    if layout.spaced or not above:
        return layout
    wide = replace(layout, positions=sorted({*layout.positions, *layout.numeric_positions(first)[:MAX_CHANNELS]}))
    headed = [position for position, name in zip(wide.positions, _headings(above, wide), strict=True) if name]
    return replace(layout, positions=sorted({*layout.positions, *headed}), headed=headed)


def _is_pandas_header(row: Row) -> bool:
    """DataFrame.to_csv and to_excel head unnamed columns with 0, 1, 2..., after an empty cell above the index."""
    names = [cell if isinstance(cell, str) else f"{cell:g}" for cell in row.cells[: MAX_CHANNELS + 1]]
    return row.number == 1 and len(names) > 1 and names == ["", *map(str, range(len(names) - 1))]


def _first_data_row(head: Sequence[Row], start: int, layout: Layout) -> int:
    """Move `start` up over damaged rows of data, so that they are refused and not mistaken for titles."""
    above = [index for index in range(start) if not head[index].comment]
    while above and _is_damaged(head[above[-1]], [head[index] for index in above[:-1]], layout):
        start = above.pop()
    return start


def _is_damaged(row: Row, earlier: Sequence[Row], layout: Layout) -> bool:
    cells = [row.at(position) for position in layout.positions]
    if stated_rate(row.text) or (_is_pandas_header(row) and layout.positions[0] == 0):
        return False
    if layout.is_sentence(row) and re.match(r"[1-9]\d* ", row.text):
        return False
    if len(cells) == 1 and row.cells[-1] == "" and re.search(r"= *[-+]?[\d.]+$", row.text):
        return True  # the list starts on the line of its name, as in "taps = 12,"
    words = [str(cell) for cell in cells if cell != "" and not layout.number(cell)]
    if words and all(map(is_missing, words)):
        # Below the headings, a row of nothing but dashes says that the columns have no units.
        return not (earlier and len(cells) > 1 and set(cells) == {"-"})
    if not any(map(layout.number, cells)):
        return bool(_SOILED_NUMBER.fullmatch(row.text if layout.spaced else " ".join(words)))
    # Beside numbers, a first cell of words makes a remark, as in "Points, 512", unless the headings came before it.
    label = words[0] if words and cells[0] == words[0] else ""
    if not label or re.search(r"\d[.,]\d|^\W*\d", label):
        return True
    return bool(earlier) and not label.endswith(":") and any(map(headings.names_time, _names(earlier[-1], layout)))


def _open_across(head: Sequence[Row], wide: Sequence[int], layout: Layout) -> Reader:
    """Read a table whose channels are rows, each perhaps after a label."""
    above, signals = head[: wide[0]], [head[index] for index in wide]
    where = f"{layout.row_word} {signals[0].number}"
    for index, row in enumerate(head[wide[0] :], wide[0]):
        if index not in wide and not row.comment and layout.numeric_positions(row):
            raise InputError(
                f"{layout.row_word} {row.number} has fewer numbers than {where}. Save one row or one column of samples."
            )
    if (
        len(signals) == 1
        and len(signals[0].cells) <= 8
        and above
        and any(map(headings.names_time, map(str, above[-1].cells)))
    ):
        raise InputError(f"only {where} holds numbers. Export the whole signal.")
    check_limit(len(signals), MAX_CHANNELS, "rows of many numbers")
    turned = [Row(n, cells) for n, cells in enumerate(zip_longest(*(row.cells for row in signals), fillvalue=""), 1)]
    while not turned[-1].text:
        turned.pop()
    where += f" to {signals[-1].number}" if len(signals) > 1 else ""
    layout = Layout(layout.decimal, f"{where}, value", range(len(signals)))
    start = next(index for index, row in enumerate(turned) if layout.numeric_positions(row))
    start = _first_data_row(turned, start, layout)
    read = _open_down(turned[start:], turned[:start], [row.text for row in (*above, *turned[:start])], layout)
    return lambda source: read(source).with_notes("It is wider than it is long, so its rows were read as columns.")


def _open_down(rows: Iterable[Row | Block], above: Sequence[Row], remarks: Sequence[str], layout: Layout) -> Reader:
    return partial(_read_down, read_body(rows, layout), above, remarks, layout)


def _read_down(body: Body, above: Sequence[Row], remarks: Sequence[str], layout: Layout, source: Source) -> Measurement:
    columns = []
    for values, position, name in zip(body.columns, layout.positions, _headings(above, layout), strict=True):
        unit = body.units[position]
        columns.append(Column(values, position, f"{name} ({unit})".strip() if unit else name))
    stored = read_columns(columns, source, lambda index: f"{layout.row_word} {body.row_numbers[index]}", remarks)
    stored = with_remarks(stored, [*remarks, *body.remarks], source)
    numbers = [(labels, values) for labels, values in pairwise(above) if layout.numeric_positions(values)]
    labelled = [line for labels, values in numbers for line in _labelled_values(labels, values)]
    headed = any(column.heading for column in columns)
    stored = stored.with_warnings(
        *dict.fromkeys(unheeded(stored, [*remarks, *labelled, *body.remarks], source, headed))
    )
    if above:
        first = f"{layout.row_word} {body.row_numbers[0]}"
        stored = stored.with_notes(f"The numbers start at {first}, after '{above[-1].text[:60]}'.")
        stored = _mind_last_title(stored, above[-1], layout)
    return _mind_lone_column(stored, body, layout) if len(columns) == 1 else stored


def _mind_last_title(stored: Measurement, row: Row, layout: Layout) -> Measurement:
    """It may be the first sample: with a remark after it, or turned by a spreadsheet into a date or a truth value."""
    number = layout.is_sentence(row) and layout.number(row.cells[0])
    mangled = re.fullmatch(r"True|False|[-\d]{10} 00:00:00", row.text) and len(layout.positions) == 1
    if not row.comment and (mangled or (number and abs(number[0]) <= 4 * stored.peak)):
        return stored.with_warnings(f"{layout.row_word} {row.number}, '{row.text[:40]}', was taken as a title.")
    return stored


def _names(row: Row, layout: Layout) -> list[str]:
    return [str(row.at(position)).strip() for position in layout.positions]


def _heading_rows(above: Sequence[Row], layout: Layout) -> list[Row]:
    """The last row of words that lines up with the columns, after the one before it if it holds only their units."""
    width = layout.positions[-1] + 1
    worded = [row for row in above if re.search(r"[^\W\d]", row.text) and not stated_rate(row.words(0, width + 1))]
    lined_up = [
        row
        for row in worded
        if (len(row.cells) == width if row.comment or layout.spaced else width == 1 or any(row.cells[1:]))
        and not any(map(layout.number, _names(row, layout)[1:]))
    ]
    if lined_up and any(map(headings.is_unit, _names(lined_up[-1], layout))):
        return lined_up[-2:]
    return lined_up[-1:]


def _headings(above: Sequence[Row], layout: Layout) -> list[str]:
    rows = _heading_rows(above, layout)
    return [" ".join(str(row.at(position)) for row in rows).strip() for position in layout.positions]


def _mind_other_columns(
    stored: Measurement, above: Sequence[Row], first: Row, source: Source, layout: Layout
) -> Measurement:
    """A column that was passed over as words must not be the times, or a channel, without the user knowing."""
    header = next(iter(_heading_rows(above, layout)), Row(0, ()))
    for position in sorted(set(range(max(len(first.cells), len(header.cells)))) - set(layout.positions)):
        name, cell = str(header.at(position)), str(first.at(position))
        column = f"column '{name}'" if name else f"column {position + 1}"
        found = f"'{cell[:40]}'" if cell else "nothing"
        found = f"{column} holds {found} at {layout.row_word} {first.number} and is no column of numbers"
        if not layout.number(cell) and any(parse_number(cell, mark) for mark in ".,"):
            raise InputError(f"{column} has another decimal mark than the rest: '{cell}'. Use one mark throughout.")
        if headings.names_time(name) and stored.sample_rate is None and source.sample_rate is None:
            raise InputError(f"{found}, so it gives no sample rate. Set `sample_rate`.")
        if position > layout.positions[-1] and stated_rate(first.words(layout.positions[-1] + 1)):
            continue
        if re.search(r"\d", cell) or is_missing(cell) or (name and not cell and position < layout.positions[-1]):
            stored = stored.with_warnings(f"{found}, so it was left out.")
    return stored


def _mind_lone_column(stored: Measurement, body: Body, layout: Layout) -> Measurement:
    """With no times to check against, an empty row may be a lost sample, and a bare count may pass for one."""
    steps = np.diff(stored.samples[:1000])
    if len(steps) >= 8 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.05, atol=0):
        stored = stored.with_warnings("its only column rises evenly, as times do. Check that the values were exported.")
    gaps = np.flatnonzero(np.diff(body.row_numbers) > 1)
    if 0 < len(gaps) < len(body.row_numbers) // 2:
        stored = stored.with_warnings(
            f"{layout.row_word} {body.row_numbers[gaps[0]] + 1} has no number and was skipped. If a sample is missing "
            "there, every later one comes too early. If another channel begins there, save each in a file of its own."
        )
    for index, value in enumerate(stored.samples[:3]):
        rest, place = stored.samples[index + 1 :], f"{layout.row_word} {body.row_numbers[index]}"
        if len(rest) < 8 or value != round(value) or value < 4 * np.max(np.abs(rest)) or np.all(rest == rest.round()):
            continue
        if value == len(rest) and index == 0:
            return replace(stored, samples=rest).with_warnings(f"{place} counts the samples, and was skipped.")
        if value == len(rest) or (value >= 1000 and value > 100 * np.max(np.abs(rest))):
            raise InputError(
                f"{place} holds {value:g}, which looks like a sample rate or a length, not a sample. "
                "Begin each such row with '# ', and set `sample_rate`."
            )
    return stored
