"""The size of each step, at one microphone. It mirrors firmware/core/fxhekm_step.h."""

import math

import numpy as np

from fxhekm.control.controller import (
    BASELINE_DB_PER_SECOND,
    RELEASE_DB_PER_SECOND,
    SCALE_DB_PER_SECOND,
    TRACKED_MEDIAN,
    Controller,
)

STARVED = 2.0**-10


class Step:
    def __init__(self, controller: Controller) -> None:
        c = self._c = controller
        self.boost = c.boost
        self._energy = self._peak_energy = self._norm = c.typical_energy
        self._median = self._baseline = c.scale_floor or 1.0
        self._level, self._tick_seconds = 0.0, c.timing.tick_seconds
        self._least_energy, self._scaled_step = self._slow_parts()

    def follow(self, e: float, energy: float) -> bool:
        """Take one sample's error and energy, and return whether the gate shuts."""
        c, median = self._c, self._median
        self._energy = energy
        if not c.coarse_step:
            self._peak_energy = max(self._peak_energy, energy)
            self._least_energy = c.energy_floor * self._peak_energy
        self._norm, scale = max(energy, self._least_energy), 1.0
        if c.scale_floor:
            move = SCALE_DB_PER_SECOND / c.sample_rate * (1 if abs(e) > median * math.sqrt(self._norm) else -1)
            self._median *= 10 ** (move / 20)
            if not c.coarse_step:
                median = self._median = max(self._median, c.scale_floor)
            scale = median * math.sqrt(self._norm) / TRACKED_MEDIAN
        self._level = abs(e) / scale
        return self._level >= c.values.get("zeta", math.inf)

    def gain(self) -> float:
        """μ f(e) / e, over the normaliser, for the error last followed."""
        c, level = self._c, self._level
        shape = float(c.rule.f(np.array(level), c.values)) / level if level else 0.0
        step = self._scaled_step if c.coarse_step else self._slow_parts()[1]
        return step * shape / (self._norm if c.normalise else 1.0)

    def _slow_parts(self) -> tuple[float, float]:
        """The energy floor, and μ with its boost and caution. The coarse step holds both from one tick to the next."""
        c, caution = self._c, min(self._baseline / self._median, 1.0) ** 2
        return c.energy_floor * self._peak_energy, c.rule.step(c.values) * self.boost * caution

    def tick(self, strikes: int) -> None:
        c, seconds = self._c, self._tick_seconds
        self._median = max(self._median, c.scale_floor or 1.0)
        if self._energy > STARVED * self._peak_energy:
            self.boost = max(self.boost / max(c.boost, 2) ** (seconds / c.boost_seconds), 0.5**strikes)
        self._baseline = min(self._baseline * 10 ** (BASELINE_DB_PER_SECOND / 20 * seconds), self._median)
        self._peak_energy = max(self._peak_energy * 10 ** (-RELEASE_DB_PER_SECOND / 10 * seconds), self._energy)
        self._least_energy, self._scaled_step = self._slow_parts()
