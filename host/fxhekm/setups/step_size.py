"""Every rule's step on one scale, that of FxNLMS, and how large it may safely be."""

import math
from collections.abc import Container, Mapping

import numpy as np

from fxhekm.control.controller import TRACKED_MEDIAN
from fxhekm.control.rules import RULES
from fxhekm.control.settings import Settings
from fxhekm.dsp.channels import columns
from fxhekm.dsp.filters import each_through, energy_length
from fxhekm.setups.workbench import Workbench
from fxhekm.support.arrays import Floats


def rounded(value: float, digits: int = 3) -> float:
    """`value` as it will read in a design file."""
    return float(f"{value:.{digits}g}")


def equivalent_step(bench: Workbench, values: Settings) -> float:
    """The step at which FxNLMS adapts as these values do, on errors of the usual size."""
    bench, rule = bench.under(values), RULES[values.algorithm]
    shape = values.rule_values
    tracked = values.tracked
    usual = TRACKED_MEDIAN if tracked else min(bench.optimum(values.taps).noise_rms, shape.get("zeta", math.inf)) / 3
    errors = usual * np.linspace(0.05, 3, 60)
    likelihood = np.exp(-0.5 * (errors / usual) ** 2)
    slope = float(np.sum(likelihood * errors * rule.f(errors, shape)) / np.sum(likelihood * errors**2))
    if not values.normalise:
        slope *= bench.energies(values).loud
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


def separate_errors(bench: Workbench) -> int:
    """How many errors the weights can lower one by one. They share one normaliser, so each gets that much less step."""
    return min(bench.scenario.microphones, bench.scenario.loudspeakers)


def safe_step(bench: Workbench, values: Settings) -> float:
    """An FxNLMS step well inside the stable range.

    Each frequency adapts like an integrator behind the secondary path's delay at that frequency, and such a loop
    rings once its gain times that delay nears 1. The gain is largest in the moments when the noise is most tonal.

    Delay compensation takes the delay away. But weights that span less than a period of the noise can then follow its
    waveform, which makes the compensated error small while the output is wrong, so they have to move far more slowly.
    """
    bench = bench.under(values)
    if values.delay_compensation:
        several = min(separate_errors(bench), 3)  # below 2 even if the errors are all alike
        return 0.4 * several * math.pow(min(values.taps / bench.usual_period, 1), 2.5)
    paths, samples = bench.secondary.reshape(len(bench.secondary), -1), bench.excerpt.filtered[: 2**18]
    if len(values.whitening):
        samples = each_through(bench.whitening(values), samples)
    taps, path, samples = values.taps, paths[:, np.square(paths).sum(axis=0).argmax()], columns(samples).sum(axis=1)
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
