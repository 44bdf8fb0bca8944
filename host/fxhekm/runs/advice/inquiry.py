"""The trials that the advice rests on, and what they have shown so far."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from fxhekm.runs.bounds import Problem
from fxhekm.runs.what_if import redesigned
from fxhekm.setups.preparation import Setup

AUDIBLE_DB = 3.0  # a smaller reduction, or a smaller gain from any change, is hardly worth having
NEAR_DB = 1.5  # a smaller change that comes this near to the largest is offered in its place
PLENTY_DB = 30.0  # and so is one that reaches this, and the pass mark
# The keys of [controller] that hold at any rate and length.
TIMELESS = ("algorithm", "arithmetic", "structure", "preset", "output_limit", "supervisor", "tracking")


@dataclass(frozen=True)
class Limit:
    name: str  # causality, coherence, length, rate, loudspeaker or board
    gain_db: float  # from lifting it
    advice: str


@dataclass(eq=False)
class Inquiry:
    setup: Setup
    problem: Problem
    bound_db: float
    taps: int = field(init=False)  # the design's, or more if that gains much: the other limits are tried with these
    reach_db: float = field(init=False)  # the most that any trial has allowed

    def __post_init__(self) -> None:
        self.taps, self.reach_db = self.setup.controller.taps, self.bound_db
        self._by_length = {self.taps: self.bound_db}

    @property
    def wanted_db(self) -> float:
        return self.setup.design.tables.require.reduction_db or 0.0

    @property
    def worth_db(self) -> float:
        """The least gain that is worth offering: less than usual where that would meet the pass mark."""
        missing = self.wanted_db - self.bound_db
        return min(max(missing, 0.5), AUDIBLE_DB) if missing > 0 else AUDIBLE_DB

    @property
    def timeless(self) -> dict[str, Any]:
        """[controller], with all that depends on the rate left open."""
        return {key: value for key, value in self.setup.design.values.get("controller", {}).items() if key in TIMELESS}

    def with_length(self, taps: int | None = None) -> float:
        """The bound."""
        if (taps := taps or self.taps) not in self._by_length:
            self._by_length[taps] = self.problem.bound(taps).heard_db
        return self._by_length[taps]

    def on(self, changed: Problem) -> float:
        """The bound."""
        return changed.bound(self.taps).heard_db

    def with_keys(self, changes: Mapping[str, Any]) -> tuple[float, int]:
        """The bound and the length of the design with these keys set, or no bound at all if that is refused."""
        seconds = len(self.problem.noise) / self.problem.sample_rate
        brief = {"noise.samples": None, "noise.seconds": seconds, "plant.changes": None}
        if (setup := redesigned(self.setup.design, {**brief, **changes})) is None:
            return -math.inf, 0
        return Problem.of(setup).bound(setup.controller.taps).heard_db, setup.controller.taps

    def least(self, amounts: list[int], bound_db: Callable[[int], float], present_db: float) -> tuple[int, float]:
        """The smallest change that is nearly as good as the last, which must gain at least `worth_db`."""
        plenty = max(PLENTY_DB, self.wanted_db + AUDIBLE_DB)
        enough = max(min(bound_db(amounts[-1]) - NEAR_DB, plenty), present_db + self.worth_db)
        return next((amount, bound_db(amount)) for amount in amounts if bound_db(amount) >= enough)

    def ms(self, samples: float) -> str:
        return f"{float(f'{samples / self.problem.sample_rate * 1e3:.2g}'):g} ms"
