"""One loudspeaker's limit. It mirrors firmware/core/fxhekm_limiter.h, which gives the reasons."""

import math

from fxhekm.control.controller import LIMITER_ATTACK_DB_PER_SECOND, LIMITER_RELEASE_DB, Controller

LEAST_GAIN = 2.0**-6


class Limiter:
    def __init__(self, controller: Controller) -> None:
        self.gain = 1.0
        self.excess = 1.0  # how many times too large this sample's output was
        self._limit = controller.output_limit or math.inf
        self._attack = 10 ** (LIMITER_ATTACK_DB_PER_SECOND / 20 / controller.sample_rate * controller.power_limiter)
        self._rest, self._tick_seconds = 0.0, controller.timing.tick_seconds

    def limit(self, y: float, probe: float = 0.0) -> float:
        y = self.gain * y + probe
        self.excess = max(abs(y) / self._limit, 1.0)
        return math.copysign(self._limit, y) if self.excess > 1 else y

    def attack(self) -> None:
        if self.excess > 1:
            self.gain, self._rest = max(self.gain / min(self.excess, self._attack), LEAST_GAIN), 0.0

    def release(self) -> None:
        if self.gain < 1:
            self._rest += self._tick_seconds
            self.gain = min(self.gain * 10 ** (LIMITER_RELEASE_DB / 10 * self._rest * self._tick_seconds), 1.0)
