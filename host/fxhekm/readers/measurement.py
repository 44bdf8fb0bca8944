"""What the user asks for, and what a reader gives back."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError, suggest


@dataclass(frozen=True)
class Source:
    """A file, and whatever it takes to read it without guessing. Channels count from 0."""

    file: Path
    _: KW_ONLY
    variable: str | None = None  # a variable, C array, worksheet or column heading
    channel: Any = None  # a number or a name; for several, "all", a list of those, or a list of rows of them
    sample_rate: float | None = None  # Hz; overrides the file's
    numerator: str | None = None
    denominator: str | None = None
    time_zero: float | None = None  # the stored sample at which t = 0; overrides the file's
    time_column: int | None = None  # counts from 0; -1 says that there is none
    time_unit: str | None = None  # "s", "ms", "us", "ns", "min" or "samples"
    decimal: str | None = None  # "." or ","
    encoding: str | None = None
    gain: float | None = None  # multiplies the stored values; overrides the file's
    position: Any = None  # in a SOFA file: a measurement's number, or [azimuth, elevation] and perhaps a distance


@dataclass(frozen=True, eq=False)
class Measurement:
    """One channel of a file, as stored."""

    samples: Floats
    format: str = ""
    sample_rate: float | None = None
    time_zero: float | None = None  # in samples from the first; may be fractional, or lie outside the file
    gain: float = 1.0  # turns the samples into the true values, where the file says that they were scaled
    channels: int = 1
    notes: tuple[str, ...] = ()  # how the file was read
    warnings: tuple[str, ...] = ()  # what was assumed, and may be wrong
    channel_names: tuple[str, ...] = ()  # of all the channels, where the file names them
    inputs: int = 1  # the channels are a matrix of paths, row by row, with this many columns
    from_spectrum: bool = False  # the file holds a frequency response

    @property
    def peak_index(self) -> int:
        """Where the magnitude is greatest."""
        return int(np.argmax(np.abs(self.samples)))

    @property
    def peak(self) -> float:
        """The greatest magnitude."""
        return max(float(self.samples.max()), -float(self.samples.min()))

    def with_notes(self, *notes: str) -> Self:
        """A copy with more notes."""
        return replace(self, notes=self.notes + notes)

    def with_warnings(self, *warnings: str) -> Self:
        """A copy with more warnings."""
        return replace(self, warnings=self.warnings + warnings)


Reader = Callable[[Source], Measurement]  # an opened file, from which one channel after another is taken


def choose_channel(
    asked: int | str | None, count: int, names: Sequence[str] = (), default: int = 0
) -> tuple[int, tuple[str, ...]]:
    """The channel to read, and the warning that is due if the choice was ours."""
    if isinstance(asked, str):
        return _named_channel(asked, names), ()
    if asked is None:
        name = f" ('{names[default]}')" if names and names[default] else ""
        doubt = f"it has {count} channels, and channel {default}{name} was read. Set `channel` to choose."
        return default, (doubt,) * (count > 1)
    if not 0 <= asked < count:
        held = "only channel 0" if count == 1 else f"channels 0 to {count - 1}"
        raise InputError(f"there is no channel {asked}: it has {held}. Channels count from 0.")
    return asked, ()


def one_of(
    names: Sequence[str], read: Callable[[int], Measurement], source: Source, kind: str = "", default: int = 0
) -> Measurement:
    """Read the channel that `channel` or `variable` asks for, from a file of this `kind` with these channels."""
    asked = source.channel if source.variable is None else source.variable
    index, warnings = choose_channel(asked, len(names), names, default)
    stored = read(index)
    stored = replace(stored, format=kind or stored.format, channels=len(names), channel_names=tuple(names) * any(names))
    return stored.with_warnings(*warnings).with_notes(
        *[f"The channel is '{names[index]}'."] * bool(names[index] and kind)
    )


def _named_channel(asked: str, names: Sequence[str]) -> int:
    if not any(names):
        raise InputError(f"there is no channel '{asked}': its channels have no names. Set `channel` to a number.")
    folded = [name.casefold() for name in names]
    found = [k for k, name in enumerate(names) if name == asked]
    found = found or [k for k, name in enumerate(folded) if asked.casefold() in (name, name.rpartition("/")[2])]
    if not found:
        raise InputError(f"no channel is named '{asked}'. {suggest(asked, filter(None, names))}")
    if len(found) > 1:
        listed = ", ".join(f"{k} ('{names[k]}')" for k in found[:20])
        raise InputError(f"several channels are named '{asked}'. Set `channel` to one of the numbers {listed}.")
    return found[0]


def spectrum_error(evidence: str) -> InputError:
    """The refusal of a spectrum that gives no impulse response."""
    return InputError(
        f"this is a spectrum, not an impulse response or a recording: {evidence}. "
        "Export the impulse response instead (in REW: File > Export > Impulse response as text), or the frequency "
        "response with its phase."
    )


def check_linear(name: str, unit: str) -> None:
    """Refuse a signal whose unit is the decibel."""
    if re.match(r"\W*db", unit, re.IGNORECASE):
        raise InputError(f"'{name}' holds levels in decibels ({unit}), which have no signs. Export linear values.")


def unscaled_warning(bits: int) -> str:
    """For integers that may stand for fractions."""
    return (
        f"it holds {bits}-bit integers and states no fraction length, so they are used as they are. "
        f"For Q{bits - 1}, set `gain = {2.0 ** (1 - bits)}`."
    )


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Report whatever another library's parser raises as a refusal: none of them lists its exceptions."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = getattr(error, "error_string", None) or str(error) or type(error).__name__
        raise InputError(
            f"this {kind} cannot be decoded ({cause[:200]}). If it was truncated or corrupted, copy it again. If its "
            "own program opens it, export it from there as WAV or CSV."
        ) from error
