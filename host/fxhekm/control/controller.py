"""A controller with nothing left open, in the design's units. Every arithmetic runs this."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from fxhekm.control.rules import Rule
from fxhekm.control.tracking_plan import TrackingPlan
from fxhekm.dsp.channels import matrix
from fxhekm.support.arrays import Floats

# With `error_scale = "tracked"`, the rule sees the error in units in which its running median is this. The paper's
# gate, ζ = 0.2, then shuts at six medians, and every rule's published shape stays sensible.
TRACKED_MEDIAN = 1 / 30
SCALE_DB_PER_SECOND = 1000.0  # how quickly that median moves
BASELINE_DB_PER_SECOND = 10.0  # how quickly a raised median comes to count as usual
RELEASE_DB_PER_SECOND = 3.0  # how quickly the normaliser forgets a loud passage
LIMITER_ATTACK_DB_PER_SECOND = 1000.0  # while the output clips
LIMITER_RELEASE_DB = 3.0  # in the first second after it last did, and growing with the square of the time

MILD_EFFORT = 1 / 32  # of the noise that penalises effort, for a hybrid's references: they are outside its loop
STRUCTURES = ("feedforward", "feedback", "hybrid")  # in the order of `structure` in fxhekm_params
MAX_TICK = 64  # FXHEKM_MAX_TICK
TICKS_PER_PASS = 64


@dataclass(frozen=True)
class Ranges:
    """Full scale of each signal, in the design's units."""

    reference: float
    error: float
    output: float


@dataclass(frozen=True)
class Timing:
    """The slow work runs in ticks of about 1 ms; see `fxhekm_params` in fxhekm.h."""

    tick_samples: int
    tick_seconds: float
    upkeep_taps: int
    pass_ticks: int
    smoothing_shift: int
    trip_ticks: int
    mute_ticks: int


def timing_of(sample_rate: float, taps: int) -> Timing:
    """`taps` counts the weights of every filter."""
    # An odd period keeps the supervisor's samples from locking to mains harmonics at round sample rates.
    samples = min(max(round(sample_rate / 1000) - 1 | 1, 7), MAX_TICK - 1)
    seconds = samples / sample_rate
    upkeep = math.ceil(taps / TICKS_PER_PASS)
    return Timing(
        tick_samples=samples,
        tick_seconds=seconds,
        upkeep_taps=upkeep,
        pass_ticks=math.ceil(taps / upkeep),
        smoothing_shift=max(round(math.log2(0.016 / seconds)), 3),
        trip_ticks=max(round(0.035 / seconds), 16),
        mute_ticks=max(round(0.25 / seconds), 2 * TICKS_PER_PASS),
    )


@dataclass(frozen=True, eq=False)
class Controller:
    """docs/reference/controller.md gives the recursion. An empty filter, a zero or None turns its feature off."""

    sample_rate: float  # its own, which with decimation is not the converters'
    rule: Rule
    values: Mapping[str, float]
    normalise: bool
    delta: float
    weights: Floats  # at the start; with several filters, (taps, loudspeakers, inputs)
    secondary: Floats
    primary: Floats  # the supervisor's model
    feedback: Floats
    whitening: Floats  # with several inputs, a column for each
    delay_compensation: bool
    typical_energy: float
    energy_floor: float  # the normaliser is at least this fraction of the recent peak energy
    scale_floor: float | None  # the least running median of |e| / √normaliser; None for absolute levels
    boost: float
    boost_seconds: float
    leak_seconds: float
    dc_block_hz: float
    output_limit: float | None
    limit_hold: int  # samples
    ranges: Ranges
    power_limiter: bool = False  # turns the output down when it clips
    effort: Floats = field(default_factory=lambda: np.zeros(0))  # one period of the noise that is added to x′
    structure: str = "feedforward"
    unheard_level: float = 0.0  # the mean |e| that the supervisor expects beyond what `primary` predicts
    tracking: bool = False
    tracking_plan: TrackingPlan | None = None
    block_update: bool = False  # most weights take four steps at once
    coarse_step: bool = False  # what sizes the step, but moves slowly, is looked at once a tick
    decimation: int = 1
    resampling: Floats = field(default_factory=lambda: np.zeros(0))  # at the converters' rate, with a gain of 1

    @property
    def microphones(self) -> int:
        return int(matrix(self.secondary).shape[1])

    @property
    def loudspeakers(self) -> int:
        return int(matrix(self.secondary).shape[2])

    @property
    def inputs(self) -> int:
        """The references, and then with feedback control the noise at each microphone, a sample late."""
        return int(matrix(self.weights).shape[2])

    @property
    def references(self) -> int:
        return self.inputs - self.microphones * (self.structure != "feedforward")

    @property
    def estimate_gain(self) -> float:
        """A microphone's noise becomes an input at the same fraction of full scale, and so is multiplied by this."""
        return self.ranges.reference / self.ranges.error

    @property
    def supervised(self) -> bool:
        return bool(len(self.primary) or self.unheard_level)

    @property
    def is_general(self) -> bool:
        """Whether the core needs its general loop."""
        return (
            self.weights.size * self.microphones > self.taps
            or self.references != 1
            or self.tracking
            or self.decimation > 1
        )

    @property
    def taps(self) -> int:
        return len(self.weights)

    @property
    def timing(self) -> Timing:
        return timing_of(self.sample_rate, self.weights.size)

    @property
    def dc_coefficient(self) -> float:
        """One minus the DC blockers' pole, in whole steps of Q15."""
        steps = round(2 * math.pi * self.dc_block_hz / self.sample_rate * 32768)
        return max(steps, 1) / 32768 if self.dc_block_hz else 0.0

    @property
    def settle_samples(self) -> int:
        """Five time constants of the DC blockers."""
        return round(5 / self.dc_coefficient) if self.dc_block_hz else 0

    @property
    def leak_per_pass(self) -> float:
        timing = self.timing
        return min(timing.pass_ticks * timing.tick_seconds / self.leak_seconds, 0.49) if self.leak_seconds else 0.0

    @property
    def is_textbook(self) -> bool:
        """Whether this is the published recursion, with no addition."""
        filters = len(self.primary) + len(self.feedback) + len(self.whitening)
        extras = (self.delay_compensation, self.energy_floor, self.scale_floor, self.leak_seconds, self.dc_block_hz)
        return not (
            filters or any(extras) or self.boost > 1 or self.output_limit or self.is_general or self.block_update
        )
