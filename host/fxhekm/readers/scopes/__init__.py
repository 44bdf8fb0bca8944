"""Oscilloscopes' CSV files. A module for each maker says where the traces are, and this one reads them."""

from functools import partial

import numpy as np

from fxhekm.readers.measurement import Measurement, Reader, Source, check_linear, one_of, spectrum_error
from fxhekm.readers.scopes import keysight, rigol, tektronix
from fxhekm.readers.scopes.layout import Capture, Trace
from fxhekm.readers.tables import headings
from fxhekm.readers.tables.cells import Column
from fxhekm.readers.tables.columns import with_interval, with_time_axis
from fxhekm.readers.tables.dialect import split
from fxhekm.readers.tables.grid import Grid, grid_of
from fxhekm.readers.tables.time_axis import coarse_start, even_rate
from fxhekm.support.errors import InputError
from fxhekm.support.limits import MAX_CHANNELS, check_limit

_HEADER_LINES = 60
_HEADER_CHARACTERS = 16384


def open_scope(text: str) -> Reader | None:
    """A reader, if the text is an oscilloscope's."""
    head = text[:_HEADER_CHARACTERS].split("\n")[:_HEADER_LINES]
    # A spreadsheet may have saved it again, with its own separator.
    separator = max("\t;,", key=lambda mark: sum(mark in line for line in head) * (1 if mark == "," else 2))
    rows = [split(line, separator) for line in head]
    for find in (rigol.find, tektronix.find, keysight.find):
        if (capture := find(rows)) and capture.traces:
            check_limit(len(capture.traces), MAX_CHANNELS, "channels")
            lines = text.split("\n")
            read = partial(_read, capture, grid_of(lines, capture.first_row, len(lines), separator))
            return partial(_chosen, capture, read)
    return None


def _chosen(capture: Capture, read: partial[Measurement], source: Source) -> Measurement:
    names = [trace.name for trace in capture.traces]
    return one_of(names, lambda index: read(capture.traces[index], source), source, f"{capture.maker} oscilloscope CSV")


def _read(capture: Capture, grid: Grid, trace: Trace, source: Source) -> Measurement:
    if headings.names_frequency(trace.x_unit):
        raise spectrum_error(f"'{trace.name}' is an FFT over {trace.x_unit}, with no phase")
    check_linear(trace.name, trace.y_unit)
    first, samples = grid.column(trace.position)
    stored, stop = Measurement(samples), first + len(samples)
    if len(samples) < (trace.length or 0):
        stored = stored.with_warnings(f"it holds {len(samples):,} of {trace.length:,.0f} samples. It may be truncated.")
    start, axis = trace.start, None
    if trace.axis is not None:
        offset, values = grid.column(trace.axis)
        if not offset <= first < stop <= offset + len(values):
            raise InputError(f"'{trace.name}' has no samples, or some without a time. Export it again.")
        axis = values[first - offset : stop - offset]
    if axis is not None and trace.counted:
        if np.any(skips := np.diff(axis) != 1):
            raise InputError(
                f"a sample is missing before {grid.place(first + int(np.argmax(skips)) + 1)}. Export it again."
            )
        first = int(axis[0])
    elif axis is not None:
        # The times may be printed with too few digits to be even. The header has more.
        spanned = trace.interval and abs(axis[-1] - axis[0] - trace.interval * (len(axis) - 1)) < 0.01 * np.ptp(axis)
        if even_rate(axis) or not spanned:
            column = Column(axis, trace.axis or 0, "time (s)")
            return with_time_axis(stored, column, source, lambda row: grid.place(first + row))
        start, first = coarse_start(axis, trace.interval or 1), 0
    if not trace.interval:
        return stored.with_warnings("its header gives no interval between the samples. Set `sample_rate`.")
    return with_interval(stored, trace.interval, None if start is None else start + first * trace.interval)
