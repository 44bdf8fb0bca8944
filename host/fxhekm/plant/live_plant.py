"""The plant one sample at a time, for controllers that the C loop cannot drive: float64, and devices."""

import math

import numpy as np

from fxhekm.control.controller import Ranges
from fxhekm.designs.schema import Converters
from fxhekm.plant.scenario import Noise, Scenario


class Rig:
    """Call `reference()` and then `error(output)` for each sample. Their values have full scale at ±1.

    The scenario's converters clip and round them. Past the end of the noise, it starts again on the last plant.
    `y` and `e` fill with the loudspeaker's input and the sound at the error microphone, in the design's units.
    """

    def __init__(self, scenario: Scenario, ranges: Ranges, noise: Noise | None = None) -> None:
        self.noise = noise or scenario.first
        self.y = np.zeros(scenario.samples)
        self.e = np.zeros(scenario.samples)
        self.position = 0
        self._scenario, self._ranges = scenario, ranges
        self._converters = scenario.converters or Converters()
        self._changes = {stage.start: stage for stage in scenario.stages}
        self._stage = scenario.stages[0]
        self._length = max(max(len(stage.secondary), len(stage.feedback)) for stage in scenario.stages)
        self._drive = np.zeros(2 * self._length)  # newest first, from `_newest`
        self._newest = 0

    def reference(self) -> float:
        """What the reference converter reads."""
        self._stage = self._changes.get(self.position, self._stage)
        sound = self.noise.x[self.position % len(self.y)] + self._converters.reference_offset
        if taps := len(self._stage.feedback):
            sound += self._stage.feedback @ self._drive[self._newest : self._newest + taps]
        return self._convert(sound / self._ranges.reference, self._converters.adc_bits)

    def error(self, output: float) -> float:
        """Drive the loudspeaker, and return what the error converter reads."""
        y = self._convert(output, self._converters.dac_bits) * self._ranges.output
        limit = self._scenario.loudspeaker_limit
        newest = self._newest = (self._newest - 1) % self._length
        self._drive[newest] = self._drive[newest + self._length] = limit * math.tanh(y / limit) if limit else y
        path = self._stage.secondary
        e = self.noise.d[self.position % len(self.y)] - path @ self._drive[newest : newest + len(path)]
        if self.position < len(self.y):
            self.y[self.position], self.e[self.position] = y, e
        self.position += 1
        return self._convert((e + self._converters.error_offset) / self._ranges.error, self._converters.adc_bits)

    def _convert(self, value: float, bits: int | None) -> float:
        if self._scenario.converters is None:
            return float(value)
        value = min(max(float(value), -1.0), 1.0)
        return min(math.floor(value * 2 ** (bits - 1) + 0.5), 2 ** (bits - 1) - 1) / 2 ** (bits - 1) if bits else value
