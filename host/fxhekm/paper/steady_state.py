"""The paper's analysis beside simulation, as the step grows until the loop breaks down."""

from dataclasses import replace

import numpy as np

from fxhekm.control.rules import RULES
from fxhekm.paper.comparisons import GAUSSIAN_STD, GAUSSIAN_TITLE
from fxhekm.paper.options import Options, Outcome
from fxhekm.paper.scenarios import GAUSSIAN, TAPS, paper_design
from fxhekm.support.plots import GUIDE, line_style, new_figure
from fxhekm.theory import analyse

STEPS = (0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 1.0)
SAMPLES = 20_000  # from the optimal weights; by the second half, which counts, even the smallest step has settled
TRIALS = 60
TICKS = (0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5)
CURVES = {"simulated": "Simulated", "printed": "As printed", "corrected": "Corrected"}
BOUNDS = {"delay_aware_bound": "Delay-aware bound", "printed_bound_p2": "Printed, p = 2", "printed_bound": "Printed"}


def misadjustment(options: Options) -> Outcome:
    rule = RULES["fxhekm"]
    base = paper_design("fxhekm", GAUSSIAN, GAUSSIAN_STD, initial_weights=[2.0], taps=TAPS)
    options = replace(options, trials=min(options.trials or TRIALS, TRIALS))
    points = []
    for step in STEPS:
        design = base.with_values({"controller.rho": step / rule.step_factor(rule.values), "noise.samples": SAMPLES})
        theory, result = analyse(design), options.run(design)
        simulated = result.noise_mse[SAMPLES // 2 :].mean() / GAUSSIAN_STD**2
        points.append((step, simulated, theory.printed_misadjustment, theory.misadjustment, result.diverged))
    columns = dict(zip(("mu", *CURVES, "diverged"), np.transpose(points), strict=True))

    title = f"FXHEKM's misadjustment and step bounds. {GAUSSIAN_TITLE} ({result.trials} trials)"
    figure, (axes,) = new_figure(title=title, size=(8.0, 5.0))
    for k, (key, label) in enumerate(CURVES.items()):
        axes.loglog(STEPS, columns[key], label=label, **line_style(k) | {"markevery": 1})
    for step, level, *_, lost in points:
        if lost:
            axes.annotate(f"{lost} diverged", (step, level), (6, -4), textcoords="offset points")
    for key, label in BOUNDS.items():
        bound = getattr(theory, key)
        columns[key] = np.array([bound])
        axes.axvline(bound, **GUIDE)
        axes.text(
            0.97 * bound,
            0.98,
            f"{label}: {bound:#.2g}",
            rotation=90,
            ha="right",
            va="top",
            transform=axes.get_xaxis_transform(),
        )
    axes.set(xlabel="Step μ", ylabel="Misadjustment (excess MSE over σᵥ²)")
    axes.set_xticks(TICKS, [f"{tick:g}" for tick in TICKS])
    axes.legend(loc="upper left")
    return Outcome(figure, columns)
