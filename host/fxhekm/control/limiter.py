"""One loudspeaker's limit. It mirrors firmware/core/fxhekm_limiter.h, which gives the reasons."""

import math

from fxhekm.control.controller import LIMITER_ATTACK_DB_PER_SECOND, LIMITER_RELEASE_DB, Controller

LEAST_GAIN = 2.0**-6
LONGEST_REST, CALM_TICKS = 4095, 64
CALM_REST = 32768  # after a loud passage it rises as if it had rested this long


class Limiter:
    def __init__(self, controller: Controller) -> None:
        self.gain = 1.0
        self.excess = 1.0  # how many times too large this sample's output was
        self.acted = False
        self._limit = controller.output_limit or math.inf
        self._attack = 10 ** (LIMITER_ATTACK_DB_PER_SECOND / 20 / controller.sample_rate * controller.power_limiter)
        self._release = 10 ** (LIMITER_RELEASE_DB / 10 * controller.timing.tick_seconds**2)
        self._rest = self._calm = 0  # ticks since it was last turned down, and last reached half the limit

    def limit(self, y: float, probe: float = 0.0) -> float:
        y = self.gain * y + probe
        self.excess = max(abs(y) / self._limit, 1.0)
        self._calm *= abs(y) <= self._limit / 2
        self.acted = self.excess > 1 or (self.gain < 1 and y != 0)
        return math.copysign(self._limit, y) if self.excess > 1 else y

    def attack(self) -> None:
        if self.excess > 1:
            self.gain, self._rest = max(self.gain / min(self.excess, self._attack), LEAST_GAIN), 0

    def release(self) -> None:
        if self.gain < 1:
            self._rest, self._calm = min(self._rest + 1, LONGEST_REST), self._calm + 1
            rest = CALM_REST if self._calm >= CALM_TICKS else self._rest
            self.gain = min(self.gain * math.exp(min(rest * math.log(self._release), 10)), 1.0)
