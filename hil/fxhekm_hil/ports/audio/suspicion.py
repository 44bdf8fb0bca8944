"""Telling, from a running controller's signals, when the round trip is worth measuring again.

Measuring interrupts the control and hisses, and most dropouts shift nothing, while some shifts come with no report.
What a shift does is leave an error that follows the anti-noise, which speech or a knock at the microphone does not.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import rfft

from fxhekm.support import Floats

WINDOW_S = 0.4
SEGMENTS = 15  # in a window, each half over the last
COHERENT = 0.4  # of the error's power; two unrelated signals reach about a tenth
WORSE = 4.0  # than at its best
BETTER = 0.9  # than ever: the controller is still learning
SMALL = 0.02  # of the anti-noise's power: the controller will cope
LARGE = 0.25  # after a dropout, this much is suspect even if it has never been less
LONGEST_REST = 128  # windows


@dataclass(frozen=True)
class Leftover:
    """The error's power over the anti-noise's."""

    whole: float
    following: float  # the part that follows the anti-noise; 0 if chance could explain it


def leftover(antinoise: Floats, error: Floats) -> Leftover:
    """Both are (samples, microphones)."""
    hop = len(error) // (SEGMENTS + 1)
    taper = np.hanning(2 * hop)
    a, e = (
        rfft(sliding_window_view(signal - signal.mean(axis=0), 2 * hop, axis=0)[::hop] * taper)
        for signal in (antinoise, error)
    )
    power = np.sum(np.abs(a) ** 2, axis=0) + 1e-30
    following = float(np.sum(np.abs(np.sum(a.conj() * e, axis=0)) ** 2 / power))
    whole, scale = float(np.sum(np.abs(e) ** 2)), float(power.sum())
    return Leftover(whole / scale, following / scale * (following > COHERENT * whole))


@dataclass
class Suspicion:
    """Judges one window after another."""

    _best: float = math.inf
    _doubts: int = 0  # windows in a row
    _dropped: bool = False
    _tripped: bool = False
    _rest: int = 0  # windows for which to wait
    _next_rest: int = 2

    def aroused(self, left: Leftover, *, dropped: bool, tripped: bool) -> bool:
        """`dropped` and `tripped` say whether the window had a dropout, or a trip of the supervisor."""
        self._dropped |= dropped
        self._tripped |= tripped
        doubtful = left.following > min(max(WORSE * self._best, SMALL), LARGE if self._dropped else math.inf)
        learning = left.whole < BETTER * self._best
        self._doubts = self._doubts + 1 if doubtful and not learning else 0
        self._best, self._rest = min(self._best, left.whole), max(self._rest - 1, 0)
        return not self._rest and (self._tripped or self._doubts >= 2)

    def allayed(self) -> "Suspicion":
        """What follows a false alarm. Each doubles the wait, so that a rig that cannot do better is left in peace."""
        return Suspicion(_rest=self._next_rest, _next_rest=min(2 * self._next_rest, LONGEST_REST))
