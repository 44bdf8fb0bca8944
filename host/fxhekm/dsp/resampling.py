"""Between the converters' rate and a controller that takes one sample in `factor`."""

import math

import numpy as np
from scipy import signal

from fxhekm.dsp.channels import padded
from fxhekm.support.arrays import Floats


def resampling_filter(factor: int, slow_taps: int, top: float) -> Floats:
    """A low-pass filter `slow_taps` slow samples long, for a band that ends at `top` times the slow rate.

    It is a Kaiser window whose main lobe ends where the band's first image begins. Its zeros all lie on the unit
    circle, so no filter of its gain has less delay. It droops in the band, which an adaptive controller makes up for.
    """
    window = signal.windows.kaiser(factor * slow_taps, math.pi * math.sqrt((slow_taps * (1 - top)) ** 2 - 1))
    # With the same gain in each phase, the images of a low tone fall on zeros.
    phases = window.reshape(slow_taps, factor)
    return np.asarray(phases / phases.sum(axis=0) / factor).ravel()


def decimated(samples: Floats, taps: Floats, factor: int) -> Floats:
    """What the controller hears."""
    if not samples.size:
        return samples[::factor]
    return np.asarray(signal.upfirdn(taps, samples, down=factor, axis=0)[: math.ceil(len(samples) / factor)])


def interpolated(samples: Floats, taps: Floats, factor: int) -> Floats:
    """What the loudspeaker is sent, one fast sample late."""
    fast = signal.upfirdn(factor * taps, samples, up=factor, axis=0)
    return padded(np.asarray(fast), 1, factor)[: factor * len(samples)]


def slow_path(path: Floats, taps: Floats, factor: int) -> Floats:
    """From the controller's output to its input, through both filters. It is exact, aliasing included."""
    both = np.r_[0, factor * np.convolve(taps, taps)]
    return np.asarray(signal.upfirdn(both, path, down=factor, axis=0)) if len(path) else path
