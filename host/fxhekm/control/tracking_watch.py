"""Whether the models still fit. It mirrors firmware/core/fxhekm_tracking_watch.h, which gives the reasons."""

import math
from enum import Enum, auto

import numpy as np

from fxhekm.support.arrays import Floats

WINDOW, COHERENT, ALIGNED = 128, 64, 40  # instants
SETTLING_WINDOWS, HARMFUL_WINDOWS, PATIENT_WINDOWS, DECIDED_WINDOWS = 16, 3, 12, 60
LEAST_MOVE, MOST_MOVE, MOST_STRETCH = 300 / 2**20, 2600 / 2**20, 125000 / 2**20


class Finding(Enum):
    FINE = auto()
    COSTLY = auto()
    HARMFUL = auto()


def level_db(value: float, bit: float) -> float:
    """Nothing counts as less than half of the converter's least `bit`."""
    return 20 * math.log10(max(abs(value), bit / 2))


class Watch:
    """One microphone. Its levels are in dB beside the predicted noise."""

    def __init__(self, bit: float) -> None:
        self.windows, self.clipped = 0, False
        self._bit = bit
        self._count, self._moved = 0, False
        self._in_phase = self._quadrature = self._mismatch = self._residual = 0.0
        self._tolerance, self._usual, self._recent, self._worst = -30.0, -72.0, 0.0, 0.0
        self._doubt = self._patience = 0

    def observe(self, error: float, turn: float, noise: float, expected: float) -> bool:
        """Take one instant, and return whether the window is full. `turn` is the error's change across the instant."""
        self._in_phase += np.sign((error - expected) * expected)
        self._quadrature += np.sign(turn * expected)
        self._mismatch += (level_db(error - expected, self._bit) - level_db(noise, self._bit)) / WINDOW
        self._residual += (level_db(error, self._bit) - level_db(noise, self._bit)) / WINDOW
        self._moved |= abs(error) >= self._bit / 2
        self._count += 1
        return self._count == WINDOW

    def empty(self) -> None:
        self._in_phase, self._quadrature = self._in_phase / 2, self._quadrature / 2
        self._count, self._mismatch, self._residual = 0, 0.0, 0.0
        self._moved = self.clipped = False

    @property
    def deaf(self) -> bool:
        return not self._moved or self._residual < -30

    def judge(self, fitted: bool, reluctant: bool) -> Finding:
        mismatch, residual = self._mismatch, self._residual
        howling = self.clipped and mismatch > self._tolerance and residual > self._usual + 12
        harmful = howling or residual > 2 or (not self._moved and mismatch > residual + 6)
        self._recent += (residual - self._recent) / 4
        if self.windows < SETTLING_WINDOWS:
            self.windows += 1
            self._usual = self._recent if self.windows == SETTLING_WINDOWS and not self._doubt else self._usual
            self._tolerance = max(self._tolerance, min(mismatch + 6, 60 if fitted else -12))
        if math.hypot(self._in_phase, self._quadrature) < COHERENT or not (harmful or mismatch > self._tolerance):
            self._doubt = max(self._doubt - 1, 0)
            self._patience *= self._doubt > 0
            if not self._doubt and mismatch <= self._tolerance:
                self._usual += (self._recent - self._usual) / 8
            return Finding.FINE
        self._doubt = min(self._doubt + 1, DECIDED_WINDOWS)
        margin = 10 if reluctant else 0.7 if self._doubt < DECIDED_WINDOWS - PATIENT_WINDOWS else 6
        costly, improving = not -12 <= self._recent - self._usual <= margin, self._recent < self._worst - 2
        self._worst = max(self._worst, self._recent) if self._patience and not improving else self._recent
        self._patience = self._patience + 1 if costly and not improving else 0
        if harmful and (self._doubt >= HARMFUL_WINDOWS - howling or residual > 9):
            return Finding.HARMFUL
        return Finding.COSTLY if self._patience >= PATIENT_WINDOWS else Finding.FINE


class StretchVote:
    def __init__(self, bit: float) -> None:
        self._bit, self._count, self._votes, self._needed_db = bit, 0, 0.0, 0.0

    def cast(self, mismatch: float, slope: float) -> float:
        """Return the move of the stretch that a full window calls for."""
        self._votes += np.sign(mismatch * slope)
        self._needed_db += (level_db(mismatch, self._bit) - level_db(slope, self._bit)) / WINDOW
        self._count += 1
        if self._count < WINDOW:
            return 0.0
        votes, needed_db = self._votes, self._needed_db
        self._count, self._votes, self._needed_db = 0, 0.0, 0.0
        if abs(votes) <= ALIGNED or needed_db > -30.5:
            return 0.0
        move = 10 ** (needed_db / 20) * votes / WINDOW
        return 0.0 if abs(move) < LEAST_MOVE else float(np.clip(move, -MOST_MOVE, MOST_MOVE))


def slope_of(filters: Floats, histories: Floats) -> float:
    """How the output of one row of filters grows with their stretch."""
    inputs, taps = filters.shape
    derivatives = (histories[:inputs, : taps - 1] - histories[:inputs, 2 : taps + 1]) / 2
    return float(np.vdot(filters[:, 1:] * np.arange(1, taps), derivatives))


def stretched(filters: Floats, stretch: float) -> Floats:
    """The paths when sound is faster by that part, by a Catmull-Rom cubic. The taps are the last axis."""
    taps = filters.shape[-1]
    at, t = np.divmod(np.arange(taps) * (1 + stretch), 1)
    padded = np.pad(filters, [(0, 0), (0, 0), (1, taps + 3)])
    a, b, c, d = (padded[..., at.astype(int) + k] for k in range(4))
    return np.asarray(
        (1 + stretch) * (b + t / 2 * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a))))
    )
