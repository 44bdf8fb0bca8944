"""The probe and the prefilter. They mirror firmware/core/fxhekm_tracking_probe.h, which gives the reasons."""

import numpy as np

from fxhekm.control.controller import Controller
from fxhekm.control.textbook import TINY
from fxhekm.control.tracking_plan import LAG
from fxhekm.support.arrays import Floats

PREDICTOR_TAPS, BUMP_TICKS, EMPHASIS = 15, 6, 0.9
START_DB, LEAST_DB, MOST_DB, PACE_DB = -12.0, -24.0, 7.5, 1.5


class Probe:
    def __init__(self, controller: Controller, gain: float, paired: bool) -> None:
        self.level_db = self.input_level = self.loudest = 0.0
        self.prefilter = np.eye(1, PREDICTOR_TAPS + 1)[0]
        self._gain, self._paired, self._inputs = gain, paired, controller.inputs
        self._loudspeakers, self._limit = np.arange(controller.loudspeakers), controller.output_limit or np.inf
        self._delay = min(2 * BUMP_TICKS * controller.timing.tick_samples, LAG)
        self._place = self._signs = self._input = self._second = 0
        self._recent = np.zeros(PREDICTOR_TAPS + 2)

    def advance(self, xs: Floats) -> None:
        """Once a sample. `xs` are the inputs' histories."""
        self._place += 65536 // self._delay + 1
        if self._place >= 32768:
            self._place, self._second = 0, self._paired and not self._second
            self.loudest = max(self.loudest * (1 - 1 / 512), self.input_level)
            if not self._second:
                self._signs, self._input = (
                    (self._signs * 1664525 + 1013904223) % 2**32,
                    (self._input + 1) % self._inputs,
                )
        self.input_level += (abs(xs[self._input, 0]) - self.input_level) / 256

    def samples(self, xs: Floats) -> Floats:
        """The next for each loudspeaker."""
        return np.clip(self._gain * 10 ** (self.level_db / 20) * self._bumped(xs), -self._limit, self._limit)

    def pace(self, loud: bool, may_rise: bool) -> None:
        self.level_db = min(max(self.level_db + PACE_DB * (-1 if loud else may_rise), LEAST_DB), MOST_DB)

    def learn_prefilter(self, xs: Floats) -> None:
        self._recent = np.r_[self._bumped(xs)[0], self._recent[:-1]]
        recent = self._recent[:-1] - EMPHASIS * self._recent[1:]
        self.prefilter[1:-1] -= (self.prefilter @ recent) / 8 / (recent @ recent + TINY) * recent[1:-1]

    def finish_prefilter(self) -> None:
        self.prefilter = np.convolve(self.prefilter[:-1], [1, -EMPHASIS])

    def forget_prefilter(self) -> None:
        self.prefilter[1:] = 0

    def _bumped(self, xs: Floats) -> Floats:
        t, k = self._place / 32768, self._loudspeakers
        signs = np.where((self._signs >> (31 - k)) & 1 != self._second, 1.0, -1.0)
        return np.asarray(4 * t * (1 - t) * signs * xs[(self._input + k) % self._inputs, self._delay])
