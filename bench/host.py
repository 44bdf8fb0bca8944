"""Closed-loop samples a second on this computer, beside adafilt and numba. Needs the extra [bench].

    python bench/host.py [--json] [--repeats N]

Each rate is the best of the repeats, taken in turn. Ours have the coarse step, but for those called exact.
The exit status is 1 if a target is missed.
"""

import argparse
import json
import sys
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import workload
from host_rivals import adafilt_loop, adafilt_numpy_loop, numba_loop

from fxhekm.core.host_build import Core
from fxhekm.support.arrays import Floats
from fxhekm.support.threads import core_count, in_order

SAMPLES = 160_000
ADAFILT_SAMPLES = 10_000
PATH_TAPS = 7
LEAST_REDUCTION_DB = 20
OVER_NUMBA = {16: {"float32": 1.0}, 256: {"float32": 1.5, "fixed": 1.0}}  # on the same rule, by taps


def best_seconds(
    runs: Mapping[Any, Callable[[], Any]], repeats: int, clock: Callable[[], float] = time.thread_time
) -> dict[Any, float]:
    best = dict.fromkeys(runs, np.inf)
    for _ in range(repeats):
        for name, run in runs.items():
            start = clock()
            run()
            best[name] = min(best[name], clock() - start)
    return best


def our_loop(taps: int, samples: int, arithmetic: str = "float32", coarse_step: bool = True) -> Callable[[], Floats]:
    setup = workload.setup(taps, PATH_TAPS, 16000, samples, arithmetic=arithmetic, coarse_step=coarse_step)
    data, noise = setup.core, setup.scenario.first
    return lambda: Core(data).run(setup.scenario, noise).e


def compare(taps: int, repeats: int) -> dict[str, Any]:
    noise, path = workload.setup(taps, PATH_TAPS, 16000, SAMPLES).scenario.first, workload.paths(taps, PATH_TAPS)[1]
    single = [array.astype(np.float32) for array in (noise.x, noise.d, path)]
    runs = {
        "float32": our_loop(taps, SAMPLES),
        "fixed": our_loop(taps, SAMPLES, "fixed"),
        "float32_exact": our_loop(taps, SAMPLES, coarse_step=False),
        "fixed_exact": our_loop(taps, SAMPLES, "fixed", coarse_step=False),
        "numba": lambda: numba_loop(*single, taps, True),
        "numba_fxnlms": lambda: numba_loop(*single, taps, False),
        "adafilt": lambda: adafilt_loop(noise.x[:ADAFILT_SAMPLES], noise.d, path, taps),
        "adafilt_numpy": lambda: adafilt_numpy_loop(noise.x[:ADAFILT_SAMPLES], noise.d, path, taps),
    }
    errors = {name: run() for name, run in runs.items()}  # this compiles them, too
    rates = {name: len(errors[name]) / seconds for name, seconds in best_seconds(runs, repeats).items()}
    usual, longer = runs["float32"], our_loop(taps, 10 * SAMPLES)
    lengths = best_seconds({1: usual, 10: longer}, repeats)
    trials = {n: lambda n=n: list(in_order(lambda _: usual()[-1], range(16), n)) for n in (1, 2)}
    # On a shared machine one core is undisturbed more often than both, so the two best times are not comparable.
    pairs = [best_seconds(trials, 1, time.perf_counter) for _ in range(repeats)]
    return {
        "taps": taps,
        "samples_per_second": rates,
        "reduction_db": {name: workload.reduction_db(noise.d[: len(e)], e) for name, e in errors.items()},
        "times": {name: rates["float32"] / rate for name, rate in rates.items()},
        "two_cores": float(np.median([pair[1] / pair[2] for pair in pairs])) if core_count() > 1 else None,
        "ten_times_longer": lengths[10] / lengths[1],
    }


def misses(row: Mapping[str, Any]) -> list[str]:
    rates = row["samples_per_second"]
    targets = {
        f"every loop cancels {LEAST_REDUCTION_DB} dB": min(row["reduction_db"].values()) >= LEAST_REDUCTION_DB,
        **{
            f"{arithmetic} at {wanted} times numba": rates[arithmetic] >= wanted * rates["numba"]
            for arithmetic, wanted in OVER_NUMBA[row["taps"]].items()
        },
        "two cores give 1.7 times one": row["two_cores"] is None or row["two_cores"] >= 1.7,
        "ten times the samples take at most 12 times as long": row["ten_times_longer"] <= 12,
    }
    return [f"{row['taps']} taps: {target}" for target, met in targets.items() if not met]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--json", action="store_true", help="print a list of rows")
    parser.add_argument("--repeats", type=int, default=15)
    options = parser.parse_args()
    rows = [compare(taps, max(options.repeats, 1)) for taps in (16, 256)]
    if options.json:
        print(json.dumps(rows, indent=2))
    for row in [] if options.json else rows:
        print(f"{row['taps']:3} taps       M samples/s   reduction dB   float32 / this")
        for name, rate in row["samples_per_second"].items():
            print(f"  {name:17}{rate / 1e6:7.3f}{row['reduction_db'][name]:15.1f}{row['times'][name]:17.2f}")
        for name in ("two_cores", "ten_times_longer"):
            print(f"  {name.replace('_', ' '):17}{row[name] or np.nan:7.2f}")
    missed = [miss for row in rows for miss in misses(row)]
    for miss in missed:
        print(f"Missed at {miss}", file=sys.stderr)
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
