"""The update in blocks. It mirrors firmware/core/fxhekm_block.h."""

import numpy as np

from fxhekm.support.arrays import Floats

LEAST_TAPS = 8
UNKNOWN_AHEAD = 5


def quarters_of(taps: int, whitening_taps: int) -> tuple[int, int]:
    """How many of the first weights move in every sample, and how many of the rest a sample visits at most."""
    eager = whitening_taps + (taps - whitening_taps) % 2
    return eager, (taps - eager + 7) // 8 * 2


class Blocks:
    """Holds each step back until its weight's turn, and keeps the weights that the outputs were summed with."""

    def __init__(self, weights: Floats, whitening_taps: int) -> None:
        """It changes `weights`, whose last index is the tap."""
        self._weights, self._owed = weights, np.zeros_like(weights)
        self._eager, self._length = quarters_of(weights.shape[-1], whitening_taps)
        self._direct = max(self._eager, UNKNOWN_AHEAD + 1 - self._eager % 2)
        self._summed = np.zeros_like(weights)
        self._early: tuple[slice, Floats] = slice(0), weights[..., :0]
        self._turn = 0

    @property
    def heard(self) -> Floats:
        """The weights as the next output has them."""
        self._summed[..., : self._direct] = self._weights[..., : self._direct]
        return self._summed

    def step(self, change: Floats) -> None:
        """In place of adding `change` to the weights."""
        first = self._eager + self._turn * self._length
        quarter, late = slice(first, first + self._length), (self._turn + self._eager + 1) % 2
        self._turn = (self._turn + 1) % 4
        if late:  # it leaves out this sample's step, and is heard at once, together with the early one
            self._pay(quarter)
            self._summed[..., self._early[0]] = self._early[1]
            self._summed[..., quarter] = self._weights[..., quarter]
        self._owed += change
        self._pay(slice(self._eager))
        if not late:
            self._pay(quarter)
            self._early = quarter, self._weights[..., quarter].copy()

    def _pay(self, taps: slice) -> None:
        self._weights[..., taps] += self._owed[..., taps]
        self._owed[..., taps] = 0
