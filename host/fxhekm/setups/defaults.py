"""Values for whatever a design leaves open, worked out from the plant and the noise with no search."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fxhekm.boards.description import Board
from fxhekm.control.controller import TRACKED_MEDIAN
from fxhekm.control.rules import PUBLISHED_RMS, RULES, Rule
from fxhekm.control.settings import OFF_DB, Settings
from fxhekm.designs.controller_table import ControllerTable
from fxhekm.designs.values import StableNoise
from fxhekm.dsp.channels import columns, plain
from fxhekm.dsp.filters import peak, rms
from fxhekm.dsp.wiener import whitening_filter
from fxhekm.setups.effort import needed_effort
from fxhekm.setups.estimates import lost_energy, whole_estimate
from fxhekm.setups.lengths import LOAD_BUDGET, choose_lengths, with_decimation
from fxhekm.setups.step_size import equivalent_step, kernel_eta, rounded, safe_step, separate_errors, step_values
from fxhekm.setups.workbench import Workbench
from fxhekm.support.arrays import Floats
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
WHITENING_DEPTH_DB = 15.0
# Release 0.1.0 wrote every key of `PAPER` into a tuned design, and knew none of these. Such a design stays as it was.
LATER_KEYS = ("secondary_taps", "limiter", "output_limit", "effort_db", "effort_shape", "decimation", "block_update")
STEP = 0.05  # as for FxNLMS: about 2.5 % of misadjustment
BOOST = 4.0
OVERDRIVEN, CLEAN_DRIVE = (
    0.5,
    0.7,
)  # of the loudspeaker's limit: a median beyond its reach, and a peak with 4 % distortion
BLOCK_REASONS = {
    True: "saves time that the board is short of, by moving most weights in one sample of four",
    False: "off: the board has time to move every weight in every sample",
}
_RESAMPLING = "the shortest filter that keeps the images of the slow rate below the residual"


@dataclass(frozen=True)
class Choice:
    value: Any
    reason: str


class _Draft:
    """Settings on their way to being complete. The first offer for an open key stands."""

    def __init__(self, given: ControllerTable) -> None:
        self.settings, self.choices = given.settings, dict[str, Choice]()
        self._given = set(given.model_dump(exclude_none=True))
        if self._given & {"delta", "delta_db"}:
            self._given |= {"delta", "delta_db"}

    def rule_out(self, *keys: str) -> None:
        """Leave these as they are, which unless they are given is off."""
        self._given.update(keys)

    def is_open(self, key: str) -> bool:
        return key not in self._given and key not in self.choices

    def offer(self, key: str, value: Any, reason: str) -> None:
        if self.is_open(key):
            self.choose(key, value, reason)

    def choose(self, key: str, value: Any, reason: str) -> None:
        self.settings = self.settings.with_keys({key: value})
        self.choices[key] = Choice(self.settings.value_of(key), reason)


def choose(bench: Workbench, given: ControllerTable, board: Board, *, named: bool, afresh: bool) -> dict[str, Choice]:
    """A value and its reason for each key that `given` leaves open.

    A board that is not `named` bounds only a one-channel design. `afresh` also opens what a tuned design predates.
    """
    draft, rule, scenario = _Draft(given), RULES[given.algorithm], bench.scenario
    one_channel = (given.structure, scenario.references, scenario.loudspeakers, scenario.microphones) == (
        "feedforward",
        1,
        1,
        1,
    )
    tuned = not any(map(draft.is_open, (*PAPER, *rule.values))) and (one_channel or given.effort_db is not None)
    if given.preset or (tuned and not afresh):
        draft.rule_out(*LATER_KEYS)
    if board.kind == "micropython":
        _refuse_for_viper(draft.settings, one_channel)
        draft.rule_out("effort_db", "effort_shape", "decimation", "block_update")
    draft.offer("normalise", rule.normalised, f"as {rule.name} is published")
    if (weights := scenario.given.get("controller.initial_weights")) is not None:
        draft.offer("taps", len(weights), "the length of the initial weights")
    if (
        not draft.is_open("taps")
        or draft.settings.block_update
        or {"whitening", "secondary_taps", "effort_shape"} & given.model_fields_set
    ):
        draft.rule_out("decimation")  # each of them is for the rate that the user had in mind
    if (factor := draft.settings.decimation) > 1:
        draft.offer("resampling", with_decimation(bench, draft.settings, factor).resampling, _RESAMPLING)
        if not (count := len(draft.settings.resampling)) or count % factor or not any(draft.settings.resampling):
            raise InputError(
                f"controller.resampling needs a multiple of {factor} taps. Delete it, and it is chosen again."
            )
    if given.preset:
        draft.offer("taps", PAPER["taps"], "the paper's")
        _offer_whitening(draft, bench, given.whitening_taps)
        for key, value in {**PAPER, **rule.values}.items():
            draft.offer(key, value, "the paper's")
    else:
        _offer_stages(draft, bench, board, LOAD_BUDGET if named or one_channel else math.inf)
        _offer_levels(draft, bench, rule)
        _offer_step(draft, bench, rule)
    return draft.choices


def _refuse_for_viper(values: Settings, one_channel: bool) -> None:
    features = {
        f'controller.structure = "{values.structure}"': values.structure != "feedforward",
        "more than one channel": not one_channel,
        "controller.block_update": values.block_update,
        "controller.tracking": values.tracking,
        "controller.decimation": values.decimation > 1,
        "controller.effort_db": values.effort_db > OFF_DB,
    }
    for feature in filter(features.get, features):
        raise InputError(
            f"The MicroPython controller cannot run {feature}. Do without it, or name another target.board."
        )


def _offer_stages(draft: _Draft, bench: Workbench, board: Board, budget: float) -> None:
    """Whatever takes the board's time."""
    offer, whitening_taps = draft.offer, draft.settings.whitening_taps
    offer("supervisor", True, "mutes the loudspeaker if it makes the noise louder")
    if len(bench.scenario.stages[0].feedback):
        offer("feedback_estimate", "exact", "removes the loudspeaker's sound from the reference")
    offer("feedback_estimate", "none", "the plant has no feedback path")
    if draft.settings.effort_db > OFF_DB or draft.settings.structure != "feedforward":
        offer("delay_compensation", True, "the penalty on effort works through it")
    keys = ("taps", "secondary_taps", "whitening", "delay_compensation", "decimation", "block_update")
    free = set(filter(draft.is_open, keys))
    start = draft.settings
    if whitening_taps is not None:
        start = replace(start, whitening=(1.0,) * whitening_taps)
        free.discard("whitening")
    if free:
        found = choose_lengths(
            bench, replace(start, limiter="power") if _limit_binds(bench, start) else start, free, board, budget
        )
        _offer_lengths(draft, bench, found.values, found.bound_db)
        whitening_taps = len(found.values.whitening)
    if draft.is_open("effort_db"):
        for key, choice in effort_choices(bench, draft.settings).items():
            offer(key, choice.value, choice.reason)
    _offer_whitening(draft, bench, whitening_taps)
    _offer_limit(draft, bench)


def _offer_lengths(draft: _Draft, bench: Workbench, found: Settings, bound_db: float) -> None:
    if found.decimation > 1:
        rate = bench.scenario.sample_rate / found.decimation
        draft.offer("decimation", found.decimation, f"at {rate:g} Hz a filter that is long enough takes far less time")
        draft.offer("resampling", found.resampling, _RESAMPLING)
    reason = f"allows at least {bound_db:.0f} dB; more would learn more slowly, gain too little, or not fit"
    draft.offer("taps", found.taps, reason)
    if found.secondary_taps:
        lost = lost_energy(bench.under(found).scenario, found.secondary_taps)
        draft.offer(
            "secondary_taps", found.secondary_taps, f"the rest holds {lost:.2%} of the path's energy, and costs time"
        )
    if found.delay_compensation:
        draft.offer("delay_compensation", True, "keeps the secondary path's delay and ringing from limiting the step")
    draft.offer("delay_compensation", False, "off: the board has no time for it")
    draft.offer("block_update", found.block_update, BLOCK_REASONS[found.block_update])


def effort_choices(bench: Workbench, values: Settings) -> dict[str, Choice]:
    """The penalty on effort that suits these lengths."""
    if not values.delay_compensation:
        return {"effort_db": Choice(OFF_DB, "off: it needs delay compensation")}
    bench = bench.under(values)
    scenario = bench.scenario
    others = [stage.secondary for stage in (scenario.stages[0], *scenario.variants.values()) if scenario.variants]
    if len(bench.secondary) < len(whole_estimate(scenario)):
        others.append(whole_estimate(scenario))
    best, feedback = bench.optimum(values.taps).weights, bool(bench.estimate_gain)
    level, shape = bench.keep(("needed", values.taps), lambda: needed_effort(bench.excerpt, best, others, feedback))
    if level <= OFF_DB:
        return {"effort_db": Choice(OFF_DB, "off: no band is idle or in doubt")}
    choices = {
        "effort_db": Choice(level, "keeps the weights small where a wrong secondary path would let them run away")
    }
    if len(shape):
        choices["effort_shape"] = Choice(
            shape.tolist(), "largest where little is to be gained, or the path is in doubt"
        )
    return choices


def limiter_choice(bench: Workbench, values: Settings) -> Choice:
    """With delay compensation, turning the output down is nearly free."""
    if values.delay_compensation or _limit_binds(bench, values):
        return Choice("power", "turns the output down when it reaches its limit, so that it does not buzz")
    return Choice("clip", "the limit is far away, and turning the output down would cost time")


def _offer_whitening(draft: _Draft, bench: Workbench, taps: int | None) -> None:
    if taps and draft.is_open("whitening"):
        whitening = fit_whitening(bench, draft.settings, taps, WHITENING_DEPTH_DB)
        draft.offer("whitening", whitening, "flattens the spectrum of the filtered noise, so all bands learn alike")
    if taps is not None:
        draft.offer("whitening", [], "off: there is no time or room for it")


def _offer_limit(draft: _Draft, bench: Workbench) -> None:
    optimum, most = bench.under(draft.settings).optimum(draft.settings.taps), bench.scenario.loudspeaker_limit
    if most and optimum.output_median > OVERDRIVEN * most:
        draft.offer(
            "output_limit", rounded(CLEAN_DRIVE * most), "the loudspeaker cannot make enough, and distorts above this"
        )
    limiter = limiter_choice(bench, draft.settings)
    draft.offer("limiter", limiter.value, limiter.reason)


def _limit_binds(bench: Workbench, values: Settings) -> bool:
    converters = bench.scenario.converters
    limits = [limit for limit in (values.output_limit, converters and converters.output_range) if limit]
    return bool(limits) and 1.5 * bench.under(values).optimum(values.taps).output_peak > min(limits)


def fit_whitening(bench: Workbench, values: Settings, taps: int, depth_db: float) -> Any:
    """As a design file has it: with several inputs, a row for each tap."""
    bench = bench.under(values)
    depth_db += 10 * math.log10(1 + 10 ** (values.effort_db / 10))  # below x′ itself, whatever is added to it

    def fit() -> Floats:
        inputs = columns(bench.regressor(values)).T
        return plain(np.column_stack([whitening_filter(x, taps, depth_db, values.taps) for x in inputs]))

    filters = bench.keep(("fit", taps, depth_db, values.taps, values.effort_db, values.effort_shape), fit)
    return np.vectorize(rounded)(filters, 4).tolist()


def _offer_levels(draft: _Draft, bench: Workbench, rule: Rule) -> None:
    offer, bench = draft.offer, bench.under(draft.settings)
    offer("delta_db", -30.0, "below the typical energy: stops the weights wandering in silence")
    offer("energy_floor_db", -10.0, "quiet passages count for less than loud ones, as they do in the residual")
    offer("leak_seconds", 300.0, "keeps weights that the noise never excites from drifting")
    offer("headroom_db", 6.0, "full scale lies this far above the loudest sample")
    if _has_offset(bench):
        offer("dc_block_hz", min(2.0, bench.scenario.sample_rate / 1000), "converters and microphones have offsets")
    offer("dc_block_hz", 0.0, "off: the plant has no converters and the noise no offset")
    if not all(map(draft.is_open, rule.levels)):
        offer("error_scale", "absolute", "levels were given, so they are in the design's units")
    offer("error_scale", "tracked", "the gate and the kernel follow the running median of the error")
    if bench.estimate_gain:
        offer("scale_floor_db", -18.0, "a knock that passed the gate would reach the loudspeaker")
    offer("scale_floor_db", -6.0, "the gate never shuts on an error that the noise itself explains")
    for key, (value, reason) in _shape_values(bench, rule, draft.settings).items():
        offer(key, value, reason)


def _offer_step(draft: _Draft, bench: Workbench, rule: Rule) -> None:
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
