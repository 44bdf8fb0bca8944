"""How far a tuned controller ends from the best fixed filter, on measured paths and noise that tuning has not seen.

The argument is the folder of field data that docs/development.md describes.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import fxhekm
from fxhekm.dsp.filters import rms
from fxhekm.setups.lengths import SAVINGS
from fxhekm.tuning.ordeals import KNOCK_RATE, KNOCK_SIZE

PLANTS: dict[str, tuple[int, int, Any, Any]] = {  # the sample rate, the taps, and the two paths
    "duct": (
        8000,
        128,
        {"file": "paths/duct_pole_zero.mat", "numerator": "P_z", "denominator": "P_p"},
        {"file": "paths/duct_pole_zero.mat", "numerator": "S_z", "denominator": "S_p"},
    ),
    "rig": (16000, 256, "paths/rig_P1.mat", "paths/rig_S11.mat"),
    "long duct": (16000, 512, "paths/long_duct_P.mat", "paths/long_duct_S.mat"),
}
SENSOR_LEVEL = 0.01  # beside the noise's rms


def cases(folder: Path) -> Iterator[tuple[str, fxhekm.Design]]:
    for name, (rate, taps, primary, secondary) in PLANTS.items():
        for recording in sorted(folder.glob("noise/*.ogg")):
            values = {
                "sample_rate": rate,
                "plant": {"primary": primary, "secondary": secondary},
                "noise": {"reference": f"noise/{recording.name}", "peak": 0.9, "seconds": 10},
                "controller": {"taps": taps},
            }
            yield f"{name}, {recording.stem}", fxhekm.Design.from_values(values, folder)


def gaps_db(design: fxhekm.Design) -> dict[str, tuple[float, float]]:
    """For each trial of the tuned design, its reduction and how far that is short of the Wiener bound."""
    scenario, rng = fxhekm.prepare(design).scenario, np.random.default_rng(0)
    x, level, path = scenario.first.x, rms(scenario.first.d), scenario.stages[0].secondary
    tuned = fxhekm.tune(design.with_values({"noise.sensor_std": SENSOR_LEVEL * level})).design
    unseen = tuned.with_values({"noise.reference": x[::-1]})
    knocks = rng.normal(0, KNOCK_SIZE * level, len(x)) * (rng.random(len(x)) < KNOCK_RATE)
    error = rng.standard_normal(len(path))
    error *= np.linalg.norm(path) / np.linalg.norm(error)
    estimates = {
        "estimate 3 dB weak": 0.7 * path,
        "estimate 3 dB strong": 1.4 * path,
        "estimate with noise at -30 dB": path + 10 ** (-30 / 20) * error,
        "estimate with noise at -20 dB": path + 10 ** (-20 / 20) * error,
        "estimate one sample late": np.r_[0, path[:-1]],
    }
    trials = {"as tuned": {}, "knocks": {"noise.disturbance": knocks}}
    for saving in ("no saving", *SAVINGS):
        trials[saving] = {f"controller.{key}": key == saving for key in SAVINGS}
    trials |= {name: {"controller.secondary_estimate": estimate} for name, estimate in estimates.items()}
    for db in (-30, -20):
        drifted = {"plant.secondary": path + 10 ** (db / 20) * error, "controller.secondary_estimate": path}
        trials[f"real path with noise at {db} dB"] = drifted
    setups = {name: fxhekm.prepare(unseen.with_values(changes)) for name, changes in trials.items()}
    reductions = {name: fxhekm.simulate(setup).noise_reduction_db for name, setup in setups.items()}
    return {name: (db, fxhekm.assess(setups[name]).wiener_db - db) for name, db in reductions.items()}


def main() -> None:
    if len(sys.argv) != 2 or not any(Path(sys.argv[1]).glob("noise/*.ogg")):
        sys.exit(__doc__)
    results = []
    for name, design in cases(Path(sys.argv[1])):
        results.append(gaps_db(design))
        print(f"{name:28}", *(f"{gap:5.2f}" for _, gap in results[-1].values()), flush=True)
    for trial in results[0]:
        reductions, gaps = np.transpose([result[trial] for result in results])
        print(
            f"{trial:30} gap: mean {gaps.mean():.2f}, median {np.median(gaps):.2f}, worst {gaps.max():.2f} dB; "
            f"{(gaps <= 3).sum()} of {len(gaps)} within 3 dB; least reduction {reductions.min():.1f} dB"
        )


if __name__ == "__main__":
    main()
