"""The keys of a design file, with their types and ranges. docs/design-file.md explains them."""

import dataclasses
import typing
from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag, create_model

from fxhekm.control.settings import Settings
from fxhekm.readers import Source
from fxhekm.support.limits import MAX_PATH_TAPS, MAX_SAMPLES, MAX_TAPS

FORMAT = 1
MAX_LEVEL = 1e12
KEYWORDS = {
    "controller.secondary_estimate": ("exact", "identify"),
    "controller.feedback_estimate": ("exact", "none"),
    "controller.initial_weights": ("zero", "wiener"),
}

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


class Converters(Table):
    """The ADC and the DAC. A range is the value, in the design's units, at which a converter clips."""

    adc_bits: Bits | None = None
    dac_bits: Bits | None = None
    reference_range: Positive | None = None
    error_range: Positive | None = None
    output_range: Positive | None = None
    reference_offset: Number = 0.0
    error_offset: Number = 0.0
    delay_samples: int = Field(default=0, ge=0, le=MAX_PATH_TAPS)


class Change(Table):
    """From `at_seconds` on. A path replaces the one before it, and a gain multiplies it."""

    at_seconds: Positive
    primary: SourceValue | None = None
    secondary: SourceValue | None = None
    feedback: SourceValue | None = None
    primary_gain: Number = 1.0
    secondary_gain: Number = 1.0
    noise_gain: Number = 1.0


class Duct(Table):
    """A round duct with a fan at 0 m and an open end."""

    length_m: float = Field(gt=0, le=100)
    diameter_m: float = Field(default=0.15, ge=0.01, le=5)
    reference_m: NonNegative
    loudspeaker_m: NonNegative
    error_m: NonNegative
    loss_db_per_m: float = Field(default=1.5, ge=0.1, le=20)
    fan_reflection: float = Field(default=0.3, ge=-0.95, le=0.95)
    resonance_hz: Positive = 150.0
    feedback: bool = True


class PlantTable(Table):
    """Either `primary` and `secondary`, or `duct`."""

    primary: SourceValue | None = None
    secondary: SourceValue | None = None
    feedback: SourceValue | None = None
    duct: Duct | None = None
    loudspeaker_limit: Positive | None = None
    converters: Converters | None = None
    changes: list[Change] = Field(default_factory=list)


class NoiseTable(Table):
    reference: SignalValue
    peak: Positive | None = None
    sensor_std: NonNegative = 0.0
    disturbance: SignalValue | None = None
    seconds: Positive | None = None
    samples: int | None = Field(default=None, ge=2, le=MAX_SAMPLES)
    seed: int = Field(default=0, ge=0)


class ControllerTable(Table):
    """None leaves a value open. The rule's own parameters are extra keys, which `Design` checks."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Any] = Field(init=False)

    algorithm: str = "fxhekm"
    arithmetic: Arithmetic = "fixed"
    structure: Literal["feedforward"] = "feedforward"
    preset: Literal["paper"] | None = None
    taps: int | None = Field(default=None, ge=1, le=MAX_TAPS)
    secondary_estimate: SourceValue = "exact"
    secondary_taps: int | None = Field(default=None, ge=1, le=MAX_TAPS)
    feedback_estimate: SourceValue | None = None
    initial_weights: SourceValue = "zero"
    normalise: bool | None = None
    delta: NonNegative | None = None
    delta_db: Decibels | None = None
    energy_floor_db: Decibels | None = Field(default=None, le=0)
    error_scale: Literal["tracked", "absolute"] | None = None
    scale_floor_db: Decibels | None = None
    whitening: list[Number] | None = None
    whitening_taps: int | None = Field(default=None, ge=0, le=MAX_TAPS)
    delay_compensation: bool | None = None
    boost: float | None = Field(default=None, ge=1, le=1000)
    boost_seconds: float | None = Field(default=None, ge=0.01, le=100)
    leak_seconds: NonNegative | None = None
    dc_block_hz: NonNegative | None = None
    output_limit: Positive | None = None
    supervisor: bool | None = None
    headroom_db: float | None = Field(default=None, ge=0, le=60)

    @property
    def rule_values(self) -> dict[str, float]:
        """The rule's parameters that are set."""
        return {key: float(value) for key, value in self.__pydantic_extra__.items()}

    @property
    def settings(self) -> Settings:
        """What is given, with each open value at its neutral default."""
        return Settings().with_keys(self.model_dump(exclude_none=True))


class TargetTable(Table):
    board: str = "nucleo-f429zi"
    baud: int | None = Field(default=None, ge=1200, le=4_000_000)
    autostart: bool = False


class RequireTable(Table):
    reduction_db: Decibels | None = None


class DesignTables(Table):
    format: int
    name: str | None = Field(default=None, max_length=200)
    sample_rate: float = Field(ge=10, le=384_000)
    plant: PlantTable
    noise: NoiseTable
    controller: ControllerTable = ControllerTable()
    target: TargetTable = TargetTable()
    require: RequireTable = RequireTable()
