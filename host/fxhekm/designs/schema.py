"""The keys of a design file, with their types and ranges. docs/design-file.md explains them."""

from pydantic import Field

from fxhekm.designs.controller_table import ControllerTable
from fxhekm.designs.target_table import TargetTable
from fxhekm.designs.values import Bits, Decibels, NonNegative, Number, Positive, SignalValue, SourceValue, Table
from fxhekm.support.limits import MAX_PATH_TAPS, MAX_SAMPLES

FORMAT = 1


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
