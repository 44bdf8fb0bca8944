"""The keys of a design file, with their types and ranges. docs/reference/design-file.md explains them."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from fxhekm.designs.controller_table import ControllerTable
from fxhekm.designs.target_table import TargetTable
from fxhekm.designs.values import (
    MAX_EACH,
    Bits,
    Celsius,
    Decibels,
    Gain,
    NonNegative,
    Number,
    PathValue,
    Positive,
    SignalValue,
    Table,
)
from fxhekm.support.limits import MAX_PATH_TAPS, MAX_SAMPLES

FORMAT = 1
PATHS = ("primary", "secondary", "feedback")
SIGNALS = ("reference", "error", "disturbance", "reference_disturbance")
ROOM_CELSIUS = 20.0
MAX_VARIANTS = 16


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
    included_delay_samples: int = Field(default=0, ge=0, le=2**15)  # of a board, already in measured paths


class Alteration(Table):
    """How one plant differs from another. A path replaces the one before it, and a gain multiplies it."""

    primary: PathValue | None = None
    secondary: PathValue | None = None
    feedback: PathValue | None = None
    primary_gain: Gain = 1.0
    secondary_gain: Gain = 1.0
    feedback_gain: Gain = 1.0
    noise_gain: Number = 1.0
    temperature_c: Celsius | None = None


class Change(Alteration):
    """It begins at `at_seconds`, and is complete `ramp_seconds` later."""

    at_seconds: Positive
    ramp_seconds: NonNegative = 0.0


class Variant(Alteration):
    """Another measurement of the same rig: another fit, or another day."""

    name: str | None = Field(default=None, min_length=1, max_length=60)


class Duct(Table):
    """A round duct with a fan at 0 m and an open end."""

    length_m: float = Field(gt=0, le=100)
    diameter_m: float = Field(default=0.15, ge=0.01, le=5)
    reference_m: NonNegative | None = None
    loudspeaker_m: NonNegative
    error_m: NonNegative
    loss_db_per_m: float = Field(default=1.5, ge=0.1, le=20)
    fan_reflection: float = Field(default=0.3, ge=-0.95, le=0.95)
    resonance_hz: Positive = 150.0
    feedback: bool = True
    temperature_c: Celsius = ROOM_CELSIUS


Point = Annotated[list[Annotated[float, Field(ge=0, le=100)]], Field(min_length=3, max_length=3)]  # x, y and z, in m


class Room(Table):
    """A box with a corner at the origin, and sources, loudspeakers and error microphones inside it."""

    size_m: Point
    source_m: list[Point] = Field(default_factory=list, max_length=MAX_EACH)
    loudspeaker_m: list[Point] = Field(min_length=1, max_length=MAX_EACH)
    error_m: list[Point] = Field(min_length=1, max_length=MAX_EACH)
    reflection: float = Field(default=0.5, ge=0, le=0.8)
    resonance_hz: Positive = 100.0
    temperature_c: Celsius = ROOM_CELSIUS


class PlantTable(Table):
    """Either measured paths, or a model: `duct` or `room`."""

    primary: PathValue | None = None
    secondary: PathValue | None = None
    feedback: PathValue | None = None
    duct: Duct | None = None
    room: Room | None = None
    temperature_c: Celsius = ROOM_CELSIUS  # at which the paths were measured
    loudspeaker_limit: Positive | None = None
    converters: Converters | None = None
    changes: list[Change] = Field(default_factory=list)
    variants: list[Variant] = Field(default_factory=list, max_length=MAX_VARIANTS)

    @property
    def model(self) -> Duct | Room | None:
        return self.duct or self.room

    @property
    def alterations(self) -> dict[str, Alteration]:
        """The changes and the variants, by key."""
        groups: dict[str, Sequence[Alteration]] = {"changes": self.changes, "variants": self.variants}
        return {f"plant.{name}[{k}]": table for name, group in groups.items() for k, table in enumerate(group)}


class NoiseTable(Table):
    reference: SignalValue | None = None
    error: SignalValue | None = None
    peak: Positive | None = None
    sensor_std: NonNegative = 0.0
    disturbance: SignalValue | None = None
    reference_std: NonNegative = 0.0
    reference_disturbance: SignalValue | None = None
    seconds: Positive | None = None
    samples: int | None = Field(default=None, ge=2, le=MAX_SAMPLES)
    seed: int = Field(default=0, ge=0)


class RequireTable(Table):
    reduction_db: Decibels | None = None
    # Of a feedback loop: how wrong its path may be, as a fraction of itself, and the most that any frequency may grow.
    stability_margin: float | None = Field(default=None, gt=0, le=10)
    amplification_db: float | None = Field(default=None, gt=0, le=60)


class DesignTables(Table):
    format: int
    name: str | None = Field(default=None, max_length=200)
    sample_rate: float = Field(ge=10, le=384_000)
    plant: PlantTable
    noise: NoiseTable
    controller: ControllerTable = ControllerTable()
    target: TargetTable = TargetTable()
    require: RequireTable = RequireTable()

    @property
    def referenced(self) -> bool:
        """Whether the controller has a reference."""
        return str(self.controller.structure) != "feedback"
