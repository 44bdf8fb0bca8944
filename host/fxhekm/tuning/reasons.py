"""Saying in a line why each tuned value is what it is."""

from dataclasses import replace

from fxhekm.boards.description import Board
from fxhekm.control.rules import RULES
from fxhekm.control.settings import OFF_DB, Settings
from fxhekm.setups.draft import Choice
from fxhekm.setups.estimates import lost_energy
from fxhekm.setups.lengths import SAVINGS, load_of_values
from fxhekm.setups.preparation import Setup
from fxhekm.setups.step_size import equivalent_step
from fxhekm.setups.workbench import Workbench
from fxhekm.tuning.search import Point
from fxhekm.tuning.space import Space


def explain(setup: Setup, bench: Workbench, space: Space, point: Point) -> dict[str, Choice]:
    """Each key that `setup` left open, with its value at `point`."""
    at, values = space.settings(point), space.values(point)
    step, rule = equivalent_step(bench, values), RULES[values.algorithm]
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
    reasons |= {key: either[values.value_of(key)] for key, either in SAVINGS.items()}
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
    if at.get("extra_effort_db") and values.delay_compensation:
        kept = "less would gain too little, or leave too little margin for a wrong path"
        reasons["effort_db"] = f"tuned: {kept if values.effort_db > OFF_DB else 'off, as it costs too much here'}"
    known = {**setup.choices, **space.consequences(values)}
    choices = {key: Choice(values.value_of(key), reasons.get(key, choice.reason)) for key, choice in known.items()}
    if "effort_shape" in choices and not values.effort_shape:
        del choices["effort_shape"]
    if "tracking" in at:
        choices["tracking"] = Choice(
            values.tracking, _tracking_reason(bench, values, setup.design.tables.target.description)
        )
    if "secondary_taps" in at:
        choices.pop("secondary_taps", None)
        if (kept := at["secondary_taps"]) < max(space.axes["secondary_taps"].rungs):
            lost = lost_energy(bench.under(values).scenario, kept)
            choices["secondary_taps"] = Choice(
                kept, f"tuned: the rest holds {lost:.2%} of the path's energy, and costs time"
            )
    return choices


def _tracking_reason(bench: Workbench, values: Settings, board: Board) -> str:
    off, on = (load_of_values(bench, replace(values, tracking=tracking), board) for tracking in (False, True))
    if values.tracking:
        return f"learns the paths again when the rig changes, with a brief probe; the load is {on:.0%}, not {off:.0%}"
    return f"off: it would take the load from {off:.0%} to {on:.0%}, and making room costs too much reduction"
