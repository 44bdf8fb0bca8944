"""The MicroPython controller's slowest sample on a Cortex-M0+, its calls into the runtime included.

tests/firmware/micropython/test_load.py holds the formula just above the emulated machine code. In a short controller
the runtime takes half the time: every call between viper functions looks a name up, and boxes its arguments.
"""

from fxhekm.control.controller import timing_of
from fxhekm.core.cycle_costs import Shape
from fxhekm.core.numbers import probe_taps

VERDICT_CYCLES = 9000


def viper_cycles(shape: Shape) -> float | None:
    """Modelled cycles, or None for an arithmetic that the viper controller lacks."""
    if shape.arithmetic != "fixed":
        return None
    cycles = 12_750 + 287 * shape.taps + _path(shape.secondary_taps) + _path(shape.feedback_taps)
    if shape.whitening_taps:
        cycles += 3250 + 222 * shape.whitening_taps
    if shape.delay_compensation:
        cycles += 2200 + 131 * shape.taps + _path(shape.secondary_taps)
    return cycles + _slow_work(shape)


def _path(taps: int) -> int:
    return 1250 + 58 * taps if taps else 0


def _slow_work(shape: Shape) -> int:
    """The dearest piece of a tick's work. No sample does two."""
    timing = timing_of(shape.sample_rate, shape.taps)
    upkeep = 4500 + 170 * timing.upkeep_taps
    if not shape.primary_taps:
        return upkeep
    paths = shape.secondary_taps, shape.primary_taps
    piece = min(probe_taps(*paths, timing.tick_samples, "fixed"), max(paths))
    return max(upkeep, VERDICT_CYCLES, 1650 + _path(piece))
