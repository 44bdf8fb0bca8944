"""LabVIEW's measurement files (.lvm): a header, then segments, each with a header of its own, headings and rows."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fxhekm.readers.measurement import Measurement, Reader, Source, check_linear, one_of
from fxhekm.readers.tables.cells import Column
from fxhekm.readers.tables.columns import with_interval, with_time_axis
from fxhekm.readers.tables.dialect import split
from fxhekm.readers.tables.grid import Grid, grid_of, number
from fxhekm.readers.tables.spectra import read_spectrum
from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError
from fxhekm.support.limits import MAX_CHANNELS, MAX_VARIABLES, check_limit

_TITLE = re.compile(r'^"?LabVIEW Measurement\b', re.MULTILINE)
_SEPARATOR = re.compile(r'^"?(?:Separator|Writer_Version)"?([\t,;])', re.MULTILINE)
_SPECIAL = re.compile(r"^\*\*\*Start_Special\*\*\*.*?(?:^\*\*\*End_Special\*\*\*[^\n]*|\Z)", re.MULTILINE | re.DOTALL)
_TAG = re.compile(r'"?(?:\*\*\*|(?!NaN|Inf)[A-Za-z])')
_CHANNEL_TAGS = ("Samples", "Time", "Y_Unit_Label", "X_Dimension", "X_Unit_Label", "X0", "Delta_X")
_CLOCK = re.compile(r"(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)")


@dataclass(frozen=True, eq=False)
class _Piece:
    """One channel of one segment."""

    name: str
    tags: dict[str, str]
    grid: Grid
    position: int
    axis: int  # the position of its X column, which may be empty

    def tag(self, name: str) -> float | None:
        return number(self.tags.get(name, ""))


def is_lvm(text: str) -> bool:
    """Whether the text has LabVIEW's title and a header."""
    return bool(_TITLE.search(text[:1000]) and _SEPARATOR.search(text[:2000]))


def open_lvm(text: str) -> Reader:
    """The channels. Segments that follow on in time are joined, and others are channels of their own."""
    separator = next(_SEPARATOR.finditer(text))[1]
    lines = _SPECIAL.sub(lambda block: "\n" * block[0].count("\n"), text).split("\n")
    channels: list[list[_Piece]] = []
    latest: dict[tuple[int, str], list[_Piece]] = {}
    for piece in _pieces(lines, separator):
        earlier = latest.get((piece.position, piece.name))
        if earlier and _follows(earlier[-1], piece):
            earlier.append(piece)
        else:
            channels.append([piece])
            latest[piece.position, piece.name] = channels[-1]
        check_limit(len(channels), MAX_VARIABLES, "channels or more, counting each segment's")
    if not channels:
        raise InputError("it has LabVIEW's header, but no samples under a row of headings. Export it again.")
    return partial(_chosen, channels)


def _pieces(lines: Sequence[str], separator: str) -> Iterator[_Piece]:
    tags: dict[str, list[str]] = {}
    headed = paired = False
    tagged = [index for index, line in enumerate(lines) if _TAG.match(line)]
    for index, stop in zip(tagged, [*tagged[1:], len(lines)], strict=True):
        cells = split(lines[index], separator)
        if cells[0] != "X_Value":
            if headed and grid_of(lines, index + 1, stop, separator).lines:
                raise InputError(f"line {index + 1}, '{lines[index][:40]}', stands among the samples. Export it again.")
            paired |= cells[:2] == ["X_Columns", "Multi"]
            if cells[0] in _CHANNEL_TAGS:
                tags[cells[0]] = cells
            continue
        headed, grid, axis = True, grid_of(lines, index + 1, stop, separator), 0
        check_limit(len(cells), 2 * MAX_CHANNELS + 1, "columns")
        for position, name in enumerate(cells):
            own = {tag: row[position] for tag, row in tags.items() if position < len(row)}
            if name == "X_Value" or (paired and position % 2 == 0 and name != "Comment"):
                axis = position
            elif name != "Comment" and (name or own.get("Samples")) and own.get("Samples") != "0" and grid.lines:
                yield _Piece(name, own, grid, position, axis)


def _follows(earlier: _Piece, later: _Piece) -> bool:
    """Whether X0, or else the clock, has moved on by the length of the earlier segment."""
    step, count = earlier.tag("Delta_X"), earlier.tag("Samples")
    if not step or not count or later.tag("Delta_X") != step or _is_spectrum(later):
        return False
    moved = (later.tag("X0") or 0) - (earlier.tag("X0") or 0) or (_clock(later) - _clock(earlier)) % 86400
    # Delta_X has six decimal places.
    return count == 1 or abs(moved - step * count) <= step / 2 + min(5e-7, step / 200) * count


def _clock(piece: _Piece) -> float:
    found = _CLOCK.fullmatch(piece.tags.get("Time", ""))
    return 3600 * int(found[1]) + 60 * int(found[2]) + (number(found[3]) or 0) if found else 0.0


def _is_spectrum(piece: _Piece) -> bool:
    return piece.tags.get("X_Dimension") == "Frequency" or piece.tags.get("X_Unit_Label", "").endswith("Hz")


def _chosen(channels: Sequence[Sequence[_Piece]], source: Source) -> Measurement:
    if all(_is_spectrum(pieces[0]) for pieces in channels):
        return replace(_read_spectrum([pieces[0] for pieces in channels], source), format="LabVIEW frequency response")
    return one_of([pieces[0].name for pieces in channels], lambda k: _read(channels[k], source), source, "LabVIEW LVM")


def _read_spectrum(pieces: Sequence[_Piece], source: Source) -> Measurement:
    columns = [
        Column(
            _joined([piece], piece.position),
            k,
            f"{piece.name} ({piece.tags.get('Y_Unit_Label', '')})".removesuffix(" ()"),
        )
        for k, piece in enumerate(pieces, 1)
    ]
    first = pieces[0]
    stated = (first.tag("X0") or 0) + (first.tag("Delta_X") or 0) * np.arange(len(columns[0].values), dtype=float)
    frequencies = written if len(written := _joined([first], first.axis)) else stated
    return read_spectrum(Column(np.asarray(frequencies, dtype=float), 0, "Frequency"), columns, source, ())


def _joined(pieces: Sequence[_Piece], position: int) -> Floats:
    return np.concatenate([piece.grid.column(position)[1] for piece in pieces])


def _read(pieces: Sequence[_Piece], source: Source) -> Measurement:
    first = pieces[0]
    if _is_spectrum(first):
        return _read_spectrum([first], replace(source, channel=None, variable=None))
    check_linear(first.name, first.tags.get("Y_Unit_Label", ""))
    stored, times = Measurement(_joined(pieces, first.position)), _joined(pieces, first.axis)
    if len(stored.samples) < (declared := sum(piece.tag("Samples") or 0 for piece in pieces)):
        stored = stored.with_warnings(
            f"it holds {len(stored.samples):,} of {declared:,.0f} samples. It may be truncated."
        )
    if len(pieces) > 1:
        stored = stored.with_notes(f"It is joined from {len(pieces):,} segments that follow on in time.")
    step, block = first.tag("Delta_X"), int(min(first.tag("Samples") or 0, len(times)))
    if 1 < block < len(times) and times[block] == times[0]:  # each block of a loop was written from the same X0
        times = times[:0]
        if len(pieces) == 1:
            stored = stored.with_warnings(f"its times restart every {block:,} samples, and the blocks were joined.")
    # One X column belongs to the first channel, and another may have its own rate.
    owner = first.position == first.axis + 1
    shared = len(times) > 1 and (owner or not step or step == 1 or abs((times[1] - times[0]) / step - 1) < 0.1)
    if shared:
        axis = Column(times[: len(stored.samples)], first.axis, "X_Value (s)")
        return with_time_axis(stored, axis, source, first.grid.place)
    if not step:
        return stored.with_warnings("its header has no Delta_X, and no times are written. Set `sample_rate`.")
    return with_interval(stored, step, first.tag("X0") or None)  # LabVIEW writes 0 unless it is told otherwise
