"""What the variables beside an array say of its rate and its times. Each is used, or said not to be."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fxhekm.readers.measurement import Measurement, Source
from fxhekm.readers.named_arrays import Variable, Variables, plain_name, real_values
from fxhekm.readers.tables.cells import Column
from fxhekm.readers.tables.columns import with_time_axis
from fxhekm.readers.tables.time_axis import AUDIO_RATES, even_rate, rate_from_interval
from fxhekm.support.errors import InputError

RATE_NAME = re.compile(r"(fs|sr|srate|sfreq|rate|fsamp(le|ling)?|samp(le|ling)?(rate|freq|frequency))(k?hz)?")
_INTERVAL_NAME = re.compile(r"ts|dt|tinterval|xinc(rement)?|sampl(e|ing)(time|interval|period)")
_START_NAME = re.compile(r"t0|tstart|starttime|timezero|.*(delay|latency|pretrig|timeoffset).*|x(0|org|origin|zero)")
_SCALE_NAME = re.compile(r"y(inc|increment|mult)|scal(e|ing)(factor)?|fraction(length|bits)")
_PAIR_ENDINGS = {"num": "den", "numerator": "denominator", "b": "a", "z": "p"}
TIME_NAME = re.compile(r"(t|time|times)(vec|vector|axis|out)?([mun]?s|sec)?")
FREQUENCY_NAME = re.compile(r"(f|freqs?|frequency|frequencies)(vec|vector|axis|hz)?")


def with_neighbours(stored: Measurement, variables: Variables, name: str, source: Source) -> Measurement:
    """Give `stored`, which came from the array `name`, the rate and times that are kept beside it."""
    if stored.sample_rate is None and source.sample_rate is None:
        stored = _with_stored_rate(stored, variables, name)
    time = companion(variables, name, TIME_NAME)
    if time and source.time_column is None and variables[time].size == len(stored.samples) > 1:
        axis = Column(real_values(variables, time).ravel(), 0, time)
        stored = with_time_axis(stored, axis, source, lambda index: f"index {index}")
    return stored.with_warnings(*_left_unused(stored, variables, name, source))


def _left_unused(stored: Measurement, variables: Variables, name: str, source: Source) -> Iterator[str]:
    """Doubts about what the file holds beside `name`, and which may belong to it."""
    for other, variable in variables.items():
        label = plain_name(other)
        if other == name or other.rpartition(".")[0] not in _scopes(name):
            continue
        if is_pair(name, other) and not source.denominator:
            yield f"'{name}' was read as taps. If '{other}' is its denominator, set `numerator` and `denominator`."
        elif variable.size == 1 and _START_NAME.fullmatch(label) and source.time_zero is None:
            if (value := variable.load().item()) and not _is_first_time(value, stored):
                yield f"'{other}' was not used. If it places t = 0, set `time_zero`."
        elif variable.size == 1 and _SCALE_NAME.fullmatch(label) and source.gain is None:
            if variable.load().item() != 1:
                yield f"'{other}' was not used. If it scales the values, set `gain`."
        elif stored.sample_rate is None and source.sample_rate is None and _may_give_rate(label, variable, stored):
            yield f"'{other}' was not used. If it gives the sample rate, set `sample_rate`."


def is_setting(name: str) -> bool:
    """Whether a single number of this name may give the rate, the start or the scale of an array."""
    return any(pattern.fullmatch(plain_name(name)) for pattern in (RATE_NAME, _INTERVAL_NAME, _START_NAME, _SCALE_NAME))


def _scopes(name: str) -> list[str]:
    """Where a neighbour may be, nearest first: among the array's attributes, then in each struct around it."""
    parts = name.split(".")
    return [".".join(parts[:count]) for count in range(len(parts), -1, -1)]


def _is_first_time(value: float, stored: Measurement) -> bool:
    return bool(stored.time_zero and stored.sample_rate and abs(value * stored.sample_rate + stored.time_zero) < 0.5)


def _may_give_rate(label: str, variable: Variable, stored: Measurement) -> bool:
    if variable.size != 1:
        if TIME_NAME.fullmatch(label):
            return variable.size > 0
        values = variable.load().ravel()[:4096] if variable.size == len(stored.samples) > 5 else np.zeros(0)
        return bool(np.isrealobj(values) and even_rate(values.astype(float)) not in (None, 1))
    value = abs(variable.load().item())
    return any(math.isclose(value, rate) or math.isclose(value * rate, 1) for rate in AUDIO_RATES)


def is_pair(numerator: str, denominator: str) -> bool:
    """Whether the names are like b and a, or S_z and S_p."""
    top, bottom = numerator.lower(), denominator.lower()
    return any(
        bottom in (top.removesuffix(upper) + lower, lower + top.removeprefix(upper)) and upper in top
        for upper, lower in _PAIR_ENDINGS.items()
        if top.endswith(upper) or top.startswith(upper)
    )


def companion(variables: Variables, name: str, pattern: re.Pattern[str]) -> str | None:
    """The nearest vector that is named by `pattern` and is as long as `name`."""
    length = max(variables[name].shape, default=1)
    fitting = [
        other
        for other, variable in variables.items()
        if other != name and variable.size == length > 1 and pattern.fullmatch(plain_name(other))
    ]
    return next((other for scope in _scopes(name) for other in fitting if other.rpartition(".")[0] == scope), None)


def _with_stored_rate(stored: Measurement, variables: Variables, name: str) -> Measurement:
    """Take the rate from a number such as `fs` or `Ts`: the one nearest to `name` among the structs."""
    rates: dict[str, float] = {}
    for other, variable in variables.items():
        label = plain_name(other)
        if other.lower() in (f"fs_{name}".lower(), f"{name}_fs".lower()):
            label = "fs"
        is_rate, is_interval = RATE_NAME.fullmatch(label), _INTERVAL_NAME.fullmatch(label)
        if variable.size == 1 and (is_rate or is_interval):
            value = real_values(variables, other).item()
            if is_rate:
                rates[other] = value * (1000 if label.endswith("khz") else 1)
            elif 1e-9 < value < 1:  # Ts is -1 or 1 in a model with no stated rate
                rates[other] = rate_from_interval(value)
    nearest = ({key: rate for key, rate in rates.items() if key.rpartition(".")[0] == scope} for scope in _scopes(name))
    rates = next(filter(None, nearest), rates)
    if not rates:
        return stored
    label, rate = next(iter(rates.items()))
    if not all(math.isclose(other, rate, rel_tol=1e-6) for other in rates.values()):
        listed = ", ".join(f"{other} gives {value:g} Hz" for other, value in rates.items())
        raise InputError(f"it holds several sample rates: {listed}. Set `sample_rate`.")
    return replace(stored, sample_rate=rate).with_notes(f"'{label}' gives the sample rate.")
