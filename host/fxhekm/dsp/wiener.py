"""Least-squares filters: the best fixed controller, and the filter that whitens its input."""

import numpy as np
from scipy.linalg import solve_toeplitz

from fxhekm.dsp.filters import correlate, fir, rms
from fxhekm.support.arrays import Floats


def wiener_filter(source: Floats, target: Floats, taps: int, regularisation: float = 1e-7) -> Floats:
    """The FIR filter that best turns `source` into `target`, as if `regularisation` of its power were white noise."""
    auto = correlate(source, source, taps)
    if not auto[0] > 0:
        return np.zeros(taps)
    auto[0] *= 1 + regularisation
    return np.asarray(solve_toeplitz(auto, correlate(target, source, taps)))


def wiener_residual(source: Floats, target: Floats, taps: int) -> Floats:
    """What is left of `target` after the best FIR filter of `source`.

    The Toeplitz equations assume silence after the data, which costs some dB where the fit is deep. Fitting what is
    left over wins them back.
    """
    residual = target
    for _ in range(3):
        explained = fir(wiener_filter(source, residual, taps), source)
        if not explained.any():
            break
        residual = residual - explained * (explained @ residual) / (explained @ explained)
    return residual


def whitening_filter(samples: Floats, taps: int, depth_db: float) -> Floats:
    """The prediction-error filter that flattens the spectrum down to `depth_db` below its mean. It keeps the power."""
    if taps < 2:
        return np.ones(taps)
    auto = correlate(samples, samples, taps)
    auto[0] *= 1 + 10 ** (-depth_db / 10)
    predictor = np.r_[1.0, -solve_toeplitz(auto[:-1], auto[1:])]
    return np.asarray(predictor * rms(samples) / rms(fir(predictor, samples)))
