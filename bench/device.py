"""Modelled Cortex-M4 cycles of a whole sample, beside the best filtered-x NLMS that CMSIS-DSP can make.

Then the cost of each stage in a tuned design.

    python bench/device.py [--json] [--compiler zig|gcc]

The first run fetches CMSIS-DSP with pip. The exit status is 1 if a loop fails to converge or a target is missed.
"""

import argparse
import json
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import workload
from cmsis_rival import FILTERS, MULTICHANNEL_WAYS, Rival

import fxhekm
from fxhekm import FxhekmError, Setup
from fxhekm.control.settings import OFF_DB
from fxhekm.dsp.channels import columns, matrix, plain
from fxhekm.support.arrays import Floats
from fxhekm.support.locations import EXAMPLES
from fxhekm_hil.cycles import measure_core
from fxhekm_hil.cycles.core import EmulatedCore

SAMPLE_RATE = 16000  # the slow work comes once a millisecond, so a higher rate would flatter us
SIZES = ((1, 16), (1, 64), (1, 256), (2, 128))  # loudspeakers, with as many microphones; taps
SAMPLES_PER_TAP = 80
LEAST_REDUCTION_DB = 25
Q15_STEPS = (0.1, 0.4)  # its rounding stalls it, and a larger step stalls later
WANTED = {("fixed", 16): 1.5, ("fixed", 256): 3.5, ("fixed", 128): 3, ("float32", 16): 1.2, ("float32", 256): 2}
OFF = {  # what takes each stage out of a design
    "whitening": {"whitening": []},
    "delay_compensation": {"delay_compensation": False, "effort_db": OFF_DB},
    "effort_db": {"effort_db": OFF_DB},
    "limiter": {"limiter": "clip"},
    "feedback_estimate": {"feedback_estimate": "none"},
    "dc_block_hz": {"dc_block_hz": 0.0},
    "supervisor": {"supervisor": False, "tracking": False},
    "tracking": {"tracking": False},
    "block_update": {"block_update": False},
    "coarse_step": {"coarse_step": False},
    "decimation": {"decimation": 1},
}
ON = {
    "effort_db": -20.0,
    "limiter": "power",
    "dc_block_hz": 2.0,
    "tracking": True,
    "block_update": True,
    "coarse_step": True,
    "decimation": 2,
}

Row = dict[str, Any]


def close_loop(setup: Setup, step: Callable[[float, Any], Any]) -> float:
    """The reduction that `step(x, last_error) -> y` reaches on the plant."""
    noise, path = setup.scenario.first, matrix(setup.scenario.stages[0].secondary)[::-1]
    ys, e = np.zeros((len(path) + len(noise.x), path.shape[2])), np.zeros_like(columns(noise.d))
    mixing, errors = path.transpose(1, 0, 2).reshape(e.shape[1], -1), plain(e)
    for n, x in enumerate(noise.x):
        ys[n + len(path) - 1] = step(x, errors[n - 1])
        errors[n] = (noise.d[n] - mixing @ ys[n : n + len(path)].ravel()).reshape(errors.shape[1:])
    return workload.reduction_db(noise.d, errors)


def our_reduction(setup: Setup, compiler: str) -> float:
    data, started = setup.core, False
    core, ranges = EmulatedCore(data, "cortex-m4", compiler), data.ranges

    def stored(value: Any) -> Any:
        return np.clip(np.round(value * 32768), -32768, 32767) if setup.arithmetic == "fixed" else value

    def step(x: float, last_error: Any) -> Any:
        nonlocal started
        if started:
            core.adapt(stored(last_error / ranges.error))
        started = True
        return core.output(stored(x / ranges.reference)) / data.full_scale * ranges.output

    return close_loop(setup, step)


def rival_cost(kind: str, way: str, path: Floats, compiler: str) -> list[float]:
    """Mean cycles, instructions and waits for flash, once the caches are warm."""
    rival, costs = Rival(kind, way, path, compiler), []
    rival.program.start_counting()
    for x in np.random.default_rng(0).normal(0, 0.1, 9):
        rival.step(x, 0.01 if path.ndim == 1 else [0.01, 0.01])
        costs.append((rival.program.cost.cycles, rival.program.cost.instructions, rival.program.flash_waits))
    return np.mean(costs[1:], axis=0).tolist()


def best_rival(kind: str, setup: Setup, compiler: str) -> Row:
    path = setup.scenario.stages[0].secondary
    costs = {way: rival_cost(kind, way, path, compiler) for way in (FILTERS if path.ndim == 1 else MULTICHANNEL_WAYS)}
    way = min(costs, key=costs.__getitem__)
    steps = Q15_STEPS if kind == "q15" else (workload.STEP * setup.scenario.microphones,)
    return {
        "cycles": costs[way][0],
        "instructions": costs[way][1],
        "flash_cycles": min(cycles + waits for cycles, _, waits in costs.values()),
        "filter": f"arm_{way}_{kind}",
        "reduction_db": max(close_loop(setup, Rival(kind, way, path, compiler, step).step) for step in steps),
    }


def compare(arithmetic: str, channels: int, taps: int, compiler: str) -> Row:
    """Each side at its quickest: ours with the coarse step, and with or without the update in blocks."""

    def design(**additions: Any) -> Setup:
        samples = 2000 + SAMPLES_PER_TAP * taps * channels
        return workload.setup(taps, taps, SAMPLE_RATE, samples, channels, arithmetic=arithmetic, **additions)

    setups = [design(block_update=blocks, coarse_step=True) for blocks in (False, True)]
    costs = [measure_core(setup, compiler=compiler) for setup in setups]
    blocks = costs[1].cycles < costs[0].cycles
    setup, cost = setups[blocks], costs[blocks]
    row = {"arithmetic": arithmetic, "taps": taps, "channels": f"1x{channels}x{channels}", "block_update": blocks}
    row |= vars(cost) | {"exact_cycles": measure_core(design(), compiler=compiler).cycles}
    row |= {"reduction_db": our_reduction(setup, compiler)}
    for name, keys in (
        ("whitening", {"whitening_taps": min(32, taps // 2)}),
        ("compensation", {"delay_compensation": True}),
    ):
        dearer = design(block_update=blocks, coarse_step=True, effort_db=OFF_DB, limiter="clip", **keys)
        row[f"{name}_cycles"] = measure_core(dearer, compiler=compiler).cycles - cost.cycles
    rivals = {"cmsis": "f32"} if arithmetic == "float32" else {"cmsis": "q31"} | {"cmsis_q15": "q15"}
    for prefix, kind in list(rivals.items())[: 2 if channels == 1 else 1]:
        row |= {f"{prefix}_{key}": value for key, value in best_rival(kind, setup, compiler).items()}
    from_flash = min(each.cycles + each.flash_waits for each in costs)
    return row | {"speedup": row["cmsis_cycles"] / cost.cycles, "flash_speedup": row["cmsis_flash_cycles"] / from_flash}


def stages(compiler: str) -> Iterator[Row]:
    """The example duct as `design` tunes it, and then with each stage taken out, or put in if it has none."""
    tuned = fxhekm.tune(EXAMPLES / "duct.toml").setup
    changes: dict[str, Mapping[str, Any]] = {"as tuned": {}}
    for key, off in OFF.items():
        if tuned.settings.value_of(key) != off[key]:
            changes[f"without {key}"] = off
        elif key in ON:
            changes[f"with {key}"] = {key: ON[key]}
    for name, keys in changes.items():
        setup = fxhekm.prepare(tuned.design.with_values({f"controller.{key}": value for key, value in keys.items()}))
        lengths = {f"{name}_taps": setup.core.params[f"{name}_taps"] for name in ("secondary", "feedback", "whitening")}
        about = {"stage": name, "arithmetic": setup.arithmetic, "weights": setup.controller.taps, **lengths}
        yield about | vars(measure_core(setup, compiler=compiler))


def misses(row: Row) -> list[str]:
    wanted = WANTED.get((row["arithmetic"], row["taps"]), 1)
    targets = {
        "both sides converge": min(row["reduction_db"], row["cmsis_reduction_db"]) >= LEAST_REDUCTION_DB,
        f"{wanted} times fewer cycles": row["speedup"] >= wanted,
        "the output within 60 cycles": row["output_cycles"] <= 60 or row["channels"] != "1x1x1",
    }
    return [f"{row['arithmetic']}, {row['taps']} taps: {target}" for target, met in targets.items() if not met]


def print_rows(rows: list[Row], staged: list[Row]) -> None:
    def shared(name: str, row: Row, prefix: str) -> str:
        cycles, instructions, db = (row[prefix + key] for key in ("cycles", "instructions", "reduction_db"))
        return f"{name:30}{row['taps']:5}{cycles:8.0f}{instructions:8.0f}{db:7.1f}"

    ours = "{speedup:10.2f}{flash_speedup:10.2f}{exact_cycles:7.0f}{worst_cycles:7}{output_cycles:8}"
    ours += "{whitening_cycles:12.0f}{compensation_cycles:15.0f}"
    print(f"{'':30} taps  cycles  instr.     dB  speed-up  in flash  exact  worst  output  +whitening  +compensation")
    for row in rows:
        name = f"fxhekm {row['arithmetic']} {row['channels']}" + ", blocks" * row["block_update"]
        print(shared(name, row, "") + ours.format(**row))
        for prefix in ("cmsis_", "cmsis_q15_"):
            if name := row.get(f"{prefix}filter"):
                print(shared(name, row, prefix))
    about = "{weights} weights, paths of {secondary_taps} and {feedback_taps} taps, {whitening_taps} of whitening"
    print(f"\nThe tuned duct: {about.format(**staged[0])}\n{'':30}  cycles   worst")
    for row in staged:
        print("{stage:30}{cycles:8.0f}{worst_cycles:8}".format(**row))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--json", action="store_true", help="print a list of rows")
    parser.add_argument("--compiler", choices=("zig", "gcc"), default="zig", help="for both sides")
    options = parser.parse_args()
    try:
        rows = [compare(kind, *size, options.compiler) for kind in ("float32", "fixed") for size in SIZES]
        staged = list(stages(options.compiler))
    except FxhekmError as error:
        print(error, file=sys.stderr)
        return error.exit_status
    if options.json:  # a stage's row has no rival, and null in the fields that it lacks
        print(json.dumps(rows + [dict.fromkeys(rows[0]) | row for row in staged], indent=2))
    else:
        print_rows(rows, staged)
    missed = [miss for row in rows for miss in misses(row)]
    for miss in missed:
        print(f"Missed in {miss}", file=sys.stderr)
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
