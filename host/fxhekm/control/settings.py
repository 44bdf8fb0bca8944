"""A controller's settings with nothing left open: the [controller] table as one typed value."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

OFF_DB = -200.0
MOST_EFFORT_DB = 40.0

Filters = tuple[float, ...] | tuple[tuple[float, ...], ...]  # with several, a row for each tap


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The manual explains each key. The defaults are the published recursion, with every addition off."""

    algorithm: str = "fxhekm"
    arithmetic: str = "fixed"
    structure: str = "feedforward"
    preset: str | None = None
    taps: int = 16
    secondary_estimate: Any = "exact"  # a keyword, or whatever names a path; so are the other two of this type
    secondary_taps: int | None = None
    feedback_estimate: Any = "none"
    initial_weights: Any = "zero"
    normalise: bool = True
    delta: float | None = None
    delta_db: float = OFF_DB  # beside the typical energy, if there is no `delta`
    energy_floor_db: float = OFF_DB
    error_scale: str = "absolute"
    scale_floor_db: float = 0.0
    whitening: Filters = ()
    whitening_taps: int | None = None
    delay_compensation: bool = False
    boost: float = 1.0
    boost_seconds: float = 1.0
    leak_seconds: float = 0.0
    dc_block_hz: float = 0.0
    output_limit: float | None = None
    limiter: str = "clip"
    effort_db: float = OFF_DB
    effort_shape: tuple[float, ...] = ()
    block_update: bool = False
    coarse_step: bool = False
    tracking: bool = False
    decimation: int = 1
    resampling: tuple[float, ...] = ()
    supervisor: bool = False
    headroom_db: float = 6.0
    rule_values: Mapping[str, float] = field(default_factory=dict)

    @property
    def tracked(self) -> bool:
        """Whether the gate and the kernel follow the error's running median."""
        return self.error_scale == "tracked"

    @property
    def allows_coarse_step(self) -> bool:
        return self.normalise and self.tracked

    def with_rule_values(self, values: Mapping[str, float]) -> "Settings":
        return replace(self, rule_values={**self.rule_values, **values})

    def with_keys(self, table: Mapping[str, Any]) -> "Settings":
        """With some keys set, as a design file has them."""
        own: dict[str, Any] = {key: _nested(tuple, value) for key, value in table.items() if key in KEYS}
        return replace(self, **own).with_rule_values(
            {key: float(value) for key, value in table.items() if key not in KEYS}
        )

    def value_of(self, key: str) -> Any:
        """One key's value, as a design file has it."""
        value = getattr(self, key) if key in KEYS else self.rule_values[key]
        return _nested(list, value)


KEYS = frozenset(field.name for field in fields(Settings)) - {"rule_values"}


def _nested(kind: type, value: Any) -> Any:
    return kind(_nested(kind, item) for item in value) if isinstance(value, list | tuple) else value
