"""Measures of how much noise was cancelled."""

import numpy as np
from scipy.signal import lfilter

from fxhekm.dsp.channels import summed
from fxhekm.support.arrays import Floats

FORGETTING = 0.99
DIVERGED_DB = 10.0
TINY = 1e-150


def anr_db(d: Floats, e: Floats) -> Floats:
    """The paper's average noise reduction at each sample: 20 log₁₀ of the smoothed |e| over the smoothed |d|.

    Negative is quieter. It is 0 where both are silent. Several microphones are summed.
    """
    noise, residual = (lfilter([1 - FORGETTING], [1, -FORGETTING], summed(np.abs(s)) + TINY) for s in (d, e))
    return np.asarray(20 * np.log10(residual / noise))


def reduction_db(d: Floats, e: Floats) -> float:
    """How far the power of `e` lies below that of `d`, over the second half. Positive is quieter."""
    noise, residual = (np.square(signal[len(signal) // 2 :]).sum() + TINY**2 for signal in (d, e))
    return float(10 * (np.log10(noise) - np.log10(residual)))


def diverged(d: Floats, e: Floats) -> bool:
    """Whether `e` overflowed, or is `DIVERGED_DB` louder than `d` over the second half or at the end.

    One large impulse can outweigh all the rest of `d`'s power, so the end is judged by the mean size. It has to exceed
    that of the whole of `d` as well, because a recording may end in silence.
    """
    tail = slice(len(e) * 9 // 10, None)
    usual = max(np.abs(d).mean(), np.abs(d[tail]).mean()) + TINY
    return not (reduction_db(d, e) > -DIVERGED_DB and np.abs(e[tail]).mean() < usual * 10 ** (DIVERGED_DB / 20))


def onset(anr: Floats) -> int:
    """Where a diverged trial began to be louder than the noise, on the way to its worst moment."""
    worst = int(np.argmax(np.nan_to_num(anr, nan=np.inf)[len(anr) // 2 :])) + len(anr) // 2
    quieter = np.flatnonzero(anr[:worst] <= 0)
    return int(quieter[-1]) + 1 if len(quieter) else 0
