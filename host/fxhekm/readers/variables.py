"""Choosing among named arrays, as MAT files, .npz archives and C headers hold them."""

import math
import re
from dataclasses import replace

import numpy as np

from fxhekm.readers.measurement import Measurement, Source, check_linear, choose_channel, spectrum_error
from fxhekm.readers.named_arrays import Variable, Variables, listing, plain_name, real_values
from fxhekm.readers.neighbours import FREQUENCY_NAME, RATE_NAME, TIME_NAME, companion, is_pair, with_neighbours
from fxhekm.readers.pole_zero import impulse_response
from fxhekm.readers.spectrum import from_complex
from fxhekm.readers.tables.cells import Column
from fxhekm.readers.tables.columns import channels_are_rows, read_columns
from fxhekm.readers.tables.time_axis import rises
from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError
from fxhekm.support.limits import MAX_SAMPLES, MAX_VARIABLES, check_limit

_SCALE_NAMES = ("g", "k", "scalevalues")  # of second-order sections
_FEWEST_TIMES = 6  # in a matrix; fewer values may rise by chance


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
        if converted := _read_spectrum(variables, name, source):
            return converted
        stored = _read_signal(variables, name, source)
    return stored if stored.from_spectrum else with_neighbours(stored, variables, name, source)


def _read_spectrum(variables: Variables, name: str, source: Source) -> Measurement | None:
    """The impulse response of a complex vector that has its frequencies beside it."""
    frequency = companion(variables, name, FREQUENCY_NAME) if name in variables else None
    if not frequency or variables[name].size != variables[frequency].size or companion(variables, name, TIME_NAME):
        return None
    check_limit(variables[name].size, MAX_SAMPLES, f"values in '{name}'")
    if np.iscomplexobj(values := variables[name].load().ravel()):
        stored = from_complex(real_values(variables, frequency).ravel(), values.astype(complex), source.sample_rate)
        return stored.with_notes(f"The array is '{name}', at the frequencies '{frequency}' in Hz.")
    if not source.variable:
        raise spectrum_error(f"'{name}' is real, and comes with the frequencies '{frequency}'")
    return None


def _signals(variables: Variables) -> Variables:
    """Whatever is neither a single number nor an axis, if there is any such thing."""
    arrays = {name: variable for name, variable in variables.items() if variable.size > 1}
    signals = {
        name: variable
        for name, variable in arrays.items()
        if not TIME_NAME.fullmatch(plain_name(name)) and not FREQUENCY_NAME.fullmatch(plain_name(name))
    }
    gains = {name: variable for name, variable in variables.items() if not RATE_NAME.fullmatch(plain_name(name))}
    return signals or arrays or gains


def _only_signal(variables: Variables) -> str:
    signals = _signals(variables)
    if not signals:
        raise InputError("it holds no array of numbers. Save the samples as a plain vector.")
    sections = [name for name in signals if _is_sections(name, signals[name])]
    if len(sections) == 1 and all(name in sections or plain_name(name) in _SCALE_NAMES for name in signals):
        return sections[0]
    # The numerator of an all-pole model is a single number.
    signals = {**{top: variables[top] for top in variables if len(signals) == 1 and is_pair(top, *signals)}, **signals}
    if len(signals) > 1:
        raise InputError(
            f"it holds several arrays: {listing(signals)}. Choose one with `variable`, or a pole-zero model with "
            "`numerator` and `denominator`."
        )
    (name,) = signals
    frequency = companion(variables, name, FREQUENCY_NAME)
    if frequency and variables[name].size > variables[frequency].size and not companion(variables, name, TIME_NAME):
        raise spectrum_error(f"'{name}' is a matrix with the frequencies '{frequency}', and only a vector is converted")
    return name


def _evident_pair(variables: Variables) -> tuple[str, str] | None:
    """The names that MATLAB's filter designer gives, when nothing else is there."""
    names = {plain_name(name): name for name in variables}
    for pair in (("num", "den"), ("numerator", "denominator")):
        if set(pair) <= set(names) and set(_signals(variables)) <= {names[part] for part in pair}:
            return names[pair[0]], names[pair[1]]
    return None


def _matrix(variables: Variables, name: str) -> Floats:
    """Samples down, channels across."""
    values = np.atleast_2d(real_values(variables, name).squeeze())
    if values.ndim > 2:
        raise InputError(
            f"'{name}' has {values.ndim} dimensions. Save a vector, a matrix with a channel a column, or paths as "
            "(taps, outputs, inputs)."
        )
    return values.T if channels_are_rows(*values.shape) else values


def _is_sections(name: str, variable: Variable) -> bool:
    return plain_name(name) in ("sos", "sosmatrix") and variable.shape[-1:] == (6,) and len(variable.shape) == 2


def _read_signal(variables: Variables, name: str, source: Source) -> Measurement:
    if name in variables and _is_sections(name, variables[name]):
        response = impulse_response([(row[:3], row[3:]) for row in real_values(variables, name)], name)
        gains = [real_values(variables, other).prod() for other in variables if plain_name(other) in _SCALE_NAMES]
        return Measurement(response * math.prod(gains), notes=(f"'{name}' holds second-order sections.",))
    if name in variables and sum(extent > 1 for extent in variables[name].shape) == 3:
        return _read_paths(real_values(variables, name).squeeze(), name, source)
    check_linear(name, "dB" if re.search(r"_db$|dB$", name) else "")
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
    labels = {plain_name(name) for name in variables}
    if denominator and plain_name(denominator) in ("p", "poles") and labels & {"k", "gain"}:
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
