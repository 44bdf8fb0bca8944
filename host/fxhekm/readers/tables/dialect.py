"""Which separator and which decimal mark a table of text uses. Where two readings fit, the user is asked."""

import csv
import re
from collections.abc import Sequence

from fxhekm.readers.tables.numbers import UNIT, parse_number
from fxhekm.support.errors import InputError

BLANKS = " "  # as a separator: any run of spaces and tabs
HAS_WORDS = re.compile(r"[^-+\d.,eE \t]")
_SEPARATORS = ("\t", ";", "|", ",", BLANKS)  # where several read the numbers equally well, the first wins
# A unit stays with the number or the name before it.
_WORD = re.compile(rf'"[^"]*"|[^ \t]+(?:[ \t]+(?:{UNIT}|[(\[][^\W\d][^)\]]*[)\]])(?![^ \t]))?')
_FEWEST_COUNTED_ROWS = 8  # fewer may count 1, 2, 3... by chance


def split(line: str, separator: str) -> list[str]:
    """The cells of a line, without quotes and padding."""
    if separator == BLANKS:
        if not HAS_WORDS.search(line):
            return line.split()
        return [word.strip('"') for word in _WORD.findall(line.rstrip(" \t;"))]
    if '"' in line and len(separator) == 1:
        try:
            return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
        except (csv.Error, ValueError):
            pass  # a stray quote: the cell that holds it will be named
    return [cell.strip() for cell in line.split(separator)]


def choose_dialect(sample: Sequence[str], separator: str | None, decimal: str | None) -> tuple[str, str]:
    """The separator and decimal mark that turn the most digits into numbers. Either may be known already."""
    present = [mark for mark in _SEPARATORS if mark == BLANKS or any(mark in line for line in sample)]
    # Titles have digits too, so the lines without letters decide where there are enough of them.
    bare = [line for line in sample if re.search(r"\d", line) and not re.search(r"[^\W\deE]", line)]
    telling = bare if 2 * len(bare) >= len(sample) else sample
    cells = {mark: _cells(telling, mark) for mark in ([separator] if separator else present)}
    scores = {
        (between, mark): sum(sum(map(str.isdigit, cell)) for cell in cells[between] if parse_number(cell, mark))
        for between in cells
        for mark in decimal or ".,"
    }
    quoted = any('"' in line for line in bare)
    if decimal == "," and not separator and not quoted:
        scores.pop((",", ","), None)
    best, _ = max(scores, key=scores.__getitem__)
    if not separator and not quoted:
        if decimal != "." and _has_spaced_commas(bare):
            return ", ", ","
        if best == "," and any("," in line for line in bare):
            inside = [mark for mark in decimal or ".," if scores[BLANKS, mark] >= max(scores.values())]
            best = _judge_commas(sample, bare, inside, decimal)
    return best, decimal or choose_decimal(cells[best], alone=len(cells[best]) == len(telling))


def choose_decimal(cells: Sequence[str], alone: bool = False) -> str:
    """The decimal mark of cells that are already apart. `alone` says that they are all of one column."""
    readings = {mark: [parse_number(cell, mark) for cell in cells] for mark in ".,"}
    points, commas = (sum(number is not None for number in readings[mark]) for mark in ".,")
    if points == commas:
        # 1.234 is taken at its word, unless it stands among whole numbers such as 987.
        points_may_group = alone and any(re.fullmatch(r"[-+]?[1-9]\d\d", cell) for cell in cells)
        for cell, point, comma in zip(cells, readings["."], readings[","], strict=True):
            if point and comma and point != comma and ("," in cell or points_may_group):
                raise InputError(f'\'{cell}\' may mean {comma[0]:g} or {point[0]:g}. Set `decimal` to "," or ".".')
    return "," if commas > points else "."


def _cells(lines: Sequence[str], separator: str) -> list[str]:
    return [cell for line in lines for cell in split(line, separator)]


def _has_spaced_commas(bare: Sequence[str]) -> bool:
    """Lines such as "0,5, 0,25" are separated by a comma and a space."""
    both = any(re.search(r"\d,\d[\deE+-]*, +-?\d+,\d", line) for line in bare)
    return both and all(parse_number(cell, ",") for cell in _cells(bare, ", "))


def _has_split_fraction(line: str) -> bool:
    """Nobody writes the whole numbers -0 or 05."""
    return bool(re.search(r"(?<![\d.eE])-0,\d|\d,0\d", line))


def _judge_commas(sample: Sequence[str], bare: Sequence[str], inside: Sequence[str], decimal: str | None) -> str:
    """The separator, when commas could be it. With the decimal marks `inside`, they could be within numbers too."""
    torn = next(filter(_has_split_fraction, bare), None)
    ragged = len({line.count(",") for line in bare}) > 1
    if not inside:
        if torn and not decimal and (ragged or not any("." in line for line in bare)):
            raise InputError(
                f"in '{torn[:60]}', commas seem to be both separators and decimal marks. Save it with semicolons "
                'between the columns and one decimal mark or, if they are whole numbers, set `decimal = "."`.'
            )
        return ","
    if decimal:
        return BLANKS if ragged else ","
    firsts = [line.partition(",")[0].strip() for line in bare]
    if torn or ragged or ({*firsts} <= {"0", "1", "-1"} and len(firsts) > 2):
        return BLANKS
    heading = sample[sample.index(bare[0]) - 1] if sample[0] != bare[0] else ""
    counts = firsts[:50] in ([str(n + first) for n in range(len(firsts[:50]))] for first in (0, 1))
    if (counts and len(firsts) >= _FEWEST_COUNTED_ROWS) or heading.count(",") == 1:
        return ","
    if "," not in inside:
        raise InputError(
            f"'{bare[0][:40]}' may be one number with a thousands separator, or two numbers. "
            'Save it without thousands separators for the first, or set `decimal = "."` for the second.'
        )
    raise InputError(
        f"'{bare[0][:40]}' may be one number with a decimal comma, or two numbers. "
        'Set `decimal = ","` for the first, or `decimal = "."` for the second.'
    )
