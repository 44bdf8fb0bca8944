"""A scenario with what choosing a controller needs to know of it, measured only once."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from fxhekm.control.settings import Settings
from fxhekm.core.headroom import Energies, Optimum
from fxhekm.designs.controller_table import ControllerTable
from fxhekm.designs.schema import Converters
from fxhekm.dsp.channels import columns, plain
from fxhekm.dsp.filters import each_through, energy_length, rms
from fxhekm.dsp.spectra import noise_band
from fxhekm.plant.scenario import Scenario, echo_path
from fxhekm.setups.effort import effort_noise, with_effort
from fxhekm.setups.estimates import secondary_estimate
from fxhekm.setups.signal_levels import Excerpt, Sound, as_inputs, energies_of, optimum_of, sound_of
from fxhekm.setups.slow_rate import slowed
from fxhekm.support.arrays import Floats
from fxhekm.support.limits import MAX_TAPS

Kept = TypeVar("Kept")

LOWEST_HZ = 40.0
MOST_BALANCING = 30.0  # a weaker input is more likely dead than worth as much as the others


class Workbench:
    """A scenario, the path estimates that its controller is given, and the levels that follow from them.

    Make one for the design as it stands, and take the one that suits some settings from `under`.
    """

    def __init__(self, scenario: Scenario, table: ControllerTable, root: "Workbench | None" = None) -> None:
        self._table = table if root else table.model_copy(update={"secondary_taps": None} if table.decimation else {})
        self.scenario = scenario  # the scenario is at the controller's own rate
        self.root = root or self  # at the converters' rate
        self._kept: dict[Hashable, Any] = {}
        self._whole = self  # at this rate, before the estimate is cut

    def under(self, values: Settings) -> "Workbench":
        """At the rate of these settings, and with the secondary-path estimate at their length."""
        root = whole = self.root
        if values.decimation > 1:
            rate = (values.decimation, values.resampling)
            whole = root.keep(rate, lambda: Workbench(slowed(root.scenario, *rate), root._table, root))
        return whole.keep(values.secondary_taps, lambda: whole._shortened(values.secondary_taps))

    def _shortened(self, taps: int | None) -> "Workbench":
        if taps == self._table.secondary_taps:
            return self
        bench = Workbench(self.scenario, self._table.model_copy(update={"secondary_taps": taps}), self.root)
        bench._whole = self
        return bench

    @cached_property
    def secondary(self) -> Floats:
        return secondary_estimate(self.scenario, self._table)

    @cached_property
    def sound(self) -> Sound:
        whole, least = self._whole, len(self.secondary)
        if whole is not self and len(whole.sound.noise) > 4 * max(least, len(whole.secondary)):
            return whole.sound
        return sound_of(self.scenario, self._table.structure, least)

    @cached_property
    def estimate_gain(self) -> float | None:
        """With feedback control, the ratio of the reference's range to the error's. It makes the inputs alike."""
        if self._table.structure != "hybrid":
            return 1.0 if self._table.structure == "feedback" else None
        given = self.scenario.converters or Converters()
        if given.reference_range and given.error_range:
            return given.reference_range / given.error_range
        return rms(self.sound.references) / rms(self.sound.noise)

    @cached_property
    def excerpt(self) -> Excerpt:
        return as_inputs(self.sound, self.secondary, self.estimate_gain)

    @cached_property
    def band(self) -> tuple[Floats, Floats]:
        """The noise's frequencies, in cycles a sample, and the power at each."""
        return noise_band(columns(self.sound.noise)[: 2**18, 0], 1.0)

    @property
    def usual_period(self) -> float:
        """In samples: that of the noise's median frequency, or of the lowest that a loudspeaker is likely to make."""
        median = np.quantile(self.band[0], 0.5, weights=self.band[1], method="inverted_cdf")
        return 1 / max(float(median), LOWEST_HZ / self.scenario.sample_rate)

    def primary(self, values: Settings) -> Floats:
        """The supervisor needs only the noise's level: the faint tail can go, and the rest stands for all of the noise.

        A tracker subtracts the noise itself, so it needs the path as it is.
        """
        gain, kept = (1.0, 0.9999) if values.tracking else (self.sound.shortfall, 0.995)
        path = gain * self.sound.primary
        return path[: self.keep(("primary", kept), lambda: energy_length(path, kept))] if len(path) else path

    def feedback(self, estimate: Any) -> Floats:
        if estimate in ("exact", "none") or not self.scenario.references:
            return self.scenario.stages[0].feedback[: MAX_TAPS if estimate == "exact" else 0]
        return echo_path("controller.feedback_estimate", self.scenario.given["controller.feedback_estimate"])

    def optimum(self, taps: int) -> Optimum:
        return self.keep(("optimum", taps), lambda: optimum_of(self.excerpt, taps))

    def effort(self, values: Settings) -> Floats:
        key = ("effort", values.taps, values.effort_db, values.effort_shape)
        return self.keep(key, lambda: effort_noise(self.excerpt, values))

    def regressor(self, values: Settings) -> Floats:
        """`excerpt.filtered`, with the noise that penalises effort."""
        return with_effort(self.excerpt, self.effort(values))

    def whitening(self, values: Settings) -> Floats:
        """The filter of `values`. With several inputs, each column's gain makes its input as strong as the others."""
        filters = np.array(values.whitening, dtype=float)
        if self.excerpt.x.ndim == 1 or not len(filters):
            return plain(filters)

        def balanced() -> Floats:
            each = np.broadcast_to(columns(filters), (len(filters), self.excerpt.x.shape[1]))
            levels = np.sqrt(np.square(each_through(each, self.regressor(values))).mean(axis=0))
            return np.asarray(each * levels.max() / np.maximum(levels, levels.max() / MOST_BALANCING))

        return self.keep(("whitening", _regressor_key(values)), balanced)

    def energies(self, values: Settings) -> Energies:
        key = ("energies", _regressor_key(values))
        return self.keep(key, lambda: energies_of(self.regressor(values), values.taps, self.whitening(values)))

    def keep(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """`make()`, which runs only the first time for each key."""
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]  # type: ignore[no-any-return]


def _regressor_key(values: Settings) -> Hashable:
    return values.taps, values.whitening, values.effort_db, values.effort_shape
