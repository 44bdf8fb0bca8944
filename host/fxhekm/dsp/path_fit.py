"""Estimating an acoustic path from a probe and its response."""

from dataclasses import dataclass

import numpy as np

from fxhekm.dsp.filters import fir, rms
from fxhekm.dsp.wiener import wiener_controller
from fxhekm.support.arrays import Floats

HELD_OUT = 0.25
_DIRECT = np.ones(1)  # with this for its secondary path, the best controller is the best filter


@dataclass(frozen=True, eq=False)
class PathFit:
    taps: Floats
    fit_db: float  # how far the prediction error lies below the response, on samples that the fit never saw


def fit_path(probe: Floats, response: Floats, taps: int, regularisation: float = 1e-7) -> PathFit:
    """Fit response ≈ path ∗ probe by least squares on the first three quarters, and score it on the rest.

    The probe may have several channels, which gives a path of (taps, 1, channels).
    """
    split = round(len(probe) * (1 - HELD_OUT))
    source, target = probe[:split], response[:split]
    path = wiener_controller(source, target, _DIRECT, taps, regularisation)
    # The Toeplitz equations assume silence before and after the data. Refitting what is left over, away from the
    # start, removes that bias.
    for _ in range(2):
        leftover = target - fir(path, source)
        leftover[:taps] = 0
        path = path + wiener_controller(source, leftover, _DIRECT, taps, regularisation)
    unseen = response[split:]
    missed = rms(unseen - fir(path, probe)[split:])
    return PathFit(path, float(20 * np.log10(max(rms(unseen), 1e-150) / max(missed, 1e-150))))
