"""The nonlinearity as the core holds it: log2(f(e) / e) at equal steps of log2 |e|, in Q16.

On those axes a power law is a straight line, so one table size serves every rule and any p, and the core needs no
exp, tanh or pow. Beyond its ends the table is flat.
"""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from fxhekm.control.rules import Rule
from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError

log = logging.getLogger(__name__)

ONE = 65536
SIZE = 257  # FXHEKM_TABLE_SIZE
SHIFT = 12  # 16 entries an octave
OCTAVES = (SIZE - 1) * 2**SHIFT // ONE
DEPTH = 40  # bits below the largest entry, where f no longer matters
NEGLIGIBLE = 1e-7
NOTICEABLE = 0.02  # a table error that the user should hear of


@dataclass(frozen=True, eq=False)
class Table:
    entries: NDArray[np.int32]  # the largest is 0
    log_peak: float  # what to add to them, in bits
    bottom: float  # |e| at the first entry
    error: float  # the worst error of f between the table's ends, as a fraction of the largest f

    def f(self, size: Floats) -> Floats:
        """f(|e|) as the core interpolates it, before the gate."""
        steps = np.floor(np.log2(size / self.bottom) * ONE / 2**SHIFT * 256)
        position = np.clip(steps, 0, (SIZE - 1) * 256 - 1) / 256
        return np.asarray(size * 2 ** (self.log_peak + np.interp(position, np.arange(SIZE), self.entries) / ONE))


def table_of(rule: Rule, values: Mapping[str, float], largest: float) -> Table:
    """The table for errors up to `largest`. It ends sooner where the gate shuts or f has died away."""
    shape = tuple((key, 1.0 if key == rule.step_key else value) for key, value in values.items())
    table = _table(rule, shape, min(largest, values.get("zeta", math.inf)))
    if table.error > NOTICEABLE:
        log.warning(
            "The table of %s is off by up to %.0f %% of its peak, because f(e) jumps or bends sharply. "
            'Compare with arithmetic = "float64", which needs no table.',
            rule.name,
            100 * table.error,
        )
    return table


@lru_cache(maxsize=64)
def _table(rule: Rule, shape: tuple[tuple[str, float], ...], top: float) -> Table:
    ungated = dict(shape) | {"zeta": math.inf}
    survey = top * 2.0 ** np.linspace(-60, 0, 961)
    influence = rule.f(survey, ungated)
    if not influence.max() > 1e-250:
        raise InputError(f"With these values {rule.name} never adapts: its f(e) is 0. Check {', '.join(rule.values)}.")
    # A power below 1 makes f largest near zero, which says nothing about where it ends.
    alive = np.flatnonzero(influence * survey > NEGLIGIBLE * (influence * survey).max())
    bottom = float(survey[min(alive[-1] + 1, len(survey) - 1)]) / 2**OCTAVES

    sizes = bottom * 2.0 ** np.linspace(0, OCTAVES, SIZE)
    logs = np.log2(np.maximum(rule.f(sizes, ungated) / sizes, 1e-300))
    entries = np.round(np.maximum(logs - logs.max(), -DEPTH) * ONE).astype(np.int32)
    if alive[-1] + 2 < len(survey):  # f has died away, and the flat continuation must not revive it on huge errors
        entries[-1] = -DEPTH * ONE
    table = Table(entries, float(logs.max()), bottom, 0.0)

    # The core rounds its place in the table down, so the worst errors lie at the two ends of such a step.
    steps = np.add.outer(np.arange(0, 256 * (SIZE - 1), 32), (0.001, 0.999)).ravel()
    fine = bottom * 2.0 ** (steps * 2**SHIFT / 256 / ONE)
    exact = rule.f(fine, ungated)
    return replace(table, error=float(np.abs(table.f(fine) - exact).max() / exact.max()))
