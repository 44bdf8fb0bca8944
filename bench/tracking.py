"""The built-in duct, with its acoustic feedback, as it warms and over an hour. Both run in fixed point.

The exit status is 1 if either misses its mark.
"""

import sys
from dataclasses import replace

import numpy as np

import fxhekm
from fxhekm.core.host_build import Core
from fxhekm.support.locations import EXAMPLES

COLD_C, WARM_C = 20.0, 50.0
SETTLE_SECONDS, WARMING_SECONDS, WINDOW_SECONDS, HOUR_PARTS = 30, 600, 10, 6
WITHIN_DB, CREEP_DB, CREEP_PART = 3.0, 0.2, 0.05


def reductions_db(setup: fxhekm.Setup, core: Core, trial: int = 0) -> np.ndarray:
    """In each window of the setup's run, at the error microphone."""
    noise = setup.scenario.trial(trial)
    e, window = core.run(setup.scenario, noise).e, round(WINDOW_SECONDS * setup.scenario.sample_rate)
    before, after = (np.square(signal).reshape(-1, window).sum(axis=1) for signal in (noise.d, e))
    return np.asarray(10 * np.log10(before / after))


def tuned_at(celsius: float) -> fxhekm.Design:
    design = fxhekm.load_design(EXAMPLES / "duct.toml")
    return fxhekm.tune(design.with_values({"plant.duct.temperature_c": celsius, "controller.tracking": True})).design


def warming(cold: fxhekm.Design) -> bool:
    """Beside controllers tuned at either end, each of which has had as long to settle."""
    seconds, first = SETTLE_SECONDS + WARMING_SECONDS, SETTLE_SECONDS // WINDOW_SECONDS
    fresh = [fxhekm.prepare(design.with_values({"noise.seconds": seconds})) for design in (cold, tuned_at(WARM_C))]
    bar = np.maximum(*(reductions_db(setup, Core(setup.core)) for setup in fresh))[first:]
    change = {"at_seconds": SETTLE_SECONDS, "ramp_seconds": WARMING_SECONDS, "temperature_c": WARM_C}
    print(f"Freshly tuned, the better of {COLD_C:g} and {WARM_C:g} °C: {bar.mean():.1f} dB")
    for tracking in (False, True):
        values = {"noise.seconds": seconds, "plant.changes": [change], "controller.tracking": tracking}
        setup = fxhekm.prepare(cold.with_values(values))
        reached = reductions_db(setup, core := Core(setup.core))[first:]
        print(
            f"Warming, tracking = {str(tracking).lower()}: {reached[-1]:.1f} dB at the end; "
            f"the worst {WINDOW_SECONDS} s are {np.max(bar - reached):.1f} dB short; "
            f"stretch {core.tracking.stretch:.1%}, {core.tracking.learnt} relearnings"
        )
    return bool(np.max(bar - reached) <= WITHIN_DB)


def hour(design: fxhekm.Design) -> bool:
    """One core runs through each part in turn, on new noise."""
    setup = fxhekm.prepare(design)
    setup = replace(setup, scenario=replace(setup.scenario, samples=round(3600 / HOUR_PARTS * design.sample_rate)))
    core, levels, sizes = Core(setup.core), [], []
    for part in range(HOUR_PARTS):
        levels.append(float(np.median(reductions_db(setup, core, part))))
        sizes.append(float(np.linalg.norm(core.weights)))
    print(f"An hour, in {HOUR_PARTS} parts: {' '.join(f'{level:.2f}' for level in levels)} dB")
    print(f"The weights' norm: {' '.join(f'{size:.3f}' for size in sizes)}; {core.tracking}; {core.counters}")
    steady = levels[-1] > max(levels) - CREEP_DB and sizes[-1] < (1 + CREEP_PART) * sizes[0]
    return steady and not core.tracking.learnt


def main() -> None:
    design = tuned_at(COLD_C)
    sys.exit(not all([warming(design), hour(design)]))


if __name__ == "__main__":
    main()
