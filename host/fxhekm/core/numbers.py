"""The numbers that the C core runs on: a controller in fixed point or float32, with every scale chosen."""

import hashlib
import math
import re
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fxhekm.control.controller import (
    BASELINE_DB_PER_SECOND,
    RELEASE_DB_PER_SECOND,
    SCALE_DB_PER_SECOND,
    TRACKED_MEDIAN,
    Controller,
    Ranges,
)
from fxhekm.core import nonlinearity
from fxhekm.core.headroom import Energies, Optimum
from fxhekm.dsp.filters import peak
from fxhekm.support.arrays import Floats, Samples
from fxhekm.support.errors import InputError
from fxhekm.support.locations import FIRMWARE

_HEADER = (FIRMWARE / "core" / "fxhekm.h").read_text(encoding="utf-8")
CORE_VERSION = int(re.findall(r"define FXHEKM_CORE_VERSION (\d+)", _HEADER)[0])
PARAMS: tuple[str, ...] = tuple(re.findall(r"^    int32_t (\w+);", _HEADER.split("} fxhekm_params;")[0], re.MULTILINE))
ARRAYS = ("table", "weights", "secondary", "primary", "feedback", "whitening")  # in the order of the C struct

FULL_SCALE = 32768
FILTER_SUM = 65535  # the most that the absolute values of an int16 filter may add up to
WEIGHT_HEADROOM = 16
MAX_OUTPUT_SHIFT = 13
NEVER = 200 * nonlinearity.ONE  # a log that no level reaches
OUTPUT_BIAS = 0.005  # of the usual output: the most that rounding should add to it
SMALL_ERROR = 0.1  # of the noise: an error of this size should still move the weights by a bit
MIN_PROBE_TAPS = {"fixed": 64, "float32": 32}  # such a piece costs about what the supervisor's verdict does


@dataclass(frozen=True, eq=False)
class CoreData:
    """One `fxhekm_q_config` or `fxhekm_f32_config`, and what its numbers mean in the design's units."""

    arithmetic: str  # "fixed" or "float32"
    sample_rate: float
    params: Mapping[str, int]  # in the order of `PARAMS`
    arrays: Mapping[str, Samples]  # in the order of `ARRAYS`, each in its C type
    ranges: Ranges
    weight_unit: float  # the design's weight for a stored 1
    table_error: float

    @property
    def sample_type(self) -> type:
        return np.int16 if self.arithmetic == "fixed" else np.float32

    @property
    def full_scale(self) -> float:
        """The stored sample that stands for a whole range."""
        return FULL_SCALE if self.arithmetic == "fixed" else 1.0

    @cached_property
    def hash(self) -> str:
        """16 hex digits that change with anything the device computes with. Trailing zero params do not count, so
        that appending one leaves old hashes alone."""
        words = np.trim_zeros(np.array(list(self.params.values()), "<i4"), "b")
        digest = hashlib.sha256(self.arithmetic.encode() + struct.pack("<d", self.sample_rate) + words.tobytes())
        for array in self.arrays.values():
            digest.update(array.astype(array.dtype.newbyteorder("<")).tobytes())
        return digest.hexdigest()[:16]


@dataclass(frozen=True)
class _Scaling:
    """The filters in their stored form, and what a stored 1 of each signal is in the design's units."""

    filters: Mapping[str, Samples]
    shifts: Mapping[str, int]
    error: float
    whitened: float
    direction: float
    weight: float
    update: float = 1.0  # stored weights move by gain * direction / update


def core_data(controller: Controller, arithmetic: str, optimum: Optimum, energies: Energies) -> CoreData:
    """Scale and round `controller` for the core. The levels say how much room each signal needs."""
    c, fixed = controller, arithmetic == "fixed"
    scaling = _fixed_scaling(c, optimum, energies) if fixed else _float_scaling(c)
    tracked = c.scale_floor is not None
    table = nonlinearity.table_of(c.rule, c.values, 2.0**6 if tracked else c.ranges.error * (1 if fixed else 4))
    level_unit = TRACKED_MEDIAN if tracked else scaling.error
    energy_unit = scaling.whitened**2
    step = c.rule.step(c.values) * scaling.error * scaling.direction * scaling.update / scaling.weight
    limit = c.output_limit / c.ranges.output * FULL_SCALE if c.output_limit else math.inf
    timing = c.timing
    watched = len(c.primary) > 0
    params = {**dict.fromkeys(PARAMS, 0), **scaling.shifts}
    params |= {f"{name}_taps": len(taps) for name, taps in scaling.filters.items()}
    params |= {
        "taps": c.taps,
        "output_limit": int(min(limit, FULL_SCALE - 1 if fixed else 2**30)),
        "limit_hold": c.limit_hold,
        "dc_coefficient": round(c.dc_coefficient * 32768),
        "settle": c.settle_samples,
        "normalise": int(c.normalise),
        "compensate": int(c.delay_compensation),
        "log_step": _log(step / (energy_unit if c.normalise else 1), table.log_peak),
        "log_delta": _log(float(np.clip(c.delta / energy_unit, *((1, 2.0**44) if fixed else (2.0**-80, 2.0**80))))),
        "log_gate": _log(c.values["zeta"] / level_unit) if "zeta" in c.values else NEVER,
        "table_start": _log(table.bottom / level_unit),
        "table_shift": nonlinearity.SHIFT,
        "energy_floor": _log(1 / c.energy_floor) if c.energy_floor else NEVER,
        "energy_start": _log(c.typical_energy / energy_unit),
        "energy_release": _log(10 ** (RELEASE_DB_PER_SECOND / 10 * timing.tick_seconds)),
        "scale_rate": _log(10 ** (SCALE_DB_PER_SECOND / 20 / c.sample_rate)) if tracked else 0,
        "scale_floor": _log(c.scale_floor * scaling.whitened / scaling.error) if c.scale_floor else 0,
        "baseline_rate": _log(10 ** (BASELINE_DB_PER_SECOND / 20 * timing.tick_seconds)),
        "boost": _log(c.boost),
        "boost_decay": max(round(_log(max(c.boost, 2)) * timing.tick_seconds / c.boost_seconds), 1),
        "leak": max(round(c.leak_per_pass * 65536), 1) if c.leak_seconds else 0,
        "tick_samples": timing.tick_samples,
        "upkeep_taps": timing.upkeep_taps,
        "probe_taps": probe_taps(len(c.secondary), len(c.primary), timing.tick_samples, arithmetic),
        "smoothing_shift": timing.smoothing_shift,
        "trip_ticks": timing.trip_ticks if watched else 0,
        "mute_ticks": timing.mute_ticks,
        # Two bits rms. The published recursion has no floor, and learns much from its first faint samples.
        "least_energy": 4 * c.taps if fixed and c.energy_floor else 0,
    }
    weights = c.weights / scaling.weight
    stored = {"table": table.entries, "weights": np.round(weights).astype(np.int32) if fixed else weights.astype("f4")}
    arrays = {name: {**stored, **scaling.filters}[name] for name in ARRAYS}
    return CoreData(arithmetic, c.sample_rate, params, arrays, c.ranges, scaling.weight, table.error)


def probe_taps(secondary_taps: int, primary_taps: int, tick_samples: int, arithmetic: str) -> int:
    """The shortest piece that gets the supervisor through both its filters in a tick, with two samples to spare."""
    return next(
        piece
        for piece in range(MIN_PROBE_TAPS[arithmetic], 8193, 8)
        if math.ceil(secondary_taps / piece) + math.ceil(primary_taps / piece) <= tick_samples - 2
    )


def _log(value: float, bits: float = 0.0) -> int:
    return int(np.clip(round((math.log2(max(value, 1e-300)) + bits) * nonlinearity.ONE), -NEVER, NEVER))


def _relative_filters(c: Controller) -> dict[str, Floats]:
    """Each filter between signals whose full scale is 1."""
    r = c.ranges
    return {
        "secondary": c.secondary * r.output / r.error,
        "primary": c.primary * r.reference / r.error,
        "feedback": c.feedback * r.output / r.reference,
        "whitening": c.whitening / (peak(c.whitening) or 1),
    }


def _float_scaling(c: Controller) -> _Scaling:
    r = c.ranges
    filtered, gain = r.reference * r.error / r.output, peak(c.whitening) or 1
    filters = {name: taps.astype(np.float32) for name, taps in _relative_filters(c).items()}
    return _Scaling(filters, {}, r.error, filtered * gain, filtered * gain**2, r.output / r.reference)


def _fixed_scaling(c: Controller, optimum: Optimum, energies: Energies) -> _Scaling:
    r = c.ranges
    rounded = {name: _round_filter(name, taps) for name, taps in _relative_filters(c).items()}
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
    output_shift = int(np.clip(min(widest, _shift_for_gain(c, optimum, energies)), 0, MAX_OUTPUT_SHIFT))

    sum_unit = r.reference / FULL_SCALE * r.error / r.output / 2 ** bits["secondary"]
    # Delay compensation shifts weights . x′ right by `both` - filtered_shift, which must lie from 0 to 30.
    both = output_shift + bits["secondary"]
    allowed = (max(both - 30, 0), min(both, 30)) if c.delay_compensation else (0, 30)
    filtered_shift, filtered = fit(sum_unit, optimum.filtered_peak, *allowed)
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
    weight = r.output / r.reference / 2 ** (16 + output_shift)
    return _Scaling(filters, shifts, r.error / FULL_SCALE, whitened, direction, weight, update=2.0**16)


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
    update = gain * math.sqrt(energies.typical / c.taps) / (energies.typical + c.delta if c.normalise else 1)
    stall = r.output / r.reference / 2**16 / max(update, 1e-300)
    return math.ceil(math.log2(max(c.taps / 2 / bias, stall)))


def _round_filter(name: str, taps: Floats) -> tuple[Samples, int]:
    """The int16 taps with the most fraction bits for which no sum of products can overflow, and that number."""
    if not taps.any():
        return np.zeros(len(taps), np.int16), 0
    for shift in range(min(math.floor(math.log2(FILTER_SUM / np.abs(taps).sum())), 30), -1, -1):
        rounded = np.round(taps * 2.0**shift)
        if np.abs(rounded).sum() <= FILTER_SUM and peak(rounded) < FULL_SCALE:
            return rounded.astype(np.int16), shift
    raise InputError(
        f"The {name} path does not fit fixed point: its gain is far too large for the signals' ranges. "
        "Check its units and the ranges in [plant.converters], or use float32."
    )
