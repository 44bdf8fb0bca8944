"""Simulink's "Structure with time": `time`, and `signals`, each with `values` and a `label`."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fxhekm.readers.measurement import Measurement, Source, one_of
from fxhekm.readers.named_arrays import Variables, real_values
from fxhekm.readers.neighbours import with_neighbours
from fxhekm.support.errors import InputError

_VALUES = re.compile(r"(.+)\.signals(?:\(\d+\))?\.values")
_WIDEST_MATRIX = 8  # a signal with more rows is a frame of consecutive samples


def structs(variables: Variables) -> dict[str, list[str]]:
    """The names of each structure's arrays of values."""
    found: dict[str, list[str]] = {}
    for name, variable in variables.items():
        if variable.size and (match := _VALUES.fullmatch(name)):
            found.setdefault(match[1], []).append(name)
    return found


def read_simulink(arrays: list[str], variables: Variables, texts: Mapping[str, str], source: Source) -> Measurement:
    """One channel. They count on through the columns of one signal after another."""
    channels = [(name, column) for name in arrays for column in range(_width(name, variables[name].shape))]
    labels = [texts.get(name.removesuffix("values") + "label", "") for name, _ in channels]

    def read(index: int) -> Measurement:
        name, column = channels[index]
        values = real_values(variables, name)
        # Time runs down a vector signal, but along the last axis of a matrix signal.
        values = (
            values.reshape(-1, values.shape[-1], order="F").T if values.ndim > 2 else values.reshape(len(values), -1)
        )
        stored = Measurement(np.ascontiguousarray(values[:, column]), notes=(f"The array is '{name}'.",))
        return with_neighbours(stored, variables, name, source)

    return one_of(labels, read, replace(source, variable=None), "Simulink structure")


def _width(name: str, shape: tuple[int, ...]) -> int:
    if len(shape) > 2 and shape[0] > _WIDEST_MATRIX:
        raise InputError(
            f"'{name}' holds frames of {shape[0]} samples. In the To Workspace block, save 2-D signals as a 2-D array."
        )
    return int(np.prod(shape[:-1] if len(shape) > 2 else shape[1:]))
