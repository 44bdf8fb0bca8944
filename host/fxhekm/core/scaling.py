"""What a stored 1 of each signal stands for. In fixed point that decides every shift."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fxhekm.control.controller import (
    TRACKED_MEDIAN,
    Controller,
)
from fxhekm.core.headroom import Energies, Optimum
from fxhekm.dsp.filters import peak
from fxhekm.support.arrays import Floats, Samples
from fxhekm.support.errors import InputError

FULL_SCALE = 32768
FILTER_SUM = 65535  # the most that the absolute values of an int16 filter may add up to
TRACKED_SUM = 60000  # leaves the tracker room to stretch it
WEIGHT_HEADROOM = 16
MAX_OUTPUT_SHIFT = 13
OUTPUT_BIAS = 0.005  # of the usual output: the most that rounding should add to it
SMALL_ERROR = 0.1  # of the noise: an error of this size should still move the weights by a bit
LIMITER_ROOM = 3  # times the best filter's output, which the limiter needs whole before it turns it down


@dataclass(frozen=True)
class Scaling:
    """The filters in their stored form, and what a stored 1 of each signal is in the design's units."""

    filters: Mapping[str, Samples]
    shifts: Mapping[str, int]
    error: float
    whitened: float
    direction: float
    weight: float
    update: float = 1.0  # stored weights move by gain * direction / update


def _relative_filters(c: Controller) -> dict[str, Floats]:
    """Each filter between signals whose full scale is 1."""
    r = c.ranges
    return {
        "secondary": c.secondary * r.output / r.error,
        "primary": c.primary * r.reference / r.error,
        "feedback": c.feedback * r.output / r.reference,
        "whitening": c.whitening / (peak(c.whitening) or 1),
    }


def _interpolator(c: Controller) -> Floats:
    """A column for each fast phase."""
    return c.decimation * c.resampling.reshape(-1, c.decimation)


def _level_phases(phases: Samples) -> Samples:
    """Where rounding alone has made their gains differ, take the larger down: a difference would whistle."""
    excess = phases.sum(axis=0) - phases.sum(axis=0).min()
    if phases.size and excess.max() <= len(phases):
        phases[phases.argmax(axis=0), np.arange(phases.shape[1])] -= excess.astype(np.int16)
    return phases


def float_scaling(c: Controller) -> Scaling:
    r = c.ranges
    filtered, gain = r.reference * r.error / r.output, peak(c.whitening) or 1
    filters = {name: taps.astype(np.float32) for name, taps in _relative_filters(c).items()}
    filters["effort"] = (c.effort / filtered).astype(np.float32)
    filters["resampling"] = np.r_[c.resampling, _interpolator(c).T.ravel()].astype(np.float32)
    return Scaling(filters, {}, r.error, filtered * gain, filtered * gain**2, r.output / r.reference)


def fixed_scaling(c: Controller, optimum: Optimum, energies: Energies) -> Scaling:
    r = c.ranges
    most = TRACKED_SUM if c.tracking else FILTER_SUM
    rounded = {name: _round_filter(name, taps, most) for name, taps in _relative_filters(c).items()}
    bits = {name: shift for name, (_, shift) in rounded.items()}
    room = max(r.reference / optimum.reference_peak, 1.0)  # inner signals get the room that the reference has

    def fit(sum_unit: float, largest: float, least: int = 0, most: int = 30) -> tuple[int, float]:
        shift = int(np.clip(math.ceil(math.log2(room * largest / (FULL_SCALE * sum_unit))), least, most))
        return shift, sum_unit * 2**shift

    weight_range = WEIGHT_HEADROOM * max(peak(optimum.weights), peak(c.weights)) * r.reference / r.output
    widest = math.floor(15 - math.log2(max(weight_range, 1e-9)))
    if widest < -math.log2(WEIGHT_HEADROOM / 2):
        raise InputError(
            "The weights do not fit fixed point: the output's range is far too small beside the reference's. "
            "Check controller.initial_weights and the ranges in [plant.converters], or use float32."
        )
    if c.power_limiter:  # the partial sum has 29 bits
        widest = min(widest, math.floor(14 - math.log2(max(LIMITER_ROOM * optimum.output_peak / r.output, 1))))
    output_shift = int(np.clip(min(widest, _shift_for_gain(c, optimum, energies)), 0, MAX_OUTPUT_SHIFT))

    sum_unit = r.reference / FULL_SCALE * r.error / r.output / 2 ** bits["secondary"]
    # Delay compensation shifts weights . x′ right by `both` - filtered_shift, which must lie from 0 to 30.
    both = output_shift + bits["secondary"]
    allowed = (max(both - 30, 0), min(both, 30)) if c.delay_compensation else (0, 30)
    filtered_shift, filtered = fit(sum_unit, optimum.filtered_peak + peak(c.effort), *allowed)
    whitened_shift = direction_shift = 0
    whitened = direction = filtered
    if len(c.whitening):
        tap = peak(c.whitening) / 2 ** bits["whitening"]
        whitened_shift, whitened = fit(filtered * tap, energies.whitened_peak)
        direction_shift, direction = fit(whitened * tap, energies.direction_peak)
    shifts = {
        "output_shift": output_shift,
        "filtered_shift": filtered_shift,
        "antinoise_shift": bits["secondary"],
        "primary_shift": bits["primary"],
        "feedback_shift": bits["feedback"],
        "whitened_shift": whitened_shift,
        "direction_shift": direction_shift,
    }
    filters = {name: taps for name, (taps, _) in rounded.items()}
    filters["effort"] = np.clip(np.round(c.effort / filtered), 1 - FULL_SCALE, FULL_SCALE - 1).astype(np.int16)
    decimator, shifts["decimator_shift"] = _round_filter("resampling", c.resampling)
    interpolator, shifts["interpolator_shift"] = _round_filter("resampling", _interpolator(c))
    filters["resampling"] = np.r_[decimator, _level_phases(interpolator).T.ravel()]
    weight = r.output / r.reference / 2 ** (16 + output_shift)
    return Scaling(filters, shifts, r.error / FULL_SCALE, whitened, direction, weight, update=2.0**16)


def _shift_for_gain(c: Controller, optimum: Optimum, energies: Energies) -> int:
    """Finer weights need a larger gain for the same step, and the gain too has only 32 bits."""
    r = c.ranges
    if c.energy_floor:
        energy = max(energies.quiet, c.energy_floor * energies.typical, 1e-3 * energies.typical) + c.delta
    else:
        energy = max(c.delta, 1e-8 * energies.typical)  # as at the start, before the taps have filled
    error = 4 * optimum.noise_rms * math.sqrt(max(energy / energies.typical, 1e-3))
    unit = error / 4 / TRACKED_MEDIAN if c.scale_floor else 1.0
    influence = unit * peak(c.rule.f(np.geomspace(error / 100, error, 32) / unit, c.values))
    gain = c.rule.step(c.values) * influence / (energy if c.normalise else 1)
    direction = 2 * max(r.reference / optimum.reference_peak, 1.0) * energies.direction_peak / FULL_SCALE
    stored = c.boost * gain * direction * 2**32 * r.reference / r.output  # at a shift of 0
    return max(math.floor(31 - math.log2(max(stored, 1.0))), _least_shift(c, optimum, energies))


def _least_shift(c: Controller, optimum: Optimum, energies: Energies) -> int:
    """Below this output shift, rounding would show in the output or stall the weights."""
    r = c.ranges
    # Each of the output's products rounds down, by half a bit on average.
    bias = float(np.clip(OUTPUT_BIAS * optimum.output_median / r.output * FULL_SCALE, 1 / 16, 1))
    small = SMALL_ERROR * optimum.noise_rms
    unit = small / TRACKED_MEDIAN if c.scale_floor else 1.0
    gain = c.rule.step(c.values) * unit * peak(c.rule.f(np.geomspace(small / 10, small, 8) / unit, c.values))
    update = gain * math.sqrt(energies.typical / c.weights.size) / (energies.typical + c.delta if c.normalise else 1)
    stall = r.output / r.reference / 2**16 / max(update, 1e-300)
    return math.ceil(math.log2(max(c.taps * c.inputs / 2 / bias, stall)))


def _round_filter(name: str, taps: Floats, most: int = FILTER_SUM) -> tuple[Samples, int]:
    """The int16 taps with the most fraction bits for which no sum of products can overflow, and that number."""
    if not taps.any():
        return np.zeros(taps.shape, np.int16), 0
    for shift in range(min(math.floor(math.log2(most / np.abs(taps).sum(axis=0).max())), 30), -1, -1):
        rounded = np.round(taps * 2.0**shift)
        if np.abs(rounded).sum(axis=0).max() <= most and peak(rounded) < FULL_SCALE:
            return rounded.astype(np.int16), shift
    raise InputError(
        f"The {name} path does not fit fixed point: its gain is far too large for the signals' ranges. "
        "Check its units and the ranges in [plant.converters], or use float32."
    )
