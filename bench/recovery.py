"""How long a tuned controller takes to recover from a change, in simulated time.

It is tuned on the design as given (default: the built-in duct), which knows nothing of the changes.
"""

import sys
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

import fxhekm
from fxhekm.support.locations import EXAMPLES

CHANGE_SECONDS, RUN_SECONDS, STEADY_SECONDS = 15.0, 45.0, 10.0
WINDOW_SECONDS, FLIP_WINDOW_SECONDS = 0.5, 0.01
WITHIN_DB, RISEN_DB = 3.0, 6.0


def run(design: fxhekm.Design, **change: Any) -> fxhekm.Simulation:
    changes = [{"at_seconds": CHANGE_SECONDS, **change}]
    return fxhekm.simulate(
        design.with_values({"noise.samples": None, "noise.seconds": RUN_SECONDS, "plant.changes": changes})
    )


def level_db(signals: fxhekm.Signals, seconds: float) -> np.ndarray:
    """The error beside the uncontrolled noise, over the `seconds` before each sample from the change on."""
    size = round(seconds * signals.sample_rate) | 1
    e, d = (uniform_filter1d(np.square(s), size, origin=size // 2) + 1e-30 for s in (signals.e, signals.d))
    return np.asarray(10 * np.log10(np.abs(e / d)))[round(CHANGE_SECONDS * signals.sample_rate) :]


def main() -> None:
    tuning = fxhekm.tune(sys.argv[1] if len(sys.argv) > 1 else EXAMPLES / "duct.toml")
    design, rate, primary = tuning.design, tuning.design.sample_rate, tuning.setup.scenario.stages[0].primary
    changes: dict[str, dict[str, Any]] = {
        "the noise is 20 dB louder": {"noise_gain": 10.0},
        "the noise is 20 dB quieter": {"noise_gain": 0.1},
        "the primary path is 3 dB weaker": {"primary_gain": 0.7},
        "the primary path is inverted and 1 ms longer": {"primary": np.r_[np.zeros(round(rate / 1000)), -primary]},
    }
    for name, change in changes.items():
        result = run(design, **change)
        level = level_db(result.signals, WINDOW_SECONDS)
        steady = float(np.median(level[-round(STEADY_SECONDS * rate) :]))
        first = round(WINDOW_SECONDS * rate)  # earlier windows still hold the time before the change
        back = (first + np.argmax(level[first:] < steady + WITHIN_DB)) / rate
        print(
            f"{name}: within {WITHIN_DB:g} dB of {steady:.1f} dB after {back:.1f} s; {result.counters['trips']} trips"
        )

    result, start = run(design, secondary_gain=-1.0), round(CHANGE_SECONDS * rate)
    muted = np.argmax(result.muted[start:]) / rate * 1e3
    risen = np.argmax(level_db(result.signals, FLIP_WINDOW_SECONDS) > RISEN_DB) / rate * 1e3
    e, d = (signal[start + round(rate) :] for signal in (result.signals.e, result.signals.d))
    print(
        f"the loudspeaker is inverted: {RISEN_DB:g} dB up after {risen:.0f} ms, muted after {muted:.0f} ms; "
        f"{result.counters['trips']} trips, and {10 * np.log10((e @ e) / (d @ d)):+.2f} dB from 1 s on"
    )


if __name__ == "__main__":
    main()
