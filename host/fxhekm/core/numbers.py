"""The numbers that the C core runs on: a controller in fixed point or float32, with every scale chosen."""

import hashlib
import itertools
import math
import re
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fxhekm.control.controller import (
    BASELINE_DB_PER_SECOND,
    LIMITER_ATTACK_DB_PER_SECOND,
    LIMITER_RELEASE_DB,
    RELEASE_DB_PER_SECOND,
    SCALE_DB_PER_SECOND,
    STRUCTURES,
    TRACKED_MEDIAN,
    Controller,
    Ranges,
)
from fxhekm.core import nonlinearity
from fxhekm.core.headroom import Energies, Optimum
from fxhekm.core.scaling import FULL_SCALE, fixed_scaling, float_scaling
from fxhekm.core.tracking_numbers import tracking_params
from fxhekm.dsp.channels import plain
from fxhekm.support.arrays import Samples
from fxhekm.support.locations import FIRMWARE

_HEADER = (FIRMWARE / "core" / "fxhekm.h").read_text(encoding="utf-8")
CORE_VERSION = int(re.findall(r"define FXHEKM_CORE_VERSION (\d+)", _HEADER)[0])
PARAMS: tuple[str, ...] = tuple(re.findall(r"^    int32_t (\w+);", _HEADER.split("} fxhekm_params;")[0], re.MULTILINE))
# In the order of the C struct.
ARRAYS = ("table", "weights", "secondary", "primary", "feedback", "whitening", "effort", "resampling")

NEVER = 200 * nonlinearity.ONE  # a log that no level reaches
MIN_PROBE_TAPS = {"fixed": 64, "float32": 32}  # such a piece costs about what the supervisor's verdict does


@dataclass(frozen=True, eq=False)
class CoreData:
    """One `fxhekm_q_config` or `fxhekm_f32_config`, and what its numbers mean in the design's units."""

    arithmetic: str  # "fixed" or "float32"
    sample_rate: float  # the converters'
    params: Mapping[str, int]  # in the order of `PARAMS`
    arrays: Mapping[str, Samples]  # in the order of `ARRAYS`, each in its C type and in one row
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

    @property
    def channels(self) -> tuple[int, int, int]:
        """How many references, loudspeakers and microphones."""
        return channels_of(self.params)

    def unpacked(self, name: str, stored: Samples | None = None) -> Samples:
        """One of the arrays, or `stored` in its place, with time first as dsp/channels.py has it."""
        stored = self.arrays[name] if stored is None else stored
        return plain(np.moveaxis(stored.reshape(array_shapes(self.params)[name]), -1, 0))

    @cached_property
    def hash(self) -> str:
        """16 hex digits that change with anything the device computes with. Trailing zero params do not count, so
        that appending one leaves old hashes alone."""
        words = np.trim_zeros(np.array(list(self.params.values()), "<i4"), "b")
        digest = hashlib.sha256(self.arithmetic.encode() + struct.pack("<d", self.sample_rate) + words.tobytes())
        for array in self.arrays.values():
            digest.update(array.astype(array.dtype.newbyteorder("<")).tobytes())
        return digest.hexdigest()[:16]


def channels_of(params: Mapping[str, int]) -> tuple[int, int, int]:
    """How many references, loudspeakers and microphones."""
    return (params["references"], params["loudspeakers"], params["microphones"]) if params["microphones"] else (1, 1, 1)


def array_shapes(params: Mapping[str, int]) -> dict[str, tuple[int, ...]]:
    """How the core lays each array out. Their products are what `fxhekm_items` gives."""
    j, k, m = channels_of(params)
    inputs = j + m * bool(params["structure"])
    return {
        "table": (nonlinearity.SIZE,),
        "weights": (k, inputs, params["taps"]),
        "secondary": (m, k, params["secondary_taps"]),
        "primary": (m, j, params["primary_taps"]),
        "feedback": (j, k, params["feedback_taps"]),
        "whitening": (inputs, params["whitening_taps"]),
        "effort": (params["effort_taps"],),
        "resampling": (2 * params["resampling_taps"],),
    }


def packed(filters: Samples) -> Samples:
    """The inverse of `CoreData.unpacked`."""
    return np.moveaxis(filters, 0, -1).ravel()


def core_data(controller: Controller, arithmetic: str, optimum: Optimum, energies: Energies) -> CoreData:
    """Scale and round `controller` for the core. The levels say how much room each signal needs."""
    c, fixed = controller, arithmetic == "fixed"
    scaling = fixed_scaling(c, optimum, energies) if fixed else float_scaling(c)
    tracked = c.scale_floor is not None
    table = nonlinearity.table_of(c.rule, c.values, 2.0**6 if tracked else c.ranges.error * (1 if fixed else 4))
    level_unit = TRACKED_MEDIAN if tracked else scaling.error
    energy_unit = scaling.whitened**2
    step = c.rule.step(c.values) * scaling.error * scaling.direction * scaling.update / scaling.weight
    limit = c.output_limit / c.ranges.output * FULL_SCALE if c.output_limit else math.inf
    timing = c.timing
    params = {**dict.fromkeys(PARAMS, 0), **scaling.shifts}
    params |= {f"{name}_taps": len(taps) for name, taps in scaling.filters.items()}
    params |= {
        "taps": c.taps,
        "resampling_taps": len(c.resampling),
        "output_limit": int(min(limit, FULL_SCALE - 1 if fixed else 2**30)),
        "limit_hold": c.limit_hold,
        "dc_coefficient": round(c.dc_coefficient * 32768),
        "settle": c.settle_samples,
        "normalise": int(c.normalise),
        "block_update": int(c.block_update),
        "coarse_step": int(c.coarse_step),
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
        "probe_taps": probe_taps(
            c.loudspeakers * len(c.secondary), c.references * len(c.primary), timing.tick_samples, arithmetic
        ),
        "smoothing_shift": timing.smoothing_shift,
        "trip_ticks": timing.trip_ticks if c.supervised else 0,
        "mute_ticks": timing.mute_ticks,
        # Two bits rms. The published recursion has no floor, and learns much from its first faint samples.
        "least_energy": 4 * c.weights.size * c.microphones if fixed and c.energy_floor else 0,
    }
    if c.power_limiter:
        release = math.log2(10 ** (LIMITER_RELEASE_DB / 10 * timing.tick_seconds**2)) * nonlinearity.ONE * 256
        params["limiter_attack"] = _log(10 ** (LIMITER_ATTACK_DB_PER_SECOND / 20 / c.sample_rate))
        params["limiter_release"] = int(np.clip(round(release), 1, 2**18))
    if c.is_general:
        params |= {
            "microphones": c.microphones,
            "loudspeakers": c.loudspeakers,
            "references": c.references,
            "structure": STRUCTURES.index(c.structure),
            "unheard_level": min(math.ceil(c.unheard_level / c.ranges.error * FULL_SCALE), 4 * FULL_SCALE),
            "decimation": c.decimation * (c.decimation > 1),
            **tracking_params(c),
        }
    weights = c.weights / scaling.weight
    stored = {"table": table.entries, "weights": np.round(weights).astype(np.int32) if fixed else weights.astype("f4")}
    arrays = {name: packed({**stored, **scaling.filters}[name]) for name in ARRAYS}
    return CoreData(arithmetic, c.sample_rate * c.decimation, params, arrays, c.ranges, scaling.weight, table.error)


def probe_taps(secondary_taps: int, primary_taps: int, tick_samples: int, arithmetic: str) -> int:
    """The shortest piece that gets the supervisor through both its filters in a tick, with two samples to spare."""
    return next(
        piece
        for piece in itertools.count(MIN_PROBE_TAPS[arithmetic], 8)
        if math.ceil(secondary_taps / piece) + math.ceil(primary_taps / piece) <= tick_samples - 2
    )


def _log(value: float, bits: float = 0.0) -> int:
    return int(np.clip(round((math.log2(max(value, 1e-300)) + bits) * nonlinearity.ONE), -NEVER, NEVER))
