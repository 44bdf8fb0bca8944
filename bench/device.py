"""Modelled Cortex-M4 cycles of a whole sample, beside the best filtered-x NLMS that CMSIS-DSP can make.

    python bench/device.py [--json] [--compiler zig|gcc]

The first run fetches CMSIS-DSP with pip. The exit status is 1 if a loop fails to converge or a target is missed.
"""

import argparse
import json
import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import workload
from cmsis_rival import FILTERS, Rival

from fxhekm import FxhekmError, Setup
from fxhekm.support.arrays import Floats
from fxhekm_hil.cycles import measure_core
from fxhekm_hil.cycles.core import EmulatedCore

SAMPLE_RATE = 16000  # the slow work comes once a millisecond, so a higher rate would flatter us
LENGTHS = (16, 64, 256)
SAMPLES_PER_TAP = 80
LEAST_REDUCTION_DB = 25
Q15_STEPS = (0.1, 0.4)  # its rounding stalls it, and a larger step stalls later
WANTED = {("float32", 64): 1.5, ("float32", 256): 1.5, ("fixed", 64): 2, ("fixed", 256): 2}


def close_loop(setup: Setup, step: Callable[[float, float], float]) -> float:
    """The reduction that `step(x, last_error) -> y` reaches on the plant."""
    noise, path = setup.scenario.first, setup.scenario.stages[0].secondary[::-1]
    ys, e = np.zeros(len(path) + len(noise.x)), np.zeros(len(noise.x))
    for n, x in enumerate(noise.x):
        ys[n + len(path) - 1] = step(x, e[n - 1])
        e[n] = noise.d[n] - path @ ys[n : n + len(path)]
    return workload.reduction_db(noise.d, e)


def our_reduction(setup: Setup, compiler: str) -> float:
    data, started = setup.core, False
    core, ranges = EmulatedCore(data, "cortex-m4", compiler), data.ranges

    def stored(value: float) -> float:
        return np.clip(round(value * 32768), -32768, 32767) if setup.arithmetic == "fixed" else value

    def step(x: float, last_error: float) -> float:
        nonlocal started
        if started:
            core.adapt(stored(last_error / ranges.error))
        started = True
        return core.output(stored(x / ranges.reference)) / data.full_scale * ranges.output

    return close_loop(setup, step)


def rival_cost(kind: str, way: str, path: Floats, compiler: str) -> tuple[float, float]:
    """Mean cycles and instructions."""
    rival, costs = Rival(kind, way, path, compiler), []
    rival.program.start_counting()
    for x in np.random.default_rng(0).normal(0, 0.1, 8):
        rival.step(x, 0.01)
        costs.append((rival.program.cost.cycles, rival.program.cost.instructions))
    cycles, instructions = np.mean(costs, axis=0).tolist()
    return cycles, instructions


def best_rival(kind: str, setup: Setup, compiler: str) -> dict[str, Any]:
    path = setup.scenario.stages[0].secondary
    (cycles, instructions), way = min((rival_cost(kind, way, path, compiler), way) for way in FILTERS)
    steps = Q15_STEPS if kind == "q15" else (workload.STEP,)
    reduction = max(close_loop(setup, Rival(kind, way, path, compiler, step).step) for step in steps)
    return {"cycles": cycles, "instructions": instructions, "filter": f"arm_{way}_{kind}", "reduction_db": reduction}


def compare(arithmetic: str, taps: int, compiler: str) -> dict[str, Any]:
    def design(**additions: Any) -> Setup:
        return workload.setup(
            taps, taps, SAMPLE_RATE, 2000 + SAMPLES_PER_TAP * taps, arithmetic=arithmetic, **additions
        )

    setup = design()
    whitened, compensated = design(whitening_taps=min(32, taps // 2)), design(delay_compensation=True)
    cost, *dearer = (measure_core(each, compiler=compiler) for each in (setup, whitened, compensated))
    row = {"arithmetic": arithmetic, "taps": taps, **vars(cost), "reduction_db": our_reduction(setup, compiler)}
    row |= {"whitening_cycles": dearer[0].cycles - cost.cycles, "compensation_cycles": dearer[1].cycles - cost.cycles}
    for prefix, kind in [("cmsis", "q31"), ("cmsis_q15", "q15")] if arithmetic == "fixed" else [("cmsis", "f32")]:
        row |= {f"{prefix}_{key}": value for key, value in best_rival(kind, setup, compiler).items()}
    return row | {"speedup": row["cmsis_cycles"] / cost.cycles}


def misses(row: Mapping[str, Any]) -> list[str]:
    wanted = WANTED.get((row["arithmetic"], row["taps"]), 1)
    targets = {
        "both sides converge": min(row["reduction_db"], row["cmsis_reduction_db"]) >= LEAST_REDUCTION_DB,
        f"{wanted} times fewer cycles": row["speedup"] >= wanted,
        "the output within 60 cycles": row["output_cycles"] <= 60,
    }
    return [f"{row['arithmetic']}, {row['taps']} taps: {target}" for target, met in targets.items() if not met]


def print_rows(rows: list[dict[str, Any]]) -> None:
    def shared(name: str, row: Mapping[str, Any], prefix: str) -> str:
        cycles, instructions, db = (row[prefix + key] for key in ("cycles", "instructions", "reduction_db"))
        return f"{name:22}{row['taps']:5}{cycles:8.0f}{instructions:8.0f}{db:7.1f}"

    ours = "{speedup:10.2f}{worst_cycles:7}{output_cycles:8}{whitening_cycles:12.0f}{compensation_cycles:15.0f}"
    print(f"{'':22} taps  cycles  instr.     dB  speed-up  worst  output  +whitening  +compensation")
    for row in rows:
        print(shared(f"fxhekm {row['arithmetic']}", row, "") + ours.format(**row))
        for prefix in ("cmsis_", "cmsis_q15_"):
            if name := row.get(f"{prefix}filter"):
                print(shared(name, row, prefix))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--json", action="store_true", help="print a list of rows")
    parser.add_argument("--compiler", choices=("zig", "gcc"), default="zig", help="for both sides")
    options = parser.parse_args()
    try:
        rows = [compare(arithmetic, taps, options.compiler) for arithmetic in ("float32", "fixed") for taps in LENGTHS]
    except FxhekmError as error:
        print(error, file=sys.stderr)
        return error.exit_status
    if options.json:
        print(json.dumps(rows, indent=2))
    else:
        print_rows(rows)
    missed = [miss for row in rows for miss in misses(row)]
    for miss in missed:
        print(f"Missed in {miss}", file=sys.stderr)
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
