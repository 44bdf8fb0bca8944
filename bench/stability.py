"""The defaults on random ducts, rates, levels and noises, with exact paths: none may trip, or be louder.

python bench/stability.py [CASES [SECONDS]]    by default 300 cases of 60 s
"""

import sys
from pathlib import Path

import fxhekm
from fxhekm.support.threads import in_order

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from setups.random_rigs import random_design

LOUDEST_DB = 1.0


def run(seed: int, seconds: float) -> tuple[str, float, float, int]:
    design = random_design(seed, seconds)
    result = fxhekm.simulate(design, workers=1)
    return design.name, result.reduction_db, result.levels.loudest_db, result.counters["trips"]


def main(cases: int = 300, seconds: int = 60) -> int:
    rows = []
    for seed, row in enumerate(in_order(lambda seed: run(seed, seconds), range(cases))):
        rows.append(row)
        if row[2] > LOUDEST_DB or row[3]:
            print(f"seed {seed}, {row[0]}: the loudest moment is {row[2]:+.1f} dB, with {row[3]} trips", flush=True)
    for kind in dict.fromkeys(row[0] for row in rows):
        _, reductions, loudest, trips = zip(*(row for row in rows if row[0] == kind), strict=True)
        median = sorted(reductions)[len(reductions) // 2]
        worst = f"loudest {max(loudest):+5.1f} dB; {sum(trips)} trips"
        print(f"{kind:10} {median:5.1f} dB median, {min(reductions):5.1f} least; {worst}")
    return any(loudest > LOUDEST_DB or trips for *_, loudest, trips in rows)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
