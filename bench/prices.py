"""Fit the prices of the load formula to the cycle model, and write them to cycle_prices.py.

    python bench/prices.py [--shapes N]

Run it after a change to the core. It times random shapes with both compilers, and finds the prices that overshoot
least while no sample costs more than its formula.
"""

import argparse
import math
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from fxhekm.core import cycle_prices
from fxhekm.core.cycle_costs import Formula, Shape

sys.path.append(str(Path(__file__).parents[1] / "tests" / "hil" / "cycles"))
from timed_shapes import random_shape, timed

NAMES = list(cycle_prices.PRICES)
SHARES = {"plain": 1.0, "general": 1.0, "decimated": 0.6, "tracking": 0.2}
# The rate, the lengths, delay compensation and the channels of designs as users have them. These count for more.
USUAL = (
    (8000, 128, 128, 128, 0, 32, True, 1, 2, 2),
    (16000, 256, 256, 256, 0, 32, True),
    (48000, 256, 256, 256, 0, 0, False),
    (8000, 32, 16, 16, 0, 0, False),
)
# The rate and the taps of designs at the board's limit, which have every saving; and what else some of them have.
CROWDED = (
    (48000, 512, {}),
    (16000, 2048, {}),
    (16000, 512, {"whitening_taps": 32, "delay_compensation": True}),
    (48000, 256, {"block_update": False, "decimation": 4, "resampling_taps": 24}),
)
USUAL_WEIGHT = 12
LOOSE, LOOSE_WEIGHT = 1.1, 4  # a formula this far above the model counts for more


def usual(arithmetic):
    saving = Shape(arithmetic, 1, 1, 128, 128, 0, 0, False, block_update=True, coarse_step=True)
    return [Shape(arithmetic, *values, effort=values[6], power_limiter=values[6]) for values in USUAL] + [
        replace(saving, sample_rate=rate, taps=taps, **more) for rate, taps, more in CROWDED
    ]


def jobs(arithmetic, count):
    """Each shape to time, with its compiler and seed."""
    rng = np.random.default_rng(1)
    yield from ((shape, compiler, 0) for shape in usual(arithmetic) for compiler in ("zig", "gcc"))
    for kind, share in SHARES.items():
        for n in range(round(share * count)):
            shape = random_shape(rng, arithmetic, kind)
            for compiler in ("zig", "gcc") if kind != "tracking" else (("zig", "gcc")[n % 2],):
                yield shape, compiler, n
                if kind == "plain":  # the difference is too small to be told from shapes that differ in more
                    yield replace(shape, coarse_step=not shape.coarse_step), compiler, n


def measure(cpu, arithmetic, count):
    shapes, compilers, seeds = zip(*jobs(arithmetic, count), strict=True)
    with ProcessPoolExecutor() as pool:
        return list(zip(shapes, pool.map(timed, shapes, [cpu] * len(shapes), compilers, seeds), strict=True))


def fit(cpu, measured):
    """The prices, and each shape's formula over its slowest sample."""
    units = np.eye(2 * len(NAMES))
    vectors = {name: (units[2 * n], units[2 * n + 1]) for n, name in enumerate(NAMES)}
    rows, cycles, owners = [], [], []
    for number, (shape, worst) in enumerate(measured):
        formula = Formula(cpu, shape, vectors)
        samples = {
            (resting, name): formula.samples(chore, resting)
            for name, chore in formula.chores().items()
            for resting in {False, shape.tracking}
        }
        for (resting, chore, phase), slowest in worst.items():
            rows.append(samples[resting, chore][phase])
            cycles.append(slowest)
            owners.append(number)
    rows, cycles, owners = np.array(rows), np.array(cycles, float), np.array(owners)
    weights = np.array([USUAL_WEIGHT if shape in usual(shape.arithmetic) else 1 for shape, _ in measured])
    overshoot = (rows * ((weights / np.bincount(owners))[owners] / cycles)[:, None]).sum(axis=0)
    # Each shape has a variable too: how far its formula is beyond LOOSE, as a part of its slowest sample.
    slowest = np.array([max(worst.values()) for _, worst in measured], float)
    beyond = sparse.csr_array((-slowest[owners], (np.arange(len(rows)), owners)))
    # A little is to spare for the shapes that were not timed, and for rare ends of a history or a pass.
    limits = np.r_[-(cycles * 1.005 + 15), LOOSE * slowest[owners] + 100]
    costs = np.r_[overshoot + 1e-9, np.full(len(measured), LOOSE_WEIGHT)]
    prices = linprog(costs, sparse.bmat([[-rows, None], [rows, beyond]]), limits).x[: len(overshoot)]
    return prices, np.array(
        [(rows @ prices)[owners == n].max() / cycles[owners == n].max() for n in range(len(measured))]
    )


def write(columns):
    def pair(prices, n):
        return f"({math.ceil(prices[2 * n] - 1e-6)}, {math.ceil(100 * prices[2 * n + 1] - 1e-6) / 100:g})"

    lines = "".join(
        f'    "{name}": ({", ".join(pair(prices, n) for prices in columns)}),\n' for n, name in enumerate(NAMES)
    )
    path = Path(cycle_prices.__file__)
    path.write_text(
        re.sub(r"(?s)(PRICES = \{\n).*\}", lambda found: found[1] + lines + "}", path.read_text("utf-8")), "utf-8"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--shapes", type=int, default=80, help="of each of the commonest kinds")
    count, columns = parser.parse_args().shapes, []
    for cpu, arithmetic in cycle_prices.TARGETS:
        prices, ratios = fit(cpu, measure(cpu, arithmetic, count))
        half, most, every = np.percentile(ratios, (50, 90, 100)) - 1
        print(f"{cpu}, {arithmetic}: half are within {half:.1%}, nine in ten {most:.1%}, and all {every:.1%}")
        columns.append(prices)
    write(columns)


if __name__ == "__main__":
    main()
