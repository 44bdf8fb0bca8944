"""Closed loops that a user could write today. Each returns the error, given the reference, noise and path."""

import math

import adafilt
import numba
import numpy as np
from workload import STEP

from fxhekm.support.arrays import Floats

# The paper's shape of FXHEKM, with a gate that this noise rarely shuts, and a step of STEP for small errors.
ETA, ALPHA, ZETA = 1.5, 1.0, 0.4
RHO = STEP * math.cosh(ALPHA) ** 2


def adafilt_loop(x: Floats, d: Floats, path: Floats, taps: int) -> Floats:
    """FxNLMS, a sample at a time, from adafilt's own filters."""
    controller, e = adafilt.LMSFilter(taps, stepsize=STEP), np.empty(len(x))
    plant, estimate = adafilt.FIRFilter(path), adafilt.FIRFilter(path)
    for n in range(len(x)):
        e[n] = d[n] - plant([controller.filt(x[n])])[0]
        controller.adapt(estimate(x[n : n + 1])[0], e[n])
    return e


def adafilt_numpy_loop(x: Floats, d: Floats, path: Floats, taps: int) -> Floats:
    """The same, with a NumPy product in place of each `FIRFilter`, which takes most of the time."""
    controller, e, reverse = adafilt.LMSFilter(taps, stepsize=STEP), np.empty(len(x)), path[::-1].copy()
    xs, ys = np.r_[np.zeros(len(path) - 1), x], np.zeros(len(x) + len(path))
    for n in range(len(x)):
        ys[n + len(path) - 1] = controller.filt(x[n])
        e[n] = d[n] - ys[n : n + len(path)] @ reverse
        controller.adapt(xs[n : n + len(path)] @ reverse, e[n])
    return e


@numba.njit(fastmath=True, error_model="numpy")
def numba_loop(x: Floats, d: Floats, path: Floats, taps: int, robust: bool) -> Floats:
    """FXHEKM if `robust`, else FxNLMS, in float32. Windows are slices of whole signals, so that nothing is moved."""
    f32, lead, reverse = np.float32, max(taps, len(path)), path[::-1].copy()
    xs, filtered, ys = np.zeros((3, lead + len(x)), f32)
    xs[lead:] = x
    w, e, energy = np.zeros(taps, f32), np.empty(len(x), f32), 1e-3
    for n in range(len(x)):
        now = lead + n + 1
        window, y = xs[now - taps : now], f32(0)
        for k in range(taps):
            y += w[k] * window[k]
        ys[now - 1] = y
        played, sensed, heard, newest = ys[now - len(path) : now], xs[now - len(path) : now], f32(0), f32(0)
        for k in range(len(path)):
            heard += reverse[k] * played[k]
            newest += reverse[k] * sensed[k]
        filtered[now - 1] = newest
        energy += newest**2 - filtered[now - 1 - taps] ** 2
        error = e[n] = d[n] - heard
        step = f32(STEP)
        if robust:
            kernel = math.exp(f32(-ETA) * error * error)
            step = f32(RHO) * kernel / math.cosh(f32(ALPHA) * kernel) ** 2 if abs(error) < ZETA else f32(0)
        gain, regressor = step * error / f32(energy), filtered[now - taps : now]
        for k in range(taps):
            w[k] += gain * regressor[k]
    return e
