"""National Instruments' TDMS, through npTDMS. A channel is named "group/channel"."""

from dataclasses import replace
from typing import Any

import numpy as np

from fxhekm.readers.measurement import Measurement, Source, check_linear, one_of, parsing
from fxhekm.readers.spectrum import from_complex
from fxhekm.readers.tables import headings
from fxhekm.readers.tables.cells import Column
from fxhekm.readers.tables.columns import with_interval, with_time_axis
from fxhekm.readers.tables.spectra import read_spectrum
from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError
from fxhekm.support.limits import MAX_SAMPLES, check_limit

SIGNATURE = b"TDSm"


def read_tdms(source: Source) -> Measurement:
    """One channel, scaled as the file states."""
    from nptdms import TdmsFile

    with source.file.open("rb") as stream, parsing("TDMS file"), TdmsFile.open(stream) as file:
        held = [channel for group in file.groups() for channel in group.channels() if len(channel)]
        numeric = [channel for channel in held if channel.dtype.kind in "iufc"]
        channels = [channel for channel in numeric if not _is_axis(channel)] or numeric
        if not channels:
            raise InputError("it holds no channel of numbers. Check that the measurement was written to it.")

        def read(index: int) -> Measurement:
            group = [other for other in held if other.group_name == channels[index].group_name]
            return _read(channels[index], group, source)

        stored = one_of([f"{channel.group_name}/{channel.name}" for channel in channels], read, source, "TDMS")
        if file.file_status.incomplete_final_segment:
            return stored.with_warnings("its last segment is incomplete: it was cut short while it was written.")
        return stored


def _is_axis(channel: Any) -> bool:
    if channel.dtype.kind == "M":
        return True
    names = headings.names_time, headings.names_index, headings.names_frequency
    return any(named(channel.name) for named in names) and bool(np.all(np.diff(channel[:100].astype(float)) > 0))


def _values(channel: Any) -> Floats:
    check_limit(len(channel), MAX_SAMPLES, "samples")
    values = channel[:]
    if values.dtype.kind == "M":
        return np.asarray((values - values[0]) / np.timedelta64(1, "s"))
    return np.asarray(values, dtype=complex if values.dtype.kind == "c" else float)


def _read(channel: Any, group: list[Any], source: Source) -> Measurement:
    stated, values = channel.properties, _values(channel)
    step, start = stated.get("wf_increment"), stated.get("wf_start_offset")
    x_label = f"{stated.get('wf_xname', '')} {stated.get('wf_xunit_string', '')}"
    axes = [other for other in group if other is not channel and len(other) == len(channel) and _is_axis(other)]
    frequencies = next((_values(other) for other in axes if headings.names_frequency(other.name)), None)
    if headings.names_frequency(x_label) and step:
        frequencies = (start or 0) + step * np.arange(len(values))
    if frequencies is not None:
        return _read_spectrum(frequencies, channel, group, source)
    if np.iscomplexobj(values):
        raise InputError(f"'{channel.name}' holds complex numbers with no frequencies. Save a real signal.")
    check_linear(channel.name, str(stated.get("unit_string", "")))
    clock = next((other for other in axes if other.dtype.kind == "M" or headings.names_time(other.name)), None)
    if clock and step in (None, 1):  # 1 is what LabVIEW writes for an array with no timing
        unit = "s" if clock.dtype.kind == "M" else clock.properties.get("unit_string")
        axis = Column(_values(clock), 0, f"{clock.name} time ({unit})" if unit else clock.name)
        return with_time_axis(Measurement(values), axis, source, lambda index: f"index {index}")
    if step in (None, 1):
        return Measurement(values)
    scale = headings.SECONDS_PER_UNIT.get(headings.unit_named(x_label) or "s", 1)
    return with_interval(Measurement(values), step * scale, None if start is None else start * scale)


def _read_spectrum(frequencies: Floats, channel: Any, group: list[Any], source: Source) -> Measurement:
    """A complex channel, or a magnitude with the phase that follows it."""
    if channel.dtype.kind == "c":
        return from_complex(frequencies, _values(channel).astype(complex), source.sample_rate)
    index = next(k for k, other in enumerate(group) if other is channel)
    columns = [
        Column(_values(other), k, f"{other.name} {other.properties.get('unit_string', '')}".strip())
        for k, other in enumerate(group[index : index + 2], 1)
    ]
    axis = Column(frequencies, 0, "Frequency")
    return read_spectrum(axis, columns, replace(source, channel=None, variable=None), ())
