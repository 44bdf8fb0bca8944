"""A design made ready to run."""

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from fxhekm.control.controller import Controller
from fxhekm.control.settings import Settings
from fxhekm.core.headroom import Energies, Optimum
from fxhekm.core.numbers import CoreData, core_data
from fxhekm.designs.design import Design, load_design
from fxhekm.designs.schema import Converters
from fxhekm.plant.scenario import Scenario, load_scenario
from fxhekm.setups.assembly import assemble
from fxhekm.setups.defaults import choose
from fxhekm.setups.draft import Choice
from fxhekm.setups.estimates import lost_energy
from fxhekm.setups.workbench import Workbench
from fxhekm.support.errors import InputError, suggest

log = logging.getLogger(__name__)

ARITHMETICS = ("fixed", "float32", "float64")


@dataclass(frozen=True, eq=False)
class Setup:
    """A design with its files read and its open values chosen. Make one with `prepare`."""

    design: Design
    scenario: Scenario
    seen: Scenario  # as the controller meets it: the same, unless it decimates
    settings: Settings
    controller: Controller
    choices: Mapping[str, Choice]  # the values that the design left open, by key
    arithmetic: str
    optimum: Optimum
    energies: Energies

    @cached_property
    def core(self) -> CoreData:
        """What the C core runs, on the host or on a device."""
        if self.arithmetic == "float64":
            raise InputError('float64 runs on the host only. Set controller.arithmetic to "fixed" or "float32".')
        return core_data(self.controller, self.arithmetic, self.optimum, self.energies)

    def with_arithmetic(self, arithmetic: str) -> "Setup":
        """The same controller in another arithmetic."""
        if arithmetic not in ARITHMETICS:
            raise InputError(f"The arithmetic '{arithmetic}' is not known. {suggest(arithmetic, ARITHMETICS)}")
        return self if arithmetic == self.arithmetic else replace(self, arithmetic=arithmetic)

    def with_converters(self, adc_bits: int, dac_bits: int) -> "Setup":
        """The same controller behind converters of this resolution."""
        converters = self.scenario.converters or Converters()
        converters = converters.model_copy(update={"adc_bits": adc_bits, "dac_bits": dac_bits})
        scenario = replace(self.scenario, converters=converters)
        return replace(self, scenario=scenario, seen=scenario if self.seen is self.scenario else self.seen)


DesignLike = Setup | Design | str | os.PathLike[str]


def prepare(design: DesignLike) -> Setup:
    """Read a design's files, and choose what it leaves open. The same design always gives the same controller."""
    if isinstance(design, Setup):
        return design
    if not isinstance(design, Design):
        design = load_design(design)
    return prepare_on(Workbench(load_scenario(design), design.tables.controller), design)


def prepare_on(bench: Workbench, design: Design, *, afresh: bool = False) -> Setup:
    """`prepare`, for a design that differs from the workbench's only in values that name no file."""
    table, target = design.tables.controller, design.tables.target
    choices = choose(bench, table, target, afresh=afresh)
    values = table.settings.with_keys({key: choice.value for key, choice in choices.items()})
    controller, seen = assemble(bench, values), bench.under(values)
    if table.secondary_estimate != "identify" and (lost := lost_energy(seen.scenario, len(seen.secondary))) > 0.02:
        log.info("controller.secondary_taps cuts off %.1f %% of the secondary path's energy.", 100 * lost)
    levels = seen.optimum(values.taps), seen.energies(values)
    return Setup(design, bench.root.scenario, seen.scenario, values, controller, choices, table.arithmetic, *levels)
