"""A scenario with what choosing a controller needs to know of it, measured only once."""

from functools import cached_property
from typing import Any

import numpy as np

from fxhekm.control.settings import Filters
from fxhekm.core.headroom import Energies, Optimum
from fxhekm.designs.controller_table import ControllerTable
from fxhekm.dsp.filters import energy_length
from fxhekm.plant.scenario import Scenario, echo_path
from fxhekm.setups.estimates import secondary_estimate
from fxhekm.setups.signal_levels import Excerpt, energies_of, excerpt_of, optimum_of
from fxhekm.support.arrays import Floats
from fxhekm.support.limits import MAX_TAPS


class Workbench:
    """A scenario, the path estimates that its controller is given, and the levels that follow from them."""

    def __init__(self, scenario: Scenario, table: ControllerTable) -> None:
        self.scenario, self._table = scenario, table
        self.secondary = secondary_estimate(scenario, table)
        self._optima: dict[int, Optimum] = {}
        self._energies: dict[tuple[object, ...], Energies] = {}

    def shortened(self, secondary_taps: int) -> "Workbench":
        """The same, with the secondary-path estimate cut to this length."""
        if secondary_taps == len(self.secondary):
            return self
        return Workbench(self.scenario, self._table.model_copy(update={"secondary_taps": secondary_taps}))

    @cached_property
    def excerpt(self) -> Excerpt:
        return excerpt_of(self.scenario, self.secondary)

    @cached_property
    def primary(self) -> Floats:
        """The supervisor needs only the noise's level, so the path's faint tail can go."""
        path = self.scenario.stages[0].primary
        return path[: energy_length(path, 0.995)]

    def feedback(self, estimate: Any) -> Floats:
        if estimate in ("exact", "none"):
            return self.scenario.stages[0].feedback[: MAX_TAPS if estimate == "exact" else 0]
        return echo_path("controller.feedback_estimate", self.scenario.given["controller.feedback_estimate"])

    def optimum(self, taps: int) -> Optimum:
        if taps not in self._optima:
            self._optima[taps] = optimum_of(self.excerpt, taps)
        return self._optima[taps]

    def energies(self, taps: int, whitening: Filters) -> Energies:
        key = (taps, *whitening)
        if key not in self._energies:
            self._energies[key] = energies_of(self.excerpt, taps, np.array(whitening, dtype=float))
        return self._energies[key]
