"""Saying in a line why each tuned value is what it is."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fxhekm.control.rules import RULES
from fxhekm.control.settings import Settings
from fxhekm.setups import defaults
from fxhekm.setups.defaults import Choice
from fxhekm.setups.preparation import Setup
from fxhekm.setups.workbench import Workbench


def explain(setup: Setup, at: Mapping[str, Any], bench: Workbench, values: Settings) -> dict[str, Choice]:
    """Each key that `setup` left open, with its tuned value. `at` holds the search's own settings."""
    step, rule = defaults.equivalent_step(bench, values), RULES[values.algorithm]
    whitening, floor = len(values.whitening), -values.energy_floor_db
    reasons = {
        "taps": "tuned: more would learn more slowly, cost more time, or gain too little",
        "energy_floor_db": f"tuned: passages over {floor:g} dB below the recent peak count for less"
        if floor
        else "tuned: each passage counts by its loudness, as it does in the residual",
        "delta_db": "tuned: below the typical energy; stops the weights wandering in silence",
        "scale_floor_db": "tuned: the least running median of the error, beside the uncontrolled noise",
        "boost_seconds": "tuned: the boost fades over this much noise",
        "leak_seconds": "tuned: weights that the noise never excites fade in this time",
        "delay_compensation": "tuned: keeps the secondary path's delay from limiting the step"
        if values.delay_compensation
        else "tuned: off, as it gains too little here or the board has no time for it",
    }
    reasons = {key: reason for key, reason in reasons.items() if key in at}
    if "step" in at:
        key = rule.step_key if rule.step_key in setup.choices else "eta"
        reasons[key] = f"tuned: acts as an FxNLMS step of {step:.2g}, between tracking and misadjustment"
    if "first_step" in at:
        reasons["boost"] = f"tuned: the step is {step * values.boost:.2g} at first, and after a change of the plant"
    if "gate" in at:
        reasons["zeta"] = f"tuned: the gate shuts at {at['gate']} running medians of the error"
    if "whitening_depth_db" in at:
        flattens = (
            f"tuned: {whitening} taps flatten the filtered noise down to {at['whitening_depth_db']} dB below its mean"
        )
        reasons["whitening"] = (
            flattens if whitening else "tuned: off, as it gains too little here or costs too much time"
        )
    choices = {
        key: Choice(values.value_of(key), reasons.get(key, choice.reason)) for key, choice in setup.choices.items()
    }
    full = setup.controller.secondary
    if (kept := len(bench.secondary)) < len(full):
        lost = float(np.sum(full[kept:] ** 2) / np.sum(full**2))
        choices["secondary_taps"] = Choice(
            kept, f"tuned: the rest holds {lost:.2%} of the path's energy, and costs time"
        )
    return choices
