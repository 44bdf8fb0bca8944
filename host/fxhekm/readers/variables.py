"""Choosing among named arrays, as MAT files, .npz archives and C headers hold them."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from fxhekm.readers.measurement import Measurement, Source, choose_channel, spectrum_error
from fxhekm.readers.pole_zero import impulse_response
from fxhekm.readers.tables.columns import Column, channels_are_rows, read_columns, rises, with_time_axis
from fxhekm.readers.tables.time_axis import AUDIO_RATES, rate_from_interval
from fxhekm.support.arrays import Floats, Samples
from fxhekm.support.errors import InputError
from fxhekm.support.limits import MAX_SAMPLES, MAX_VARIABLES, check_limit

_RATE_NAME = re.compile(r"(fs|sr|srate|sfreq|rate|fsamp(le|ling)?|samp(le|ling)?(rate|freq|frequency))(k?hz)?")
_INTERVAL_NAME = re.compile(r"ts|dt|tinterval|sampl(e|ing)(time|interval|period)")
_START_NAME = re.compile(r"t0|tstart|starttime|timezero")
_SCALE_NAMES = ("g", "k", "scalevalues")  # of second-order sections
_PAIR_ENDINGS = {"num": "den", "numerator": "denominator", "b": "a", "z": "p"}
_FEWEST_TIMES = 6  # in a matrix; fewer values may rise by chance
_TIME_NAME = re.compile(r"(t|time|times)(vec|vector|axis)?([mun]?s|sec)?")
_FREQUENCY_NAME = re.compile(r"(f|freqs?|frequency|frequencies)(vec|vector|axis|hz)?")


@dataclass(frozen=True)
class Variable:
    """A numeric array that is loaded only if it is needed."""

    shape: tuple[int, ...]
    load: Callable[[], Samples]

    @property
    def size(self) -> int:
        """The number of values."""
        return math.prod(self.shape)

    @classmethod
    def of(cls, values: Samples) -> "Variable":
        """An array that is already in memory."""
        return cls(values.shape, lambda: values)


Variables = Mapping[str, Variable]


def read_variables(variables: Variables, source: Source) -> Measurement:
    """The array or the pole-zero model that `source` asks for, or the only one there is."""
    check_limit(len(variables), MAX_VARIABLES, "variables")
    variables = {name: variable for name, variable in variables.items() if variable.size}
    pair = (source.numerator, source.denominator) if source.numerator else None
    if pair := pair or (None if source.variable else _evident_pair(variables)):
        source = replace(source, numerator=pair[0], denominator=pair[1])
        name, stored = pair[0], _read_pole_zero(variables, pair[0], pair[1], source)
    else:
        name = source.variable or _only_signal(variables)
        stored = _read_signal(variables, name, source)
    if stored.sample_rate is None and source.sample_rate is None:
        stored = _with_stored_rate(stored, variables, name)
    time = _companion(variables, name, _TIME_NAME)
    if time and source.time_column is None and variables[time].size == len(stored.samples) > 1:
        axis = Column(_values(variables, time).ravel(), 0, time)
        return with_time_axis(stored, axis, source, lambda index: f"index {index}")
    return stored.with_warnings(*_left_unused(stored, variables, name, source))


def _left_unused(stored: Measurement, variables: Variables, name: str, source: Source) -> Iterator[str]:
    """Doubts about what the file holds beside `name`, and which may belong to it."""
    for other, variable in variables.items():
        label = _plain(other)
        if other == name or other.rpartition(".")[0] != name.rpartition(".")[0]:
            continue
        if _is_pair(name, other) and not source.denominator:
            yield f"'{name}' was read as taps. If '{other}' is its denominator, set `numerator` and `denominator`."
        elif variable.size == 1 and _START_NAME.fullmatch(label) and source.time_zero is None:
            if variable.load().item():
                yield f"'{other}' was not used. If it places t = 0, set `time_zero`."
        elif stored.sample_rate is None and source.sample_rate is None and _may_give_rate(label, variable):
            yield f"'{other}' was not used. If it gives the sample rate, set `sample_rate`."


def _may_give_rate(label: str, variable: Variable) -> bool:
    if variable.size > 1:
        return bool(_TIME_NAME.fullmatch(label))
    value = abs(variable.load().item())
    return any(math.isclose(value, rate) or math.isclose(value * rate, 1) for rate in AUDIO_RATES)


def _is_pair(numerator: str, denominator: str) -> bool:
    """Whether the names are like b and a, or S_z and S_p."""
    top, bottom = numerator.lower(), denominator.lower()
    return any(
        bottom in (top.removesuffix(upper) + lower, lower + top.removeprefix(upper)) and upper in top
        for upper, lower in _PAIR_ENDINGS.items()
        if top.endswith(upper) or top.startswith(upper)
    )


def _plain(name: str) -> str:
    """A name without its struct, case and underscores."""
    return name.rpartition(".")[2].lower().replace("_", "")


def _listing(variables: Variables) -> str:
    shown = [f"{name} ({'×'.join(map(str, variable.shape)) or 1})" for name, variable in variables.items()]
    return ", ".join(shown[:40]) + (f" and {len(shown) - 40} more" if len(shown) > 40 else "")


def _signals(variables: Variables) -> Variables:
    """Whatever is neither a single number nor an axis, if there is any such thing."""
    arrays = {name: variable for name, variable in variables.items() if variable.size > 1}
    signals = {
        name: variable
        for name, variable in arrays.items()
        if not _TIME_NAME.fullmatch(_plain(name)) and not _FREQUENCY_NAME.fullmatch(_plain(name))
    }
    gains = {name: variable for name, variable in variables.items() if not _RATE_NAME.fullmatch(_plain(name))}
    return signals or arrays or gains


def _only_signal(variables: Variables) -> str:
    signals = _signals(variables)
    if not signals:
        raise InputError(
            "it holds no array of numbers. Save the samples as a plain vector: objects such as tf, timeseries and "
            "table cannot be read."
        )
    sections = [name for name in signals if _is_sections(name, signals[name])]
    if len(sections) == 1 and all(name in sections or _plain(name) in _SCALE_NAMES for name in signals):
        return sections[0]
    # The numerator of an all-pole model is a single number.
    signals = {**{top: variables[top] for top in variables if len(signals) == 1 and _is_pair(top, *signals)}, **signals}
    if len(signals) > 1:
        raise InputError(
            f"it holds several arrays: {_listing(signals)}. Choose one with `variable`, or a pole-zero model with "
            "`numerator` and `denominator`."
        )
    (name,) = signals
    frequency = _companion(variables, name, _FREQUENCY_NAME)
    if frequency and not _companion(variables, name, _TIME_NAME):
        raise spectrum_error(f"'{name}' comes with the frequencies '{frequency}' (if it is not, set `variable`)")
    return name


def _evident_pair(variables: Variables) -> tuple[str, str] | None:
    """The names that MATLAB's filter designer gives, when nothing else is there."""
    names = {_plain(name): name for name in variables}
    for pair in (("num", "den"), ("numerator", "denominator")):
        if set(pair) <= set(names) and set(_signals(variables)) <= {names[part] for part in pair}:
            return names[pair[0]], names[pair[1]]
    return None


def _companion(variables: Variables, name: str, pattern: re.Pattern[str]) -> str | None:
    """A vector in the same struct that is named by `pattern` and is as long as `name`."""
    for other, variable in variables.items():
        beside = other != name and other.rpartition(".")[0] == name.rpartition(".")[0]
        if beside and pattern.fullmatch(_plain(other)) and variable.size == max(variables[name].shape, default=1) > 1:
            return other
    return None


def _values(variables: Variables, name: str) -> Floats:
    if name not in variables:
        raise InputError(f"it holds no array of numbers named '{name}'. It has: {_listing(variables) or 'none'}.")
    check_limit(variables[name].size, MAX_SAMPLES, f"values in '{name}'")
    values = variables[name].load()
    if np.iscomplexobj(values):
        # An inverse FFT leaves an imaginary part at the level of rounding.
        if np.max(np.abs(values.imag)) > 1e-9 * np.max(np.abs(values.real)):
            raise spectrum_error(
                f"'{name}' holds complex numbers (if they are poles or zeros, convert them with zp2tf)"
            )
        values = values.real
    values = np.asarray(values, dtype=np.float64)
    if not np.all(np.isfinite(values)):
        index = np.unravel_index(np.argmin(np.isfinite(values)), values.shape)
        place = ", ".join(str(i) for i, extent in zip(index, values.shape, strict=True) if extent > 1) or "0"
        raise InputError(f"'{name}' holds NaN or infinity at index {place} (counting from 0). Measure it again.")
    return values


def _matrix(variables: Variables, name: str) -> Floats:
    """Samples down, channels across."""
    values = np.atleast_2d(_values(variables, name).squeeze())
    if values.ndim > 2:
        raise InputError(
            f"'{name}' has {values.ndim} dimensions. Save a vector, a matrix with a channel a column, or paths as "
            "(taps, outputs, inputs)."
        )
    return values.T if channels_are_rows(*values.shape) else values


def _is_sections(name: str, variable: Variable) -> bool:
    return _plain(name) in ("sos", "sosmatrix") and variable.shape[-1:] == (6,) and len(variable.shape) == 2


def _read_signal(variables: Variables, name: str, source: Source) -> Measurement:
    if name in variables and _is_sections(name, variables[name]):
        response = impulse_response([(row[:3], row[3:]) for row in _values(variables, name)], name)
        gains = [_values(variables, other).prod() for other in variables if _plain(other) in _SCALE_NAMES]
        return Measurement(response * math.prod(gains), notes=(f"'{name}' holds second-order sections.",))
    if name in variables and sum(extent > 1 for extent in variables[name].shape) == 3:
        return _read_paths(_values(variables, name).squeeze(), name, source)
    matrix = _matrix(variables, name)
    axes = sum(map(rises, matrix.T[:16])) if len(matrix) >= _FEWEST_TIMES else 0
    timed = source.time_column is not None or 0 < axes < min(matrix.shape[1], 16)
    if timed:
        columns = [Column(column, position) for position, column in enumerate(matrix.T)]
        stored = read_columns(columns, replace(source, variable=None), lambda index: f"index {index}")
    else:
        channel, warnings = choose_channel(source.channel, matrix.shape[1])
        stored = Measurement(np.ascontiguousarray(matrix[:, channel]), channels=matrix.shape[1], warnings=warnings)
    if matrix.shape[1] > 1 and matrix.shape != tuple(extent for extent in variables[name].shape if extent > 1):
        stored = stored.with_notes("It is wider than it is long, so each row is a channel.")
    return stored.with_notes(f"The array is '{name}'.")


def _read_paths(values: Floats, name: str, source: Source) -> Measurement:
    """One path of a matrix. Time is the longest axis, and the other two are the outputs and the inputs."""
    paths = np.moveaxis(values, np.argmax(values.shape), -1)
    outputs, inputs, _ = paths.shape
    channel, warnings = choose_channel(source.channel, outputs * inputs)
    note = f"The array is '{name}': {outputs} × {inputs} paths, whose channels count along each row in turn."
    samples = np.ascontiguousarray(paths[divmod(channel, inputs)])
    return Measurement(samples, channels=outputs * inputs, notes=(note,), warnings=warnings, inputs=inputs)


def _read_pole_zero(variables: Variables, numerator: str, denominator: str | None, source: Source) -> Measurement:
    labels = {_plain(name) for name in variables}
    if denominator and _plain(denominator) in ("p", "poles") and labels & {"k", "gain"}:
        raise InputError(f"'{denominator}' holds poles, not a polynomial's coefficients. Convert the model with zp2tf.")
    top = _matrix(variables, numerator)
    bottom = _matrix(variables, denominator) if denominator else np.ones((1, 1))
    channels = max(top.shape[1], bottom.shape[1])
    if {top.shape[1], bottom.shape[1]} - {1, channels}:
        raise InputError(f"'{numerator}' and '{denominator}' have different numbers of channels. Choose a pair.")
    channel, warnings = choose_channel(source.channel, channels)
    section = top[:, channel % top.shape[1]], bottom[:, channel % bottom.shape[1]]
    note = f"This is the impulse response of '{numerator}' over '{denominator or 1}', until it has died away."
    return Measurement(
        impulse_response([section], denominator or "1"), "", channels=channels, notes=(note,), warnings=warnings
    )


def _with_stored_rate(stored: Measurement, variables: Variables, name: str) -> Measurement:
    """Take the rate from a number such as `fs` or `Ts`: the one nearest to `name` among the structs."""
    rates: dict[str, float] = {}
    for other, variable in variables.items():
        label = _plain(other)
        if other.lower() in (f"fs_{name}".lower(), f"{name}_fs".lower()):
            label = "fs"
        is_rate, is_interval = _RATE_NAME.fullmatch(label), _INTERVAL_NAME.fullmatch(label)
        if variable.size == 1 and (is_rate or is_interval):
            value = _values(variables, other).item()
            if is_rate:
                rates[other] = value * (1000 if label.endswith("khz") else 1)
            elif 1e-9 < value < 1:  # Ts is -1 or 1 in a model with no stated rate
                rates[other] = rate_from_interval(value)
    siblings = {other: rate for other, rate in rates.items() if other.rpartition(".")[0] == name.rpartition(".")[0]}
    rates = siblings or rates
    if not rates:
        return stored
    label, rate = next(iter(rates.items()))
    if not all(math.isclose(other, rate, rel_tol=1e-6) for other in rates.values()):
        listed = ", ".join(f"{other} gives {value:g} Hz" for other, value in rates.items())
        raise InputError(f"it holds several sample rates: {listed}. Set `sample_rate`.")
    return replace(stored, sample_rate=rate).with_notes(f"'{label}' gives the sample rate.")
