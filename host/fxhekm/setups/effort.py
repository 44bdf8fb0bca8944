"""The penalty on effort: how much of it a design needs at each frequency, and the noise that imposes it.

A band runs away when Re(Ŝ* S) Φ + penalty < 0, with Φ the reference's spectrum, however weak the noise is there. So the
penalty goes where the measurements disagree, and where there is so little to cancel that it costs nothing.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, ndimage, signal

from fxhekm.control.settings import MOST_EFFORT_DB, OFF_DB, Settings
from fxhekm.dsp.channels import columns, matrix, padded, plain, summed
from fxhekm.dsp.filters import correlate, fir
from fxhekm.plant.air import warmed
from fxhekm.setups.signal_levels import Excerpt
from fxhekm.support.arrays import Floats

BANDS = 65  # of `effort_shape`, from 0 to half the rate
DEPTH_DB = 60.0  # of that shape
IDLE_SHARE = 0.02  # of the residual: what all the bands that are not worth cancelling could take off it
IDLE_PENALTIES = (8.0, 4.0, 2.0, 1.0, 0.5)  # times x′: holds an inverted path that is this many times stronger
IDLE_PRICE_DB = 0.03
FLOORS_DB = (-25.0, -30.0, -35.0, -40.0, -45.0)  # beside x′
DEEPEST = 1e-4  # no residual is likely to be below this
DOUBTFUL = 0.25  # the cosine of the phase error from which a band gets a penalty
ROOM_C, WARM_C = 20.0, 35.0  # a feedback loop must survive this
SEVERAL_DB = -40.0  # loudspeakers that are close together would otherwise fight each other
FEEDBACK_DB = -28.0  # where the loudspeaker is weak, and the path's error says nothing
LOOP_PENALTY, MINOR_LOOP_PENALTY = 0.1, 4.0  # in the noise's main bands, and far from them
MINOR_SHARE = 0.1  # of the noise: the bands with the rest are what the controller is for, and are not given up


def effort_noise(excerpt: Excerpt, values: Settings) -> Floats:
    """One period of a noise with the spectrum and the power that `values` ask for, longer than all the weights."""
    if values.effort_db <= OFF_DB:
        return np.zeros(0)
    half = values.taps * matrix(excerpt.estimate).shape[2] * columns(excerpt.x).shape[1]
    shape, lines = values.effort_shape or (0.0,), np.arange(half + 1)
    sizes = 10 ** ((np.interp(lines / half, np.linspace(0, 1, len(shape)), shape) - max(shape)) / 20)
    # Cubes modulo a prime scatter the phases as random numbers would, and are the same with every NumPy.
    noise = np.fft.irfft(sizes * np.exp(2j * np.pi * (7919 * (lines**2 % 65521) * lines % 65521) / 65521), 2 * half + 1)
    return np.asarray(noise * math.sqrt(10 ** (values.effort_db / 10) * _branch_power(excerpt) / np.mean(noise**2)))


def with_effort(excerpt: Excerpt, noise: Floats) -> Floats:
    """`excerpt.filtered`, with that noise in each filtered reference that it stands for."""
    if not len(noise):
        return excerpt.filtered
    added = math.sqrt(_links(excerpt)) * np.resize(noise, len(excerpt.filtered))
    return plain(columns(excerpt.filtered) + np.outer(added, excerpt.efforts))


def needed_effort(
    excerpt: Excerpt, weights: Floats, others: Sequence[Floats], feedback: bool, tracking: bool
) -> tuple[float, Floats]:
    """`effort_db` and `effort_shape`. `weights` are the best, and `others` further measurements of the path."""
    penalty = _disagreement(excerpt, others)
    if feedback:
        penalty += _loop_doubt(excerpt, others)
    if feedback or weights.ndim > 1 or excerpt.estimate.ndim > 1:
        penalty += 10 ** ((FEEDBACK_DB if feedback else SEVERAL_DB) / 10) * _branch_power(excerpt)
    elif len(excerpt.x) >= 8 * BANDS:
        penalty += _free_penalty(excerpt, weights, tracking) * _steadiness(excerpt.filtered)
    if not penalty.any():
        return OFF_DB, np.zeros(0)
    level = 10 * math.log10(np.trapezoid(penalty, dx=1 / (BANDS - 1)) / _branch_power(excerpt))
    shape = np.round(_floored_db(penalty / penalty.max())) + 0.0
    return min(round(level, 1), MOST_EFFORT_DB), shape if shape.any() else np.zeros(0)


def _links(excerpt: Excerpt) -> int:
    return excerpt.estimate.size // len(excerpt.estimate)


def _branch_power(excerpt: Excerpt) -> float:
    """Of one filtered reference of the weakest input that is alive."""
    powers = np.square(columns(excerpt.filtered)).mean(axis=0)
    return float(powers[powers >= 1e-3 * powers.max()].min()) / _links(excerpt)


def _spectrum(samples: Floats) -> Floats:
    """Its mean over the bands is the power. Of several channels, the largest."""
    size = 2 * (BANDS - 1)
    long = padded(samples[: 2**18], 0, max(size - len(samples), 0))
    power = signal.welch(long, window="blackmanharris", nperseg=size, detrend=False, return_onesided=False, axis=0)[1]
    return np.asarray(columns(power)[:BANDS].max(axis=1))


def _disagreement(excerpt: Excerpt, others: Sequence[Floats]) -> Floats:
    penalty = np.zeros(BANDS)
    for path in others:
        stride = 2 * math.ceil(max(len(path), len(excerpt.estimate)) / (BANDS - 1))
        true, believed = (np.fft.rfft(matrix(h), 2 * (BANDS - 1) * stride, axis=0) for h in (path, excerpt.estimate))
        loop = believed.conj().swapaxes(1, 2) @ true
        least = np.linalg.eigvalsh(loop + loop.conj().swapaxes(1, 2))[:, 0] / 2
        doubt = DOUBTFUL * np.linalg.svd(loop, compute_uv=False)[:, -1] - least
        worst = ndimage.maximum_filter1d(np.maximum(doubt, 0), 2 * stride + 1)[::stride]
        penalty = np.maximum(penalty, 2 * worst * _spectrum(excerpt.x) / matrix(path).shape[1])
    return penalty * ~_main_bands(excerpt)


def _main_bands(excerpt: Excerpt) -> NDArray[np.bool_]:
    noise, main = _spectrum(excerpt.noise), np.zeros(BANDS, bool)
    order = np.argsort(noise)
    main[order] = np.cumsum(noise[order]) > MINOR_SHARE * noise.sum()
    return main


def _loop_doubt(excerpt: Excerpt, others: Sequence[Floats]) -> Floats:
    """A feedback loop howls where |W (S − Ŝ)| > 1, and the weights' own jitter is enough for that where S is strong.

    The jitter in a band goes as the whole noise's power over the penalty there. So this goes as that power times the
    square of the error that the loop has to survive.
    """
    estimate = excerpt.estimate
    paths = [math.sqrt(2) * estimate, warmed(estimate, ROOM_C, WARM_C), *others]
    stride = 2 * math.ceil(max(map(len, paths)) / (BANDS - 1))
    believed, *true = (np.fft.rfft(path, 2 * (BANDS - 1) * stride, axis=0) for path in (estimate, *paths))
    errors = np.max([summed(np.abs(path - believed) ** 2) for path in true], axis=0) / _links(excerpt)
    power = np.mean(columns(excerpt.x)[:, -1] ** 2)
    far = np.clip((ndimage.distance_transform_edt(~_main_bands(excerpt)) - 1) / 8, 0, 1)
    worst = ndimage.maximum_filter1d(errors, stride + 1)[::stride]
    return np.asarray(LOOP_PENALTY * (MINOR_LOOP_PENALTY / LOOP_PENALTY) ** far * power * worst)


def _free_penalty(excerpt: Excerpt, weights: Floats, tracking: bool) -> Floats:
    """The largest penalty that costs next to nothing, on the bands with nothing to gain.

    With tracking there is some on every band, because a path that is learnt in service may be wrong in any notch.
    """
    residual, taps = excerpt.noise - fir(weights, excerpt.filtered), len(weights)
    left = np.mean(residual**2) + DEEPEST * np.mean(excerpt.noise**2)
    auto = correlate(excerpt.filtered, excerpt.filtered, taps) / len(residual)
    auto[0] *= 1 + excerpt.reachable
    cross = linalg.matmul_toeplitz(auto, weights)

    def is_free(penalty: Floats) -> bool:
        smooth = np.interp(np.linspace(0, 1, 4 * taps + 1), np.linspace(0, 1, BANDS), _floored_db(penalty))
        moved = linalg.solve_toeplitz(auto + np.fft.irfft(10 ** (smooth / 10))[:taps], cross) - weights
        return 10 * math.log10(1 + abs(moved @ linalg.matmul_toeplitz(auto, moved)) / left) < IDLE_PRICE_DB

    floors = (np.full(BANDS, auto[0] * 10 ** (db / 10)) for db in FLOORS_DB if tracking)
    idle, even = (next(filter(is_free, tried), np.zeros(BANDS)) for tried in (_idle(excerpt, residual, left), floors))
    return np.maximum(idle, even)


def _idle(excerpt: Excerpt, residual: Floats, left: float) -> Iterator[Floats]:
    """Penalties on the bands that could take next to nothing off a residual of power `left`, the boldest first."""
    gains, filtered = np.maximum(_spectrum(excerpt.noise) - _spectrum(residual), 0) / BANDS, _spectrum(excerpt.filtered)
    order, idle = np.argsort(gains), np.zeros(BANDS, bool)
    idle[order] = np.cumsum(gains[order]) < IDLE_SHARE * left
    # A filter of finite length cannot fall silent right beside a band that it has to cancel.
    for guard in (1, 2, 4, 8):
        if (penalty := filtered * ndimage.minimum_filter1d(idle, 2 * guard + 1, mode="mirror")).any():
            yield from (factor * penalty for factor in IDLE_PENALTIES[: 3 if guard < 8 else None])


def _steadiness(samples: Floats) -> float:
    """Up to 1. The penalty acts between bursts too, and must not outweigh what little there is to learn from then."""
    energies = np.square(samples[: len(samples) // 128 * 128]).reshape(-1, 128).sum(axis=1)
    return min(3 * float(np.median(energies) / energies.mean()), 1.0)


def _floored_db(penalty: Floats) -> Floats:
    return np.asarray(10 * np.log10(np.maximum(penalty, penalty.max() * 10 ** (-DEPTH_DB / 10))))
