"""FXHEKM's cost function and its derivative, against p and against α."""

from collections.abc import Sequence

import numpy as np

from fxhekm.control.rules import RULES, Values
from fxhekm.paper.options import Options, Outcome
from fxhekm.support.arrays import Floats
from fxhekm.support.plots import GUIDE, line_style, new_figure

ERRORS = np.linspace(-3, 3, 1201)


def cost(error: Floats, v: Values) -> Floats:
    """J(e) = -(ρ / α) tanh(α exp(-η |e|ᵖ))."""
    return np.asarray(-v["rho"] / v["alpha"] * np.tanh(v["alpha"] * np.exp(-v["eta"] * np.abs(error) ** v["p"])))


def derivative(error: Floats, v: Values) -> Floats:
    """dJ/de, which is μ f(e) without the gate."""
    rule = RULES["fxhekm"]
    return rule.step(v) * rule.f(error, {**v, "zeta": np.inf})


def cost_p(options: Options) -> Outcome:
    return _against("p", "p", (1.0, 1.5, 2.0, 3.0, 6.0))


def cost_alpha(options: Options) -> Outcome:
    return _against("alpha", "α", (0.1, 0.4, 1.0, 2.0, 4.0))


def _against(key: str, symbol: str, choices: Sequence[float]) -> Outcome:
    published = RULES["fxhekm"].values
    figure, panels = new_figure(1, 2, title=f"FXHEKM's cost against {symbol}; other values as in the paper")
    columns = {"e": ERRORS}
    for axes, function, label in zip(panels, (cost, derivative), ("Cost J(e)", "Derivative dJ/de"), strict=True):
        for k, value in enumerate(choices):
            curve = columns[f"{function.__name__}_{key}_{value:g}"] = function(ERRORS, {**published, key: value})
            axes.plot(ERRORS, curve, label=f"{symbol} = {value:g}", **line_style(k))
        axes.axvline(-published["zeta"], label="Gate, ±ζ", **GUIDE)
        axes.axvline(published["zeta"], **GUIDE)
        axes.set(xlabel="Error e", ylabel=label)
        axes.legend(loc="lower right")
    return Outcome(figure, columns)
