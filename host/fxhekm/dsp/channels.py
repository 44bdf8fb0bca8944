"""Arrays of several channels. Time is always the first axis, and one channel needs no other.

A signal is (samples,) or (samples, channels). A path or a filter is (taps,) or (taps, outputs, inputs).
"""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = TypeVar("Array", bound=NDArray[Any])


def columns(signal: Array) -> Array:
    """A view as (samples, channels), even of one channel."""
    return signal[:, None] if signal.ndim == 1 else signal  # type: ignore[return-value]


def matrix(path: Array) -> Array:
    """A view as (taps, outputs, inputs), even of one path."""
    return path[:, None, None] if path.ndim == 1 else path  # type: ignore[return-value]


def plain(array: Array) -> Array:
    """The inverse of both: one-dimensional if there is one channel."""
    return array.reshape(len(array)) if set(array.shape[1:]) == {1} else array  # type: ignore[return-value]


def padded(array: Array, before: int = 0, after: int = 0) -> Array:
    """With zeros at either end of time."""
    return np.pad(array, [(before, after)] + [(0, 0)] * (array.ndim - 1))  # type: ignore[return-value]


def summed(array: Array) -> Array:
    """The sum over the channels at each time."""
    return array if array.ndim == 1 else array.sum(axis=tuple(range(1, array.ndim)))
