"""Controllers of any shape, made with no plant, and the cycles of each kind of sample in them."""

import math
from collections import defaultdict

import numpy as np

from fxhekm.control.controller import STRUCTURES, Ranges, timing_of
from fxhekm.core.cycle_costs import Shape, pace_for
from fxhekm.core.numbers import ARRAYS, PARAMS, CoreData, array_shapes, probe_taps
from fxhekm_hil.cycles.core import EmulatedCore

ONE = 65536
SHIFT = 14  # of every filter in fixed point


def random_shape(rng, arithmetic, kind):
    """`kind` is "plain", "general", "decimated" or "tracking"."""

    def length(low, high):
        return round(math.exp(rng.uniform(math.log(low), math.log(high))))

    def maybe(chance=0.5):
        return bool(rng.random() < chance)

    most = 700 if kind == "plain" else 260
    taps, compensated, structure = length(8, most), maybe(), "feedforward"
    decimation = (
        int(rng.choice([2, 3] if kind == "tracking" else [2, 3, 4, 6, 12, 24]))
        if kind == "decimated" or (kind == "tracking" and maybe(0.3))
        else 1
    )
    j = k = m = 1
    if kind != "plain":
        structure = str(rng.choice(STRUCTURES, p=[0.8, 0, 0.2] if kind == "tracking" else [0.7, 0.15, 0.15]))
        j, k, m = (int(n) for n in rng.choice([1, 2, 2 if kind == "tracking" else 4], 3, p=[0.55, 0.35, 0.1]))
        j *= structure != "feedback"
        m += kind == "general" and (j, k, m) == (1, 1, 1)
    rate = 8000 if kind != "plain" or maybe() else 16000
    supervised = kind == "tracking" or maybe(0.85)
    return Shape(
        *(arithmetic, rate * decimation, taps, length(4, most), supervised * (length(4, most) if j else 1)),
        *(bool(j) * maybe(0.3) * length(4, 200), maybe() * min(length(2, 64), taps // 2), compensated),
        *(j, k, m, structure, kind == "tracking", decimation, (decimation > 1) * decimation * length(2, 8)),
        effort=compensated and maybe(),
        power_limiter=maybe(),
        block_update=decimation == 1 and maybe(0.4),
        coarse_step=taps % 5 < 2,
    )


def core_of(s, rng, limited=False):
    """Every sample adapts, and no weight overflows. If `limited`, the output and the direction often saturate."""
    fixed, timing = s.arithmetic == "fixed", timing_of(s.sample_rate / s.decimation, s.taps * s.inputs * s.loudspeakers)
    watched = s.loudspeakers * s.secondary_taps, s.references * s.primary_taps
    params = dict.fromkeys(PARAMS, 0) | {
        name: getattr(s, name) for name in PARAMS if name.endswith("taps") and hasattr(s, name)
    }
    params |= {name: SHIFT for name in PARAMS if name.endswith("_shift")} | {"output_shift": 10, "table_shift": 12}
    params |= {name: value for name, value in vars(timing).items() if name in PARAMS}
    params |= {
        "output_limit": 600 if limited else 32767,
        "direction_shift": SHIFT - 12 * limited,
        "limit_hold": int(not s.power_limiter),
        "dc_coefficient": 50,
        "normalise": 1,
        "compensate": int(s.delay_compensation),
        "log_step": 30 * ONE if fixed else -12 * ONE,
        "log_delta": 10 * ONE if fixed else -20 * ONE,
        "log_gate": 100 * ONE,
        "table_start": -8 * ONE,
        "scale_rate": 600,
        "scale_floor": -3 * ONE,
        "energy_floor": 3 * ONE,
        "leak": 3,
        "probe_taps": probe_taps(*watched, timing.tick_samples, s.arithmetic),
        "trip_ticks": timing.trip_ticks * bool(s.primary_taps),
        "limiter_attack": 1000 * s.power_limiter,
        "limiter_release": 10 * s.power_limiter,
        "effort_taps": 101 * s.effort,
        "block_update": int(s.block_update),
        "coarse_step": int(s.coarse_step),
    }
    if s.is_general:
        params |= {name: getattr(s, name) for name in ("references", "loudspeakers", "microphones")}
        params |= {"structure": STRUCTURES.index(s.structure), "decimation": s.decimation * (s.decimation > 1)}
        params |= {"primary_taps": s.primary_taps * bool(s.references), "unheard_level": 2000 * (not s.references)}
    if s.tracking:
        pace = pace_for(s)
        params |= {"tracking": 1, "fitting_taps": pace.taps, "fitting_pieces": pace.pieces, "fitting_cycles": 8}
        params |= {"trip_ticks": 1, "mute_ticks": 2}  # the third mute in a row starts a relearning
    arrays = {}
    for name, shape in array_shapes(params).items():
        values = (
            rng.uniform(-1, 1, shape).ravel()
            / math.sqrt(max(shape[-1], 1))
            / (8 if name in ("feedback", "effort") else 4)
        )
        values *= {"primary": 1 / 30, "weights": 4}.get(name, 1) if s.tracking else 1
        scale = 2**26 if name == "weights" else 2**SHIFT
        arrays[name] = (
            (values * scale).astype(np.int32 if name == "weights" else np.int16) if fixed else np.float32(values)
        )
    arrays["table"] = np.zeros(257, np.int32)
    return CoreData(
        s.arithmetic, s.sample_rate, params, {name: arrays[name] for name in ARRAYS}, Ranges(1, 1, 1), 1.0, 0.0
    )


def timed(shape, cpu, compiler, seed=0, tries=5):
    """The slowest sample of each kind, by whether the controller rests, its chore, and its place in a slow sample."""
    rng, worst = np.random.default_rng(seed), defaultdict(int)
    for limited in (False, True):
        data = core_of(shape, rng, limited)
        core, tick, factor = EmulatedCore(data, cpu, compiler), data.params["tick_samples"], shape.decimation
        chores = {tick - 1: "upkeep"} | {n: "probe" for n in range(tick - 2) if shape.primary_taps}
        chores |= {tick - 2: "verdict"} if shape.primary_taps else {}
        relearns = shape.tracking and not limited
        lead = 0 if relearns else min(shape.taps // 4, 7)
        for n in range(factor * (3000 if relearns else lead + 3 * tick)):
            if n == lead * factor:
                core.program.start_counting()
            slow, phase = divmod(n, factor)
            if not phase:  # held, so that the decimator passes it
                x, e = (rng.normal(0, 0.2, count).clip(-1, 0.99) * data.full_scale for count in data.channels[::2])
                status = core.tracking if relearns else {"phase": 0}
                if relearns and status["learnt"]:
                    break
            core.output(x[0] if len(x) == 1 else x)
            cycles = core.program.cost.cycles
            if relearns:  # at first as faint as the models expect, and then so loud that the supervisor mutes
                e = np.sign(e) * (0.0007 if slow < 20 * tick else 0.01) * data.full_scale
            core.adapt(e[0] if len(e) == 1 else e)
            cycles += core.program.cost.cycles
            resting = bool(status["phase"] and core.tracking["phase"])
            if n >= lead * factor and (chore := chores.get(slow % tick)):
                worst[resting, chore, phase] = max(worst[resting, chore, phase], cycles)
    if any(resting for resting, _, _ in worst) != shape.tracking:  # some filters never trip the supervisor
        assert tries > 1, f"no relearning was timed in {shape}"
        return timed(shape, cpu, compiler, seed + 1000, tries - 1)
    return dict(worst)
