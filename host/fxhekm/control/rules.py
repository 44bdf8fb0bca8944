"""The update rules. Each is w ← w + μ f(e) x′, optionally divided by δ + ‖x′‖², for some odd function f.

The firmware holds f as a generated table, so a new rule is one `register_rule(Rule(...))` and no C.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np

from fxhekm.control.settings import KEYS
from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError

Values = Mapping[str, float]

PUBLISHED_RMS = 0.18  # of the noise at the error microphone in the paper's Gaussian scenario, which the values suit
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]*")


def _kernel_slope(v: Values) -> float:
    return v["eta"] * v["p"]


def _unscaled(values: Values) -> float:
    return 1.0


@dataclass(frozen=True, eq=False)
class Rule:
    """An update rule and its published values. A value named `zeta` is a gate: f is 0 from |e| = ζ up."""

    name: str
    influence: Callable[[Floats, Values], Floats]  # f(a) for a = |e| > 0, before the gate
    values: Values  # every parameter; a design file may set any of them, to a positive number
    normalised: bool = False
    levels: tuple[str, ...] = ()  # the parameters that depend on how loud the error is
    step_key: str = "mu"
    step_factor: Callable[[Values], float] = _unscaled  # μ divided by values[step_key]

    def step(self, values: Values) -> float:
        """μ."""
        return values[self.step_key] * self.step_factor(values)

    def f(self, error: Floats, values: Values) -> Floats:
        """f(e), gate included."""
        size = np.abs(error)
        passes = (size > 0) & (size < values.get("zeta", math.inf))
        with np.errstate(all="ignore"):
            shaped = self.influence(np.where(passes, size, 1.0), values)
        # Far out in a kernel's tail, a vanishing factor meets an overflowing one.
        return np.where(passes & np.isfinite(shaped), np.copysign(shaped, error), 0.0)

    def slope(self, deviation: float, values: Values) -> float:
        """The gain that best stands in for f on Gaussian errors of this standard deviation."""
        sizes = (np.arange(600) + 0.5) / 100
        weights = sizes * np.exp(-(sizes**2) / 2)
        return float(weights @ self.f(deviation * sizes, values) / (deviation * weights @ sizes))

    def level_for(self, key: str, values: Values, louder: float) -> float:
        """The value of the level `key` that moves the hump of f to errors `louder` times as large."""
        sizes = np.geomspace(1e-15, 1e15, 2001)

        def hump(value: float) -> float:
            return math.log(sizes[np.argmax(sizes * self.f(sizes, {**values, key: value}))])

        wanted, best = hump(values[key]) + math.log(louder), values[key]
        for reach in (23.0, 1.0):  # decades; the nearest values come first, so a rule with no hump keeps its own
            tried = best * 10 ** np.array(sorted(np.linspace(-reach, reach, 47), key=abs))
            best = float(min(tried, key=lambda value: abs(hump(value) - wanted)))
        return best


RULES: dict[str, Rule] = {}


def register_rule(rule: Rule) -> Rule:
    """Make `rule` available as `algorithm = rule.name`. It replaces an earlier rule of yours that has the name."""
    if problem := _problem(rule):
        raise InputError(f"The rule {rule.name!r} {problem}")
    RULES[rule.name] = rule
    return rule


def _problem(rule: Rule) -> str | None:
    if not all(isinstance(name, str) and _NAME.fullmatch(name) for name in (rule.name, *rule.values)):
        return "has a name or a parameter that a design file cannot hold. Use letters, digits, '_' and '-'."
    if rule.name in BUILT_IN:
        return "is built in. Choose another name."
    if missing := [key for key in (rule.step_key, *rule.levels) if key not in rule.values]:
        return f"has no value for '{missing[0]}'. Add it to its values."
    for key, value in rule.values.items():
        if key in KEYS:
            return f"has a parameter '{key}', which is already a key of [controller]. Rename it."
        if not (isinstance(value, Real) and 0 < value < math.inf):
            return f"has {key} = {value!r}. Give a positive number."
    sizes = np.geomspace(1e-9, 1e9, 181)
    try:
        with np.errstate(all="ignore"):
            shaped = np.broadcast_to(np.asarray(rule.influence(sizes, rule.values), float), sizes.shape)
        step = rule.step(rule.values)
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        return f"fails with {error!r}. Its influence takes a NumPy array of |e| and the values, and returns an array."
    finite = shaped[np.isfinite(shaped)]
    if not (finite > 0).any() or (finite < -1e-9 * finite.max()).any() or not step > 0:
        return "does not descend: its step and its influence must be positive. The sign of e is applied for you."
    return None


def _fxhekm(a: Floats, v: Values) -> Floats:
    kernel = np.exp(-v["eta"] * a ** v["p"])
    return np.asarray(kernel / np.cosh(v["alpha"] * kernel) ** 2 * a ** (v["p"] - 1))


def _linear(a: Floats, v: Values) -> Floats:
    return a


def _correntropy(a: Floats, v: Values) -> Floats:
    return np.asarray(np.exp(-v["nu"] * a ** v["p"]) * a ** (v["p"] - 1))


def _mixed_correntropy(a: Floats, v: Values) -> Floats:
    """With aᵖ and its slope each averaged over p from 1 to 2. The closed forms are 0 / 0 at a = 1."""
    log = np.log(a)
    near = np.abs(log) < 1e-5
    mean_power = np.where(near, 1 + log / 2, (a - 1) / log)  # ∫ aᵖ⁻¹ dp
    slope = np.where(near, 1.5 + 5 / 6 * log, (2 * a - 1 - mean_power) / log)  # ∫ p aᵖ⁻¹ dp
    return np.asarray(np.exp(-v["nu"] * a * mean_power) * slope)


def _hyperbolic_tangent(a: Floats, v: Values) -> Floats:
    return np.asarray(a ** (v["p"] - 1) / np.cosh(v["lambda"] * a ** v["p"]) ** 2)


def _hyperbolic_cosine(a: Floats, v: Values) -> Floats:
    power = np.cosh(v["lambda"] * a) ** v["p"]
    return np.asarray(v["gamma"] * np.exp(-power) * power * np.tanh(v["lambda"] * a))


_PUBLISHED = (
    Rule(
        "fxhekm",
        _fxhekm,
        {"rho": 0.1, "eta": 1.0, "alpha": 0.4, "p": 2.0, "zeta": 0.2},
        normalised=True,
        levels=("eta", "zeta"),
        step_key="rho",
        step_factor=_kernel_slope,
    ),
    Rule("fxlms", _linear, {"mu": 0.1}),
    Rule("fxnlms", _linear, {"mu": 0.17}, normalised=True),  # not in the paper: FXHEKM's gain on small errors
    Rule("fxgmcc", _correntropy, {"mu": 0.0495, "p": 1.7, "nu": 1.0}, levels=("nu",)),
    Rule("ifxgmcc", _mixed_correntropy, {"mu": 0.0535, "nu": 0.5}, levels=("nu",)),
    Rule("fxght", _hyperbolic_tangent, {"rho": 0.1, "lambda": 0.4, "p": 2.0}, levels=("lambda",), step_key="rho"),
    Rule("fxech", _hyperbolic_cosine, {"mu": 0.034, "gamma": math.e, "lambda": 3.4, "p": 2.0}, levels=("lambda",)),
    Rule("fxgr", _linear, {"mu": 0.1, "zeta": 0.2}, normalised=True, levels=("zeta",)),
)
BUILT_IN = tuple(rule.name for rule in _PUBLISHED)
RULES.update(zip(BUILT_IN, _PUBLISHED, strict=True))
