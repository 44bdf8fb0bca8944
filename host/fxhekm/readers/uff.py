"""Universal files (.uff, .unv), through pyuff. Each dataset 58 or 58b is a channel, in the order of the file."""

import re
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fxhekm.readers.measurement import Measurement, Source, check_linear, one_of, parsing, spectrum_error
from fxhekm.readers.spectrum import from_complex
from fxhekm.readers.tables import headings
from fxhekm.readers.tables.cells import Column
from fxhekm.readers.tables.columns import with_interval, with_time_axis
from fxhekm.support.errors import InputError
from fxhekm.support.limits import MAX_TEXT_BYTES, MAX_VARIABLES, check_limit

_OPENING = re.compile(rb"(?:\xef\xbb\xbf)?[ \r\n]*?    -1 *[\r\n]+ {2,5}\d{1,4}(?:b| *[\r\n])")
_BINARY = re.compile(rb"[\r\n]    58[bB]")
_TIME, _FREQUENCY = 17, 18  # kinds of abscissa
_OVER_TIME = {1: "a time response", 25: "an FIR filter"}
_OVER_FREQUENCY = {4: "a frequency response", 5: "a transmissibility", 12: "a spectrum"}
_OTHERS = {2: "an auto spectrum", 3: "a cross spectrum", 6: "a coherence", 7: "an autocorrelation",
           8: "a cross-correlation", 9: "a power spectral density", 10: "an energy spectral density"}  # fmt: skip


def is_uff(head: bytes) -> bool:
    """Whether the bytes open a dataset."""
    return bool(_OPENING.match(head))


def read_uff(source: Source) -> Measurement:
    """A signal over time, or the impulse response of a frequency response."""
    import pyuff

    check_limit(source.file.stat().st_size, MAX_TEXT_BYTES, "bytes")
    with tempfile.TemporaryDirectory() as folder, parsing("universal file"):
        file = pyuff.UFF(str(_unpadded(source.file, Path(folder))))
        numbers = [int(number) for number in np.flatnonzero(np.asarray(file.get_set_types()) == 58)]
        check_limit(len(numbers), MAX_VARIABLES, "functions")
        if not numbers:
            raise InputError(
                "it is a universal file with no whole dataset 58: it holds only geometry or modes, or is truncated. "
                "Export the time signals or the frequency responses."
            )
        headers = [file.read_sets(number, header_only=True) for number in numbers]
        usable = (
            k for k, header in enumerate(headers) if header.get("func_type") in (0, *_OVER_TIME, *_OVER_FREQUENCY)
        )
        return one_of(
            list(map(_name, headers)),
            lambda index: _read(file.read_sets(numbers[index]), source),
            source,
            "UFF 58",
            default=next(usable, 0),
        )


def _unpadded(file: Path, folder: Path) -> Path:
    """Many analysers pad their lines with spaces, which pyuff takes for empty numbers."""
    data = file.read_bytes()
    if _BINARY.search(data):
        return file
    (copy := folder / "unpadded.uff").write_bytes(b"".join(line.rstrip() + b"\n" for line in data.splitlines()))
    return copy


def _name(header: Mapping[str, Any]) -> str:
    return next((text for key in ("id1", "rsp_ent_name") if (text := header.get(key) or "") not in ("", "NONE")), "")


def _read(function: Mapping[str, Any], source: Source) -> Measurement:
    kind, count, name = function["func_type"], function["num_pts"], _name(function) or "the function"
    if kind not in (0, *_OVER_TIME, *_OVER_FREQUENCY):
        raise InputError(
            f"'{name}' is {_OTHERS.get(kind, f'a function of type {kind}')}, which is no path or recording. "
            "Choose or export a time response or a frequency response."
        )
    values, axis = function["data"][:count], function["x"][:count]
    mixed = function["binary"] and not function["abscissa_spacing"] and function["ord_data_type"] in (4, 6)
    if mixed and len(values) != count:  # the abscissa is in single precision, and pyuff takes it for double
        raise InputError("this binary layout, uneven and in double precision, is not read. Export it as text.")
    unit = function.get("abscissa_axis_units_lab") or ""
    over_frequency = function["abscissa_spec_data_type"] == _FREQUENCY or headings.names_frequency(unit)
    if over_frequency or (kind in _OVER_FREQUENCY and function["abscissa_spec_data_type"] != _TIME):
        if not np.iscomplexobj(values):
            raise spectrum_error(f"'{name}' has magnitudes over frequency, but no phase")
        stored = from_complex(axis * (1000 if unit.lower() == "khz" else 1), values, source.sample_rate)
    else:
        stored = _over_time(function, Measurement(values), Column(axis, 0), name, source)
    if len(values) < count:
        return stored.with_warnings(f"'{name}' holds {len(values):,} of {count:,} values. It may be truncated.")
    return stored


def _over_time(
    function: Mapping[str, Any], stored: Measurement, axis: Column, name: str, source: Source
) -> Measurement:
    if np.any(stored.samples.imag) or function["abscissa_spec_data_type"] not in (0, 1, _TIME):
        raise InputError(f"'{name}' is not a real signal over time. Export a time response or a frequency response.")
    stored = replace(stored, samples=np.ascontiguousarray(stored.samples.real))
    check_linear(name, function.get("ordinate_axis_units_lab") or "")
    unit = source.time_unit or headings.unit_named(function.get("abscissa_axis_units_lab") or "") or "s"
    if not function["abscissa_spacing"] or unit == "samples":
        return with_time_axis(stored, replace(axis, heading=f"time ({unit})"), source, lambda index: f"index {index}")
    scale = headings.SECONDS_PER_UNIT[unit]
    return with_interval(stored, function["abscissa_inc"] * scale, function["abscissa_min"] * scale)
