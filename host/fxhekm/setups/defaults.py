"""Values for whatever a design leaves open, worked out from the plant and the noise with no search."""

import math
from collections.abc import Container, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fxhekm.control.controller import TRACKED_MEDIAN
from fxhekm.control.rules import PUBLISHED_RMS, RULES, Rule
from fxhekm.control.settings import Settings
from fxhekm.core.board_load import predicted_load
from fxhekm.core.cycle_costs import Shape
from fxhekm.designs.controller_table import ControllerTable
from fxhekm.designs.values import StableNoise
from fxhekm.dsp.filters import energy_length, fir, rms
from fxhekm.dsp.wiener import whitening_filter
from fxhekm.setups.workbench import Workbench
from fxhekm.support.arrays import Floats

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
LOAD_BUDGET = 0.7  # of the sample period; the rest is for the serial port
TAP_CHOICES = (16, 32, 64, 128, 256, 512, 1024, 2048)
NEAR_ENOUGH_DB = 0.5
DEEP_ENOUGH_DB = 40.0
WHITENING_TAPS = 32
WHITENING_DEPTH_DB = 15.0
STEP = 0.05  # as for FxNLMS: about 2.5 % of misadjustment
BOOST = 4.0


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

    def is_open(self, key: str) -> bool:
        return key not in self._given and key not in self.choices

    def offer(self, key: str, value: Any, reason: str) -> None:
        if self.is_open(key):
            self.choose(key, value, reason)

    def choose(self, key: str, value: Any, reason: str) -> None:
        self.settings = self.settings.with_keys({key: value})
        self.choices[key] = Choice(self.settings.value_of(key), reason)


def choose(bench: Workbench, given: ControllerTable, board: str) -> dict[str, Choice]:
    """A value and its reason for each key that `given` leaves open."""
    draft, rule = _Draft(given), RULES[given.algorithm]
    draft.offer("normalise", rule.normalised, f"as {rule.name} is published")
    if given.whitening_taps is not None:
        whitening = fit_whitening(bench, given.whitening_taps)
        draft.offer("whitening", whitening, "flattens the spectrum of the filtered noise")
    if (weights := bench.scenario.given.get("controller.initial_weights")) is not None:
        draft.offer("taps", len(weights), "the length of the initial weights")
    if given.preset:
        for key, value in {**PAPER, **rule.values}.items():
            draft.offer(key, value, "the paper's")
    else:
        _offer_stages(draft, bench, board)
        _offer_levels(draft, bench, rule)
        _offer_step(draft, bench, rule)
    return draft.choices


def _offer_stages(draft: _Draft, bench: Workbench, board: str) -> None:
    """Whatever takes the board's time."""
    offer = draft.offer
    offer("supervisor", True, "mutes the loudspeaker if it makes the noise louder")
    if len(bench.scenario.stages[0].feedback):
        offer("feedback_estimate", "exact", "removes the loudspeaker's sound from the reference")
    offer("feedback_estimate", "none", "the plant has no feedback path")
    if draft.is_open("taps"):
        least = len(draft.settings.whitening) + 1
        fitting = [
            n for n in TAP_CHOICES if n >= least and within_budget(bench, replace(draft.settings, taps=n), board)
        ]
        offer("taps", *_choose_taps(bench, fitting or [max(least, 16)]))
    if draft.is_open("whitening"):
        whitening = fit_whitening(bench, min(WHITENING_TAPS, draft.settings.taps // 2))
        if len(whitening) > 1 and within_budget(bench, replace(draft.settings, whitening=whitening), board):
            offer("whitening", whitening, "flattens the spectrum of the filtered noise, so all bands learn alike")
        offer("whitening", [], "off: there is no time or room for it")
    if within_budget(bench, replace(draft.settings, delay_compensation=True), board):
        offer("delay_compensation", True, "keeps the secondary path's delay and ringing from limiting the step")
    offer("delay_compensation", False, "off: the board has no time for it")


def _offer_levels(draft: _Draft, bench: Workbench, rule: Rule) -> None:
    offer = draft.offer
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
    step = min(STEP * excess ** (1 / 3), safe_step(bench, settings) / settings.boost)
    for key, value in step_values(bench, settings, step, {*draft.choices, *filter(draft.is_open, rule.values)}).items():
        draft.choose(key, value, f"acts as an FxNLMS step of at most {step:.2g}, safely inside the stable range")


def shape_of(bench: Workbench, values: Settings) -> Shape:
    """What the time of a sample depends on, before there is a controller."""
    return Shape(
        arithmetic=values.arithmetic,
        sample_rate=bench.scenario.sample_rate,
        taps=values.taps,
        secondary_taps=len(bench.secondary),
        primary_taps=len(bench.primary) if values.supervisor else 0,
        feedback_taps=len(bench.feedback(values.feedback_estimate)),
        whitening_taps=len(values.whitening),
        delay_compensation=values.delay_compensation,
    )


def within_budget(bench: Workbench, values: Settings, board: str, budget: float = LOAD_BUDGET) -> bool:
    """Whether a controller with these values leaves the board some time to spare."""
    # So that float64 simulates the controller that a board would get, it counts as the default arithmetic.
    shape = shape_of(bench, replace(values, arithmetic="fixed") if values.arithmetic == "float64" else values)
    if (load := predicted_load(board, shape)) is not None:
        return load <= budget
    # Where the time cannot be modelled it is scarce, so take only what the controller cannot do without.
    return shape.taps <= 64 and not (shape.whitening_taps or shape.delay_compensation)


def fit_whitening(bench: Workbench, taps: int, depth_db: float = WHITENING_DEPTH_DB) -> tuple[float, ...]:
    return tuple(rounded(tap, 4) for tap in whitening_filter(bench.excerpt.filtered, taps, depth_db))


def rounded(value: float, digits: int = 3) -> float:
    """`value` as it will read in a design file."""
    return float(f"{value:.{digits}g}")


def equivalent_step(bench: Workbench, values: Settings) -> float:
    """The step at which FxNLMS adapts as these values do, on errors of the usual size."""
    rule = RULES[values.algorithm]
    shape = values.rule_values
    tracked = values.tracked
    usual = TRACKED_MEDIAN if tracked else min(bench.optimum(values.taps).noise_rms, shape.get("zeta", math.inf)) / 3
    errors = usual * np.linspace(0.05, 3, 60)
    likelihood = np.exp(-0.5 * (errors / usual) ** 2)
    slope = float(np.sum(likelihood * errors * rule.f(errors, shape)) / np.sum(likelihood * errors**2))
    if not values.normalise:
        slope *= bench.energies(values.taps, values.whitening).loud
    return max(slope * rule.step(shape), 1e-300)


def step_values(bench: Workbench, values: Settings, step: float, free: Container[str]) -> dict[str, float]:
    """The value of a `free` key with which the rule adapts like FxNLMS at `step`.

    FXHEKM's step is ρ η p. So where ρ is given, η comes down, which only widens the kernel.
    """
    rule = RULES[values.algorithm]
    if rule.step_key in free:
        value = step / equivalent_step(bench, values.with_rule_values({rule.step_key: 1.0}))
        return {rule.step_key: rounded(float(np.clip(value, 1e-24, 1e24)))}
    if rule.name == "fxhekm" and "eta" in free and (excess := equivalent_step(bench, values) / step) > 1:
        return {"eta": rounded(max(values.rule_values["eta"] / excess, 1e-24))}
    return {}


def kernel_eta(values: Mapping[str, float]) -> float:
    """The η with which FXHEKM's kernel has fallen to 0.6 where its gate shuts."""
    return rounded(0.5 * 10 ** float(np.clip(-values["p"] * math.log10(values["zeta"]), -23, 23)))


def safe_step(bench: Workbench, values: Settings) -> float:
    """An FxNLMS step well inside the stable range.

    Each frequency adapts like an integrator behind the secondary path's delay at that frequency, and such a loop
    rings once its gain times that delay nears 1. The gain is largest in the moments when the noise is most tonal.
    """
    if values.delay_compensation:
        return 0.4
    taps, path = values.taps, bench.secondary
    samples = bench.excerpt.filtered[: 2**18]
    if len(values.whitening):
        samples = fir(np.array(values.whitening), samples)
    size = 2 ** math.ceil(math.log2(4 * max(taps, len(path))))
    frames = np.r_[samples, np.zeros(-len(samples) % taps)].reshape(-1, taps)
    frames = frames[:: max(len(frames) * size // 2**22, 1)]
    energy = np.square(frames).sum(axis=1)
    floor = 10 ** (values.energy_floor_db / 10) * np.quantile(energy, 0.98)
    gains = np.abs(np.fft.rfft(frames, size)) ** 2 / np.maximum(energy, floor + 1e-300)[:, None]
    # One frame proves nothing: an instability needs several delays to build up.
    span = min(max(8 * energy_length(path, 0.9) // taps, 8), len(gains))
    sustained = gains[: len(gains) // span * span].reshape(-1, span, gains.shape[1]).mean(axis=1).max(axis=0)
    return float(min(0.4, 0.5 / max(np.max(sustained * (1 + _delays(path, size, taps))) / taps, 1e-9)))


def _delays(path: Floats, size: int, taps: int) -> Floats:
    """The rms delay of `path` at each frequency, at the resolution that `taps` weights have."""
    smoothing = np.ones(min(size // taps, size // 2) | 1)
    timed, plain = (np.abs(np.fft.rfft(h, size)) ** 2 for h in (path * np.arange(len(path)), path))
    return np.asarray(np.sqrt(np.convolve(timed, smoothing, "same") / (np.convolve(plain, smoothing, "same") + 1e-300)))


def _choose_taps(bench: Workbench, candidates: list[int]) -> tuple[int, str]:
    excerpt = bench.excerpt
    usable = [n for n in candidates if 50 * n <= len(excerpt.x)] or candidates[:1]

    def bound_db(taps: int) -> float:
        left = rms(excerpt.noise - fir(bench.optimum(taps).weights, excerpt.filtered))
        return min(20 * math.log10((rms(excerpt.noise) + 1e-300) / (left + 1e-300)), DEEP_ENOUGH_DB)

    # Twice the taps learn half as quickly, so each doubling has to earn its place.
    bounds = {n: bound_db(n) for n in usable}
    taps = max(usable, key=lambda n: bounds[n] - NEAR_ENOUGH_DB * math.log2(n) - 3 * n / 512)
    return taps, f"allows at least {bounds[taps]:.0f} dB; more would learn more slowly, gain too little, or not fit"


def _has_offset(bench: Workbench) -> bool:
    reference, x = bench.scenario.reference, bench.excerpt.x
    if bench.scenario.converters:
        return True
    if isinstance(reference, StableNoise):
        return reference.location != 0
    return len(x) > bench.scenario.sample_rate and abs(float(x.mean())) > 0.1 * rms(x)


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
