"""Columns that hold a spectrum: tell one from a signal, and find its magnitude and phase."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fxhekm.readers.measurement import Measurement, Source, one_of, spectrum_error
from fxhekm.readers.spectrum import from_complex, from_spectrum
from fxhekm.readers.tables import headings
from fxhekm.readers.tables.cells import Column
from fxhekm.readers.tables.remarks import stated_rate
from fxhekm.readers.tables.time_axis import AUDIO_RATES, rises
from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError

HEADINGS_ADVICE = ". If it has a phase, head its columns as in 'Frequency (Hz), Magnitude (dB), Phase (deg)'"
_DECIBELS = re.compile(r"(?<![a-z])(?:db|spl)|db(?![a-z])", re.IGNORECASE)
_NO_MAGNITUDE = re.compile(r"coh|delay|thd|distort", re.IGNORECASE)


def is_frequency(column: Column) -> bool:
    """Whether the heading names frequencies, and the values could be some."""
    return headings.names_frequency(column.heading) and (rises(column.values) or rises(column.values[::-1]))


def read_spectrum(axis: Column, columns: Sequence[Column], source: Source, remarks: Sequence[str]) -> Measurement:
    """The impulse response of one pair of `columns`, at the frequencies of `axis` or of a later such column."""
    # Headings that do not line up with the columns still give their units.
    legend = next((line for line in reversed(remarks) if headings.names_frequency(line) and not stated_rate(line)), "")
    if re.search(r"\bohms?\b|Ω", " ".join([legend, *(column.heading for column in columns)]), re.IGNORECASE):
        raise spectrum_error("it holds an electrical impedance")
    pairs = _pairs(axis, columns) or _pairs(axis, columns[::-1]) or _unheaded_pair(axis, columns, legend, source)
    rate = source.sample_rate or next(filter(None, map(stated_rate, remarks)), None)

    def read(index: int) -> Measurement:
        frequency, first, second = pairs[index]
        if len({len(column.values) for column in pairs[index]}) > 1:
            raise InputError(f"{first.name} and {second.name} do not have a value at every frequency. Export it again.")
        hertz = frequency.values * _hertz_per_unit(frequency.heading or legend)
        if headings.names_imaginary(second.heading):
            stored = from_complex(hertz, first.values + 1j * second.values, rate)
        else:
            if source.file.suffix.lower() == ".frd":  # whose units are fixed
                first = first if "(" in first.heading else replace(first, heading=f"{first.heading} (dB)")
                second = replace(second, heading=f"{second.heading} (deg)") if "(" not in second.heading else second
            (gains, doubts), (phases, more) = _gains(first), _radians(second)
            stored = from_spectrum(hertz, gains, phases, rate).with_warnings(*doubts, *more)
        return stored.with_notes(f"The values are in {first.name} and {second.name}.")

    stored = one_of([first.heading for _, first, _ in pairs], read, source)
    if smoothed := next((line for line in remarks if re.search(r"smoothing\W+(1/|var|psy|erb)", line.lower())), None):
        return stored.with_warnings(f"it says '{smoothed[:60]}', and smoothing distorts the phase. Export it without.")
    return stored


def _pairs(axis: Column, columns: Sequence[Column]) -> list[tuple[Column, Column, Column]]:
    """Each phase or imaginary part, with the magnitude or real part and the frequencies that come before it."""
    pairs, waiting = [], list[Column]()
    cartesian = any(headings.names_imaginary(column.heading) for column in columns)
    for column in columns:
        if column is axis or is_frequency(column):
            axis, waiting = column, []
        elif headings.names_imaginary(column.heading) if cartesian else headings.names_phase(column.heading):
            if waiting:
                in_db = [other for other in waiting if _DECIBELS.search(other.heading) and not cartesian]
                pairs.append((axis, (in_db or waiting)[-1], column))
                waiting = []
        elif not _NO_MAGNITUDE.search(column.heading):
            waiting.append(column)
    return pairs


def _unheaded_pair(
    axis: Column, columns: Sequence[Column], legend: str, source: Source
) -> list[tuple[Column, Column, Column]]:
    """Frequency, dB and degrees, as an .frd file has them by definition."""
    rest = [column for column in columns if column.position > axis.position]
    if len(rest) < 2 or all(column.heading for column in rest):
        raise spectrum_error(f"{axis.name} holds frequencies, but no column is headed as a phase")
    level, angle = rest[:2]
    if source.file.suffix.lower() == ".frd":
        legend = "dB degrees"
    elif not like_frd(axis, rest, [legend]):
        raise spectrum_error(f"{axis.name} holds frequencies{HEADINGS_ADVICE}")
    unit = re.search(r"deg|°|rad(?!/)", legend.lower())
    level = replace(level, heading="magnitude (dB)" if _DECIBELS.search(legend) else "")
    return [(axis, level, replace(angle, heading=f"phase ({unit[0]})" if unit else ""))]


def like_frd(axis: Column, rest: Sequence[Column], remarks: Sequence[str]) -> bool:
    """Whether columns with no headings are a level and a phase, by the line above them or by their values."""
    if len(rest) < 2:
        return False
    angles = rest[1].values
    in_degrees = angles.min() < -7 and np.max(np.abs(angles)) <= 360 and axis.values[0] > 0
    return any("phase" in line.lower() for line in remarks[-2:]) or bool(_like_levels(rest[0]) and in_degrees)


def _hertz_per_unit(heading: str) -> float:
    if re.search(r"normali[sz]ed|/ ?sample|π|\bpi\b", heading, re.IGNORECASE):
        raise spectrum_error(f"the frequencies in '{heading[:60]}' are relative to the rate, and not in Hz")
    if re.search(r"rad/s|omega|ω", heading, re.IGNORECASE):
        return 1 / (2 * np.pi)
    prefix = re.search(r"([kKMG]) ?[hH][zZ]", heading)
    return {"K": 1e3, "M": 1e6, "G": 1e9}[prefix[1].upper()] if prefix else 1.0


def _gains(column: Column) -> tuple[Floats, list[str]]:
    values, stated = column.values, _DECIBELS.search(column.heading)
    if not stated and values.min() >= 0 and (column.heading or not _like_levels(column)):
        doubt = (
            f"{column.name} states no unit, and was read as a linear gain. If it is in dB, add '(dB)' to its heading."
        )
        return values, [doubt] * (_like_levels(column) and "(" not in column.heading)
    doubts = [f"{column.name} states no unit, and was read as dB. If that is right, head it 'Magnitude (dB)'."]
    doubts *= not stated
    if values.max() > 50:
        doubts.append(
            f"its levels reach {values.max():.0f} dB, as sound pressure levels do, and are taken as gains. "
            "Set `gain` to bring it to the scale of the other paths."
        )
    return 10 ** (values / 20), doubts


def _radians(column: Column) -> tuple[Floats, list[str]]:
    unit = re.search(r"deg|°|grad|rad", column.heading.lower())
    degrees = unit[0] != "rad" if unit else np.max(np.abs(column.values)) > 2.01 * np.pi
    wraps = np.max(np.abs(np.diff(column.values)), initial=0) > (300 if degrees else 5)  # which shows the unit
    doubt = f"{column.name} states no unit, and was read as {'degrees' if degrees else 'radians'}. Head it with one."
    return np.radians(column.values) if degrees else column.values, [] if unit or wraps else [doubt]


def _like_levels(column: Column) -> bool:
    values = column.values
    one_sided = max(np.mean(values > 0), np.mean(values < 0)) > 0.9
    return bool(one_sided and np.median(np.abs(values)) > 3 and np.max(np.abs(values)) < 200)


def unnamed_spectrum(axis: Column, first: Column, remarks: Sequence[str]) -> str | None:
    """Why an axis with no heading holds frequencies: it grows in ratios, or spans audio frequencies beside levels."""
    low, high, steps = float(axis.values[0]), float(axis.values[-1]), np.diff(axis.values)
    if low < 0 or not 0 < high <= 200_000 or high < 4 * low or not len(steps):
        return None
    span = f"{axis.name} runs from {low:g} to {high:g}"
    growing = low > 0 and steps[-1] > 3 * steps[0] > 0 and np.mean(np.diff(steps) > 0) > 0.5
    if growing and np.ptp(axis.values[1:] / np.maximum(axis.values[:-1], low)) < 0.6:
        return f"{span} in growing steps, as frequencies do"
    if high < 50:
        return None
    if remarks and headings.names_frequency(remarks[-1]) and not stated_rate(remarks[-1]):
        return f"{span}, under '{remarks[-1][:60]}'"
    if _like_levels(first):
        return f"{span}, beside what look like levels in dB (if it is time, set `time_unit`)"
    # Bins of 125 Hz and steps of 125 µs look alike.
    to_nyquist = low == 0 and 2 * high in AUDIO_RATES and len(steps) >= 64 and len(steps).bit_count() == 1
    if steps[0] > 1 and (to_nyquist or (len(steps) >= 16 and np.all(first.values > 0))):
        return f"{span}, as frequencies do (if it is time, set `time_unit`)"
    return None
