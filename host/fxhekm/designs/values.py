"""The kinds of value that several tables of a design file share: numbers, files and generated noise."""

import dataclasses
import typing
from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag, create_model

from fxhekm.readers import Source

MAX_LEVEL = 1e12

Arithmetic = Literal["fixed", "float32", "float64"]
Number = Annotated[float, Field(ge=-MAX_LEVEL, le=MAX_LEVEL)]
Positive = Annotated[float, Field(ge=1e-30, le=MAX_LEVEL)]
NonNegative = Annotated[float, Field(ge=0, le=MAX_LEVEL)]
Decibels = Annotated[float, Field(ge=-200, le=200)]
Bits = Annotated[int, Field(ge=4, le=16)]


class Table(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, extra="forbid", allow_inf_nan=False)


_hints = typing.get_type_hints(Source)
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


def _form(generated: bool) -> Callable[[Any], str | None]:
    """Tell the forms of a source apart by their shape, so that an error speaks of the one that was meant."""

    def form(value: Any) -> str | None:
        if isinstance(value, BaseModel):
            value = value.model_dump()
        if not isinstance(value, dict):
            return "<name>" if isinstance(value, str) else "<numbers>" if isinstance(value, list) else None
        if not generated or value.keys() & FileTable.model_fields.keys():
            return "<file>"
        if value.keys() & FanNoise.model_fields.keys():
            return "<fan>"
        return "<impulses>" if value.keys() & Impulses.model_fields.keys() else "<stable>"

    return form


def _one_of(generated: bool) -> Discriminator:
    message = "should be a file name, a list of numbers, or a table with `file`"
    return Discriminator(_form(generated), custom_error_type="source", custom_error_message=message)


_Name = Annotated[str, Field(min_length=1), Tag("<name>")]
_Numbers = Annotated[list[Number], Field(min_length=1), Tag("<numbers>")]
_File = Annotated[FileTable, Tag("<file>")]
SourceValue = Annotated[_Name | _Numbers | _File, _one_of(generated=False)]
_Stable = Annotated[StableNoise, Tag("<stable>")]
_Impulses = Annotated[Impulses, Tag("<impulses>")]
_Fan = Annotated[FanNoise, Tag("<fan>")]
SignalValue = Annotated[_Name | _Numbers | _File | _Stable | _Impulses | _Fan, _one_of(generated=True)]
Generated = StableNoise | Impulses | FanNoise
