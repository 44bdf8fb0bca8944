"""Estimating an acoustic path from a probe and its response."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import windows

from fxhekm.dsp.filters import fir, rms
from fxhekm.dsp.wiener import wiener_controller
from fxhekm.support.arrays import Floats

HELD_OUT = 0.25
UNEXCITED = 1e-4  # of the mean level, in power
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
    return _scored(path, probe, response, split)


def fit_to_noise(noise: Floats, response: Floats, taps: int) -> PathFit:
    """The same, where the source is no probe and may leave bands empty. In those the path falls away.

    The data's abrupt ends would seem to excite every band, and say that the path is instantaneous. So they are faded.
    """
    split = round(len(noise) * (1 - HELD_OUT))
    fade = windows.tukey(split, 0.6)
    source, path, leftover = (noise[:split].T * fade).T, 0.0, response[:split] * fade
    for _ in range(4):
        change = wiener_controller(source, leftover, _DIRECT, taps, UNEXCITED)
        explained = fir(change, noise[:split]) * fade
        share = explained @ leftover / (explained @ explained + 1e-300)
        path, leftover = path + share * change, leftover - share * explained
    return _scored(np.asarray(path), noise, response, split)


def _scored(path: Floats, probe: Floats, response: Floats, split: int) -> PathFit:
    unseen = response[split:]
    missed = rms(unseen - fir(path, probe)[split:])
    return PathFit(path, float(20 * np.log10(max(rms(unseen), 1e-150) / max(missed, 1e-150))))
