"""Fit the prices of the load formula to the cycle model, and write them to cycle_prices.py.

    python bench/prices.py [--shapes N]

Run it after a change to the core. It times random shapes with both compilers, and finds the prices that overshoot
least while no sample costs more than its formula.
"""

import argparse
import math
import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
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
USUAL_WEIGHT = 12


def usual(arithmetic):
    return [Shape(arithmetic, *values, effort=values[6], power_limiter=values[6]) for values in USUAL]


def measure(cpu, arithmetic, count):
    rng = np.random.default_rng(1)
    yield from ((shape, timed(shape, cpu, compiler)) for shape in usual(arithmetic) for compiler in ("zig", "gcc"))
    for kind, share in SHARES.items():
        for n in range(round(share * count)):
            shape = random_shape(rng, arithmetic, kind)
            for compiler in ("zig", "gcc") if kind != "tracking" else (("zig", "gcc")[n % 2],):
                yield shape, timed(shape, cpu, compiler, n)
                if kind == "plain":  # the difference is too small to be told from shapes that differ in more
                    twin = replace(shape, coarse_step=not shape.coarse_step)
                    yield twin, timed(twin, cpu, compiler, n)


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
    # A little is to spare for the shapes that were not timed, and for rare ends of a history or a pass.
    prices = linprog(overshoot + 1e-9, -rows, -(cycles * 1.005 + 15)).x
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
        prices, ratios = fit(cpu, list(measure(cpu, arithmetic, count)))
        print(f"{cpu}, {arithmetic}: {np.median(ratios) - 1:.1%} above the model, and {ratios.max() - 1:.1%} at most")
        columns.append(prices)
    write(columns)


if __name__ == "__main__":
    main()
