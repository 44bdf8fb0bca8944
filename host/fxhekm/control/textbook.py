"""The recursion as it is published, for many trials at once."""

import numpy as np

from fxhekm.control.controller import Controller
from fxhekm.dsp.filters import fir
from fxhekm.support.arrays import Floats

TINY = 1e-300


def textbook_loop(c: Controller, secondary: Floats, x: Floats, d: Floats) -> tuple[Floats, Floats, Floats]:
    """The published recursion, on the true path `secondary`. Each row of `x` and `d` is a trial. Returns y, e and w."""
    trials, samples = x.shape
    taps, lead = c.taps, len(secondary) - 1
    rest = np.zeros((trials, taps - 1))
    xs, filtered = np.c_[rest, x], np.c_[rest, [fir(c.secondary, row) for row in x]]
    w = np.tile(c.weights[::-1], (trials, 1))  # oldest first, as the windows are
    y, e, mu = np.zeros((trials, lead + samples)), np.zeros_like(d), c.rule.step(c.values)
    with np.errstate(all="ignore"):  # a diverging trial overflows, and is counted later
        for n in range(samples):
            regressor = filtered[:, n : n + taps]
            y[:, lead + n] = np.vecdot(w, xs[:, n : n + taps])
            e[:, n] = d[:, n] - y[:, n : n + lead + 1] @ secondary[::-1]
            norm = max(c.delta, TINY) + np.vecdot(regressor, regressor) if c.normalise else 1.0
            w += (mu * c.rule.f(e[:, n], c.values) / norm)[:, None] * regressor
    return y[:, lead:], e, w[:, ::-1]
