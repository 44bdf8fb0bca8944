"""From columns of numbers to one channel: find the time axis, tell a spectrum, and take the rest as channels."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fxhekm.readers.measurement import Measurement, Source, choose_channel, spectrum_error
from fxhekm.readers.tables import headings
from fxhekm.readers.tables.cells import Column
from fxhekm.readers.tables.remarks import stated_rate, stated_time_unit
from fxhekm.readers.tables.spectra import HEADINGS_ADVICE, is_frequency, like_frd, read_spectrum, unnamed_spectrum
from fxhekm.readers.tables.time_axis import (
    AUDIO_RATES,
    SLOWEST_LIKELY_RATE,
    coarse_rate,
    coarse_start,
    even_rate,
    printed_rate,
    rises,
    worst_step,
)
from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError, suggest

_LATEST_START_S = 1.0  # a later first time is the reading of a clock, not a delay
_FEWEST_UNNAMED_STEPS = 5  # fewer values may rise by chance
_FEWEST_CONSTANT_VALUES = 8


def read_columns(
    columns: Sequence[Column], source: Source, place: Callable[[int], str], remarks: Sequence[str] = ()
) -> Measurement:
    """The channel asked for. `place` names a row for messages, and `remarks` are the lines above the numbers."""
    timed = any(headings.names_time(column.heading) and rises(column.values) for column in columns)
    frequencies = [column for column in columns if len(columns) > 1 and is_frequency(column)]
    if source.file.suffix.lower() == ".frd" or (frequencies and not timed):
        return read_spectrum((frequencies or columns)[0], columns, source, remarks)
    counters = [column for column in columns if len(columns) > 1 and _is_counter(column, source)]
    axis = _time_column([column for column in columns if column not in counters], source)
    if counters and not axis and not counters[0].heading and _unit_in_remarks(remarks):
        axis = counters.pop(0)
    spare_times = _spare_times(columns, axis, source) if axis else []
    channels = [
        column for column in columns if column is not axis and column not in counters + spare_times + frequencies
    ]
    settings = [column for column in channels if _is_setting(column)]
    settings = settings if len(settings) < len(channels) else []
    channels = [column for column in channels if column not in settings]
    if not channels:
        raise InputError("it holds times, but no column of values. Export the values too.")
    if not (axis and headings.names_time(axis.heading)) and source.time_column is None and not source.time_unit:
        if angle := next((column for column in channels[1:] if headings.names_angle(column.heading)), None):
            raise spectrum_error(f"it has the {angle.name}, but none that is headed as frequencies")
        for unnamed in [axis] if axis else [c for c in counters if c.values[0] > 1 and not c.heading]:
            if evidence := unnamed_spectrum(unnamed, channels[0], remarks):
                if unnamed.heading or not like_frd(unnamed, channels, remarks):
                    raise spectrum_error(evidence + HEADINGS_ADVICE * (len(channels) > 1))
                return read_spectrum(unnamed, columns, source, remarks)

    stored = _channel(channels, source)
    for column in spare_times + frequencies:
        counts = headings.names_time(column.heading) or np.all(np.diff(column.values) == 1)
        if axis and not counts and not np.array_equal(column.values, axis.values):
            stored = stored.with_warnings(
                f"{column.name} rises as an axis does, so it is no channel, and was not used."
            )
    for column in settings:
        rate = stated_rate(f"{column.heading} {column.values[0]:.12g}") or stored.sample_rate
        stored = replace(stored, sample_rate=rate).with_notes(f"The {column.name} is constant, so it is no channel.")
    if len(channels) == 1 and len(stored.samples) < max(len(column.values) for column in columns):
        stored = stored.with_warnings(f"{channels[0].name} is empty from {place(len(stored.samples))} on.")
    if axis:
        return with_time_axis(stored, axis, source, place, remarks)
    if counters:
        first = float(counters[0].values[0])
        stored = replace(stored, time_zero=-first if first < 0 else None)
        return stored.with_notes(f"The numbers in {counters[0].name} only count the samples.")
    return stored


def with_time_axis(
    stored: Measurement, axis: Column, source: Source, place: Callable[[int], str], remarks: Sequence[str] = ()
) -> Measurement:
    """Give `stored` the rate and t = 0 of `axis`, whose steps must be even."""
    if len(axis.values) < len(stored.samples):
        raise InputError(f"{axis.name} is empty from {place(len(axis.values))} on. Give every value its time.")
    if len(axis.values) > 2 and rises(axis.values[::-1]):
        raise InputError(f"the times in {axis.name} run backwards. Sort the rows by time.")
    if len(axis.values) < 2:
        raise InputError(f"{axis.name} holds a single time, which gives no sample rate. Export the whole signal.")
    rate = even_rate(axis.values)
    if rate is None and headings.names_time(axis.heading) and (rate := coarse_rate(axis.values)):
        axis = replace(axis, values=coarse_start(axis.values, 1 / rate) + np.arange(len(axis.values)) / rate)
        stored = stored.with_warnings(f"{axis.name} has too few digits to show a missing row. It was taken to be even.")
    if rate is None:
        row, step, usual = worst_step(axis.values)
        other = "" if headings.names_time(axis.heading) else " If the column is not time, set `time_column = -1`."
        raise InputError(
            f"the time steps in {axis.name} are uneven: at {place(row)} the step is {step:g}, and the usual one is "
            f"{usual:g}. Restore any missing rows, print the times with more digits, or resample evenly.{other}"
        )
    named = headings.names_time(axis.heading)
    unit = source.time_unit or (headings.time_unit if named else headings.unit_named)(axis.heading)
    unit = unit or _unit_in_remarks(remarks)
    if unit is None:
        stated = next(filter(None, map(stated_rate, remarks)), None)
        unit, doubt = _guess_unit(rate, source.sample_rate or stored.sample_rate or stated)
        if doubt:
            stored = stored.with_warnings(f"{axis.name} states no unit, and was read as {doubt}. Set `time_unit`.")
    time_zero = round(-float(axis.values[0]) * rate, 6) + 0.0
    if unit == "samples":
        return replace(stored, time_zero=time_zero if time_zero > 0 else None)
    hertz = float(f"{rate / headings.SECONDS_PER_UNIT[unit]:.12g}")
    if stored.sample_rate and abs(stored.sample_rate / hertz - 1) > 1e-3:
        stored = stored.with_warnings(f"it states {stored.sample_rate:g} Hz, but its times give {hertz:g} Hz, as used.")
    stored = replace(stored, sample_rate=hertz).with_notes(f"Time is in {axis.name}, in {unit}.")
    if -time_zero / hertz > _LATEST_START_S:
        return stored.with_notes(f"The times start at {-time_zero / hertz:g} s, so they do not place t = 0.")
    # The first time was rounded like the others, so a whole sample that explains it as well is the likelier truth.
    scatter = float(np.ptp(axis.values[:4096] * rate - np.arange(len(axis.values[:4096]))))
    return replace(
        stored, time_zero=float(round(time_zero)) if abs(time_zero - round(time_zero)) <= scatter else time_zero
    )


def with_interval(stored: Measurement, interval: float, start: float | None) -> Measurement:
    """Give `stored` the rate and t = 0 of a header that states the interval and the first time, in seconds."""
    if not 1e-15 < interval < 1e9 or not abs(start or 0) < 1e15:
        raise InputError(f"its header gives {interval:g} s between samples, from {start} s. Export it again.")
    rate, in_doubt = printed_rate(interval)
    stored = replace(stored, sample_rate=rate).with_notes("The header gives the times.")
    if in_doubt:
        stored = stored.with_warnings(
            f"its interval, {interval:g} s, has few digits, and was read as {rate:g} Hz. If not, set `sample_rate`."
        )
    if start is not None and start > _LATEST_START_S:
        return stored.with_notes(f"The times start at {start:g} s, so they do not place t = 0.")
    time_zero = None if start is None else round(-start * rate, 6) + 0.0
    whole = time_zero is not None and abs(time_zero - round(time_zero)) <= 5e-6 * abs(time_zero) < 0.05  # as printed
    return replace(stored, time_zero=float(round(time_zero or 0)) if whole else time_zero)


def _unit_in_remarks(remarks: Sequence[str]) -> str | None:
    worded = [line for line in remarks if any(map(str.isalpha, line))]
    return stated_time_unit(worded) or (headings.unit_in_prose(worded[-1]) if worded else None)


def _guess_unit(rate: float, known_hertz: float | None) -> tuple[str, str]:
    """The unit of times that rise by 1 / `rate`, and what to tell the user if it is in doubt."""
    for unit, seconds in headings.SECONDS_PER_UNIT.items():
        if known_hertz and abs(rate / seconds / known_hertz - 1) < 1e-3:
            return unit, ""
    if rate >= SLOWEST_LIKELY_RATE:
        return "s", ""
    if rate == 1:
        return "samples", "a count of samples"
    for unit in ("ms", "us", "ns"):
        hertz = round(rate / headings.SECONDS_PER_UNIT[unit], 3)
        if hertz in AUDIO_RATES:
            return unit, f"{unit}, which gives {hertz:g} Hz"
    return "s", f"seconds, which gives only {rate:g} Hz"


def _spare_times(columns: Sequence[Column], axis: Column, source: Source) -> list[Column]:
    """The same times may be given in two units. Different ones belong to different tables, side by side."""

    def seconds(column: Column) -> Floats:
        return column.values[:2] * headings.SECONDS_PER_UNIT.get(headings.unit_named(column.heading) or "s", 1)

    spare = [c for c in columns if c is not axis and headings.names_time(c.heading) and even_rate(c.values)]
    for column in spare if source.time_column is None else ():
        if not np.allclose(seconds(column), seconds(axis), rtol=0.01, atol=0):
            raise InputError(
                f"columns {axis.position} and {column.position} (counting from 0) hold different times. "
                "Set `time_column` to the one that belongs to your channel."
            )
    return spare + [
        column for column in columns if column is not axis and column not in spare and _is_twin(column, axis)
    ]


def _is_twin(column: Column, axis: Column) -> bool:
    """Whether this is an axis too, though its heading does not say so. A ramp with a name of its own is a signal."""
    if len(column.values) <= _FEWEST_UNNAMED_STEPS:
        return False
    unnamed = column.heading in ("", axis.heading) or headings.names_index(column.heading)
    return np.array_equal(column.values, axis.values) or (unnamed and bool(even_rate(column.values)))


def _is_setting(column: Column) -> bool:
    """One value, alone or on every row, such as a rate or a run's number. All zeros are a dead channel."""
    values = column.values
    return bool(values[0] and not 1 < len(values) < _FEWEST_CONSTANT_VALUES and np.all(values == values[0]))


def _is_counter(column: Column, source: Source) -> bool:
    values = column.values
    if column.position == source.time_column or headings.names_time(column.heading) or values[0] != round(values[0]):
        return False
    if not headings.names_index(column.heading) and (source.time_unit or source.time_column == -1 or len(values) < 3):
        return False
    return bool(np.all(np.diff(values) == 1))


def _time_column(columns: Sequence[Column], source: Source) -> Column | None:
    if source.time_column == -1:
        return None
    if source.time_column is not None:
        for column in columns:
            if column.position == source.time_column:
                return column
        held = ", ".join(str(column.position) for column in columns)
        raise InputError(f"`time_column` is {source.time_column}, but the numbers are in columns {held}.")
    named = [column for column in columns if headings.names_time(column.heading)]
    # "Time signal" may head the values, but a bare "time" is the axis however disordered it is.
    if axis := next((column for column in named if rises(column.values)), None):
        return axis
    if len(columns) < 2:
        return None
    for column in columns:
        fewest = 3 if column is columns[0] else 4 if column.values[0] == 0 else _FEWEST_UNNAMED_STEPS
        if len(column.values) >= fewest and even_rate(column.values):
            return column
    if named:
        return named[0]
    if len(columns[0].values) > _FEWEST_UNNAMED_STEPS and even_rate(columns[0].values[::-1]):
        return columns[0]  # to be refused
    return next((c for c in columns if len(c.values) > _FEWEST_UNNAMED_STEPS and rises(c.values)), None)


def _channel(channels: Sequence[Column], source: Source) -> Measurement:
    asked, names = source.channel, tuple(column.heading for column in channels)
    if source.variable is not None:
        folded = [name.casefold() for name in names]
        if source.variable.casefold() not in folded:
            hint = suggest(source.variable, folded) if any(names) else "The columns have no headings: use `channel`."
            raise InputError(f"no column of values is headed '{source.variable}'. {hint}")
        asked = folded.index(source.variable.casefold())
    index, warnings = choose_channel(asked, len(channels), names)
    column = channels[index]
    if headings.names_decibels(column.heading):
        raise InputError(
            f"{column.name} holds levels in decibels (dB), as a spectrum does, and no signs. Export linear values."
        )
    notes = (f"The values are in {column.name}.",) if column.heading or column.position else ()
    samples, names = np.ascontiguousarray(column.values), names if any(names) else ()
    return Measurement(samples, channels=len(channels), notes=notes, warnings=warnings, channel_names=names)


def channels_are_rows(rows: int, columns: int) -> bool:
    """A channel is a column, unless there is one row, or the table is too wide for its columns to be channels."""
    return rows == 1 or columns > (4 if rows == 2 else max(rows, 8))
