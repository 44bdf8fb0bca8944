"""Arrays by name, as MAT files, .npz archives and C headers hold them. A struct's field is named `s.field`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from fxhekm.readers.measurement import spectrum_error
from fxhekm.support.arrays import Floats, Samples
from fxhekm.support.errors import InputError
from fxhekm.support.limits import MAX_SAMPLES, check_limit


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


def plain_name(name: str) -> str:
    """A name without its struct, case and underscores."""
    return name.rpartition(".")[2].lower().replace("_", "")


def listing(variables: Variables) -> str:
    """The names and shapes, for a message."""
    shown = [f"{name} ({'×'.join(map(str, variable.shape)) or 1})" for name, variable in variables.items()]
    return ", ".join(shown[:40]) + (f" and {len(shown) - 40} more" if len(shown) > 40 else "")


def real_values(variables: Variables, name: str) -> Floats:
    """The array, which must be real and finite."""
    if name not in variables:
        raise InputError(f"it holds no array of numbers named '{name}'. It has: {listing(variables) or 'none'}.")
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
