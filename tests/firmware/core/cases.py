"""Random controllers that are valid but make no acoustic sense, and so reach every branch of the core."""

import numpy as np

from fxhekm.control.controller import Ranges
from fxhekm.core.numbers import ARRAYS, PARAMS, CoreData, array_shapes
from fxhekm.dsp.channels import plain

ONE = 65536


def int16_filter(rng, count):
    """Taps whose absolute values sum to nearly the most that is allowed, spread out or on a few taps."""
    taps = rng.standard_normal(count) ** rng.choice([1, 9])
    return np.clip(taps * 65535 / max(np.abs(taps).sum(), 1e-9), -32768, 32767).astype(np.int16)


def int16_samples(rng, count):
    """Stretches of noise of any level, silence, and the two rails."""
    stretches = [
        rng.integers(-32768, 32768, count),
        rng.integers(-32768, 32768, count) >> rng.integers(1, 14),
        rng.choice([-32768, 32767], count),
        np.full(count, rng.choice([-32768, 0, 32767])),
    ]
    choice = np.repeat(rng.choice(4, count // 40 + 1, p=[0.3, 0.4, 0.15, 0.15]), 40)[:count]
    return np.choose(choice, stretches).astype(np.int16)


def random_signals(rng, data, count):
    """Reference and error samples for each of its channels."""
    references, _, microphones = data.channels
    rows = ([int16_samples(rng, count) for _ in range(channels)] for channels in (references, microphones))
    return (plain(np.array(row, np.int16).reshape(-1, count).T.copy()) for row in rows)


def random_core(rng, stages="viper"):
    """A fixed-point controller with any mix of the features of the "viper", "plain" or "general" loop."""

    def between(low, high):
        return int(rng.integers(low, high + 1))

    def maybe(value):
        return value if rng.random() < 0.6 else 0

    taps, filtered_shift = between(1, 100), between(12, 16)
    params = dict.fromkeys(PARAMS, 0) | {
        "taps": taps,
        "secondary_taps": between(1, 140),
        "primary_taps": maybe(between(1, 100)),
        "feedback_taps": maybe(between(1, 100)),
        "whitening_taps": maybe(between(0, taps - 1)),
        "output_limit": maybe(between(0, 32767)) or 32767,
        "limit_hold": maybe(between(0, 5)),
        "dc_coefficient": maybe(between(1, 2000)),
        "settle": maybe(between(0, 20)),
        "normalise": int(rng.random() < 0.9),
        "compensate": between(0, 1),
        "log_step": between(30 * ONE, 54 * ONE),
        "log_delta": between(0, 30 * ONE),
        "log_gate": between(2 * ONE, 30 * ONE),
        "table_start": between(-12 * ONE, 0),
        "table_shift": between(8, 16),
        "energy_floor": between(0, 10 * ONE),
        "energy_start": between(0, 36 * ONE),
        "energy_release": between(0, ONE),
        "scale_rate": maybe(between(1, ONE // 4)),
        "scale_floor": between(-10 * ONE, 0),
        "baseline_rate": between(0, ONE),
        "boost": between(0, 3 * ONE),
        "boost_decay": between(0, ONE // 8),
        "leak": maybe(between(1, 3000)),
        "tick_samples": between(4, 20),
        "upkeep_taps": between(1, 40),
        "probe_taps": between(1, 70),
        "smoothing_shift": between(0, 3),
        "trip_ticks": maybe(between(1, 4)),
        "mute_ticks": between(1, 4),
        "output_shift": between(2, 13),
        "filtered_shift": filtered_shift,
        "antinoise_shift": between(filtered_shift - 2, 17),
        "primary_shift": between(12, 20),
        "feedback_shift": between(14, 22),
        "whitened_shift": between(12, 17),
        "direction_shift": maybe(between(12, 17)) or between(0, 17),
        "least_energy": maybe(1 << between(0, 30)),
    }
    params |= {"limiter_attack": maybe(between(1, ONE)), "limiter_release": between(0, 2**18)}
    if stages != "viper":
        params["effort_taps"] = maybe(between(1, 300)) * params["compensate"]
    if stages == "general":
        structure, decimation = between(0, 2), maybe(between(2, 9))
        params |= {
            "microphones": between(1, 3),
            "loudspeakers": between(1, 3),
            "references": between(1, 2) * (structure != 1),
            "structure": structure,
            "unheard_level": maybe(between(0, 3000)),
            "decimation": decimation,
            "resampling_taps": decimation * between(1, 4),
            "decimator_shift": between(13, 17),
            "interpolator_shift": between(11, 17),
        }
    if stages != "viper" and taps >= 8 and not params["decimation"]:
        params["block_update"] = between(0, 1)
    if stages != "viper" and params["normalise"] and params["scale_rate"]:
        params["coarse_step"] = between(0, 1)
    shapes = array_shapes(params)
    arrays = {
        name: np.array([int16_filter(rng, shapes[name][-1]) for _ in np.ndindex(shapes[name][:-1])], np.int16).ravel()
        for name in ARRAYS[2:]
    }
    table = rng.integers(-4 * ONE, 1, 257, np.int32)
    weights = rng.integers(-(2**31), 2**31, np.prod(shapes["weights"]), np.int32) >> rng.choice([0, 6, 12, 31]).astype(
        np.int32
    )
    return CoreData("fixed", 8000, params, {"table": table, "weights": weights} | arrays, Ranges(1, 1, 1), 1.0, 0.0)
