"""Values for whatever a design leaves open, worked out from the plant and the noise with no search."""

import math
from collections.abc import Mapping
from typing import Any

from fxhekm.control.controller import TRACKED_MEDIAN
from fxhekm.control.rules import PUBLISHED_RMS, RULES, Rule
from fxhekm.control.settings import OFF_DB, Settings
from fxhekm.designs.controller_table import ControllerTable
from fxhekm.designs.target_table import TargetTable
from fxhekm.designs.values import StableNoise
from fxhekm.dsp.channels import columns
from fxhekm.dsp.filters import peak, rms
from fxhekm.setups.draft import Choice, Draft
from fxhekm.setups.lengths import LOAD_BUDGET, SAVINGS, is_binding
from fxhekm.setups.stages import offer_resampling, offer_stages, offer_whitening
from fxhekm.setups.step_size import equivalent_step, kernel_eta, rounded, safe_step, separate_errors, step_values
from fxhekm.setups.workbench import Workbench
from fxhekm.support.errors import InputError

PAPER: Mapping[str, Any] = {
    "taps": 16,
    "delta": 1e-6,
    "energy_floor_db": -200.0,
    "error_scale": "absolute",
    "scale_floor_db": 0.0,
    "whitening": [],
    "delay_compensation": False,
    "boost": 1.0,
    "boost_seconds": 1.0,
    "leak_seconds": 0.0,
    "dc_block_hz": 0.0,
    "supervisor": False,
    "feedback_estimate": "none",
    "headroom_db": 6.0,
}
# Release 0.1.0 wrote every key of `PAPER` into a tuned design, and knew none of these. Such a design stays as it was.
LATER_KEYS = ("secondary_taps", "limiter", "output_limit", "effort_db", "effort_shape", "decimation", *SAVINGS)
STEP = 0.05  # as for FxNLMS: about 2.5 % of misadjustment
BOOST = 4.0


def choose(bench: Workbench, given: ControllerTable, target: TargetTable, *, afresh: bool) -> dict[str, Choice]:
    """A value and its reason for each key that `given` leaves open. `afresh` opens what a tuned design predates."""
    draft, rule, scenario, board = Draft(given), RULES[given.algorithm], bench.scenario, target.description
    channels = {scenario.references, scenario.loudspeakers, scenario.microphones}
    one_channel = given.structure == "feedforward" and channels == {1}
    tuned = not any(map(draft.is_open, (*PAPER, *rule.values))) and (one_channel or given.effort_db is not None)
    if given.preset or (tuned and not afresh):
        draft.rule_out(*LATER_KEYS)
    if board.kind == "micropython":
        _refuse_for_viper(draft.settings, one_channel)
        draft.rule_out("effort_db", "effort_shape", "decimation", *SAVINGS)
    draft.offer("normalise", rule.normalised, f"as {rule.name} is published")
    if (weights := scenario.given.get("controller.initial_weights")) is not None:
        draft.offer("taps", len(weights), "the length of the initial weights")
    for_one_rate = {"whitening", "secondary_taps", "effort_shape"} & given.model_fields_set
    if for_one_rate or draft.settings.block_update or not draft.is_open("taps"):
        draft.rule_out("decimation")
    offer_resampling(draft, bench)
    if given.preset:
        draft.offer("taps", PAPER["taps"], "the paper's")
        offer_whitening(draft, bench, given.whitening_taps)
        for key, value in {**PAPER, **rule.values}.items():
            draft.offer(key, value, "the paper's")
    else:
        if not all(map(draft.is_open, rule.levels)):
            draft.offer("error_scale", "absolute", "levels were given, so they are in the design's units")
        draft.offer("error_scale", "tracked", "the gate and the kernel follow the running median of the error")
        # The default board bounds only a one-channel design.
        offer_stages(draft, bench, board, LOAD_BUDGET if one_channel or is_binding(target, scenario) else math.inf)
        _offer_levels(draft, bench, rule)
        _offer_step(draft, bench, rule)
    return draft.choices


def _refuse_for_viper(values: Settings, one_channel: bool) -> None:
    features = {
        f'controller.structure = "{values.structure}"': values.structure != "feedforward",
        "more than one channel": not one_channel,
        **{f"controller.{key}": values.value_of(key) for key in SAVINGS},
        "controller.tracking": values.tracking,
        "controller.decimation": values.decimation > 1,
        "controller.effort_db": values.effort_db > OFF_DB,
    }
    for feature in filter(features.get, features):
        raise InputError(
            f"The MicroPython controller cannot run {feature}. Do without it, or name another target.board."
        )


def _offer_levels(draft: Draft, bench: Workbench, rule: Rule) -> None:
    offer, bench = draft.offer, bench.under(draft.settings)
    offer("delta_db", -30.0, "below the typical energy: stops the weights wandering in silence")
    offer("energy_floor_db", -10.0, "quiet passages count for less than loud ones, as they do in the residual")
    offer("leak_seconds", 300.0, "keeps weights that the noise never excites from drifting")
    offer("headroom_db", 6.0, "full scale lies this far above the loudest sample")
    if _has_offset(bench):
        offer("dc_block_hz", min(2.0, bench.scenario.sample_rate / 1000), "converters and microphones have offsets")
    offer("dc_block_hz", 0.0, "off: the plant has no converters and the noise no offset")
    if bench.estimate_gain:
        offer("scale_floor_db", -12.0, "a knock that passed the gate would reach the loudspeaker")
    offer("scale_floor_db", -6.0, "the gate never shuts on an error that the noise itself explains")
    for key, (value, reason) in _shape_values(bench, rule, draft.settings).items():
        offer(key, value, reason)


def _offer_step(draft: Draft, bench: Workbench, rule: Rule) -> None:
    is_open = draft.is_open(rule.step_key)
    if not is_open:
        draft.offer("boost", 1.0, "off: the step was given")
    draft.offer("boost", BOOST, "learns quickly at first, and after a change of the plant")
    draft.offer("boost_seconds", 3.0, "the boost fades over this much noise")
    settings = draft.settings
    # Where ρ is given, η takes up only part of its excess: a larger ρ still acts, and the paper's keeps its step.
    excess = 1 if is_open else max(equivalent_step(bench, settings) / STEP, 1)
    step = min(STEP * separate_errors(bench) * excess ** (1 / 3), safe_step(bench, settings) / settings.boost)
    for key, value in step_values(bench, settings, step, {*draft.choices, *filter(draft.is_open, rule.values)}).items():
        draft.choose(key, value, f"acts as an FxNLMS step of at most {step:.2g}, safely inside the stable range")


def _has_offset(bench: Workbench) -> bool:
    reference, x = bench.scenario.reference, bench.excerpt.x
    if bench.scenario.converters:
        return True
    if isinstance(reference, StableNoise):
        return reference.location != 0
    return len(x) > bench.scenario.sample_rate and peak(columns(x).mean(axis=0)) > 0.1 * rms(x)


def _shape_values(bench: Workbench, rule: Rule, settled: Settings) -> dict[str, tuple[float, str]]:
    values = {key: (value, "the paper's") for key, value in rule.values.items() if key != rule.step_key}
    if "zeta" in values and settled.tracked:
        values["zeta"] = (rounded(6 * TRACKED_MEDIAN), "the gate shuts at six running medians")
    elif "zeta" in values:
        values["zeta"] = (rounded(3 * bench.optimum(settled.taps).noise_rms), "three times the noise's rms")
    if rule.name == "fxhekm":
        shape = {key: settled.rule_values.get(key, values[key][0]) for key in ("zeta", "p")}
        values["eta"] = (kernel_eta(shape), "the kernel has fallen to 0.6 where the gate shuts")
    elif not settled.tracked:
        shape = {key: settled.rule_values.get(key, value) for key, value in rule.values.items()} | {"zeta": math.inf}
        louder = bench.optimum(settled.taps).noise_rms / PUBLISHED_RMS
        for key in (key for key in rule.levels if key != "zeta"):
            values[key] = (rounded(rule.level_for(key, shape, louder)), "the published shape, at this noise's level")
    return values
