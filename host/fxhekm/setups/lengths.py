"""The rate, the lengths and the costly stages, chosen together for what the board has time for."""

import itertools
import math
from collections.abc import Container, Iterator
from dataclasses import dataclass, replace

import numpy as np

from fxhekm.boards.description import Board
from fxhekm.control.block import LEAST_TAPS
from fxhekm.control.settings import OFF_DB, Settings
from fxhekm.core.board_load import load_on
from fxhekm.core.cycle_costs import Shape
from fxhekm.designs.target_table import TargetTable
from fxhekm.dsp.channels import padded, summed
from fxhekm.dsp.filters import energy_length, fir, rms
from fxhekm.dsp.resampling import interpolated
from fxhekm.plant.scenario import Scenario
from fxhekm.setups.estimates import whole_estimate
from fxhekm.setups.slow_rate import fit_resampling
from fxhekm.setups.step_size import rounded
from fxhekm.setups.workbench import Workbench

LOAD_BUDGET = 0.7  # of the sample period; the rest is for the serial port
SAVINGS = {  # the stages that give up exactness for time, with the reason for each to be off, and on
    "block_update": (
        "off: the board has time to move every weight in every sample",
        "saves time that the board is short of, by moving most weights in one sample of four",
    ),
    "coarse_step": (
        "off: the board has time to size each step exactly",
        "saves time that the board is short of, by sizing each step to within a few per cent",
    ),
}
TAP_CHOICES = (16, 32, 64, 128, 256, 512, 1024, 2048)
SAMPLES_PER_TAP = 30  # with fewer, the bound flatters a long filter
MOST_WEIGHTS = 8192  # in all filters together: more would hardly learn in a useful time
WHITENING_TAPS = 32
KEPT_ENERGY = (0.9999, 0.999, 0.997, 0.99, 0.98, 0.95, 0.9)  # of the secondary path
DECIMATIONS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48)
IMAGES_DB = (-42.0, -66.0)  # beside the noise
LEAST_SLOW_RATE = 2000.0
DEEP_ENOUGH_DB = 40.0
# What each choice costs, in dB or as a part of the bound.
DOUBLING_DB = 0.5  # twice the taps learn half as quickly, so each doubling has to earn its place
SHORT_DB = 8.0  # for each halving below one period of the noise: such weights are huge, and slow to find
UNWHITENED, UNCOMPENSATED = 0.15, 0.2
MISMATCH_DB = 30.0  # for an estimate that misses all of the noise's anti-noise
DECIMATING_DB = 1.5
OVERLOAD_DB = 1000.0  # for each period beyond the budget


@dataclass(frozen=True)
class Lengths:
    values: Settings  # its whitening has the right length, but no taps yet
    bound_db: float
    merit_db: float


def shape_of(bench: Workbench, values: Settings) -> Shape:
    """What the time of a sample depends on, before there is a controller."""
    whole = bench.under(replace(values, secondary_taps=None))
    return Shape(
        # So that float64 simulates the controller that a board would get, it counts as the default arithmetic.
        arithmetic="fixed" if values.arithmetic == "float64" else values.arithmetic,
        sample_rate=bench.root.scenario.sample_rate,
        taps=values.taps,
        secondary_taps=values.secondary_taps or len(whole.secondary),
        primary_taps=max(len(whole.primary(values)), 1) if values.supervisor else 0,
        feedback_taps=len(whole.feedback(values.feedback_estimate)),
        whitening_taps=len(values.whitening),
        delay_compensation=values.delay_compensation,
        references=whole.scenario.references,
        loudspeakers=whole.scenario.loudspeakers,
        microphones=whole.scenario.microphones,
        structure=values.structure,
        block_update=values.block_update,
        coarse_step=values.coarse_step,
        tracking=values.tracking,
        decimation=values.decimation,
        resampling_taps=len(values.resampling) * (values.decimation > 1),
        effort=values.effort_db > OFF_DB,
        power_limiter=values.limiter == "power",
    )


def load_of_values(bench: Workbench, values: Settings, board: Board) -> float:
    """It is above 1 if the deadline is missed. A board with no model is taken to be like the default one."""
    shape = shape_of(bench, values)
    if (load := load_on(board, shape) or load_on(TargetTable().description, shape)) is None:
        return 0.0
    return load.fraction if load.cycles <= load.deadline_cycles else load.cycles / max(load.deadline_cycles, 1)


def with_savings(
    bench: Workbench, values: Settings, free: Container[str], board: Board, budget: float = LOAD_BUDGET
) -> Settings:
    """Turn on each of the `SAVINGS` that is `free`, in turn, while it saves time that the board is short of."""
    possible = {
        "block_update": values.decimation == 1 and values.taps >= LEAST_TAPS,
        "coarse_step": values.allows_coarse_step,
    }
    values = values.with_keys({key: False for key in SAVINGS if key in free})
    for key in SAVINGS:
        if key in free and possible[key] and (load := load_of_values(bench, values, board)) > budget:
            cheaper = values.with_keys({key: True})
            values = cheaper if load_of_values(bench, cheaper, board) < load else values
    return values


def is_binding(target: TargetTable, scenario: Scenario) -> bool:
    """Whether the design names a board that has converters for all its channels, and so a deadline to keep."""
    board = target.description
    wired = scenario.references + scenario.microphones <= board.inputs and scenario.loudspeakers <= board.outputs
    return "board" in target.model_fields_set and (wired or bool(board.layout))


def tap_choices(bench: Workbench, values: Settings) -> list[int]:
    """The lengths that the noise is long enough to judge."""
    excerpt = bench.under(values).excerpt
    filters = bench.scenario.loudspeakers * excerpt.x.size // len(excerpt.x)
    longer = [n for n in TAP_CHOICES if n > len(values.whitening)] or [len(values.whitening) + 1]
    return [n for n in longer if SAMPLES_PER_TAP * n <= len(excerpt.x) and n * filters <= MOST_WEIGHTS] or longer[:1]


def with_decimation(bench: Workbench, values: Settings, factor: int) -> Settings:
    """Images must lie below the residual. Where that is deep the filter is longer, if its delay costs nothing."""
    root = bench.root
    heard = root.sound.noise, whole_estimate(root.scenario), root.scenario.sample_rate
    usual, quiet = (
        replace(
            values, decimation=factor, resampling=tuple(rounded(tap, 5) for tap in fit_resampling(*heard, factor, db))
        )
        for db in IMAGES_DB
    )

    def bound_db(slow: Settings) -> float:
        slow = replace(slow, taps=max(slow.taps, 128), secondary_taps=None)
        return _bound_db(bench.under(slow), slow)

    return quiet if quiet != usual and bound_db(quiet) > DEEP_ENOUGH_DB - 5 else usual


def choose_lengths(bench: Workbench, values: Settings, free: Container[str], board: Board, budget: float) -> Lengths:
    """The best of what is `free`. A slower rate is tried only where the board holds the controller back."""
    best = _best_at_rate(bench, values, free, board, budget)
    if (
        "decimation" in free
        and best.merit_db < _best_at_rate(bench, values, free, board, math.inf).merit_db - DECIMATING_DB
    ):
        slower = (with_decimation(bench, values, factor) for factor in _decimations(bench.root))
        options = [best, *(_best_at_rate(bench, slow, free, board, budget) for slow in slower)]
        best = max(options, key=lambda option: option.merit_db)
    return best


def _decimations(root: Workbench) -> list[int]:
    """The largest factor that keeps the noise's band, and some smaller ones with less delay."""
    rate = root.scenario.sample_rate
    top = rate * root.band[0][-1]
    factors = [n for n in DECIMATIONS if rate / n >= max(3 * top, LEAST_SLOW_RATE) or (n == 2 and rate >= 16000)]
    return factors[::-2][:3]


def _best_at_rate(bench: Workbench, values: Settings, free: Container[str], board: Board, budget: float) -> Lengths:
    whole = bench.under(values)
    choices = tap_choices(bench, values) if "taps" in free else [values.taps]
    cuts = [values.secondary_taps]
    if "secondary_taps" in free:
        cuts += sorted({energy_length(whole.secondary, part) for part in KEPT_ENERGY}, reverse=True)
    whitenings = (WHITENING_TAPS, 0) if "whitening" in free else (None,)
    compensations = (True, False) if "delay_compensation" in free else (values.delay_compensation,)

    def options(taps: int) -> Iterator[tuple[float, Settings]]:
        """For each set of stages, the longest estimate that fits, and how far beyond the budget that is."""
        for whitening, compensation in itertools.product(whitenings, compensations):
            staged = replace(values, taps=taps, delay_compensation=compensation)
            if whitening is not None:
                staged = replace(staged, whitening=(1.0,) * min(whitening, taps // 2) * (taps > 3))
            shortened = [with_savings(bench, replace(staged, secondary_taps=cut), free, board, budget) for cut in cuts]
            loads = [(load_of_values(bench, option, board), option) for option in shortened]
            # If not even the deadline can be met, a shorter estimate buys nothing.
            load, option = next((pair for most in (budget, 1) for pair in loads if pair[0] <= most), loads[0])
            yield max(load - budget, 0), option

    found, bound = list[Lengths](), 0.0
    for taps in sorted({*choices, *(3 * n // 4 for n in choices[3:] if budget < math.inf)}):
        tried = list(options(taps))
        if found and (
            (bound >= DEEP_ENOUGH_DB and taps > 2 * whole.usual_period) or all(excess for excess, _ in tried)
        ):
            break
        if taps not in choices and not next(options(4 * taps // 3))[0]:
            continue  # the lengths in between are only for where the next does not fit
        bound = _bound_db(whole, replace(values, taps=taps))
        for excess, option in tried:
            kept = 1 - UNWHITENED * (not option.whitening) - UNCOMPENSATED * (not option.delay_compensation)
            price = DOUBLING_DB * math.log2(taps) + 3 * taps / 512 + DECIMATING_DB * (values.decimation > 1)
            price += SHORT_DB * max(math.log2(whole.usual_period / taps), 0)
            price += OVERLOAD_DB * excess + (MISMATCH_DB * _mismatch(whole, option) if len(cuts) > 1 else 0)
            found.append(Lengths(option, bound, kept * max(bound, 3) - price))
    return max(found, key=lambda option: option.merit_db)


def _bound_db(bench: Workbench, values: Settings) -> float:
    """At the converters' rate, so that the noise which a slower one cannot reach counts."""

    def measure() -> float:
        y, noise, path = fir(bench.optimum(values.taps).weights, bench.excerpt.x), bench.excerpt.noise, bench.secondary
        if values.decimation > 1:
            fast = bench.root.scenario.steady().first
            seen = bench.scenario.first
            if len(seen.d) == len(y):
                y, noise = interpolated(y, np.array(values.resampling), values.decimation), fast.d - fast.v
                y, path = y[: len(noise)], whole_estimate(bench.root.scenario)
        return min(20 * math.log10((rms(noise) + 1e-300) / (rms(noise - fir(path, y)) + 1e-300)), DEEP_ENOUGH_DB)

    return bench.keep(("bound", values.taps), measure)


def _mismatch(bench: Workbench, values: Settings) -> float:
    """How much of the anti-noise an estimate of this length misses, where the noise is."""
    if not (taps := values.secondary_taps):
        return 0.0

    def measure() -> float:
        size = 2048 * math.ceil(len(bench.secondary) / 2048)
        bins, power = np.round(size * bench.band[0]).astype(int), bench.band[1]
        paths = bench.secondary, padded(bench.secondary[taps:], taps)
        whole, tail = (summed(np.abs(np.fft.rfft(path, size, axis=0)) ** 2)[bins] for path in paths)
        return float(np.average(np.minimum(tail / (whole + 1e-300), 1), weights=power))

    return bench.keep(("mismatch", taps), measure)
