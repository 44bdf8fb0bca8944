"""The paper's analysis of a design: as printed, and corrected. docs/reference/paper.md gives the formulas."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigvalsh, toeplitz

from fxhekm.designs.values import StableNoise
from fxhekm.dsp.filters import correlate, fir, rms
from fxhekm.dsp.step_bound import step_bound
from fxhekm.dsp.wiener import wiener_filter
from fxhekm.setups.preparation import DesignLike, Setup, prepare
from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError

__all__ = ["Analysis", "analyse", "step_bound"]

SAMPLES = 2**17  # of noise, from which every mean is taken
MAX_TAPS = 2048  # the eigenvalues of more take minutes


@dataclass(frozen=True, eq=False)
class Analysis:
    """Steps and bounds are values of μ. A misadjustment is infinite where its formula has no steady state."""

    step: float
    phi: float  # Φ, the mean of f(e) / (e (δ + ‖x′‖²)) in the steady state
    eigenvalues: Floats  # of the autocorrelation matrix of x′, rising
    minimum_mse: float  # what the best fixed filter leaves, sensor noise included
    delay_aware_bound: float

    @property
    def printed_bound(self) -> float:
        """2 / (λmax Φ). It ignores the secondary path's delay, and is far too high."""
        return 2 / (float(self.eigenvalues[-1]) * self.phi)

    @property
    def printed_bound_p2(self) -> float:
        """1 / (λmax Φ), the paper's bound for p = 2."""
        return self.printed_bound / 2

    @property
    def printed_misadjustment(self) -> float:
        """Σ λ / (2 - μ²Φ²λ), which does not vanish with μ."""
        return _sum(self.eigenvalues, 2 - (self.step * self.phi) ** 2 * self.eigenvalues)

    @property
    def misadjustment(self) -> float:
        """Σ μΦλ / (2 - μΦλ): the paper's recursion, solved again."""
        gains = self.step * self.phi * self.eigenvalues
        return _sum(gains, 2 - gains)

    @property
    def printed_mse(self) -> float:
        """The steady-state MSE from `printed_misadjustment`."""
        return self.minimum_mse * (1 + self.printed_misadjustment)

    @property
    def mse(self) -> float:
        """The steady-state MSE from `misadjustment`."""
        return self.minimum_mse * (1 + self.misadjustment)


def analyse(design: DesignLike) -> Analysis:
    """Predict the steady state and the stable steps of a design that runs the published recursion. Nothing adapts."""
    setup = prepare(design)
    _check(setup)
    c, scenario = setup.controller, setup.scenario
    plant = scenario.stages[0]
    generated = not isinstance(scenario.reference, np.ndarray) and not scenario.reference_peak
    noise = replace(scenario, samples=SAMPLES, stages=(plant,)).first if generated else scenario.first
    x, d = noise.x[:SAMPLES], noise.d[:SAMPLES]
    if not (filtered := fir(c.secondary, x)).any():
        raise InputError("The noise is silent, or over before it reaches the microphone. Check noise.reference.")

    heard = fir(plant.secondary, x)
    floor = max(rms(d - fir(wiener_filter(heard, d, c.taps), heard)), 1e-9 * rms(d), 1e-150)
    slope = c.rule.slope(floor, c.values)
    if not slope > 0:
        raise InputError(f"{c.rule.name} does not adapt on errors of {floor:.2g}. Check {', '.join(c.rule.values)}.")
    energies = fir(np.ones(c.taps), filtered**2)[min(c.taps + len(c.secondary), len(x) // 2) :]
    per_energy = float(np.mean(1 / (c.delta + np.maximum(energies, 1e-300)))) if c.normalise else 1.0
    safe = step_bound(plant.secondary, c.taps, estimate=c.secondary, reference=x)
    return Analysis(
        step=c.rule.step(c.values),
        phi=slope * per_energy,
        eigenvalues=np.maximum(eigvalsh(toeplitz(correlate(filtered, filtered, c.taps) / len(x))), 0),
        minimum_mse=floor**2,
        # Without normalisation the loudest windows set the limit, and not the mean.
        delay_aware_bound=safe / slope / (1.0 if c.normalise else float(np.quantile(energies, 0.9))),
    )


def _check(setup: Setup) -> None:
    c, reference = setup.controller, setup.scenario.reference
    if not c.is_textbook:
        raise InputError('The analysis covers the published recursion only. Set controller.preset = "paper".')
    if isinstance(reference, StableNoise) and reference.alpha < 2:
        raise InputError("The analysis needs noise of finite variance. Set noise.reference.alpha = 2.")
    if c.taps > MAX_TAPS:
        raise InputError(f"The analysis is limited to {MAX_TAPS} taps. `step_bound` takes more.")


def _sum(numerators: Floats, denominators: Floats) -> float:
    return float(np.sum(numerators / denominators)) if denominators.min() > 0 else math.inf
