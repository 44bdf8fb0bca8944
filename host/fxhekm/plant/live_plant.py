"""The plant one sample at a time, for controllers that the C loop cannot drive: float64, and devices."""

import math
from typing import Any

import numpy as np

from fxhekm.control.controller import Ranges
from fxhekm.designs.schema import Converters
from fxhekm.dsp.channels import plain
from fxhekm.plant.scenario import Noise, Scenario, Stage
from fxhekm.support.arrays import Floats


class Rig:
    """Call `reference()` and then `error(output)` for each sample. Their values have full scale at ±1.

    A value is a float for one channel, and an array for any other number. An output may be a sequence in either case.
    The scenario's converters clip and round them. Past the end of the noise, it starts again on the last plant.
    `y` and `e` fill with the loudspeakers' input and the sound at the error microphones, in the design's units.
    """

    def __init__(self, scenario: Scenario, ranges: Ranges, noise: Noise | None = None) -> None:
        self.noise = noise or scenario.first
        self.y = plain(np.zeros((scenario.samples, scenario.loudspeakers)))
        self.e = plain(np.zeros((scenario.samples, scenario.microphones)))
        self.position = 0
        self._scenario, self._ranges, self._width = scenario, ranges, scenario.loudspeakers
        self._converters = scenario.converters or Converters()
        self._changes = {stage.start: stage for stage in scenario.stages}
        self._enter(scenario.stages[0])
        self._length = self._width * max(max(len(stage.secondary), len(stage.feedback)) for stage in scenario.stages)
        self._drive = np.zeros(2 * self._length)  # newest frame first, from `_newest`
        self._newest = 0

    def reference(self) -> Any:
        """What the reference converters read."""
        if self.position in self._changes:
            self._enter(self._changes[self.position])
        sound = self.noise.x[self.position % len(self.y)] + self._converters.reference_offset
        if self._feedback.size:
            sound += self._heard(self._feedback)
        return self._convert(sound / self._ranges.reference, self._converters.adc_bits)

    def error(self, output: Any) -> Any:
        """Drive the loudspeakers, and return what the error converters read."""
        if not isinstance(output, float):
            output = np.asarray(output, dtype=float) if self._width > 1 else np.asarray(output, dtype=float).item()
        y = self._convert(output, self._converters.dac_bits) * self._ranges.output
        limit, drive = self._scenario.loudspeaker_limit, self._drive
        newest = self._newest = (self._newest - self._width) % self._length
        if self._width == 1:
            drive[newest] = drive[newest + self._length] = limit * math.tanh(y / limit) if limit else y
        else:
            drive.reshape(2, -1)[:, newest : newest + self._width] = limit * np.tanh(y / limit) if limit else y
        e = self.noise.d[self.position % len(self.y)] - self._heard(self._secondary)
        if self.position < len(self.y):
            self.y[self.position], self.e[self.position] = y, e
        self.position += 1
        return self._convert((e + self._converters.error_offset) / self._ranges.error, self._converters.adc_bits)

    def _enter(self, stage: Stage) -> None:
        self._secondary, self._feedback = _flat(stage.secondary), _flat(stage.feedback)

    def _heard(self, path: Floats) -> Any:
        return path @ self._drive[self._newest : self._newest + path.shape[-1]]

    def _convert(self, value: Any, bits: int | None) -> Any:
        several = isinstance(value, np.ndarray)
        if self._scenario.converters is None:
            return value if several else float(value)
        if several:
            return np.array([self._convert(one, bits) for one in value.tolist()])
        value = min(max(float(value), -1.0), 1.0)
        return min(math.floor(value * 2 ** (bits - 1) + 0.5), 2 ** (bits - 1) - 1) / 2 ** (bits - 1) if bits else value


def _flat(path: Floats) -> Floats:
    """Laid out as the drive is, with a row for each microphone if there are several."""
    if path.ndim == 1:
        return path
    rows = path.transpose(1, 0, 2).reshape(path.shape[1], -1)
    return rows[0] if len(rows) == 1 else rows
