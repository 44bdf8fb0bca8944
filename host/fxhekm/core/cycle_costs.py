"""The core's slowest sample as a formula, so that choosing a design needs no cross compiler.

The formula adds up pieces of work, whose prices are in cycle_prices.py. tests/core/test_board_load.py holds it just
above the cycle model, with either compiler.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, NamedTuple

from fxhekm.control.block import UNKNOWN_AHEAD, quarters_of
from fxhekm.control.controller import Controller, timing_of
from fxhekm.control.tracking_plan import Pace, freed_cycles, pace_of
from fxhekm.core.cycle_prices import PRICES, TARGETS
from fxhekm.core.numbers import probe_taps

LEAST_LONG_PATH = 48  # taps from which a Cortex-M4 sums four outputs at once; see fxhekm_path.h
LEAST_STRIDE = 16  # see fxhekm_decimation.h


@dataclass(frozen=True)
class Shape:
    """All that the time of one sample depends on."""

    arithmetic: str
    sample_rate: float  # the converters'
    taps: int  # of each filter. Every length is at the controller's own rate.
    secondary_taps: int
    primary_taps: int  # 0 without the supervisor
    feedback_taps: int
    whitening_taps: int
    delay_compensation: bool
    references: int = 1
    loudspeakers: int = 1
    microphones: int = 1
    structure: str = "feedforward"
    tracking: bool = False
    decimation: int = 1
    resampling_taps: int = 0
    effort: bool = False
    power_limiter: bool = False
    block_update: bool = False
    coarse_step: bool = False

    @property
    def inputs(self) -> int:
        return self.references + self.microphones * (self.structure != "feedforward")

    @property
    def links(self) -> int:
        return self.loudspeakers * self.microphones

    @property
    def branches(self) -> int:
        """Filtered references."""
        return self.inputs * self.links

    @property
    def is_general(self) -> bool:
        channels = (self.references, self.inputs, self.loudspeakers, self.microphones)
        return channels != (1, 1, 1, 1) or self.tracking or self.decimation > 1


def shape_of(c: Controller, arithmetic: str) -> Shape:
    return Shape(
        arithmetic,
        c.sample_rate * c.decimation,
        c.taps,
        len(c.secondary),
        max(len(c.primary), c.supervised),
        len(c.feedback),
        len(c.whitening),
        c.delay_compensation,
        references=c.references,
        loudspeakers=c.loudspeakers,
        microphones=c.microphones,
        structure=c.structure,
        tracking=c.tracking,
        decimation=c.decimation,
        resampling_taps=len(c.resampling),
        effort=bool(len(c.effort)),
        power_limiter=c.power_limiter,
        block_update=c.block_update,
        coarse_step=c.coarse_step,
    )


@lru_cache(maxsize=2**14)
def core_cycles(cpu: str, shape: Shape) -> float | None:
    """The modelled cycles of the core's slowest sample, or None where there is no model."""
    if (target := (cpu, shape.arithmetic)) not in TARGETS:
        return None
    formula = Formula(cpu, shape, _prices(TARGETS.index(target)))
    chore = max(formula.chores().values())
    return float(max(max(formula.samples(chore, resting)) for resting in {False, shape.tracking}))


@cache
def _prices(column: int) -> dict[str, tuple[float, float]]:
    return {name: row[column] for name, row in PRICES.items()}


def pace_for(s: Shape) -> Pace:
    """How much a tracker fits in a sample while the controller rests."""
    freed = freed_cycles(s.branches, s.taps, s.secondary_taps, s.whitening_taps, s.delay_compensation)
    channels, paths = (s.references, s.loudspeakers, s.microphones), (s.secondary_taps, s.primary_taps, s.feedback_taps)
    return pace_of(channels, paths, freed, s.decimation)


class _Stage(NamedTuple):
    pieces: int
    cycles: Any  # of one
    guess: int  # what a decimating controller takes that to be


class Formula:
    """The work of one shape. It only adds and scales the prices, so they may be vectors, as when they are fitted."""

    def __init__(self, cpu: str, shape: Shape, prices: Mapping[str, tuple[Any, Any]]) -> None:
        s = self._s = shape
        self._prices, self._long_paths = prices, cpu == "cortex-m4"
        self._timing = timing_of(s.sample_rate / s.decimation, s.taps * s.inputs * s.loudspeakers)
        self._watched = s.loudspeakers * s.secondary_taps, s.references * s.primary_taps
        self._probe_taps = probe_taps(*self._watched, self._timing.tick_samples, s.arithmetic)

    def chores(self) -> dict[str, Any]:
        """Each piece of a tick's work. No sample does two."""
        s, price = self._s, self._price
        if s.is_general:
            upkeep = price("general_upkeep", self._timing.upkeep_taps)
            upkeep = upkeep + s.microphones * price("microphone_tick") + s.loudspeakers * price("loudspeaker_tick")
            piece = min(self._probe_taps, sum(self._watched))
            shortest = max(min(s.secondary_taps, s.primary_taps if s.references else s.secondary_taps), 1)
            filters = min(math.ceil(piece / shortest) + 1, s.loudspeakers + s.references)
            probe = filters * price("probed_filter") + price("general_probe", piece)
            verdict = price("general_verdict", s.microphones)
        else:
            piece = min(self._probe_taps, max(self._watched))
            crowded = sum(math.ceil(taps / piece) for taps in self._watched) >= self._timing.tick_samples - 2
            upkeep, probe = price("upkeep", self._timing.upkeep_taps), price("probe", piece)
            verdict = price("verdict") + crowded * price("listening")
        upkeep = upkeep + s.coarse_step * s.microphones * price("held_step")
        return {"upkeep": upkeep} | ({"verdict": verdict, "probe": probe} if s.primary_taps else {})

    def samples(self, chore: Any, resting: bool = False) -> list[Any]:
        """The cycles of a sample with this `chore` in it; with decimation, those of each fast sample in turn."""
        s, price = self._s, self._price
        if not s.is_general:
            return [self._plain() + chore]
        each = price("loudspeaker", s.inputs) + s.power_limiter * price("limiter")
        output, stages = s.references * price("reference") + s.loudspeakers * each, self._stages(chore, resting)
        if s.decimation == 1:
            return [price("general") + output + sum(stage.pieces * stage.cycles for stage in stages)]
        heard = s.references + s.microphones
        first = price("opening") + output + heard * price("decimator", s.resampling_taps)
        fast = price("fast", heard) + s.loudspeakers * price("interpolator", s.resampling_taps // s.decimation)
        return [fast + cycles + first * (not n) for n, cycles in enumerate(self._shared_out(stages))]

    def _price(self, name: str, count: int | None = None) -> Any:
        start, each = self._prices[name]
        return start if count is None else (start + each * count) * (count > 0)

    def _path(self, taps: int, ahead: bool = True) -> Any:
        if self._long_paths and ahead and taps >= LEAST_LONG_PATH:
            return self._price("long_path", (taps - 4 + 31) // 32 * 32)
        return self._price("short_path", taps)

    def _passes(self, taps: int) -> tuple[Any, Any, Any]:
        """Moving the weights; moving them and summing the output; and summing them with x′."""
        price, whitening = self._price, min(self._s.whitening_taps, taps)
        eager, quarter = quarters_of(taps, whitening) if self._s.block_update else (taps, 0)
        move, update = (price(name, whitening) + price(name, eager - whitening) for name in ("move", "update"))
        if not self._s.block_update:
            return move, update, price("weigh", taps)
        moves, direct = price("four_updates", quarter), max(eager, UNKNOWN_AHEAD + 1)
        sums = price("four_weighs", quarter) + (price("weigh", direct - eager) if eager else price("direct"))
        return move + moves, update + moves + sums, price("weigh", direct) + price("four_intended", quarter)

    def _plain(self) -> Any:
        s, price = self._s, self._price
        _, update, weigh = self._passes(s.taps)
        secondary = self._path(s.secondary_taps)
        extras = any(
            (s.whitening_taps, s.delay_compensation, s.feedback_taps, s.power_limiter, s.block_update and s.taps % 2)
        )
        cycles = (
            price("plain")
            + (not s.coarse_step) * price("fine_step")
            + extras * price("extras")
            + secondary
            + update
            + price("whitening", s.whitening_taps)
            + s.effort * price("effort")
        )
        cycles = cycles + (s.delay_compensation or s.power_limiter) * (price("hearing") + secondary)
        cycles = cycles + s.delay_compensation * (price("compensation") + weigh) + s.power_limiter * price("cutting")
        return (
            cycles
            + bool(s.feedback_taps) * (price("echo") + self._path(s.feedback_taps))
            + s.block_update * price("blocks")
        )

    def _stages(self, chore: Any, resting: bool) -> list[_Stage]:
        """In the order of fxhekm_general.h, with the guesses of fxhekm_decimation.h."""
        s, price, stride, running = self._s, self._price, self._s.taps, not resting
        if s.decimation > 1:
            passes = min(math.ceil(s.taps / (2 * LEAST_STRIDE)), math.ceil(s.decimation / s.branches))
            stride = math.ceil(s.taps / passes / 8) * 8
        branches, channels = running * s.branches, s.inputs + s.loudspeakers + s.microphones
        strides = branches * math.ceil(s.taps / stride)
        move, update, weigh = self._passes(min(stride, s.taps))
        if s.decimation == 1:
            update = (update + (s.microphones - 1) * move) / s.microphones
        hears, secondary = (
            s.delay_compensation or s.power_limiter or s.structure != "feedforward",
            self._path(s.secondary_taps),
        )
        link = price("link") + hears * price("heard_link") + s.power_limiter * price("limited_link")
        link = link + s.block_update * price("block_link") + s.delay_compensation * price("intended_link")
        step = price("step") + (not s.coarse_step) * price("general_fine_step")
        echoes = s.references * s.loudspeakers * bool(s.feedback_taps)
        return [
            _Stage(1, price("admit", channels), 60 + 45 * channels),
            _Stage(branches, price("branch") + secondary + s.effort * price("effort"), 190 + s.secondary_taps),
            _Stage(
                branches * bool(s.whitening_taps), price("whitening", s.whitening_taps), 240 + 10 * s.whitening_taps
            ),
            _Stage(running * hears * s.links, price("general_hearing") + secondary, 130 + s.secondary_taps),
            _Stage(strides * s.delay_compensation, price("intention") + weigh, 120 + 3 * stride),
            _Stage(running * s.microphones, step + s.loudspeakers * link, 330 + 70 * s.loudspeakers),
            *(self._tracker(resting) if s.tracking else ()),
            _Stage(1, chore, 200 + 2 * max(self._probe_taps, 8 * self._timing.upkeep_taps)),
            _Stage(strides, price("pass") + update, 160 + 11 * stride // 2),
            _Stage(echoes, price("general_echo") + self._path(s.feedback_taps, not s.tracking), 130 + s.feedback_taps),
            _Stage(s.loudspeakers, price("prepare"), 80),
        ]

    def _tracker(self, resting: bool) -> list[_Stage]:
        s, price, pace = self._s, self._price, pace_for(self._s)
        if not resting:
            return [_Stage(1, price("watching", max(pace.round // 128 + 1, 12)), 300)]
        guess = 400 + 11 * pace.taps // 2
        channels = price("resting", s.references + s.loudspeakers + s.microphones)
        return [_Stage(1, channels, guess), _Stage(pace.pieces, price("fitting") + price("update", pace.taps), guess)]

    def _shared_out(self, stages: list[_Stage]) -> Iterator[Any]:
        """What `work_on` in fxhekm_decimation.h does in each fast sample."""
        s, dispatch = self._s, self._price("piece")
        opening = (s.references + s.microphones) * (70 + 2 * s.resampling_taps)
        opening += 60 * (s.inputs + s.loudspeakers + s.microphones)
        share = (sum(stage.pieces * stage.guess for stage in self._stages(0, False)) + opening) // s.decimation + 1
        credit, at, left = -opening, 0, [stage.pieces for stage in stages]
        for phase in range(1, s.decimation + 1):
            credit, cycles = credit + share, 0 * dispatch
            while at < len(stages):
                _, each, guess = stages[at]
                affordable = max((2 * credit + guess) // (2 * guess), 0)
                taken = left[at] if phase == s.decimation else min(left[at], affordable)
                credit, cycles, left[at] = credit - taken * guess, cycles + taken * (each + dispatch), left[at] - taken
                if left[at]:
                    break
                at, cycles = at + 1, cycles + self._price("stage")
            yield cycles
