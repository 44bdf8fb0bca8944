"""The keys of [controller]."""

from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Discriminator, Field, Tag

from fxhekm.control.settings import MOST_EFFORT_DB, Settings
from fxhekm.designs.values import Arithmetic, Decibels, NonNegative, Number, PathValue, Positive, Table
from fxhekm.support.limits import MAX_TAPS

MAX_DECIMATION = 64  # FXHEKM_MAX_DECIMATION
KEYWORDS = {
    "controller.secondary_estimate": ("exact", "identify"),
    "controller.feedback_estimate": ("exact", "none"),
    "controller.initial_weights": ("zero", "wiener"),
}


def _depth(value: Any) -> str:
    return "<rows>" if isinstance(value, list) and value and isinstance(value[0], list) else "<numbers>"


_Rows = Annotated[list[list[Number]], Tag("<rows>")]
Filters = Annotated[Annotated[list[Number], Tag("<numbers>")] | _Rows, Discriminator(_depth)]


class ControllerTable(Table):
    """None leaves a value open. The rule's own parameters are extra keys, which `Design` checks."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Any] = Field(init=False)

    algorithm: str = "fxhekm"
    arithmetic: Arithmetic = "fixed"
    structure: Literal["feedforward", "feedback", "hybrid"] = "feedforward"
    preset: Literal["paper"] | None = None
    taps: int | None = Field(default=None, ge=1, le=MAX_TAPS)
    secondary_estimate: PathValue = "exact"
    secondary_taps: int | None = Field(default=None, ge=1, le=MAX_TAPS)
    feedback_estimate: PathValue | None = None
    initial_weights: PathValue = "zero"
    normalise: bool | None = None
    delta: NonNegative | None = None
    delta_db: Decibels | None = None
    energy_floor_db: Decibels | None = Field(default=None, le=0)
    error_scale: Literal["tracked", "absolute"] | None = None
    scale_floor_db: Decibels | None = None
    whitening: Filters | None = None
    whitening_taps: int | None = Field(default=None, ge=0, le=MAX_TAPS)
    delay_compensation: bool | None = None
    boost: float | None = Field(default=None, ge=1, le=1000)
    boost_seconds: float | None = Field(default=None, ge=0.01, le=100)
    leak_seconds: NonNegative | None = None
    dc_block_hz: NonNegative | None = None
    output_limit: Positive | None = None
    limiter: Literal["power", "clip"] | None = None
    effort_db: Decibels | None = Field(default=None, le=MOST_EFFORT_DB)
    effort_shape: list[Number] | None = Field(default=None, max_length=MAX_TAPS)
    block_update: bool | None = None
    coarse_step: bool | None = None
    tracking: bool | None = None
    decimation: int | None = Field(default=None, ge=1, le=MAX_DECIMATION)
    resampling: list[Number] | None = Field(default=None, max_length=MAX_TAPS // 2)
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
