"""The slow walk over the weights. It mirrors firmware/core/fxhekm_upkeep.h."""

from fxhekm.control.controller import Controller
from fxhekm.control.supervisor import Supervisor
from fxhekm.support.arrays import Floats

WIND_UP_LEAK = 1 / 64


class Upkeep:
    def __init__(self, controller: Controller, weights: Floats) -> None:
        """It changes `weights`, which are all in one row."""
        self.updates = self.held = 0  # in this pass, counting each microphone
        self._c, self._timing = controller, controller.timing
        self._weights, self._good = weights, weights.copy()
        self._next = self._chances = 0
        self._leak = 0.0

    def visit(self, supervisor: Supervisor, helping: bool) -> None:
        weights, some = self._weights, slice(self._next, self._next + self._timing.upkeep_taps)
        if supervisor.mute:
            weights[some] = self._good[some] if supervisor.strikes == 1 else 0
        else:
            weights[some] *= 1 - self._leak
            if helping:
                self._good[some] += (weights[some] - self._good[some]) / 4
        self._next = some.stop
        self._chances += self._timing.tick_samples * self._c.microphones
        if self._next >= len(weights):
            adapting = self._c.leak_per_pass if 2 * self.updates > self._chances else 0.0
            self._leak = WIND_UP_LEAK if 2 * self.held > self._chances else adapting
            self._next = self.updates = self.held = self._chances = 0
