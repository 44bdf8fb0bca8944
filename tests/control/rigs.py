"""Small rigs with several channels, or with no reference."""

import numpy as np

import fxhekm
from small_duct import RATE, SECONDARY, rumble


def paths(rng, rows, columns, delay, taps=6):
    """Each microphone hears one source best, so that the matrix is well conditioned."""
    sizes = 0.3 + np.eye(rows, columns)[:, :, None] * np.eye(1, taps, 1)
    return np.pad(
        rng.normal(size=(rows, columns, taps)) * 0.5 + 2 * (sizes - 0.3), ((0, 0), (0, 0), (delay, 0))
    ).tolist()


def several(references, loudspeakers, microphones, seconds=3, **changes):
    """Keys are dotted names, with two underscores for each dot."""
    rng = np.random.default_rng(references + 3 * microphones)
    plant = {"primary": paths(rng, microphones, references, 12), "secondary": paths(rng, microphones, loudspeakers, 2)}
    noise = {"reference": [rumble(seconds, seed) for seed in range(references)], "sensor_std": 0.002}
    return _design(plant, noise, {"taps": 32}, changes)


def one_microphone(structure, seconds=3, **changes):
    """A fan, and in a hybrid a rumble that only the reference tells of."""
    t, x = np.arange(seconds * RATE) / RATE, rumble(seconds)
    error = 0.2 * np.sin(2 * np.pi * 110 * t) + 0.1 * np.sin(2 * np.pi * 330 * t) + rumble(seconds, 9, 0.005)
    noise = (
        {"error": error} if structure == "feedback" else {"error": error + np.r_[np.zeros(15), x[:-15]], "reference": x}
    )
    return _design({"secondary": SECONDARY}, noise, {"taps": 48, "structure": structure}, changes)


def followed_by_the_core(design):
    """The float64 result, once both of the core's arithmetics have been held to it."""
    setup = fxhekm.prepare(design)
    specified = fxhekm.simulate(setup, arithmetic="float64")
    for arithmetic in ("float32", "fixed"):
        y = fxhekm.simulate(setup, arithmetic=arithmetic).signals.y
        assert (y - specified.signals.y).std() < 0.03 * specified.signals.y.std(), arithmetic
    return specified


def _design(plant, noise, controller, changes):
    design = fxhekm.Design.from_values({"sample_rate": RATE, "plant": plant, "noise": noise, "controller": controller})
    return design.with_values({key.replace("__", "."): value for key, value in changes.items()})
