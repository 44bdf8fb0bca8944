"""The ITA-Toolbox's .ita: a MAT file whose struct holds `data`, over time or frequency, and its channels' names."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fxhekm.readers.measurement import Measurement, Source, one_of, spectrum_error
from fxhekm.readers.named_arrays import Variables
from fxhekm.readers.spectrum import from_complex
from fxhekm.readers.tables.cells import Column
from fxhekm.readers.tables.columns import with_time_axis
from fxhekm.support.arrays import Samples
from fxhekm.support.limits import MAX_SAMPLES, check_limit


def structs(variables: Variables, texts: Mapping[str, str]) -> list[str]:
    """The names of the toolbox's objects."""
    found = (name.removesuffix(".domain") for name, text in texts.items() if text in ("time", "freq"))
    return [name for name in found if name.startswith("ITA_TOOLBOX") and f"{name}.data" in variables]


def read_ita(names: list[str], variables: Variables, texts: Mapping[str, str], source: Source) -> Measurement:
    """One channel. Those of an array of objects count on from one object to the next."""
    channels = [
        (name, index)
        for name in names
        for index in range(variables[f"{name}.data"].size // max(1, variables[f"{name}.data"].shape[0]))
    ]
    labels = [texts.get(f"{name}.channelNames{{{index + 1}}}", "") for name, index in channels]
    return one_of(labels, lambda k: _read(*channels[k], variables, texts, source), source, "ITA-Toolbox")


def _read(name: str, index: int, variables: Variables, texts: Mapping[str, str], source: Source) -> Measurement:
    def field(key: str) -> Samples:
        check_limit(variables[f"{name}.{key}"].size, MAX_SAMPLES, "values")
        return variables[f"{name}.{key}"].load()

    data = field("data")
    values = data.reshape(len(data), -1, order="F")[:, index] * 1.0
    if data.dtype.kind in "iu" and texts.get(f"{name}.dataType", "").startswith("int"):
        values = values * field("dataFactor").item()
    over_time = texts[f"{name}.domain"] == "time"
    if f"{name}.samplingRate" not in variables:  # an itaResult, which has an axis of its own
        axis = field("abscissa").ravel().astype(float)
        if over_time:
            stored = Measurement(values.real.astype(float))
            return with_time_axis(stored, Column(axis, 0, "time (s)"), source, lambda row: f"index {row}")
        if not np.iscomplexobj(values):
            raise spectrum_error("it holds a result for each frequency, with no phase")
        return from_complex(axis, values.astype(complex), source.sample_rate)
    stored = Measurement(values.real.astype(float), sample_rate=float(field("samplingRate").item()))
    if over_time:
        return stored
    if texts.get(f"{name}.signalType") == "power":  # each bin holds an rms value
        values = values * 2 * (len(values) - 1) * np.r_[1, np.full(len(values) - 2, 0.5**0.5), 2**0.5]
    return replace(stored, samples=np.fft.irfft(values.astype(complex))).with_notes("It is stored as its FFT.")
