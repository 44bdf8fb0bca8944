"""The one way in: tell the format from the content, read it, and check what came out."""

import logging
import math
import re
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from fxhekm.readers import (
    arta,
    audacity,
    audio,
    c_array,
    code_composer,
    fcf,
    lvm,
    matlab,
    numpy_files,
    octave,
    rew,
    tdms,
    uff,
)
from fxhekm.readers.measurement import Measurement, Reader, Source, choose_channel, parsing
from fxhekm.readers.scopes import open_scope
from fxhekm.readers.tables.delimited import open_delimited
from fxhekm.readers.tables.headings import unit_named
from fxhekm.readers.tables.time_axis import SLOWEST_LIKELY_RATE
from fxhekm.readers.text import decode_file, file_size, is_binary, unreadable
from fxhekm.readers.unread import refuse_known
from fxhekm.support import limits
from fxhekm.support.errors import InputError

logger = logging.getLogger(__name__)

_BINARY_SUFFIXES = {".wav", ".flac", ".ogg", ".aif", ".aiff", ".npy", ".npz", ".xlsx", ".pir", ".tdms", ".sofa", ".ita"}
_DESIGN = re.compile(r"^\[(?:plant|noise|controller)[].]", re.MULTILINE)


def read_measurement(source: Source | str | Path) -> Measurement:
    """One channel of a file, as stored. What had to be assumed is logged, and kept in `warnings`."""
    source = source if isinstance(source, Source) else Source(Path(source))
    if _asks_for_several(source):
        raise InputError(f"{source.file}: `channel` is {source.channel!r}, but one channel is read here. Choose one.")
    ((stored,),) = read_channels(source)
    check_audible([stored], source)
    return stored


def check_audible(channels: Sequence[Measurement], source: Source) -> None:
    """Refuse channels that are all silent."""
    if not any(stored.peak for stored in channels):
        raise InputError(
            f"{source.file}: all {len(channels[0].samples):,} samples are zero. "
            "Check the channel, and that the microphone and the loudspeaker were on."
        )


def read_channels(source: Source, needed: Callable[[float], int] | None = None) -> list[list[Measurement]]:
    """The channels asked for, a row for each output. `needed` turns a rate into the most samples that are wanted."""
    source = replace(source, file=Path(source.file))
    try:
        source = _checked_options(source)
        with np.errstate(all="ignore"):  # absurd values are refused below, by name
            rows = _chosen_channels(_open(source, needed), source)
    except OSError as error:
        raise InputError(f"{source.file}: {unreadable(error)}") from error
    except InputError as error:
        raise InputError(f"{source.file}: {error}") from error
    for warning in dict.fromkeys(warning for row in rows for stored in row for warning in stored.warnings):
        logger.warning("%s: %s", source.file.name, warning)
    return rows


def _chosen_channels(reader: Reader, source: Source) -> list[list[Measurement]]:
    total = 0

    @cache
    def read(channel: int | str | None) -> Measurement:
        nonlocal total
        one = replace(source, channel=channel)
        stored = _with_options(reader(one), one)
        _check_values(stored)
        total += len(stored.samples)
        limits.check_limit(total, limits.MAX_SAMPLES, "samples or more in those channels")
        return stored

    rows = _rows_of_channels(0 if source.channel == "all" else source.channel)
    first = read(rows[0][0])
    named = {part.casefold() for name in first.channel_names for part in (name, name.rpartition("/")[2])}
    if _asks_for_several(source) and source.variable and source.variable.casefold() in named:
        raise InputError("`variable` names one channel, and `channel` asks for several. Keep one of them.")
    if source.channel != "all":
        return [[read(channel) for channel in row] for row in rows]
    limits.check_limit(first.channels, limits.MAX_CHANNELS, "channels")
    return [[read(start + k) for k in range(first.inputs)] for start in range(0, first.channels, first.inputs)]


def _asks_for_several(source: Source) -> bool:
    return isinstance(source.channel, list | tuple) or source.channel == "all"


def _rows_of_channels(asked: Any) -> list[list[int | str | None]]:
    if asked is None:
        return [[None]]
    rows = asked if isinstance(asked, list | tuple) else [asked]
    rows = [list(row) if isinstance(row, list | tuple) else [row] for row in rows]
    plain = all(isinstance(one, int | np.integer | str) and not isinstance(one, bool) for row in rows for one in row)
    if not plain or len({len(row) for row in rows}) != 1 or not 0 < len(rows) * len(rows[0]) <= limits.MAX_CHANNELS:
        raise InputError(
            f'`channel` is {str(asked)[:60]}. Give a number, a name, "all", a list such as [0, 1], or rows of equal '
            "length such as [[0, 1], [2, 3]]."
        )
    return rows


def _checked_options(source: Source) -> Source:
    if source.denominator and not source.numerator:
        raise InputError("`denominator` needs a `numerator`. Name both.")
    if source.numerator and source.variable:
        raise InputError("`variable` and `numerator` exclude each other. Keep one.")
    if source.decimal not in (None, ".", ","):
        raise InputError(f'`decimal` is "{source.decimal}". It must be "." or ",".')
    if source.sample_rate is not None:
        check_rate(source.sample_rate, "`sample_rate`")
    if source.time_zero is not None and not abs(source.time_zero) <= limits.MAX_SAMPLES:
        raise InputError(f"`time_zero` is {source.time_zero}. Give the index of the sample at which t = 0.")
    if source.gain is not None and not 1 / limits.MAX_MAGNITUDE < abs(source.gain) < limits.MAX_MAGNITUDE:
        raise InputError(f"`gain` is {source.gain}. Give a finite factor other than 0.")
    if source.time_unit is None:
        return source
    if unit := unit_named(source.time_unit):
        return replace(source, time_unit=unit)
    raise InputError(f'`time_unit` is "{source.time_unit}". Choose from: s, ms, us, ns, min, samples.')


def check_rate(rate: float, what: str) -> None:
    """Refuse a rate that no measurement has."""
    if not limits.MIN_SAMPLE_RATE <= rate <= limits.MAX_SAMPLE_RATE:
        raise InputError(f"{what} is {rate:g} Hz, which is not a possible rate. Set `sample_rate`, in Hz.")


def _open(source: Source, needed: Callable[[float], int] | None) -> Reader:
    size, suffix = file_size(source.file), source.file.suffix.lower()
    if size == 0:
        raise InputError("the file is empty. Export the measurement again.")
    limits.check_limit(size, limits.MAX_FILE_BYTES, "bytes")
    with source.file.open("rb") as stream:
        head = stream.read(4096)
    nul = b"\0" in head[:128]  # a title may begin with "FORM" or "MATLAB" too
    if re.match(rb"MATLAB \d\.\d MAT-file|" + matlab.HDF5_SIGNATURE, head):
        return matlab.read_mat
    if head.startswith(numpy_files.SIGNATURE):
        return numpy_files.read_npy
    for found, reader, kind in (
        (head.startswith(arta.SIGNATURE), arta.read_pir, "an ARTA file"),
        (head.startswith(tdms.SIGNATURE) and nul, tdms.read_tdms, "a TDMS file"),
        (uff.is_uff(head), uff.read_uff, "a universal file"),
    ):
        if found:
            _refuse_names(source, kind, "numerator", *["variable"] * (reader is arta.read_pir))
            return reader
    signed = (head.startswith(audio.SIGNATURES) and nul and head[8:12] != b"AVI ") or head.startswith(
        audio.TEXT_SIGNATURES
    )
    if not signed:
        refuse_known(head, suffix, is_binary(head))
    if head.startswith(b"PK") and nul:
        return _open_archive(source)
    if suffix == ".mat" and nul and not signed:
        return matlab.read_mat
    if signed or (is_binary(head) and audio.is_audio(source.file, head)):
        _refuse_names(source, "an audio file", "variable", "numerator")
        return partial(audio.read_audio, needed=needed)
    if suffix in _BINARY_SUFFIXES:
        raise InputError(f"it does not begin as a {suffix} file does: it is truncated or misnamed. Save it again.")
    return _open_text(source)


def _open_archive(source: Source) -> Reader:
    with parsing("workbook or NumPy archive"), zipfile.ZipFile(source.file) as archive:
        names = archive.namelist()
    if any(name.endswith(".npy") for name in names):
        return numpy_files.read_npz
    if not any(name.endswith("workbook.xml") for name in names):
        raise InputError("this archive holds no NumPy array or Excel workbook. Unpack it, or save it as .xlsx or CSV.")
    from fxhekm.readers.workbook import open_workbook  # openpyxl is slow to import

    _refuse_names(source, "a workbook", "numerator")
    return open_workbook(source)


def _open_text(source: Source) -> Reader:
    text = decode_file(source.file, source.encoding)
    if _DESIGN.search(text[:65536]):
        raise InputError("this is a design file, not a measurement. Run `fxhekm simulate` on it.")
    if instrument := _open_instrument(text, source):
        _refuse_names(source, "this format", "numerator")
        return instrument
    if c_array.is_c_source(text):
        return partial(c_array.read_c_source, text)
    if octave.is_octave(text):
        return partial(octave.read_octave, text)
    _refuse_names(source, "a table of text", "numerator")
    if rew.is_rew(text):
        return partial(rew.read_rew, text)
    return open_delimited(text, source)


def _open_instrument(text: str, source: Source) -> Reader | None:
    """A reader for a format that is known by its header, so that nothing need be guessed."""
    for knows, read in (
        (fcf.is_fcf, fcf.read_fcf),
        (code_composer.is_dump, code_composer.read_dump),
        (audacity.is_audacity, audacity.read_audacity),
    ):
        if knows(text):
            return partial(read, text)
    if source.time_column is not None:
        return None  # the user has said how the table is laid out
    return lvm.open_lvm(text) if lvm.is_lvm(text) else open_scope(text)


def _refuse_names(source: Source, kind: str, *options: str) -> None:
    for option in options:
        if getattr(source, option) is not None:
            raise InputError(f"`{option}` means nothing for {kind}. Remove it; `channel` chooses a channel.")


def _with_options(stored: Measurement, source: Source) -> Measurement:
    choose_channel(source.channel, stored.channels, stored.channel_names)
    if stored.format != "SOFA":
        _refuse_names(source, "a file that is not SOFA", "position")
    if (
        source.sample_rate
        and stored.sample_rate
        and not math.isclose(source.sample_rate, stored.sample_rate, rel_tol=1e-6)
    ):
        stored = stored.with_warnings(
            f"it states {stored.sample_rate:g} Hz, but `sample_rate` makes it {source.sample_rate:g} Hz, which changes "
            "its pitch and delay. Remove `sample_rate` to have it resampled instead."
        )
    slow = stored.sample_rate and stored.sample_rate < SLOWEST_LIKELY_RATE
    if slow and not (source.sample_rate or source.time_unit or any("`time_unit`" in w for w in stored.warnings)):
        stored = stored.with_warnings(
            f"its rate, {stored.sample_rate:g} Hz, is very low for sound. If it is in another unit, set `sample_rate`."
        )
    return replace(
        stored,
        sample_rate=float(source.sample_rate) if source.sample_rate else stored.sample_rate,
        time_zero=stored.time_zero if source.time_zero is None else float(source.time_zero),
        gain=source.gain or stored.gain,
    )


def _check_values(stored: Measurement) -> None:
    if not len(stored.samples):
        raise InputError("it holds no samples: it is empty or truncated. Export the measurement again.")
    if stored.sample_rate is not None:
        check_rate(stored.sample_rate, "its sample rate")
    if not stored.peak < limits.MAX_MAGNITUDE:
        index = int(np.argmin(np.abs(stored.samples) < limits.MAX_MAGNITUDE))
        value = stored.samples[index]
        kind = "NaN" if math.isnan(value) else "infinite" if math.isinf(value) else f"{value:g}, beyond any signal"
        raise InputError(f"sample {index:,} (counting from 0) is {kind}. Export the measurement again.")
