"""The kinds of value that several tables of a design file share: numbers, files and generated noise."""

import dataclasses
import typing
from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag, ValidationError, WrapValidator, create_model
from pydantic_core import PydanticCustomError

from fxhekm.readers import Source

MAX_LEVEL = 1e12
MAX_EACH = 8  # references, loudspeakers, and error microphones
MAX_WEIGHTS = 2**16  # in all the filters of a controller

Arithmetic = Literal["fixed", "float32", "float64"]
Number = Annotated[float, Field(ge=-MAX_LEVEL, le=MAX_LEVEL)]
Positive = Annotated[float, Field(ge=1e-30, le=MAX_LEVEL)]
NonNegative = Annotated[float, Field(ge=0, le=MAX_LEVEL)]
Decibels = Annotated[float, Field(ge=-200, le=200)]
Bits = Annotated[int, Field(ge=4, le=16)]
Celsius = Annotated[float, Field(ge=-100, le=1000)]


def _described(expected: str) -> WrapValidator:
    """One complaint for a value that may take several forms, in place of one for each form."""

    def check(value: Any, handler: Callable[[Any], Any]) -> Any:
        try:
            return handler(value)
        except ValidationError:
            raise PydanticCustomError("form", expected) from None

    return WrapValidator(check)


Gain = Annotated[Number | list[list[Number]], _described("should be a finite number, or rows of them")]
_ChannelRow = Annotated[list[int | str], Field(min_length=1)]
_Channels = Annotated[
    int | str | Annotated[list[int | str | _ChannelRow], Field(min_length=1)] | None,
    _described('should be a whole number, a name, "all", or a list or rows of channels'),
]


class Table(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, extra="forbid", allow_inf_nan=False)


_hints = typing.get_type_hints(Source) | {"channel": _Channels}
_options: dict[str, Any] = {f.name: (_hints[f.name], None) for f in dataclasses.fields(Source) if f.name != "file"}
FileTable: Any = create_model("FileTable", __base__=Table, file=(str, ...), **_options)


class StableNoise(Table):
    """α-stable noise, in the S1 parametrisation. At α = 2 it is Gaussian, with variance 2 scale²."""

    alpha: float = Field(ge=0.5, le=2)
    beta: float = Field(default=0.0, ge=-1, le=1)
    scale: Positive = 0.1
    location: Number = 0.0


class Impulses(Table):
    """Gaussian impulses, each one sample long."""

    probability: float = Field(gt=0, le=1)
    std: Positive


class FanNoise(Table):
    """Harmonics of the blade-passing frequency, over broadband noise `broadband_db` louder than they are."""

    blade_hz: float = Field(ge=1)
    harmonics: int = Field(default=4, ge=1, le=64)
    broadband_db: Decibels = 0.0
    rms: Positive = 0.1


def _one_of(*, generated: bool = False, several: bool = False) -> Discriminator:
    """Tell the forms of a source apart by their shape, so that an error speaks of the one that was meant."""

    def form(value: Any) -> str | None:
        if isinstance(value, BaseModel):
            value = value.model_dump()
        if isinstance(value, list):
            return "<list>" if several and is_several(value) else "<numbers>"
        if not isinstance(value, dict):
            return "<name>" if isinstance(value, str) else None
        if not generated or value.keys() & FileTable.model_fields.keys():
            return "<file>"
        if value.keys() & FanNoise.model_fields.keys():
            return "<fan>"
        return "<impulses>" if value.keys() & Impulses.model_fields.keys() else "<stable>"

    message = "should be a file name, a list of numbers, or a table with `file`"
    return Discriminator(form, custom_error_type="source", custom_error_message=message)


def is_several(value: Any) -> bool:
    """Whether this is a list of sources, as against one source, which may be a list of numbers."""
    return isinstance(value, list) and bool(value) and not isinstance(value[0], int | float)


def listed(value: Any) -> list[Any]:
    """A list of sources, even of one."""
    return value if is_several(value) else [value]


_Name = Annotated[str, Field(min_length=1), Tag("<name>")]
_Numbers = Annotated[list[Number], Field(min_length=1), Tag("<numbers>")]
_File = Annotated[FileTable, Tag("<file>")]
SourceValue = Annotated[_Name | _Numbers | _File, _one_of()]
_Row = Annotated[_Name | _Numbers | _File | Annotated[list[SourceValue], Tag("<list>")], _one_of(several=True)]
PathValue = Annotated[_Name | _Numbers | _File | Annotated[list[_Row], Tag("<list>")], _one_of(several=True)]
_Stable = Annotated[StableNoise, Tag("<stable>")]
_Impulses = Annotated[Impulses, Tag("<impulses>")]
_Fan = Annotated[FanNoise, Tag("<fan>")]
_Signal = Annotated[_Name | _Numbers | _File | _Stable | _Impulses | _Fan, _one_of(generated=True)]
SignalValue = Annotated[
    _Name | _Numbers | _File | _Stable | _Impulses | _Fan | Annotated[list[_Signal], Tag("<list>")],
    _one_of(generated=True, several=True),
]
Generated = StableNoise | Impulses | FanNoise
