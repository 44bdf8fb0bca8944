"""Controllers with their inputs, and what the C core makes of them."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

import fxhekm
from firmware.core.cases import ONE, int16_filter, int16_samples, random_core
from firmware.core.test_extremes import EDGES, SHIFTS
from fxhekm.control.controller import Ranges
from fxhekm.core.host_build import Core
from fxhekm.core.numbers import ARRAYS, PARAMS, CoreData
from fxhekm.support.errors import InputError
from fxhekm.support.locations import FIRMWARE
from hil.benches import Target

BOARD = Target("emulator", "micropython")
SOURCES = {path.stem: path.read_text(encoding="utf-8") for path in FIRMWARE.glob("boards/micropython/*.py")}


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    data: CoreData
    x: np.ndarray
    e: np.ndarray

    def in_c(self):
        """The outputs, then the final weights, counters and mute."""
        core = Core(self.data)
        return [
            core.replay(self.x, self.e).tolist(),
            core.stored_weights.tolist(),
            [*core.counters.values()],
            core.muted,
        ]


def check(cases, results):
    for case, result in zip(cases, results, strict=True):
        for part, got, expected in zip(("outputs", "weights", "counters", "mute"), result, case.in_c(), strict=True):
            assert np.array_equal(got, expected), f"the {part} of {case.name} differ"


def edited(old, new, module):
    """The sources, with one change."""
    assert SOURCES[module].count(old) == 1
    return SOURCES | {module: SOURCES[module].replace(old, new)}


def random_cases(count, samples, longest=None):
    """Any mix of features, on noise, silence and both rails. Every third has values at the ends of their ranges.

    With `longest`, the filters are cut to that length and the ticks are short, so that more happens in less time.
    """
    cases, seed = [], 0
    while len(cases) < count:
        rng = np.random.default_rng(seed := seed + 1)
        data = _shortened(random_core(rng), rng, longest) if longest else random_core(rng)
        if seed % 3 == 0:
            ends = {name: int(rng.choice(ends)) for name, ends in EDGES.items() if rng.random() < 0.2}
            table = data.arrays["table"] if rng.random() < 0.7 else rng.choice(np.int32([-60 * ONE, 60 * ONE]), 257)
            data = replace(data, params=data.params | ends, arrays=data.arrays | {"table": table})
        try:
            Core(data)
        except InputError:
            continue
        cases.append(Case(f"seed {seed}", data, int16_samples(rng, samples), int16_samples(rng, samples)))
    return cases


def _shortened(data, rng, longest):
    taps = int(rng.integers(2, longest + 1))
    lengths = {name: min(len(data.arrays[name]), int(rng.integers(1, taps))) for name in ARRAYS[2:6]}
    arrays = {name: int16_filter(rng, length) for name, length in lengths.items()}
    arrays["weights"] = np.resize(data.arrays["weights"], taps)
    params = {f"{name}_taps": length for name, length in lengths.items()}
    params |= {"taps": taps, "tick_samples": int(rng.integers(4, 7)), "probe_taps": int(rng.integers(2, longest))}
    return replace(data, params=data.params | params, arrays=data.arrays | arrays)


def widest_cases(samples=60):
    """Every product at its largest: weights and gain at the ends of 32 bits, and filters that sum to the limit."""
    cases, base = [], random_core(np.random.default_rng(0))
    params = base.params | dict.fromkeys((f"{name}_taps" for name in ARRAYS[2:6]), 2)
    params |= dict.fromkeys(("settle", "limit_hold", "least_energy", "scale_rate"), 0)
    params |= {"taps": 6, "compensate": 1, "log_gate": 200 * ONE, "tick_samples": 4, "leak": 32767}
    params |= {"trip_ticks": 1000, "smoothing_shift": 0, "output_limit": 32767}
    signals = {"lowest": [-32768], "highest": [32767], "swinging": [-32768, 32767]}
    for shift, step, blocker in ((0, 200 * ONE, 0), (1, 200 * ONE, 16384), (16, 45 * ONE, 0)):
        shifts = dict.fromkeys(SHIFTS, shift) | {"output_shift": min(shift, 8)}
        for weight, taps in ((-(2**31), [-32768, -32767]), (2**31 - 1, [-32768, -32767]), (2**31 - 1, [32767, -32768])):
            arrays = (
                base.arrays | dict.fromkeys(ARRAYS[2:6], np.int16(taps)) | {"weights": np.full(6, weight, np.int32)}
            )
            data = replace(base, params=params | shifts | {"log_step": step, "dc_coefficient": blocker}, arrays=arrays)
            for name, x in signals.items():
                x, e = np.resize(np.int16(x), samples), np.repeat(np.int16([-32768, 32767]), samples // 2)
                cases.append(Case(f"{name} input, shift {shift}, weights {weight}, taps {taps}", data, x, e))
    burst = np.int16(np.r_[np.full(8, 9000), np.full(300, 10)])
    data = _one_tap(100, 8, output_limit=3000, limiter_attack=ONE, limiter_release=100, trip_ticks=0, log_gate=-ONE)
    cases.append(Case("calm after a burst", data, burst, np.zeros_like(burst)))
    # A howl teaches the supervisor that its prediction is 16 times too low, and then that prediction overflows.
    x, e = np.repeat(np.int16([100, 32767]), samples), np.full(2 * samples, -10000, np.int16)
    return [*cases, Case("the largest excess", _one_tap(100, 8, smoothing_shift=0), x, e)]


def _one_tap(weight, predicted, **changes):
    """Its secondary path is 1, and it expects a noise of `predicted` times the reference."""
    params = dict.fromkeys(PARAMS, 0) | dict.fromkeys(("taps", "secondary_taps", "primary_taps", "normalise"), 1)
    params |= dict.fromkeys(("upkeep_taps", "probe_taps", "trip_ticks", "mute_ticks", "smoothing_shift"), 1)
    params |= {"filtered_shift": 14, "antinoise_shift": 14, "primary_shift": 10, "output_shift": 8, "table_shift": 12}
    params |= {"tick_samples": 4, "output_limit": 32767, "boost": 2 * ONE, "boost_decay": 200, "log_gate": 200 * ONE}
    arrays = dict.fromkeys(ARRAYS, np.int16([])) | {"secondary": np.int16([16384])}
    arrays |= {"primary": np.int16([1024 * predicted]), "weights": np.int32([weight * 2**24])}
    arrays["table"] = np.zeros(257, np.int32)
    return CoreData("fixed", 8000, params | changes, arrays, Ranges(1, 1, 1), 1.0, 0.0)


@cache
def supervised_cases(count, samples):
    """One-tap controllers in a closed loop whose gains and levels keep changing, so that the supervisor's levels come
    into every proportion. Their boost fades slowly, so each verdict shows in the weight."""
    tone = np.resize(np.int16([1, -1]), 3600)
    cases = [
        Case("a din", _one_tap(1 / 8, 1 / 1024), 8000 * tone[:600], 8000 * tone[:600]),
        Case("a howl that is just audible", _one_tap(1, 1), 5 * tone[:200], -5 * tone[:200]),
        Case("trip after trip", _one_tap(1, 1 / 1024, log_step=36 * ONE), 8000 * tone, 8000 * tone),
    ]
    for seed in range(count):
        rng = np.random.default_rng(seed)
        predicted, step = 2.0 ** rng.integers(-4, 4), int(rng.choice([24, 32, 35])) * ONE
        data = _one_tap(2 ** rng.uniform(-4, 1), predicted, log_step=step, trip_ticks=1 + seed % 3 // 2)
        core, x, e = Core(data), [], []
        while len(x) < samples:
            level, foreign = min(2 ** rng.uniform(5, 18), 32767), rng.choice([0, 2 ** rng.uniform(8, 15)])
            noise, sound = (
                predicted * 2 ** rng.uniform(-1, 2),
                rng.choice([1, -1, rng.normal(0, 3), rng.normal(0, 0.1)]),
            )
            for size, sign in rng.uniform([0.7, -1], 1, (rng.choice([100, 400, 1000]), 2)).tolist():
                x.append(int(level * size) * (-1) ** (len(x) // 3))
                e.append(int(min(max(noise * x[-1] + foreign * sign - sound * core.output(x[-1]), -32768), 32767)))
                core.adapt(e[-1])
        cases.append(Case(f"supervised seed {seed}", data, np.int16(x[:samples]), np.int16(e[:samples])))
    return cases


@cache
def closed_loop_cases():
    """A real design with every addition on, whose plant goes wrong."""
    faults = {
        "inverted": {"secondary_gain": -1},
        "far too strong": {"secondary_gain": -30},
        "moved": {"primary_gain": -1},
        "howling": {"feedback": [0, 0, 0, 2.5, -1]},
        "louder": {"noise_gain": 12},
    }
    cases = []
    for name, change in faults.items():
        setup = BOARD.bench(
            plant__changes=[{"at_seconds": 1, **change}],
            noise__samples=24_000,
            controller__whitening_taps=5,
            controller__delay_compensation=True,
            controller__limiter="clip" if name == "howling" else "power",  # which would end the howl by itself
        )
        cases.append(of_design(name, setup))
    return cases


def of_design(name, design):
    setup = fxhekm.prepare(design)
    trace = Core(setup.core).run(setup.scenario, setup.scenario.first)
    return Case(name, setup.core, trace.core_x, trace.core_e)
