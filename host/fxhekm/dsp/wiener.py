"""Least-squares filters: the best fixed controller, and the filter that whitens its input."""

import math

import numpy as np
from scipy import fft
from scipy.linalg import solve_toeplitz
from scipy.optimize import brentq

from fxhekm.dsp.channels import columns, matrix, padded, plain
from fxhekm.dsp.filters import correlate, fir, rms
from fxhekm.support.arrays import Floats

MOST_GROUP_DELAY = 0.5  # of a whitening filter, beside the length of the controller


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


def wiener_controller(x: Floats, d: Floats, secondary: Floats, taps: int, regularisation: float = 1e-7) -> Floats:
    """The filters from the references `x` to the loudspeakers that best cancel `d` through `secondary`.

    `regularisation` is the penalty on effort, beside the mean power of the filtered references at equal levels.
    """
    if x.ndim == d.ndim == secondary.ndim == 1:
        return wiener_filter(fir(secondary, x), d, taps, regularisation)
    paths, levels = matrix(secondary), np.sqrt(np.mean(np.square(columns(x)), axis=0))
    levels[levels == 0] = 1
    reach = taps + len(paths)
    size, long = fft.next_fast_len(2 * (reach + len(paths))), fft.next_fast_len(len(x) + reach, real=True)
    references = fft.rfft(columns(x) / levels, long, axis=0)

    def with_references(spectra: Floats) -> Floats:
        """[frequency, channel, reference]: the cross-spectra of the lags that matter."""
        lags = np.zeros((size, spectra.shape[1], len(levels)))
        for channel, spectrum in enumerate(spectra.T):
            both = fft.irfft(spectrum[:, None] * references.conj(), long, axis=0)
            lags[:reach, channel], lags[1 - reach :, channel] = both[:reach], both[long + 1 - reach :]
        return np.asarray(fft.rfft(lags, axis=0))

    responses, shape = fft.rfft(paths, size, axis=0), (paths.shape[2], len(levels))
    auto = np.einsum("fmk,fml,fij->fkjli", responses.conj(), responses, with_references(references), optimize=True)
    auto = fft.irfft(auto, size, axis=0)[:taps].reshape(taps, math.prod(shape), -1)
    cross = np.einsum("fmk,fmj->fkj", responses.conj(), with_references(fft.rfft(columns(d), long, axis=0)))
    auto[0] += np.eye(math.prod(shape)) * (regularisation * auto[0].diagonal().mean() + 1e-300)
    weights = _solve_block_toeplitz(auto, fft.irfft(cross, size, axis=0)[:taps].reshape(taps, -1))
    return plain(np.asarray(weights.reshape(taps, *shape) / levels))


def _solve_block_toeplitz(blocks: Floats, right: Floats) -> Floats:
    """Whittle's form of Levinson's recursion, for the symmetric matrix whose first column of blocks is `blocks`."""
    count, size = right.shape
    row = blocks[::-1].transpose(1, 0, 2).reshape(size, -1)  # the last row of blocks
    forward, backward, solution = np.zeros((count * size, size)), np.zeros((count * size, size)), np.zeros(right.size)
    forward[:size] = backward[-size:] = np.eye(size)
    forward_error, backward_error = blocks[0], blocks[0]
    for order in range(count):
        known, end = order * size, (order + 1) * size
        reach = row[:, -end:-size]
        if order:
            gap = reach @ forward[:known]
            ahead, behind = np.linalg.solve(backward_error, gap), np.linalg.solve(forward_error, gap.T)
            forward[:end], backward[-end:] = (
                forward[:end] - backward[-end:] @ ahead,
                backward[-end:] - forward[:end] @ behind,
            )
            forward_error, backward_error = forward_error - gap.T @ ahead, backward_error - gap @ behind
        solution[:end] += backward[-end:] @ np.linalg.solve(backward_error, right[order] - reach @ solution[:known])
    return solution.reshape(count, size)


def controller_residual(x: Floats, d: Floats, secondary: Floats, taps: int, regularisation: float = 1e-7) -> Floats:
    """What `wiener_controller` leaves of `d`."""
    return d - fir(secondary, fir(wiener_controller(x, d, secondary, taps, regularisation), x))


def own_past(d: Floats) -> Floats:
    """The reference of a feedback controller: the noise, a sample late."""
    return padded(d, 1)[:-1]


def whitening_filter(samples: Floats, taps: int, depth_db: float, window: int) -> Floats:
    """The prediction-error filter A that flattens the spectrum down to `depth_db` below its mean. It keeps the power.

    Over a controller of `window` taps, a tone's step is the nominal one times 1 − τ / `window`, where τ is A's complex
    group delay at that tone. Beside a sharp notch τ is thousands of samples, and the tone's weights oscillate. So A's
    zeros are drawn in from the unit circle until τ is small. Broad slopes, which are what slow learning, hardly change.
    """
    if taps < 2 or not samples.any():
        return np.eye(1, taps).ravel()
    auto = correlate(samples, samples, taps)
    auto[0] *= 1 + 10 ** (-depth_db / 10)
    sharp, delays = np.r_[1.0, -solve_toeplitz(auto[:-1], auto[1:])], np.arange(taps)
    size = fft.next_fast_len(32 * max(window, taps), real=True)

    def spare(radius: float) -> float:
        blunt = sharp * radius**delays
        return MOST_GROUP_DELAY * window - float(np.abs(fft.rfft(blunt * delays, size) / fft.rfft(blunt, size)).max())

    predictor = sharp * (1 if spare(1) >= 0 else brentq(spare, 0, 1, xtol=1e-5)) ** delays
    return np.asarray(predictor * rms(samples) / rms(fir(predictor, samples)))
