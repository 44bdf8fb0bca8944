"""Modelled cycles on the Cortex-M4 and M0+. docs/reference/performance.md gives the method."""

from fxhekm_hil.cycles.core import SampleCost, measure_core
from fxhekm_hil.cycles.timing import Cost, Timing, block_cost, timing_of

__all__ = ["Cost", "SampleCost", "Timing", "block_cost", "measure_core", "timing_of"]
