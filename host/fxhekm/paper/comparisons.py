"""The Monte Carlo comparisons: which designs each figure sets side by side. curves.py runs and draws them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from fxhekm.control.rules import BUILT_IN
from fxhekm.designs.design import Design
from fxhekm.paper.options import TRIALS
from fxhekm.paper.scenarios import GAUSSIAN, IMPULSIVE, NAMES, SCALE, SENSOR_STD, matched, paper_design, sensor_std_for

DUEL = ("fxhekm", "fxgr")
DUEL_TRIALS = 1000
KNOCKS = {"probability": 0.01, "std": 3.0}
GAUSSIAN_STD = sensor_std_for(20, GAUSSIAN)
GAUSSIAN_TITLE = "Gaussian noise, SNR 20 dB"
IMPULSIVE_TITLE = f"Impulsive noise, αₛ = {IMPULSIVE}, σᵥ = {SENSOR_STD}"


@dataclass(frozen=True, eq=False)
class Curve:
    key: str  # its column's name: plain ASCII
    label: str
    design: Design
    style: int  # for `line_style`; a rule keeps its own in every figure
    dashed: bool = False


@dataclass(frozen=True, eq=False)
class Panel:
    key: str
    title: str
    curves: Sequence[Curve]


@dataclass(frozen=True, eq=False)
class Comparison:
    title: str
    panels: Sequence[Panel]
    measure: Literal["anr", "mse", "noise_mse"] = "anr"
    trials: int = TRIALS
    log_time: bool = False  # for curves that differ only at the start


def _every_rule(design: Callable[[str], Design]) -> list[Curve]:
    return [Curve(name, NAMES[name], design(name), k) for k, name in enumerate(BUILT_IN)]


def _published(alpha: float, sensor_std: float) -> list[Curve]:
    return _every_rule(lambda name: paper_design(name, alpha, sensor_std))


def _matched(alpha: float, sensor_std: float) -> list[Curve]:
    return _every_rule(lambda name: paper_design(name, alpha, sensor_std, **matched(name, sensor_std)))


def _duel(cases: Sequence[tuple[str, str, float, float]]) -> list[Curve]:
    return [
        Curve(f"{name}_{key}", f"{NAMES[name]}, {label}", paper_design(name, alpha, std), k, dashed=name != DUEL[0])
        for k, (key, label, alpha, std) in enumerate(cases)
        for name in DUEL
    ]


def _against(key: str, symbol: str, values: Sequence[float]) -> Comparison:
    curves = [
        Curve(f"{key}_{v:g}", f"{symbol} = {v:g}", paper_design("fxhekm", IMPULSIVE, SENSOR_STD, **{key: v}), k)
        for k, v in enumerate(values)
    ]
    return Comparison(f"FXHEKM against {symbol}, at ρ = 0.1", [Panel("", IMPULSIVE_TITLE, curves)])


def mse() -> Comparison:
    panel = Panel("", GAUSSIAN_TITLE, _published(GAUSSIAN, GAUSSIAN_STD))
    return Comparison("MSE at the paper's values, with FXHEKM's theory", [panel], measure="mse")


def anr_alpha() -> Comparison:
    return _against("alpha", "α", (0.1, 0.4, 1.0, 1.5, 2.0))


def anr_p() -> Comparison:
    return _against("p", "p", (1.0, 1.5, 2.0, 2.5, 3.0))


def anr_gaussian() -> Comparison:
    return Comparison("ANR at the paper's values", [Panel("", GAUSSIAN_TITLE, _published(GAUSSIAN, GAUSSIAN_STD))])


def anr_impulsive() -> Comparison:
    return Comparison("ANR at the paper's values", [Panel("", IMPULSIVE_TITLE, _published(IMPULSIVE, SENSOR_STD))])


def anr_snr() -> Comparison:
    cases = [(f"snr_{snr}", f"SNR {snr} dB", IMPULSIVE, sensor_std_for(snr, IMPULSIVE)) for snr in (15, 25, 35)]
    panel = Panel("", f"Impulsive noise, αₛ = {IMPULSIVE}", _duel(cases))
    return Comparison("FXHEKM against FXGR, by SNR", [panel], trials=DUEL_TRIALS)


def anr_impulsiveness() -> Comparison:
    def duel(std: Callable[[float], float]) -> list[Curve]:
        return _duel([(f"alpha_{alpha}", f"αₛ = {alpha}", alpha, std(alpha)) for alpha in (1.7, 1.5, 1.3)])

    panels = [
        Panel("fixed_snr", "At SNR 23 dB, as in the paper", duel(lambda alpha: sensor_std_for(23, alpha))),
        Panel("fixed_std", f"At σᵥ = {SENSOR_STD}", duel(lambda alpha: SENSOR_STD)),
    ]
    return Comparison("FXHEKM against FXGR, by impulsiveness", panels, trials=DUEL_TRIALS)


def matched_gain() -> Comparison:
    panels = [
        Panel("gaussian", GAUSSIAN_TITLE, _matched(GAUSSIAN, GAUSSIAN_STD)),
        Panel("impulsive", IMPULSIVE_TITLE, _matched(IMPULSIVE, SENSOR_STD)),
    ]
    return Comparison("Every rule normalised, and with FXHEKM's gain on small errors", panels, log_time=True)


def error_impulses() -> Comparison:
    def knocked(curves: Sequence[Curve]) -> list[Curve]:
        return [Curve(c.key, c.label, c.design.with_values({"noise.disturbance": KNOCKS}), c.style) for c in curves]

    panels = [
        Panel("published", "At the paper's values", knocked(_published(GAUSSIAN, SENSOR_STD))),
        Panel("matched", "Normalised, at matched gain", knocked(_matched(GAUSSIAN, SENSOR_STD))),
    ]
    title = f"Gaussian noise, with impulses (σ = {KNOCKS['std']:g}) on 1 % of the error microphone's samples"
    return Comparison(title, panels, measure="noise_mse")


def loudness() -> Comparison:
    def louder(name: str, times: int) -> Design:
        design = paper_design(name, IMPULSIVE, times * SENSOR_STD)
        return design.with_values({"noise.reference.scale": times * SCALE})

    curves = [
        Curve(f"fxhekm_times_{times}", f"FXHEKM, × {times}", louder("fxhekm", times), style)
        for style, times in ((0, 1), (1, 3), (3, 10))
    ]
    curves.append(Curve("fxnlms_times_10", "FxNLMS, × 10", louder("fxnlms", 10), 2, dashed=True))
    return Comparison("The impulsive scenario made louder", [Panel("", "The paper's values throughout", curves)])


def start_up() -> Comparison:
    """In the first samples ‖x′‖² is next to nothing, so δ, which the paper does not give, sets the size of a step."""
    std = sensor_std_for(15, IMPULSIVE)
    cases = [(estimate, delta) for delta in (1e-6, 1e-3) for estimate in ("exact", "identify")]
    curves = [
        Curve(
            f"{estimate}_delta_{delta:g}",
            f"{'Exact' if estimate == 'exact' else 'Identified'} Ŝ, δ = {delta:g}",
            paper_design("fxhekm", IMPULSIVE, std, secondary_estimate=estimate, delta=delta),
            k,
        )
        for k, (estimate, delta) in enumerate(cases)
    ]
    panel = Panel("", f"Impulsive noise, αₛ = {IMPULSIVE}, SNR 15 dB", curves)
    return Comparison("FXHEKM by δ and by the estimate of the secondary path", [panel])
